"""Statistical component separation: find the x̂ whose statistics, with noise added, match those of y."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, InputWarning

if TYPE_CHECKING:
    from . import metrics, minimisers
    from .instrument.beam import Beam
    from .learning.api import train
    from .methods import BiasCorrected, Diffusive, Method, Perturbative, Refined, Vanilla
    from .noise import (
        CrossesNoise,
        GaussianNoise,
        ImpulseNoise,
        Noise,
        NoiseBank,
        NoiseSum,
        PeriodicNoise,
        PoissonNoise,
    )
    from .representations import (
        WPH,
        ConvNet,
        Linear,
        PowerSpectrum,
        Representation,
        ScatteringCovariance,
        Square,
        synthesise,
    )
    from .restorers.trained.denoiser import TrainedDenoiser
    from .results.result import Result
    from .separation.api import separate
    from .separation.module import SeparationModule
    from .separation.picture import denoise

__version__ = "0.1.0"

__all__ = [
    "WPH",
    "Beam",
    "BiasCorrected",
    "ConvNet",
    "CrossesNoise",
    "Diffusive",
    "GaussianNoise",
    "ImpulseNoise",
    "InputError",
    "InputWarning",
    "Linear",
    "Method",
    "Noise",
    "NoiseBank",
    "NoiseSum",
    "PeriodicNoise",
    "Perturbative",
    "PoissonNoise",
    "PowerSpectrum",
    "Refined",
    "Representation",
    "Result",
    "ScatteringCovariance",
    "SeparationModule",
    "Square",
    "TrainedDenoiser",
    "Vanilla",
    "denoise",
    "metrics",
    "minimisers",
    "separate",
    "synthesise",
    "train",
]

_HOMES = (
    "instrument.beam",
    "noise",
    "representations",
    "restorers.trained.denoiser",
    "methods",
    "results.result",
    "separation.module",
    "separation.api",
    "separation.picture",
    "learning.api",
)


def __getattr__(name: str) -> Any:
    # Torch and Lightning take seconds to import, so each name loads on first use.
    if name in ("metrics", "minimisers"):
        return import_module(f".{name}", __name__)
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f".{home}", __name__), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
