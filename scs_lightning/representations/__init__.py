"""Representations φ: the statistics that a separation matches."""

from .analytic import Linear, PowerSpectrum, Square
from .base import Representation
from .convnet import ConvNet
from .scattering import ScatteringCovariance
from .synthesis import synthesise
from .wph import WPH

__all__ = [
    "WPH",
    "ConvNet",
    "Linear",
    "PowerSpectrum",
    "Representation",
    "ScatteringCovariance",
    "Square",
    "synthesise",
]
