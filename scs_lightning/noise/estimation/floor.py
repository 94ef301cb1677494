"""The most white noise that an image can hold.

The scene only adds power, so the noise is no stronger than the finest detail of any group of patches.

The thresholds were set on the photographs with white noise of docs/quality.md, and on generated fields.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .patches import Patches

_BANDS = (0.42, 0.5, 0.57)  # each runs from this frequency to the corner of the spectrum
_SHARES = (0.03, 0.1, 0.3)  # of the patches, the flattest first
_FEWEST_PATCHES = 8  # in one measurement
_CAUTION = 2.0  # standard errors: about the luck of the lowest of nine measurements
_BELOW = 0.3, 0.42  # the band from which the scene's power is continued
_USUAL_FALL = 0.15  # what a photograph keeps of that band's power in the corner, as f⁻⁴ does
_LOW = (0.12, 0.2), (0.2, 0.3)  # the bands that show the scene's slope
_FALLING = 1.3  # such a slope: the flattest patches of correlated noise have less
_CORNER = 0.58  # the mean frequency of the second band
_ORDINARY = 0.25, 0.5  # quantiles of the patches
_EVEN = 1.1  # their fine detail over that of the flattest twentieth
_PLATEAU = 1.4  # their power in the first band over the floor


class Floor(NamedTuple):
    variance: float  # the lowest upper bound
    scene_share: float  # how much of that a photograph's own detail would be, from 0 to 1
    most_scene_share: float  # and that of any scene
    is_even: bool  # whether the fine detail is as strong in the flattest patches as in ordinary ones
    is_plateau: bool  # whether ordinary patches come down to the floor too, well before the corner
    power_law_share: float = 0.0  # the scene's, if it goes on falling as it does at low frequencies

    @property
    def likely_noise(self) -> float:
        """Unless the spectrum has levelled off, half of what may be the scene is left to it."""
        return self.variance * (1 if self.is_plateau else 1 - self.scene_share / 2)

    def error_of(self, variance: float) -> float:
        """The relative error of that estimate: two of them reach the least that the noise may be."""
        least = (1 - self.most_scene_share) * min(self.variance, variance)
        return (1 - least / variance) / 2 if variance else 0.0


def white_floor(planes: np.ndarray, clipped: np.ndarray | None, slowest: float = 2.0) -> Floor | None:
    """Of (draws, H, W) with NaN at bad pixels. None if it has too few patches.

    The scene's power is taken to fall at least as f to the −`slowest`, unless an even field shows less.
    """
    patches = Patches(planes, 8, 20_000, clipped)
    # A patch that reaches into padding holds less noise than the image does.
    clear = patches.usable & (patches.pool(_is_still(planes[0])) == 0)
    energy = patches.energy[clear if 4 * clear.sum() >= patches.usable.sum() else patches.usable]
    if len(energy) < patches.least:
        return None
    typical = np.percentile(energy[:: 1 + len(energy) // 1000], 30, axis=0)
    relative, bounds = energy / (typical + 1e-6 * typical[1:].max() + 1e-30), []
    rankings = [_Ranking(patches, energy, relative, patches.band(edge - 0.2)) for edge in _BANDS]
    for (edge, ranking), share in product(zip(_BANDS, rankings, strict=True), _SHARES):
        corner, error = ranking.power(patches.band(edge), 0, share)
        bounds.append((corner * np.exp(_CAUTION * error), ranking.power(patches.band(*_BELOW), 0, share)[0]))
    variance, below = min(bounds)
    bands = *_LOW, _BELOW, (_BANDS[1], 1)
    lowest, low, middle, corner = (rankings[0].power(patches.band(*b), 0, _ORDINARY[1])[0] for b in bands)

    def share_under(slope: float) -> float:
        """The scene's share of the corner, if its power falls as f to the −`slope` from the band below."""
        return scene_share(corner, middle, (np.mean(_BELOW) / _CORNER) ** slope)

    fine, ranking = patches.band(_BELOW[0]), _Ranking(patches, relative, relative, patches.band(0.15))
    (flattest, error), (ordinary, _) = ranking.power(fine, 0, 0.05), ranking.power(fine, *_ORDINARY)
    is_even = bool(ordinary < _EVEN * flattest * np.exp(_CAUTION * error))
    slope = np.log((lowest + 1e-30) / (low + 1e-30)) / np.log(np.mean(_LOW[1]) / np.mean(_LOW[0]))
    slowest = float(np.clip(slope, 1, slowest)) if is_even else slowest
    return Floor(
        float(variance),
        scene_share=scene_share(variance, below, _USUAL_FALL),
        most_scene_share=share_under(slowest),
        power_law_share=share_under(slope) if slope > _FALLING else 0.0,
        is_even=is_even,
        is_plateau=bool(rankings[0].power(patches.band(_BANDS[0]), *_ORDINARY)[0] < _PLATEAU * variance),
    )


def _is_still(plane: np.ndarray) -> np.ndarray:
    """Where a pixel equals its four neighbours."""
    padded = np.pad(plane, 1, "edge")
    return (
        (plane == padded[2:, 1:-1])
        & (plane == padded[:-2, 1:-1])
        & (plane == padded[1:-1, 2:])
        & (plane == padded[1:-1, :-2])
    )


def floor_between_strokes(planes: np.ndarray, clipped: np.ndarray | None) -> float:
    """The variance in the flattest 4×4 patches, which fit between letters. Infinite if they are few."""
    patches = Patches(planes, 4, 20_000, clipped, most_clipped=0.5, stride=2)
    energy = patches.energy[patches.usable & (patches.pool(_is_still(planes[0])) == 0)]
    if len(energy) < _FEWEST_PATCHES / _SHARES[0]:
        return np.inf
    power, error = _Ranking(patches, energy, energy, patches.band(0)).power(patches.band(0.3), 0, _SHARES[0])
    return float(power * np.exp(_CAUTION * error))


def scene_share(floor: float, below: float, fall: float) -> float:
    """Of a `floor` that is S + N, given a lower band that is S/`fall` + N."""
    return float(np.clip(fall / (1 - fall) * (below / (floor + 1e-30) - 1), 0, 1))


class _Ranking:
    """Patches by their `relative` energy in a band. Each half of the coefficients ranks the other."""

    def __init__(self, patches: Patches, energy: np.ndarray, relative: np.ndarray, band: np.ndarray) -> None:
        self._patches, self._energy = patches, energy
        self._orders = [relative[:, ~half & band].mean(1).argsort(kind="stable") for half in patches.halves]

    def power(self, band: np.ndarray, low: float, high: float) -> tuple[float, float]:
        """The mean energy between two quantiles of the patches, and its relative error."""
        patches, start = self._patches, int(low * len(self._energy))
        end = max(int(high * len(self._energy)), start + _FEWEST_PATCHES)
        parts = zip(patches.halves, self._orders, strict=True)
        chosen = [self._energy[order[start:end]][:, half & band].ravel() for half, order in parts]
        values = np.concatenate(chosen)
        return float(values.mean()), float(np.sqrt(2 * patches.overlap / (values.size * patches.draws)))
