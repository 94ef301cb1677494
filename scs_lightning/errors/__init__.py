"""What the package raises and warns of."""

import traceback
from pathlib import Path

OTHER_LIGHTNING = "lightning.pytorch is a second copy of Lightning. Import from pytorch_lightning instead."


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The input can be used, but is probably not what was meant."""


def explain(error: Exception) -> str:
    """An exception in one line. One that is not ours may come from the user's code, so it says where."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {text} ({Path(frame.filename).name}, line {frame.lineno})"
