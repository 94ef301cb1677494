"""A noise that is described with astropy's units, in those of the image."""

import warnings
from copy import copy
from typing import Any

from ..errors import InputWarning
from ..fields.carriers import Carrier, is_from
from .bank import NoiseBank
from .base import Noise
from .gaussian import GaussianNoise
from .sum import parts_of, sum_of

_POWERS = {"sigma": 1, "variance": 2, "weight": -2, "covariance": 2, "spectrum": 2}  # of the image's unit
_ARGUMENT_FOR = {"std": "sigma", "var": "variance", "ivar": "weight"}  # by astropy's kind of uncertainty


def noise_for(image: Any, noise: Noise) -> Noise:
    """In the image's unit. An uncertainty that the image carries may be anything, so it is only named."""
    uncertainty = getattr(image, "uncertainty", None) if is_from("astropy", image) else None
    if uncertainty is not None and not noise.describes_level():
        argument = _ARGUMENT_FOR.get(uncertainty.uncertainty_type, "sigma")
        warnings.warn(
            "The image's own uncertainty is not used: the noise is estimated. "
            f"To use it, give GaussianNoise({argument}=y.uncertainty.quantity).",
            InputWarning,
            stacklevel=4,
        )
    carrier, given = Carrier.of(image), parts_of(noise)
    parts = tuple(_converted(part, carrier) for part in given)
    return noise if parts == given else sum_of(parts)


def _converted(noise: Noise, carrier: Carrier) -> Noise:
    if isinstance(noise, NoiseBank) and (factor := carrier.factor(noise._unit, "The bank")) != 1:
        noise = copy(noise)
        for name in ("_rows", "_samples", "_example"):
            setattr(noise, name, None if (values := getattr(noise, name)) is None else values * factor)
        noise._fitted, noise._unit = None, carrier.unit
    elif type(noise) is GaussianNoise and noise._fitted is None:
        given = {name: getattr(noise, name) for name in _POWERS}
        arguments = {name: carrier.converted(given[name], name, power) for name, power in _POWERS.items()}
        if any(arguments[name] is not given[name] for name in given):
            return GaussianNoise(color=noise.color, **arguments)
    return noise
