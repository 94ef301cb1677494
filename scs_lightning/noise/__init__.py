"""Noise: anything that can be sampled."""

from .bank import NoiseBank
from .base import Noise
from .crosses import CrossesNoise
from .gaussian import GaussianNoise
from .observation_model import add_noise as add_noise
from .poisson import PoissonNoise

__all__ = ["CrossesNoise", "GaussianNoise", "Noise", "NoiseBank", "PoissonNoise"]
