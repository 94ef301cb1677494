"""Gaussian noise in I, Q and U that is described in T, E and B, as the CMB is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from .matrices import cholesky


@dataclass(frozen=True, eq=False)
class Polarised:
    """The covariance of (T,) E and B in each mode. Its level is left to the `GaussianModel` that holds it."""

    spectra: np.ndarray  # (C, C, H, W), laid out as a power is, and near one in size
    sigma: np.ndarray  # (C, 1, 1): what they give (I,) Q and U, or one if that is nothing

    def colour(self, white: Tensor, geometry: Geometry) -> Tensor:
        """White noise of (N, C, H, W), given these spectra and a variance of one in each channel."""
        return geometry.mix_stokes(white, self._root) / torch.from_numpy(self.sigma).to(white)

    def times(self, field: Tensor, geometry: Geometry) -> Tensor:
        """The covariance of what `colour` gives, applied to (C, H, W)."""
        sigma = torch.from_numpy(self.sigma).to(field)
        return geometry.mix_stokes((field / sigma)[None], torch.from_numpy(self.spectra))[0] / sigma

    @property
    def mean(self) -> np.ndarray:
        """(C, C), over all modes."""
        return self.spectra.mean((2, 3), dtype=float)

    @cached_property
    def _root(self) -> Tensor:
        return torch.from_numpy(cholesky(self.spectra)).float()
