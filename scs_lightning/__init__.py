"""Statistical component separation: find the x̂ whose statistics, with noise added, match those of y."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, InputWarning
from .internals import start_up as _start_up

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
    from .representations.loss import StatisticsLoss
    from .restorers.trained.denoiser import TrainedDenoiser
    from .results.result import Result
    from .separation.api import separate
    from .separation.module import SeparationModule
    from .separation.picture import denoise

__version__ = "0.3.0"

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
    "StatisticsLoss",
    "TrainedDenoiser",
    "Vanilla",
    "denoise",
    "metrics",
    "minimisers",
    "separate",
    "synthesise",
    "train",
]

_HOMES = {
    "instrument.beam": "Beam",
    "noise": "CrossesNoise GaussianNoise ImpulseNoise Noise NoiseBank NoiseSum PeriodicNoise PoissonNoise",
    "representations": "WPH ConvNet Linear PowerSpectrum Representation ScatteringCovariance Square",
    "representations.loss": "StatisticsLoss",
    "representations.synthesis": "synthesise",
    "restorers.trained.denoiser": "TrainedDenoiser",
}
_HOMES_WITH_LIGHTNING = {
    "methods": "BiasCorrected Diffusive Method Perturbative Refined Vanilla",
    "results.result": "Result",
    "separation.module": "SeparationModule",
    "separation.api": "separate",
    "separation.picture": "denoise",
    "learning.api": "train",
    "metrics": "metrics",
    "minimisers": "minimisers",
}


def __getattr__(name: str) -> Any:
    # Torch and Lightning take seconds to import, so each name loads on first use.
    home = next(
        (home for home, names in (_HOMES | _HOMES_WITH_LIGHTNING).items() if name in names.split()), None
    )
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _start_up.no_collections():
        if home in _HOMES_WITH_LIGHTNING:
            _start_up.import_lightning()
        module = import_module(f".{home}", __name__)
    globals()[name] = module if name == home else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
