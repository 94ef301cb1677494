"""Wavelet phase harmonics."""

from .representation import CLASSES, WPH

__all__ = ["CLASSES", "WPH"]
