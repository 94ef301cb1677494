"""The cosine transform of small patches, and the power in the flattest of them.

Patches are ranked on half of their coefficients and measured on the other half, so that choosing the flattest
does not choose weak noise (after Ponomarenko et al., 2007, and Colom, Lebrun, Buades and Morel, 2015).

The shares and counts were set on the tuning images of docs/quality.md.
"""

from functools import cached_property

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter
from torch.nn.functional import avg_pool2d

from ..clipping import variance_left

_SPIKE = 0.25  # of a patch's energy; in 64 pixels of Gaussian noise the strongest has about 0.1
_COARSE = 0.26  # cycles per pixel
_LEAST_APART = 12  # the patches, counted without their overlap, that a measurement needs
_MOST_BRIDGED = 0.4  # the share of a patch's pixels that may be interpolated
_BRIDGE = 0.8  # pixels: the width of that interpolation


class Patches:
    """Of `planes`, (draws, H, W) with NaN at bad pixels. `clipped` is each pixel's share at a limit.

    Attributes:
        coefficients: (draws, patches, side²), as strong as they would be without clipping and gaps.
        energy: Their mean squares, (patches, side²).
        usable: The patches that have no gap, are not constant, and are clipped no more than `most_clipped`
            if that leaves enough. Where scattered holes leave few whole patches, those are bridged.
    """

    def __init__(
        self,
        planes: np.ndarray,
        side: int,
        most: int,
        clipped: np.ndarray | None = None,
        most_clipped: float = 0.05,
        stride: int = 4,
    ) -> None:
        self.side, self.draws = side, len(planes)
        self.stride = max(stride, int(np.ceil(np.sqrt(planes[0].size / most))))
        gaps = self._share_to_bridge(np.isnan(planes[0]))
        planes = planes if gaps is None else _bridged(planes)
        windows = sliding_window_view(planes, (side, side), axis=(1, 2))[:, :: self.stride, :: self.stride]
        self.grid: tuple[int, int] = windows.shape[1:3]
        self.coefficients = dctn(windows, axes=(3, 4), norm="ortho").reshape(len(planes), -1, side * side)
        if gaps is not None:
            lost = gaps[:, None] * (1 - np.exp(-2 * (np.pi * _BRIDGE * self.frequency) ** 2))
            self.coefficients /= np.sqrt(np.where(gaps[:, None] <= _MOST_BRIDGED, 1 - lost, np.nan))
        self.energy = np.square(self.coefficients).mean(0)
        # A constant patch is padding or saturation. Its transform is not quite zero in float32.
        self.usable = self.energy[:, 1:].sum(1) > 1e-12 * self.energy[:, 0] + 1e-30
        if clipped is not None:
            share = self.pool(clipped)
            left = variance_left(np.minimum(share, 0.5))[:, None].astype(np.float32)
            self.energy /= left
            self.coefficients /= np.sqrt(left)
            if (self.usable & (share <= most_clipped)).sum() >= self.least:
                self.usable &= share <= most_clipped

    @cached_property
    def frequency(self) -> np.ndarray:
        """Of each coefficient, in cycles per pixel."""
        return np.hypot(*np.indices((self.side, self.side))).ravel() / (2 * self.side)

    @cached_property
    def halves(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the coefficients. Not a chequerboard: an edge through a patch's centre has only odd ones."""
        first = np.indices((self.side, self.side)).sum(0).ravel() % 4 < 2
        return first, ~first

    @property
    def overlap(self) -> float:
        """How many patches say as much as one that overlaps no other."""
        return max(1.0, (self.side / self.stride) ** 2 / 2)

    @property
    def least(self) -> int:
        return int(_LEAST_APART * self.overlap)

    def band(self, low: float, high: float = 1.0) -> np.ndarray:
        return (self.frequency > low) & (self.frequency <= high)

    def pool(self, plane: np.ndarray) -> np.ndarray:
        """The mean of (H, W) in each patch."""
        tensor = torch.from_numpy(np.array(plane, np.float32))[None]
        return avg_pool2d(tensor, self.side, self.stride).numpy().ravel()

    def are_spikes(self, rows: np.ndarray) -> bool:
        """Whether most of these patches owe their energy to a pixel or two, as at stars and hot pixels."""
        coefficients = self.coefficients[0, rows[:: 1 + len(rows) // 100]].reshape(-1, self.side, self.side)
        without_mean = coefficients * (self.frequency > 0).reshape(self.side, -1)
        squares = idctn(without_mean, axes=(1, 2), norm="ortho") ** 2
        return bool(np.median(squares.max((1, 2)) / (squares.sum((1, 2)) + 1e-30)) > _SPIKE)

    def flattest(self, energy: np.ndarray, share: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each half of the coefficients: which they are, and the rows of `energy` to measure them in."""
        # In a small image, a poor measurement of flat patches is better than a good one of texture.
        count, halves = max(int(share * len(energy)), min(self.least, max(len(energy) // 4, 24))), []
        for half in self.halves:
            coarse = _relative(energy[:, ~half & self.band(0, _COARSE)], 50)
            fine = _relative(energy[:, ~half & self.band(_COARSE)], 20)
            # Structure shows most at low frequencies. A weave does not, but stands far above the rest.
            texture = coarse + np.maximum(fine - 1.5 * np.percentile(fine, 30), 0)
            halves.append((half, np.argsort(texture, kind="stable")[:count]))
        return halves

    def flat_power(self, energy: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean energy of each coefficient in the flattest `share` of the rows, and one half's rows."""
        power, halves = np.zeros(self.side**2), self.flattest(energy, share)
        for half, rows in halves:
            power[half] = energy[rows].mean(0, dtype=np.float64)[half]
        return np.maximum(power, 1e-9 * power[1:].max() + 1e-30), halves[0][1]

    def _share_to_bridge(self, gaps: np.ndarray) -> np.ndarray | None:
        """Of each patch, or None if whole patches are at least half of those that could serve."""
        if not gaps.any():
            return None
        share = self.pool(gaps)
        return share if 2 * np.sum(share == 0) < np.sum(share <= _MOST_BRIDGED) else None


def _bridged(planes: np.ndarray) -> np.ndarray:
    """With the mean of its good neighbours in each hole. The middle of a wide one stays NaN."""
    good = ~np.isnan(planes)
    parts = np.nan_to_num(planes), good * np.float32(1)
    sums, weights = (gaussian_filter(each, (0, _BRIDGE, _BRIDGE), truncate=6) for each in parts)
    return np.where(good, planes, sums / np.where(weights > 0, weights, np.nan))


def _relative(energy: np.ndarray, percentile: int) -> np.ndarray:
    """The mean of each row, with each coefficient in units of that percentile of its energies."""
    typical = np.percentile(energy[:: 1 + len(energy) // 1000], percentile, axis=0)
    return (energy / (typical + 1e-6 * typical.max() + 1e-30)).mean(1)
