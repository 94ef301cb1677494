"""The peaks of a periodogram that are far above it on every side. A series is an image of one row."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...fields.geometry import Geometry
from ..offsets import square_offsets

SMALLEST = 16  # pixels a side
_FEWEST_CYCLES = 8  # across the field: below that, a line has no side to stand out from
_BLOCK = 16  # modes a side, or their square in a series, whose median picks the peaks that are looked at
_MOST_TRIED = 200
# The sides of a peak, as shares of its frequency and in modes. Mains drift by less than the first.
_SIDES, _SIDES_IN_MODES, _SIDES_ON_A_PLANE = (0.006, 0.06), (3, 24), (3, 10)
# How far a comb is looked for, as a share of the frequency, and the quantile of its teeth.
_COMB, _TEETH = 0.4, 0.95
_MEDIAN_SHARE = np.log(2)  # of an exponential distribution's mean
_LEAST_IN_A_PART = 0.5  # of the amplitude: pickup is all over the frame, and a fence is not
_PARTS = 3  # a side


class Peak(NamedTuple):
    frequency: np.ndarray  # cycles per pixel, down the rows and across the columns
    background: float  # the power of a mode beside it
    ratio: float  # its own power over that


class Periodogram:
    """Of (H, W) with its gaps filled, under Hann's window. White noise has a mean of σ²."""

    def __init__(self, values: np.ndarray, good: np.ndarray) -> None:
        self._values, self._good, self._shape = values, good, np.array(values.shape)
        window = window_for(values.shape)
        self.power = np.abs(fft.rfft2((values * window).astype(np.float32))) ** 2 / float(
            (window**2 * good).sum()
        )
        # Chance gives a ratio of ln N. The rest allows for a background that is measured on few modes.
        self.threshold = 2 * np.log(values.size) + 6

    def peaks(self) -> Iterator[Peak]:
        """The lines, roughly from the clearest."""
        ratios = self.power / self._coarse_background()
        rows, columns = np.nonzero(ratios > self.threshold / 2)
        order = np.argsort(-ratios[rows, columns])
        modes = np.stack([rows[order], columns[order]], 1)
        modes = modes[
            self._at(modes)
            >= self._at(modes[:, None] + square_offsets(2, len(self.power) > 1)).max(1, initial=0)
        ]
        is_a_line = self._is_alone if len(self.power) == 1 else self._is_everywhere
        for peak in map(self._peak, modes[:_MOST_TRIED]):
            if peak.ratio > self.threshold and self.has_room(peak.frequency) and is_a_line(peak):
                yield peak

    def near(self, frequency: np.ndarray, leeway: float) -> Peak:
        """The highest mode within that share of a frequency."""
        reach = max(1, round(leeway * float(np.hypot(*frequency * self._shape))))
        modes = np.rint(frequency * self._shape).astype(int) + square_offsets(reach, len(self.power) > 1)
        return self._peak(modes[self._at(modes).argmax()])

    def has_room(self, frequency: np.ndarray) -> bool:
        return bool(np.hypot(*folded(frequency) * self._shape) >= _FEWEST_CYCLES)

    def _at(self, modes: np.ndarray) -> np.ndarray:
        """Of any (…, 2), since the power is alike at k and −k."""
        modes = modes % self._shape
        modes = np.where(modes[..., 1:] > self._shape[1] // 2, -modes % self._shape, modes)
        return self.power[modes[..., 0], modes[..., 1]]

    def _peak(self, mode: np.ndarray) -> Peak:
        frequency = folded(mode / self._shape)
        if len(self.power) == 1:
            ends = np.maximum(np.array(_SIDES) * abs(frequency[1]) * self._shape[1], _SIDES_IN_MODES)
            steps = np.arange(*ends.astype(int))[:, None] * [0, 1]
            sides = [steps, -steps]
        else:  # an edge is a ridge through the origin, and the frame's own lie along the axes
            nearest, furthest = _SIDES_ON_A_PLANE
            steps = np.concatenate([np.arange(nearest, furthest + 1), -np.arange(nearest, furthest + 1)])[
                :, None
            ]
            radial = frequency * self._shape / (np.abs(frequency * self._shape).max() or 1)
            sides = [np.rint(steps * way).astype(int) for way in (radial, [0, 1], [1, 0])] + [
                square_offsets(6, True)
            ]
        background = max(float(np.median(self._at(mode + side))) for side in sides) / _MEDIAN_SHARE
        background = max(background, 1e-13 * float(self._at(mode)), 1e-30)
        return Peak(frequency, background, float(self._at(mode)) / background)

    def _coarse_background(self) -> np.ndarray:
        down, across = (1, _BLOCK**2 // 4) if len(self.power) == 1 else (_BLOCK, _BLOCK)
        height, width = self.power.shape
        padded = np.pad(self.power, ((0, -height % down), (0, -width % across)), "symmetric")
        blocks = padded.reshape(-1, down, padded.shape[1] // across, across).swapaxes(1, 2)
        medians = np.median(blocks.reshape(*blocks.shape[:2], -1), 2) / _MEDIAN_SHARE + 1e-30
        return medians.repeat(down, 0).repeat(across, 1)[:height, :width]

    def _is_alone(self, peak: Peak) -> bool:
        """A heartbeat's spectrum is a comb, whose highest tooth does not stand out from the others."""
        mode = peak.frequency[1] * self._shape[1]
        steps = np.arange(
            *(int(each) for each in np.maximum(np.array([_SIDES[0], _COMB]) * mode, _SIDES_IN_MODES))
        )
        beside = self._at((round(mode) + np.append(steps, -steps))[:, None] * [0, 1])
        background = np.quantile(beside, _TEETH) / -np.log(1 - _TEETH)
        return bool(peak.ratio * peak.background > self.threshold * background)

    def _is_everywhere(self, peak: Peak) -> bool:
        """Not asked of a series, where hum may come and go."""
        smooth = ndimage.uniform_filter(self._values, max(2, round(1 / np.abs(peak.frequency).max())))
        turned = (self._values - smooth) * self._good * carrier(-peak.frequency, self._values.shape)
        starts = [np.arange(_PARTS) * side // _PARTS for side in turned.shape]
        sums, counts = (
            np.add.reduceat(np.add.reduceat(each, starts[0], 0), starts[1], 1)
            for each in (turned, 1.0 * self._good)
        )
        amplitudes, counts = np.abs(sums[counts > 0]) / counts[counts > 0], counts[counts > 0]
        allowed = amplitudes + np.sqrt(2 * peak.background / counts)
        return bool(allowed.min() > _LEAST_IN_A_PART * np.average(amplitudes**2, weights=counts) ** 0.5)


def window_for(shape: tuple[int, ...]) -> np.ndarray:
    return np.outer(*(np.hanning(side + 2)[1:-1] for side in shape))


def carrier(frequency: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.outer(
        *(np.exp(2j * np.pi * f * np.arange(side)) for f, side in zip(frequency, shape, strict=True))
    )


def folded(frequency: np.ndarray) -> np.ndarray:
    """Its alias within ±½, with the sign that makes the last of the pair positive."""
    frequency = frequency - np.rint(frequency)
    return -frequency if tuple(frequency[::-1]) < (0, 0) else frequency


def describe(frequency: tuple[float, float], geometry: Geometry) -> str:
    down, across = (f"{round(each, 6) + 0.0:.4g}" for each in frequency)
    return across if geometry.dimensions == 1 else f"({down}, {across})"
