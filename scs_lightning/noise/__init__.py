"""Noise: anything that can be sampled."""

from .bank import NoiseBank
from .base import Noise
from .crosses import CrossesNoise
from .gaussian import GaussianNoise
from .impulse import ImpulseNoise
from .observation_model import add_noise as add_noise
from .periodic import PeriodicNoise
from .poisson import PoissonNoise
from .sum import NoiseSum

__all__ = [
    "CrossesNoise",
    "GaussianNoise",
    "ImpulseNoise",
    "Noise",
    "NoiseBank",
    "NoiseSum",
    "PeriodicNoise",
    "PoissonNoise",
]
