"""A covariance between the channels that changes from pixel to pixel, as a satellite's I, Q and U have."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..errors.checks import size_text
from ..fields.arrays import fit_planes
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from .gaussian_model import GaussianModel
from .matrices import are_covariances, cholesky, diagonal, outer


@dataclass(frozen=True, eq=False)
class PixelCovariance:
    """E[εᵢεⱼ] at each pixel, as (C, C, …) in the user's layout.

    Attributes:
        maps: Where there is a gap, they hold a usual variance.
        gaps: (C, …), true where a channel was given no covariance. Only bad pixels may be such.
        is_stokes: Whether a file named the channels, so that Q and U alone can take their part of it.
    """

    maps: np.ndarray
    gaps: np.ndarray
    is_stokes: bool

    @classmethod
    def of(cls, given: np.ndarray, is_stokes: bool) -> "PixelCovariance":
        gaps = ~(diagonal(given) >= 0)
        is_unknown = np.isnan(given) & outer(~gaps)
        gaps = gaps | is_unknown.any(0) | is_unknown.any(1)
        maps = np.where(outer(~gaps), given, 0)
        gaps = gaps | ~are_covariances(maps)
        if gaps.reshape(len(gaps), -1).all(1).any():
            raise InputError(
                "covariance is nowhere finite, symmetric and positive semi-definite, so no noise has it. "
                "Give E[εᵢεⱼ] for every two channels, as (C, C, …pixels)."
            )
        maps *= outer(~gaps)
        for channel, is_gap in enumerate(gaps):
            maps[channel, channel][is_gap] = np.median(maps[channel, channel][~is_gap])
        return cls(maps, gaps, is_stokes)

    def arranged(self, geometry: Geometry, shape: FieldShape) -> "PixelCovariance":
        """For fields of that shape: (C, C, H, W)."""
        own = slice(-2 if self.is_stokes and shape[0] == 2 else 0, None)
        maps, gaps, name = self.maps[own, own], self.gaps[own], "The covariance"
        if len(maps) != shape[0]:
            raise InputError(
                f"covariance is for {len(maps)} channels, but the image has {shape[0]}. "
                "Give a row and a column for each channel."
            )
        if geometry.axes == 1 and maps.shape[2:-1] == (1,):
            maps, gaps = maps[:, :, 0], gaps[:, 0]
        if maps.ndim != 2 + geometry.axes:
            raise InputError(
                f"covariance has the shape {size_text(self.maps.shape)}, and the image is on "
                f"{geometry.place}. Give {'(C, C, H, W)' if geometry.axes == 2 else '(C, C, pixels)'}."
            )

        def laid(planes: np.ndarray) -> np.ndarray:
            return fit_planes(
                np.concatenate([geometry.arrange(p, name) for p in planes]), shape, name, False, geometry
            )

        return replace(self, maps=np.stack([laid(row) for row in maps]), gaps=laid(gaps))

    def model(self) -> GaussianModel:
        """Source k is what the channels before k do not predict of it, by one regression for all pixels.

        The restorers take the sources as independent. What correlation is left at each pixel is drawn too.
        """
        maps, count = self.maps, len(self.maps)
        if not maps[~np.eye(count, dtype=bool)].any():
            return GaussianModel(np.sqrt(diagonal(maps)))
        # Each pixel counts alike, so that no placeholder at a bad one can decide the regression.
        units = np.array([np.median(each[each > 0]) if each.any() else 1 for each in diagonal(maps)])
        sizes = np.tensordot(1 / units, diagonal(maps), 1)
        root = cholesky((maps / np.where(sizes > 0, sizes, 1)).mean((2, 3)))
        pivots = root.diagonal()
        mixing = root / np.where(pivots > 0, pivots, 1) + np.diag(pivots == 0)
        roots = np.tensordot(np.linalg.inv(mixing), cholesky(maps), 1)
        level = np.sqrt((roots**2).sum(1))
        # A row stays of length one where the level is zero, since a bad pixel's level is replaced.
        unit = np.broadcast_to(np.eye(count)[..., None, None], roots.shape).copy()
        correlation = np.divide(roots, level[:, None], out=unit, where=level[:, None] > 0)
        return GaussianModel(level, mixing=mixing, correlation=correlation.astype(np.float32))
