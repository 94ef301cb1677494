"""Noise: anything that can be sampled."""

from .bank import NoiseBank
from .base import Noise
from .crosses import CrossesNoise
from .gaussian import GaussianNoise
from .poisson import PoissonNoise
from .sampler import add_noise as add_noise

__all__ = ["CrossesNoise", "GaussianNoise", "Noise", "NoiseBank", "PoissonNoise"]
