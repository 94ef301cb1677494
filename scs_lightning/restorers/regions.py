"""One octave of one plane in regions, and the power that the data give each of them.

A cell holds the blocks of pixels that are alike in three ways: the signal's brightness, the noise's level,
and the tile that they lie in, which is a sixteenth of the field. A partition joins cells into regions: it is
an array that has the number of each cell's region.
"""

from typing import NamedTuple

import numpy as np

_BRIGHTNESSES, _BRIGHTNESS_STEP = 7, 4.0  # how many, and the ratio of powers from one to the next
_NOISE_LEVELS, _NOISE_STEP = 3, 9.0
_TILES = 16
_CELLS = _BRIGHTNESSES * _NOISE_LEVELS * _TILES
_FAR_OFF = 9.0  # a squared deviation
_FEW_MODES = 10  # a cell with fewer takes its mean mostly from its class
_ENOUGH_MODES = 50  # a region with fewer follows its parent more than its own data

BY_CLASS, BY_TILE = np.divmod(np.arange(_CELLS), _TILES)  # a class is one brightness under one noise level
BY_QUADRANT = BY_TILE // 4
FAINT_OR_NOT = 1 * (BY_CLASS // _NOISE_LEVELS >= _BRIGHTNESSES // 2)
WHOLE = 0 * BY_CLASS
_NESTED = WHOLE, FAINT_OR_NOT, BY_CLASS, 4 * BY_CLASS + BY_QUADRANT, np.arange(_CELLS)


class Estimate(NamedTuple):
    """Of a power, summed over the pixels of each cell."""

    value: np.ndarray
    variance: np.ndarray


class Thresholds(NamedTuple):
    """The squared deviation that is put down to chance, in each of the nested partitions."""

    whole: float
    faint_or_not: float
    by_class: float
    by_class_and_quadrant: float
    by_cell: float


class Regions:
    """Arguments are of (h, w) blocks: the good pixels in each, and the two mean powers that sort them.

    `density` is the octave's degrees of freedom for each pixel.
    """

    def __init__(self, pixels: np.ndarray, brightness: np.ndarray, noise: np.ndarray, density: float) -> None:
        kind = _steps(brightness, pixels, _BRIGHTNESS_STEP, _BRIGHTNESSES) * _NOISE_LEVELS
        kind += _steps(noise, pixels, _NOISE_STEP, _NOISE_LEVELS)
        self.cell, self.density = kind * _TILES + _tiles(pixels.shape), density
        self.pixels = self.sums(pixels)

    def sums(self, blocks: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell.ravel(), blocks.ravel(), _CELLS)

    def means(self, sums: np.ndarray) -> np.ndarray:
        """For each pixel of a cell."""
        borrowed = _FEW_MODES / self.density
        of_its_class = totals(sums, BY_CLASS) / totals(self.pixels, BY_CLASS).clip(1e-9)
        return (sums + borrowed * of_its_class) / (self.pixels + borrowed)

    def clear_power(
        self, start: np.ndarray, data: Estimate, prior: np.ndarray, chance: Thresholds, likely: np.ndarray
    ) -> np.ndarray:
        """`start`, moved towards the data where they differ by more than chance (the James-Stein rule).

        A region's move is shared among its cells in proportion to `prior`, and to how little y says of each.
        Data that scatter by more than the `likely` size of a move say little, unless they are far off.
        """
        power = start
        for region, threshold in zip(_NESTED, chance, strict=True):
            gap, variance = totals(data.value - power, region), totals(data.variance, region) + 1e-60
            share = (1 - threshold * variance / (gap**2 + 1e-60)).clip(0) * self._trust(region)
            share /= 1 + variance / np.maximum(
                totals(likely, region) ** 2 + 1e-60, gap**2 - _FAR_OFF * variance
            )
            power = power + share * gap * _shares(prior * data.variance, region)
        return _with_totals(power.clip(0), totals(power, BY_CLASS), BY_CLASS)

    def allowed_power(self, start: np.ndarray, data: Estimate, prior: np.ndarray) -> np.ndarray:
        """The same, moved all the way to the data, however uncertain they are.

        A negative power is mirrored: it shows a chance fluctuation, and as much power could hide in one.
        """
        power, parent = start, None
        for region in _NESTED:
            own = totals(power, region)
            wanted = np.abs(own + self._trust(region) * (totals(data.value, region) - own))
            moved = power + (wanted - own) * _shares(prior * data.variance, region)
            moved = _with_totals(moved.clip(0), wanted, region)
            power = moved if parent is None else _with_totals(moved, totals(power, parent), parent)
            parent = region
        return power

    def _trust(self, region: np.ndarray) -> np.ndarray:
        modes = totals(self.pixels, region) * self.density
        return modes / (modes + _ENOUGH_MODES * (region is not WHOLE))


def totals(values: np.ndarray, region: np.ndarray) -> np.ndarray:
    """For each cell, the sum over its region."""
    return np.bincount(region, values)[region]


def _with_totals(power: np.ndarray, wanted: np.ndarray, region: np.ndarray) -> np.ndarray:
    return wanted.clip(0) * _shares(power, region)


def _shares(values: np.ndarray, region: np.ndarray) -> np.ndarray:
    return values / (totals(values, region) + 1e-300)


def _steps(power: np.ndarray, pixels: np.ndarray, step: float, count: int) -> np.ndarray:
    """From 0 to `count` − 1, with the median power in the middle."""
    logarithm = np.log(power.clip(1e-30)) / np.log(step)
    middle = np.median(logarithm[pixels > 0])
    return (np.rint(logarithm - middle) + count // 2).clip(0, count - 1).astype(int)


def _tiles(shape: tuple[int, ...]) -> np.ndarray:
    """Numbered so that each four in a row make a quarter."""
    if shape[0] == 1:
        return np.arange(shape[1])[None] * _TILES // shape[1]
    rows, columns = (np.arange(side) * 4 // side for side in shape)
    return (8 * (rows // 2) + 2 * (rows % 2))[:, None] + 4 * (columns // 2) + columns % 2
