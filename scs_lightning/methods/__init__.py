"""The algorithms, one to a file."""

from .base import Method
from .bias_corrected import BiasCorrected
from .diffusive import Diffusive
from .perturbative import Perturbative
from .refined import Refined
from .vanilla import Vanilla

__all__ = ["BiasCorrected", "Diffusive", "Method", "Perturbative", "Refined", "Vanilla"]
