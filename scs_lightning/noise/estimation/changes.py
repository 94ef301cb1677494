"""A level of white noise that changes along a series, in steps or by degrees.

The power at the highest frequencies is averaged to each side of a moment for as long as it stays the same
(Goldenshluger and Nemirovski, 1997). Where it rises, the rise must be white: a signal's bursts are not.
"""

import numpy as np
import scipy  # its subpackages load on first use
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

_WIDTH, _HOP = 32, 16  # samples
_LOW, _MIDDLE, _HIGH = slice(3, 7), slice(7, 11), slice(11, 16)  # of the bins of that width
_BANDS, _TONE = slice(4, 16), 3.0  # three bins each; a band with that much more than the weakest is no noise
_SCATTER = 0.55  # of the logarithm of a window's fine power, with what overlapping windows share
_SCATTER_OF_A_RISE = 1.3  # the same for the ratio of two bands
_SHORTEST = 9  # windows: anything briefer is a transient
_CONFIDENCE = 1.3  # standard errors
_CHANGE = 1.5  # a ratio of powers that counts, beyond three standard errors
# The least that white noise has of the high band's rise, over the middle and over the low band's.
_LIKE_THE_MIDDLE, _LIKE_THE_LOW = 0.87, 0.7


def level_in_time(series: np.ndarray, pure: bool) -> np.ndarray | None:
    """σ at each sample of (draws, T), over its root mean square. None unless it clearly changes."""
    length, taper = series.shape[1], np.hanning(_WIDTH + 2)[1:-1]
    if length < 4 * _SHORTEST * _HOP:
        return None
    windows = sliding_window_view(series, _WIDTH, axis=1)[:, ::_HOP]
    (seen,) = np.nonzero((np.ptp(windows, axis=2) > 0).all(0))  # no gap, and no silence
    if len(seen) < 3 * _SHORTEST:
        return None
    powers = np.mean(
        np.abs(np.fft.rfft(scipy.signal.detrend(windows[:, seen].astype(float)) * taper)) ** 2, 0
    )
    logarithms = np.log(_fine_power(powers) + 1e-30)
    typical = ndimage.median_filter(logarithms, _SHORTEST, mode="reflect")
    level, error = _adaptive_mean(logarithms.clip(typical - 2.5 * _SCATTER, typical + 2 * _SCATTER))
    # Not the very lowest, which is a lull by chance, and would leave all the rest raised.
    lowest = np.sort(level + 3 * error)[min(3 * _SHORTEST, len(level) // 6)]
    is_raised = level - 2 * error > lowest + np.log(_CHANGE) / 2
    if (level - 3 * error).max() < lowest + np.log(_CHANGE):
        return None
    if not pure:
        is_base = level - error <= lowest
        if not _is_white(powers, is_raised, is_base, errors=1):
            return None
        runs, count = ndimage.label(is_raised)
        for run in ndimage.find_objects(runs, count):
            if not _is_white(powers, run, is_base, errors=2):
                level[run] = min(level[max(run[0].start - 1, 0)], level[min(run[0].stop, len(level) - 1)])
    # Beside a step, too little noise taken away costs more than too much.
    variance = np.exp(ndimage.maximum_filter1d(level, 3))
    variance = np.interp(np.arange(length), seen * _HOP + (_WIDTH - 1) / 2, variance)
    return np.sqrt(variance / variance.mean())


def _fine_power(powers: np.ndarray) -> np.ndarray:
    """Of each window. A band that holds a tone, or a burst of its own, counts as the weakest band does."""
    bands = powers[:, _BANDS].reshape(len(powers), -1, 3).mean(2)
    typical = ndimage.median_filter(bands, (_SHORTEST, 1), mode="reflect")
    weakest = np.take_along_axis(bands, typical.argmin(1, keepdims=True), 1)
    return np.where(typical > _TONE * typical.min(1, keepdims=True), weakest, bands)[:, 1:].mean(1)


def _adaptive_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And its standard error. Each side's window grows while its mean agrees with all the shorter ones'."""
    sums, places, ends = np.append(0, values.cumsum()), np.arange(len(values)), []
    for sign in (-1, 1):
        low, high, reach = np.full(len(values), -np.inf), np.full(len(values), np.inf), places.copy()
        for width in np.unique(np.geomspace(2, len(values), 2 * len(values).bit_length()).astype(int)):
            other = (places + sign * width).clip(0, len(values) - 1)
            first, last = np.minimum(places, other), np.maximum(places, other) + 1
            mean, margin = (sums[last] - sums[first]) / (last - first), _SCATTER / np.sqrt(last - first)
            low = np.maximum(low, mean - _CONFIDENCE * margin)
            high = np.minimum(high, mean + _CONFIDENCE * margin)
            # Half of it, since the last window to agree reaches a little into a change.
            reach = np.where(low <= high, (places + other) // 2 if width > 2 else places, reach)
        ends.append(reach)
    counts = ends[1] + 1 - ends[0]
    return (sums[ends[1] + 1] - sums[ends[0]]) / counts, _SCATTER / np.sqrt(counts)


def _is_white(powers: np.ndarray, raised: np.ndarray | tuple[slice], base: np.ndarray, errors: float) -> bool:
    """Whether the power that those windows have over the `base` is level, within so many standard errors."""
    count = len(powers[raised])
    low, middle, high = (
        max(np.median(powers[raised][:, band]) - np.median(powers[base][:, band]), 0)
        for band in (_LOW, _MIDDLE, _HIGH)
    )
    margin = np.exp(errors * _SCATTER_OF_A_RISE / np.sqrt(max(count, 1)))
    is_red = high * margin <= min(_LIKE_THE_MIDDLE * middle, _LIKE_THE_LOW * low)
    is_blue = np.median(powers[raised][:, _LOW]) * margin < high / 2 or middle * margin < high / 2
    return not (is_red or is_blue)
