"""Statistical component separation: find the x̂ whose statistics, with noise added, match those of y."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, InputWarning

if TYPE_CHECKING:
    from . import metrics, minimisers
    from .api import separate
    from .methods import BiasCorrected, Diffusive, Method, Perturbative, Refined, Vanilla
    from .module import SeparationModule
    from .noise import CrossesNoise, GaussianNoise, Noise, NoiseBank
    from .representations import WPH, ConvNet, Linear, PowerSpectrum, Representation, Square
    from .result import Result

__version__ = "0.1.0"

__all__ = [
    "WPH",
    "BiasCorrected",
    "ConvNet",
    "CrossesNoise",
    "Diffusive",
    "GaussianNoise",
    "InputError",
    "InputWarning",
    "Linear",
    "Method",
    "Noise",
    "NoiseBank",
    "Perturbative",
    "PowerSpectrum",
    "Refined",
    "Representation",
    "Result",
    "SeparationModule",
    "Square",
    "Vanilla",
    "metrics",
    "minimisers",
    "separate",
]

_SUBMODULES = ("metrics", "minimisers")
_EXPORTS = {
    "api": ("separate",),
    "methods": ("BiasCorrected", "Diffusive", "Method", "Perturbative", "Refined", "Vanilla"),
    "module": ("SeparationModule",),
    "noise": ("CrossesNoise", "GaussianNoise", "Noise", "NoiseBank"),
    "representations": ("WPH", "ConvNet", "Linear", "PowerSpectrum", "Representation", "Square"),
    "result": ("Result",),
}


def __getattr__(name: str) -> Any:
    # Torch and Lightning take seconds to import, so each name loads on first use.
    if name in _SUBMODULES:
        return import_module(f".{name}", __name__)
    for home, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
