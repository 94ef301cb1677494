"""The chance that a large miss is an impulse, and not one of the scene's own sharp peaks.

Impulses fall anywhere alike, so the flat parts show their rate and their sizes. The scene's peaks are the
tail of the smaller misses in their class of contrast, which goes on as a power law. This is the local false
discovery rate (Efron, 2004).
"""

import numpy as np
from scipy import ndimage

from .prediction import Predictor

_FLAT = 1  # the highest class of contrast that counts as flat
_TAIL = 2.0, 3.0  # errors, between which the power is measured
_POWERS = 3.0, 7.0  # of the heaviest tail that is believed, and of a Gaussian's there
_SIZES = np.arange(-12, 30, 0.25)  # logarithms of a miss, in the sheet's units
_BLUR = 2  # of those steps
_UNSEEN = 0.2  # impulses in each unit of that logarithm, which the flat parts may have lacked by chance


def chance_of_impulse(
    misses: np.ndarray, taken: np.ndarray, counts: np.ndarray, predictor: Predictor
) -> np.ndarray:
    """At each pixel, from the size of its miss. Pixels that were `taken` together share the highest."""
    scores, level = misses / predictor.error, predictor.level
    pixels, some, fewer = (
        np.bincount(level[where], minlength=level.max() + 1) + 1.0
        for where in (counts, counts & ~taken & (scores > _TAIL[0]), counts & ~taken & (scores > _TAIL[1]))
    )
    powers = np.clip(np.log(some / fewer) / np.log(_TAIL[1] / _TAIL[0]), *_POWERS)
    found = np.histogram(np.log(misses[taken & counts & (level <= _FLAT)] + 1e-30), _SIZES)[0]
    density = ndimage.gaussian_filter1d(found / np.diff(_SIZES), _BLUR) + _UNSEEN
    at = np.nonzero(scores > _TAIL[1])
    own = level[at]
    impulses = np.interp(np.log(misses[at]), (_SIZES[1:] + _SIZES[:-1]) / 2, density)
    impulses *= pixels[own] / pixels[: _FLAT + 1].sum()
    peaks = powers[own] * fewer[own] * (_TAIL[1] / scores[at]) ** powers[own]
    chance = np.zeros(misses.shape, np.float32)
    chance[at] = impulses / (impulses + peaks)
    labels, count = ndimage.label(taken, np.ones((3, 3)))
    highest = np.zeros(count + 1, np.float32)
    np.maximum.at(highest, labels[taken], chance[taken])
    return np.where(taken, highest[labels], chance)
