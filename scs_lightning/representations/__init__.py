"""Representations φ: the statistics that a separation matches."""

from .analytic import Linear, PowerSpectrum, Square
from .base import Representation
from .convnet import ConvNet
from .wph import WPH

__all__ = ["WPH", "ConvNet", "Linear", "PowerSpectrum", "Representation", "Square"]
