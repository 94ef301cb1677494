"""JPEG's traces in the pixels, and the noise that its quantisation adds.

The cosine coefficients of each 8×8 block lie on multiples of a step (after Fan and de Queiroz, 2003).
They still do once the picture is cropped, turned or saved in another format, so no file is needed.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.fft import dctn

from ...fields.fourier import Shape
from ...fields.plane import PLANE

# JPEG's own matrix.
_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
_ORDER = np.indices((8, 8)).sum(0)  # of a coefficient
_STEPS = np.arange(3, 100)  # a finer one is lost in the rounding of the pixels
_ON_THE_LATTICE = 0.5  # the mean cosine of a coefficient's phase on it, less two standard errors
_FEWEST_LEVELS = 12  # a drawing of a few shades has lattices of its own
_FEWEST_VALUES, _FEWEST_FREQUENCIES = 10, 3  # with fewer, chance alone fits a lattice
_BLOCKS_FOR_THE_GRID, _BLOCKS_FOR_THE_STEPS = 150, 1500  # samples of the blocks, to bound the time
_COLOUR_STEP = 1.5  # over the brightness's, in the standard's tables
# The noise's power in squared steps, and the frequency at which it fades. Set on compressed cameras and on
# compressed clean photographs. The plain rounding of one coefficient would give 1/12.
_BRIGHTNESS_POWER, _COLOUR_POWER, _FADE = 0.25, 0.1, 0.3


@dataclass(frozen=True)
class Compression:
    """Its planes are the brightness, and in a colour image two colour differences."""

    step: float  # of the brightness's low frequencies, in grey levels
    to_planes: np.ndarray  # (plane, channel)
    colour_cell: int = 1  # the pixels a side that share one colour

    def power(self, plane: int, shape: Shape) -> np.ndarray:
        """E|fft2 ε|²/HW of the quantisation in that plane, in squared grey levels."""
        cell = self.colour_cell if plane else 1
        peak = _COLOUR_POWER * (cell * _COLOUR_STEP) ** 2 if plane else _BRIGHTNESS_POWER
        return peak * self.step**2 * np.exp(-((cell * PLANE.frequencies(shape) / _FADE) ** 2))


def find_compression(image: np.ndarray) -> Compression | None:
    """Of (1 or 3, H, W) in grey levels, as RGB or BGR, with NaN at bad pixels."""
    if not _FEWEST_LEVELS < np.nanmax(np.nanmax(image, (1, 2)) - np.nanmin(image, (1, 2))) < 256 * 1.01:
        return None
    orders = {1: [np.ones((1, 1))], 3: [_TO_YCC, _TO_YCC[:, ::-1]]}
    for to_planes in orders.get(len(image), []):
        brightness = np.tensordot(to_planes[0].astype(np.float32), image, 1)
        corner = max(product(range(8), repeat=2), key=lambda corner: _zeros(brightness, corner))
        if step := _step(brightness, corner):
            colours = (np.tensordot(row, image, 1) for row in to_planes[1:])
            return Compression(step, to_planes, 1 if any(_step(each, corner) for each in colours) else 2)
    return None


def _blocks(plane: np.ndarray, corner: tuple[int, ...], most: int) -> np.ndarray:
    """The coefficients of some of the blocks on the grid that starts at `corner`."""
    rows, columns = (side // 8 - 1 for side in plane.shape)
    grid = plane[corner[0] :, corner[1] :][: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)
    picks = np.linspace(0, rows * columns - 1, min(most, rows * columns)).astype(int)
    row, column = np.divmod(picks, columns)
    return dctn(grid[row, :, column], axes=(1, 2), norm="ortho")


def _zeros(plane: np.ndarray, corner: tuple[int, ...]) -> int:
    """Most on the true grid, where the weak coefficients were rounded to nothing."""
    return int(np.sum(np.abs(_blocks(plane, corner, _BLOCKS_FOR_THE_GRID)) < 0.75))


def _step(plane: np.ndarray, corner: tuple[int, ...]) -> float | None:
    """The median over the low frequencies whose coefficients lie on a lattice."""
    steps = []
    for values in _blocks(plane, corner, _BLOCKS_FOR_THE_STEPS)[:, (_ORDER > 0) & (_ORDER < 4)].T:
        multiples = values[np.abs(values) > 2, None] / _STEPS
        if len(multiples) >= _FEWEST_VALUES:
            fits = (np.cos(2 * np.pi * multiples) * (np.abs(multiples) > 0.5)).mean(0)
            if fits.max() - np.sqrt(2 / len(multiples)) > _ON_THE_LATTICE:
                steps.append(_STEPS[fits.argmax()])
    return float(np.median(steps)) if len(steps) >= _FEWEST_FREQUENCIES else None
