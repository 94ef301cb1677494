"""One octave of one plane in regions, and the power that the data give each of them.

A cell holds the blocks of pixels that are alike in three ways: the signal's brightness, the noise's level,
and the tile that they lie in. Regions are nested unions of cells, from the whole field down.
"""

from typing import NamedTuple

import numpy as np

_LEVELS, _STEP = 7, 4.0  # of the signal's brightness, and the ratio of powers from one to the next
_DEPTHS, _DEPTH_STEP = 3, 9.0  # the same for the noise
_TILES = 16
_CELLS = _LEVELS * _DEPTHS * _TILES
_FEW_MODES = 10  # a cell with fewer takes its mean mostly from its class
_ENOUGH_MODES = 50  # a region with fewer follows its parent more than its own data

_CLASS, _TILE = np.divmod(np.arange(_CELLS), _TILES)
_IS_BRIGHT = _CLASS // _DEPTHS >= _LEVELS // 2
WHOLE, HALVES, CLASSES, QUARTERS, TILES = NESTING = (
    0 * _CLASS,
    1 * _IS_BRIGHT,
    _CLASS,
    4 * _CLASS + _TILE // 4,
    np.arange(_CELLS),
)
"""The region of each cell, at each depth."""
QUADRANTS, SIXTEENTHS = _TILE // 4, _TILE
"""The same for quarters and sixteenths of the field, whatever their brightness."""


class Estimate(NamedTuple):
    """Of a power, summed over the pixels of each cell."""

    value: np.ndarray
    variance: np.ndarray


class Regions:
    """Arguments are of (h, w) blocks: the good pixels in each, and the two mean powers that sort them.

    `density` is the octave's degrees of freedom for each pixel.
    """

    def __init__(self, pixels: np.ndarray, brightness: np.ndarray, noise: np.ndarray, density: float) -> None:
        level, depth = _steps(brightness, pixels, _STEP, _LEVELS), _steps(noise, pixels, _DEPTH_STEP, _DEPTHS)
        self.cell, self.density = (level * _DEPTHS + depth) * _TILES + _tiles(pixels.shape), density
        self.pixels, self._noise = self.sums(pixels), self.sums(noise * pixels)

    def sums(self, blocks: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell.ravel(), blocks.ravel(), _CELLS)

    def means(self, sums: np.ndarray) -> np.ndarray:
        """For each pixel of a cell."""
        borrowed = _FEW_MODES / self.density
        of_its_class = totals(sums, CLASSES) / totals(self.pixels, CLASSES).clip(1e-9)
        return (sums + borrowed * of_its_class) / (self.pixels + borrowed)

    def believed(
        self, start: np.ndarray, data: Estimate, prior: np.ndarray, doubts: tuple[float, ...]
    ) -> np.ndarray:
        """`start`, moved towards the data where they differ by more than chance (the James-Stein rule).

        `doubts` are the squared deviations that are put down to chance, at each depth of `NESTING`. A
        region's move is shared among its cells in proportion to `prior`, and to how little y says of each.
        """
        power = start
        for region, doubt in zip(NESTING, doubts, strict=True):
            gap, variance = totals(data.value - power, region), totals(data.variance, region) + 1e-60
            share = (1 - doubt * variance / (gap**2 + 1e-60)).clip(0) * self._trust(region)
            # A picture lacks no more power than the noise has, so data that scatter by more say little.
            share /= 1 + variance / (totals(self._noise, region) ** 2 + 1e-60)
            power = power + share * gap * _shares(prior * data.variance, region)
        return _not_negative(power)

    def taken_whole(self, start: np.ndarray, data: Estimate, prior: np.ndarray) -> np.ndarray:
        """The data's own power in each region, however uncertain.

        A negative one is mirrored: it shows a chance fluctuation, and as much power could hide in one.
        """
        power, parent = start, None
        for region in NESTING:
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


def _not_negative(power: np.ndarray) -> np.ndarray:
    return _with_totals(power.clip(0), totals(power, CLASSES), CLASSES)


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
