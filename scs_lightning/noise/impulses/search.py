"""From y to y with its impulses replaced.

1. Take the pixels that are stuck at one value, if there clearly are such.
2. Take the points and tracks that are sharper than the scene, if there clearly are such, or the user says so.
3. After 2, also take what its neighbours predict far worse than they predict each other. That finds an
   impulse on a star's flank or in a texture.
4. Give back what is likelier to be the scene's, and let the error bars know what stays undecided.

Each is replaced by its prediction.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from ...fields.geometry import Geometry
from .odds import chance_of_impulse
from .outliers import Outliers
from .prediction import Predictor, local_miss
from .sheet import Sheet
from .stuck import stuck_pixels
from .verdict import Verdict

_SMALLEST_SIDE, _SHORTEST = 8, 32  # pixels; samples
_LEAST_GOOD, _FEWEST_GOOD = 0.3, 48  # a share of the pixels, and their number
_ROUNDS = 3  # each finds the worst pixel of every cluster
# A miss counts from so many errors if one pixel in a hundred is an impulse. The scene's own large misses
# become rarer as about this power of their size, so rarer impulses must miss by more.
_THRESHOLD, _TAIL, _THRESHOLDS = 4.0, 8, (3.5, 7.0)
_SHARPER = 1.8  # than the median star: one that is centred on a pixel, and noisy, comes near that
_NEAR, _DENSE = 3, 0.15  # errors; a share of stuck pixels from which they form lines by chance
_TRACK, _BESIDE_A_TRACK = 5, 0.7  # pixels; the share of an excess there that may be wrong
_MOST_COLOURS = 4  # channels that help to predict each other


class Repair(NamedTuple):
    """All are (C, H, W). `error` is that of each value, with its noise."""

    planes: np.ndarray
    replaced: np.ndarray
    error: np.ndarray


def search(planes: np.ndarray, geometry: Geometry, needs_evidence: bool) -> tuple[Repair | None, bool]:
    """The repair, if any value is replaced, and whether one that may be an impulse is kept."""
    channels = {n: _Channel(plane, geometry) for n, plane in enumerate(planes) if _can_tell(plane, geometry)}
    if not needs_evidence or any(each.verdict.is_clear for each in channels.values()):
        for each in channels.values():
            each.take_outliers(needs_evidence)
    is_in_doubt = needs_evidence and any(each.verdict.is_in_doubt(each.taken) for each in channels.values())
    if not any(each.taken.any() for each in channels.values()):
        return None, is_in_doubt
    if 1 < len(channels) <= _MOST_COLOURS:
        _share_detail(list(channels.values()))
    repair = Repair(planes.copy(), np.zeros(planes.shape, bool), np.zeros(planes.shape))
    for index, each in channels.items():
        if (taken := each.sheet.joined(each.taken)).any():
            sheet, repair.replaced[index] = each.sheet, taken
            repair.planes[index, taken] = sheet.like(sheet.joined(each.values)[taken], planes[index, ~taken])
            repair.error[index] = sheet.unit * sheet.joined(each.lost())
    return repair if repair.replaced.any() else None, is_in_doubt


def has_clear_impulses(planes: Iterable[np.ndarray], geometry: Geometry) -> bool:
    channels = (_Channel(plane, geometry) for plane in planes if _can_tell(plane, geometry))
    return any(each.taken.any() or each.verdict.is_clear for each in channels)


def _can_tell(plane: np.ndarray, geometry: Geometry) -> bool:
    is_large = plane.size >= _SHORTEST if geometry.dimensions == 1 else min(plane.shape) >= _SMALLEST_SIDE
    has_enough = (~np.isnan(plane)).sum() >= max(_LEAST_GOOD * plane.size, _FEWEST_GOOD)
    return bool(is_large and has_enough and np.nanmin(plane) < np.nanmax(plane))


class _Channel:
    """`values` has the pixels that were `taken` replaced."""

    def __init__(self, plane: np.ndarray, geometry: Geometry) -> None:
        self.sheet = sheet = Sheet(plane, geometry)
        self.values, self.taken = sheet.values, np.zeros_like(sheet.good)
        self._predictor: Predictor | None = None
        self._undecided: np.ndarray | float = 0.0  # the error where it is open whether a value is an impulse
        if (stuck := stuck_pixels(sheet)) is not None:
            self._take(stuck)
            self._release(self._are_near_anyway(stuck))
        self._stuck = self.taken
        self.verdict = Verdict(Outliers(sheet, self.values))

    @property
    def predictor(self) -> Predictor:
        self._predictor = self._predictor or Predictor(self.sheet, self.values, self.known)
        return self._predictor

    @property
    def known(self) -> np.ndarray:
        return self.sheet.good & ~self.taken

    def take_outliers(self, needs_evidence: bool) -> None:
        sheet, stuck = self.sheet, self._stuck
        self._take(self.verdict.impulses(needs_evidence))
        sure, share = self.taken, max(1, int((self.taken & ~stuck).sum())) / sheet.good.size
        threshold = np.clip(_THRESHOLD * (0.01 / share) ** (1 / _TAIL), *_THRESHOLDS)
        for _ in range(_ROUNDS):
            misses = np.abs(self.predictor.misses(self.values)) * self.known
            least = np.maximum(threshold * self.predictor.error, self.verdict.height_of_print)
            more = (misses == ndimage.maximum_filter(misses, sheet.square(3))) & (misses > least)
            more[more] = ~self._are_stars(np.nonzero(more))
            if not more.any():
                break
            self.values, self.taken = self.values.copy(), self.taken | more
            self.predictor.fill(self.values, self.taken)
        doubtful = self.taken & ~sure
        doubtful[doubtful] = self._are_the_scenes(np.nonzero(doubtful), threshold)
        self._release(doubtful)
        taken, kept = self.taken & ~stuck, np.abs(self.predictor.misses(self.values)) * self.known
        misses = np.where(taken, np.abs(sheet.values - self.values), kept)
        chance = chance_of_impulse(misses, taken, sheet.good & sheet.is_own & ~stuck, self.predictor)
        surplus = taken & (chance < 0.5)
        self._undecided = misses * np.sqrt(np.where(taken & ~surplus, 1 - chance, chance))
        self._release(surplus)

    def lost(self) -> np.ndarray:
        """The standard deviation by which each value may differ from what it would be without impulses.

        Whatever stands out beside a track may be more of the track, or the rest of a star that went with it.
        """
        labels, _ = ndimage.label(self.taken & ~self._stuck, np.ones((3, 3)))
        is_track = (labels > 0) & (np.bincount(labels.ravel()) >= _TRACK)[labels]
        beside: np.ndarray | float = 0.0
        if is_track.any():
            excess = np.abs(self.values - self.sheet.median(self.values, 9)) - 2 * self.predictor.least_error
            beside = _BESIDE_A_TRACK * excess.clip(0) * ndimage.maximum_filter(is_track, self.sheet.square(3))
        return np.sqrt((self._error() * self.taken) ** 2 + self._undecided**2 + beside**2)

    def _error(self) -> np.ndarray:
        """Of the prediction: that of its class, or that of the neighbours' if they are predicted worse."""
        return np.maximum(
            self.predictor.error, local_miss(self.sheet, self.predictor.misses(self.values), self.known)
        )

    def _take(self, pixels: np.ndarray) -> None:
        """A smooth fill trains a first predictor, whose own fill trains a better one."""
        if not (pixels := pixels & ~self.taken).any():
            return
        sheet, self.taken = self.sheet, self.taken | pixels
        smooth = sheet.geometry.filled(sheet.joined(np.where(pixels, np.nan, self.values))[None])[0]
        self.values = np.where(pixels, sheet.laid(smooth), self.values)
        for _ in range(2):
            self._predictor = None
            self.predictor.fill(self.values, self.taken)

    def _release(self, pixels: np.ndarray) -> None:
        self.values, self.taken = np.where(pixels, self.sheet.values, self.values), self.taken & ~pixels
        self.predictor.fill(self.values, self.taken)

    def _are_stars(self, at: tuple[np.ndarray, ...]) -> np.ndarray:
        """The top of a star is predicted badly too, but it is no sharper than the other stars."""
        sheet, tops = self.sheet, self.values[at]
        rises = tops[:, None] - sheet.around(self.values, at, sheet.ring(1, 1))
        is_soft = sheet.sharpness(self.values, at) < _SHARPER * self.verdict.sharpness_of_stars
        return is_soft & ((rises > 0).all(1) | (rises < 0).all(1))

    def _are_the_scenes(self, at: tuple[np.ndarray, ...], threshold: float) -> np.ndarray:
        """Once an impulse is gone, its neighbours are predicted well. Those of a sharp feature are not."""
        sheet, given = self.sheet, self.sheet.values[at]
        miss, mean = np.abs(given - self.values[at]), sheet.around(self.values, at, sheet.ring(1, 1)).mean(1)
        # Nor is it an impulse if it is nearer to its neighbours than its prediction is.
        is_nearer = np.abs(given - mean) < np.abs(self.values[at] - mean)
        return (miss < threshold * self._error()[at]) | is_nearer

    def _are_near_anyway(self, stuck: np.ndarray) -> np.ndarray:
        """Those that are as predicted and have a neighbour near their value, or lie in a line of such."""
        sheet, at, near = self.sheet, np.nonzero(stuck), np.zeros_like(stuck)
        given, least = sheet.values[at][:, None], self.predictor.least_error
        # Within so many errors, the noise is likelier to have reached the value than an impulse.
        errors = -ndtri(stuck.mean() / len(np.unique(given)))
        miss, ring = np.abs(sheet.values - self.values)[at], sheet.ring(1, 1)
        has_company = np.abs(sheet.around(self.values, at, ring) - given).min(1) < errors * least
        along = np.abs([sheet.around(sheet.values, at, reach * ring) - given for reach in (1, 2)]).max(0)
        is_in_a_line = (np.maximum(along, along[:, ::-1]).min(1) < _NEAR * least) & (miss > 2 * _NEAR * least)
        near[at] = (has_company & (miss < errors * self.predictor.error[at])) | (
            is_in_a_line & (stuck.mean() < _DENSE)
        )
        return near


def _share_detail(channels: list[_Channel]) -> None:
    """What the neighbours miss in one colour, they miss in the others too."""
    misses = np.array([each.predictor.misses(each.values) * each.known for each in channels])
    known = np.array([each.known for each in channels])
    some = misses[:, known.all(0)][:, :: 1 + known[0].size // 100_000].astype(float)
    if not some.size:
        return
    some = some[:, np.abs(some).max(0) <= np.percentile(np.abs(some).max(0), 99.5)]
    gram = some @ some.T + 1e-12 * np.eye(len(some))
    for index, each in enumerate(channels):
        patterns = known[:, each.taken]
        moves, seen = np.zeros(patterns.shape[1], np.float32), misses[:, each.taken]
        for pattern in np.unique(patterns, axis=1).T:
            alike = (pattern == patterns.T).all(1)
            weights = np.linalg.lstsq(gram[pattern][:, pattern], gram[pattern, index], rcond=1e-6)[0]
            moves[alike] = weights @ seen[pattern][:, alike]
        each.values = each.values.copy()
        each.values[each.taken] += moves
