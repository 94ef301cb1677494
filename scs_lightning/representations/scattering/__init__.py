"""The scattering covariance."""

from .representation import ScatteringCovariance

__all__ = ["ScatteringCovariance"]
