"""The shift between two exposures of a flat image or a series, and its undoing.

The peak of their cross-correlation is refined on ever finer lags (Guizar-Sicairos, Thurman and Fienup, 2008).
"""

import numpy as np
import scipy  # its subpackages load on first use
import torch
from scipy import fft
from scipy.ndimage import gaussian_filter, maximum_filter, minimum_filter

from .fourier import frequencies
from .gaps import extend

_MOST_VALUES = 2**20  # of a channel, that are looked at
_FINEST, _COARSEST = 1.2, 6.0  # pixels: finer detail is mostly noise, and coarser mostly background
_FARTHEST = 0.3  # of a side
_SIGNIFICANCE = 6  # the best of thousands of lags reaches 4 by chance
_MARGIN = 32
_SPIKE = 5  # a pixel's height over its highest neighbour's; a star of two pixels' width has 2


def find_shift(first: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """How far the scene lies down and across in `other`. Both are (C, H, W), without gaps.

    None unless undoing it takes more of their difference away than chance would.
    """
    a, b = _band(first), _band(other)
    cross = (b * a.conj()).sum(0)
    lags = list(map(frequencies, cross.shape))
    near = np.outer(*(np.abs(lag) <= _FARTHEST * len(lag) for lag in lags))
    peak = np.unravel_index(np.where(near, fft.ifft2(cross).real, -np.inf).argmax(), cross.shape)
    whole = np.array([lag[index] for lag, index in zip(lags, peak, strict=True)])
    if whole.any():  # on their overlap alone, or the window would draw the peak towards zero
        cross = (_band(_overlap(other, whole)) * _band(_overlap(first, -whole)).conj()).sum(0)
    shift = (whole + _fraction(cross)).round(2) + 0
    moved = b * (_phases(shift[:1], b.shape[1]).T * _phases(shift[1:], b.shape[2]))
    before, after = (np.abs(a - each) ** 2 for each in (b, moved))
    modes = after.sum() ** 2 / (np.sum(after**2) + 1e-300)
    return shift if after.sum() < before.sum() * np.exp(-_SIGNIFICANCE / np.sqrt(modes + 1)) else None


def shifted_back(planes: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """By a phase in each mode, which leaves white noise white where a spline would smooth it."""
    for axis, distance in zip((1, 2), shift, strict=True):
        whole = round(distance)
        if distance != whole:
            planes = np.moveaxis(_moved(np.moveaxis(planes, axis, -1), distance - whole), -1, axis)
        planes = np.roll(planes, -whole, axis)
    return planes


def seen_after(good: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The pixels of `shifted_back` that lie between good ones."""
    for axis, distance in zip((1, 2), shift, strict=True):
        places = np.arange(side := good.shape[axis]) + distance
        inside = (places > -0.5) & (places < side - 0.5)
        low, high = (good.take(each(places).astype(int), axis, mode="clip") for each in (np.floor, np.ceil))
        good = low & high & (inside[:, None] if axis == 1 else inside)
    return good


def _moved(planes: np.ndarray, fraction: float) -> np.ndarray:
    """Along the last axis, which is first extended so that the wrap-around does not ring."""
    side = planes.shape[-1]
    length = fft.next_fast_len(side + _MARGIN, real=True)
    rows = torch.from_numpy(np.ascontiguousarray(planes))
    joined = extend(rows, (planes.shape[1], length), periodic=False).numpy()
    phase = np.exp(2j * np.pi * fraction * np.fft.rfftfreq(length))
    return fft.irfft(fft.rfft(joined) * phase, length)[..., :side]


def _band(planes: np.ndarray) -> np.ndarray:
    """The spectra of the middle of the field, in the scales that show a shift, with a mean square of one."""
    rows = min(planes.shape[1], int(_MOST_VALUES**0.5))
    columns = min(planes.shape[2], _MOST_VALUES // rows)
    top, left = (planes.shape[1] - rows) // 2, (planes.shape[2] - columns) // 2
    planes = _without_spikes(planes[:, top : top + rows, left : left + columns])
    band = gaussian_filter(planes, (0, _FINEST, _FINEST)) - gaussian_filter(planes, (0, _COARSEST, _COARSEST))
    band *= np.outer(
        scipy.signal.windows.tukey(rows + 2, 0.2)[1:-1], scipy.signal.windows.tukey(columns + 2, 0.2)[1:-1]
    )
    return fft.fft2(band / (np.sqrt(np.mean(band**2, (1, 2), keepdims=True)) + 1e-300))


def _without_spikes(planes: np.ndarray) -> np.ndarray:
    """Hot pixels stay where they are when the scene moves, and would draw the shift towards zero."""
    around = np.ones((1, min(3, planes.shape[1]), 3 if planes.shape[1] > 1 else 5), bool)
    level = minimum_filter(planes, around.shape, mode="mirror")
    around.flat[around.size // 2] = False
    height, beside = planes - level, maximum_filter(planes, footprint=around, mode="mirror") - level
    typical = np.median(beside[:, ::3, ::3], (1, 2), keepdims=True)
    return np.where(height > _SPIKE * np.maximum(beside, typical), level + beside / 2, planes)


def _overlap(planes: np.ndarray, shift: np.ndarray) -> np.ndarray:
    down, across = (slice(max(by, 0), n + min(by, 0)) for by, n in zip(shift, planes.shape[1:], strict=True))
    return planes[:, down, across]


def _fraction(cross: np.ndarray) -> np.ndarray:
    """The peak near zero of the correlation whose spectrum this is, to a hundredth of a pixel."""
    peak, around = np.zeros(2), np.arange(-7, 8)
    for step in (0.1, 0.01):
        tried = [centre + step * around * (size > 1) for centre, size in zip(peak, cross.shape, strict=True)]
        down, across = (_phases(each, size) for each, size in zip(tried, cross.shape, strict=True))
        row, column = np.unravel_index((down @ cross @ across.T).real.argmax(), (len(around), len(around)))
        peak = np.array([tried[0][row], tried[1][column]])
    return peak


def _phases(lags: np.ndarray, size: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(lags, np.fft.fftfreq(size)))
