"""One channel of a field as one flat array, whatever its geometry, units and gaps."""

from functools import cached_property

import numpy as np
import torch
from scipy import ndimage

from ...fields.geometry import Geometry
from ..estimation.values import rounding_step
from ..offsets import square_offsets

_MOST_VALUES = 50_000  # for a percentile
_LARGEST = 1e12  # in spreads, so that float32 holds a square


class Sheet:
    """A sphere's charts lie one above another, each within its margin.

    Attributes:
        values: Float32, about zero and of about unit spread, with the gaps filled.
        good: False in the gaps.
        sides: The offsets of the pixels that share a side with one.
        step: The rounding of the values, or zero.
    """

    def __init__(self, plane: np.ndarray, geometry: Geometry) -> None:
        self.geometry, self.is_series = geometry, geometry.dimensions == 1
        self._atlas, good = geometry.atlas((plane.shape[0], plane.shape[1])), ~np.isnan(plane)
        some = plane[good][:: 1 + int(good.sum()) // _MOST_VALUES]
        low, self.centre, high = np.percentile(some, [2, 50, 98])
        self.unit = float(high - low or np.abs(some - self.centre).max() or 1)
        field = ((plane - self.centre) / self.unit).clip(-_LARGEST, _LARGEST).astype(np.float32)
        self.step = rounding_step(((some - self.centre) / self.unit).clip(-9, 9), self.centre / self.unit)
        if not good.all():  # from bounded values, or an impulse would spread into a gap beside it
            bounded = field.clip((low - self.centre) / self.unit, (high - self.centre) / self.unit)
            field = np.where(good, field, geometry.filled(bounded[None])[0])
        self.sides = np.array([[0, 1], [0, -1]] + [[1, 0], [-1, 0]] * (not self.is_series))
        self.values, self.good = self.laid(field), self.laid(good)

    def laid(self, plane: np.ndarray) -> np.ndarray:
        charts = self._atlas.cut(torch.from_numpy(np.ascontiguousarray(plane))).numpy()
        return charts.reshape(-1, charts.shape[-1])

    @cached_property
    def is_own(self) -> np.ndarray:
        """False in the margins, so that each pixel of the field counts once."""
        own, margin = np.ones_like(self.good), self._atlas.margin
        if margin:
            charts = own.reshape(-1, self._atlas.shape[0] + 2 * margin, own.shape[1])
            charts[:, :margin] = charts[:, -margin:] = charts[..., :margin] = charts[..., -margin:] = False
        return own

    def joined(self, values: np.ndarray) -> np.ndarray:
        """Undoes `laid`."""
        if not self._atlas.margin:
            return values
        plane = np.empty(self._atlas.shape, values.dtype)
        plane.flat[self.laid(np.arange(plane.size).reshape(plane.shape))[self.is_own]] = values[self.is_own]
        return plane

    def like(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """In the channel's units. Rounded if the `others` are, since the noise's estimate looks at that."""
        values = self.centre + self.unit * values.astype(float)
        if not self.step:
            return values
        low, step = np.nanmin(others), self.step * self.unit
        return (low + step * np.rint((values - low) / step)).clip(low, np.nanmax(others))

    def square(self, side: int) -> tuple[int, int]:
        """A window of that side, or a stretch of a series that is about twice as long."""
        return (1, 2 * side - 1) if self.is_series else (side, side)

    def median(self, values: np.ndarray, side: int) -> np.ndarray:
        """Along the rows and then the columns, which is many times as fast as over the whole window."""
        for axis, length in reversed(list(enumerate(self.square(side)))):
            if reach := length // 2:
                rows = np.pad(np.moveaxis(values, axis, 1), ((0, 0), (reach, reach)), "reflect")
                medians = ndimage.median_filter(rows.ravel(), length).reshape(rows.shape)
                values = np.moveaxis(medians[:, reach:-reach], 1, axis)
        return values

    def places(self, at: tuple[np.ndarray, ...], lags: np.ndarray) -> tuple[np.ndarray, ...]:
        """Rows and columns, (pixels, lags), at those offsets from each pixel. Edges are mirrors."""
        axes = zip(at, lags.T, self.values.shape, strict=True)
        return tuple(abs(side - 1 - abs(side - 1 - abs(start[:, None] + by))) for start, by, side in axes)

    def around(self, values: np.ndarray, at: tuple[np.ndarray, ...], lags: np.ndarray) -> np.ndarray:
        return values[self.places(at, lags)]

    def sharpness(self, values: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
        """How far those pixels stand over the nearest, in units of how far these stand over the ground."""
        tops, nearest = values[at], self.around(values, at, self.sides).mean(1)
        ground = np.median(self.around(values, at, self.ring(4, 8 if self.is_series else 4)), 1)
        sign = np.sign(tops - nearest)
        return np.abs(tops - nearest) / np.maximum(sign * (nearest - ground), 1e-12)

    def ring(self, nearest: int, furthest: int) -> np.ndarray:
        """The offsets, (lags, 2), at those distances along either axis. Mirrored, they are in reverse."""
        lags = square_offsets(furthest, not self.is_series)
        return lags[np.abs(lags).max(1) >= nearest]
