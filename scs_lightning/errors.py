"""What the package raises and warns of."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The input can be used, but is probably not what was meant."""
