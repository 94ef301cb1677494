"""The periodic grid that an image is laid on, and the weight of each of its pixels."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...cpu.memory import trim
from ...fields.fourier import Shape
from ...fields.geometry import Geometry
from .pyramid import Pyramid


class Layout:
    """Fills the holes and the margin, which then weigh nothing: each real pixel counts once."""

    def __init__(
        self, geometry: Geometry, shape: Shape, pyramid: Pyramid, periodic: bool, good: Tensor | None = None
    ) -> None:
        self.shape, self.pyramid = shape, pyramid
        self.padding = geometry.padding(shape, pyramid.shape, periodic, good)
        self.is_whole = bool(self.padding.weights.all())

    @cached_property
    def cover(self) -> np.ndarray:
        """The share of the grid that is real, (1 or C,)."""
        return self.padding.weights.mean((1, 2))

    def embed(self, images: Tensor) -> Tensor:
        """(N, C, H, W) → (N, C, *layout), linearly."""
        embedded = self.padding.pad(self.padding.detrend(images))
        if self.pyramid.is_large:
            trim()
        return embedded

    @cached_property
    def weights(self) -> list[np.ndarray]:
        """For each scale, (1 or C, *grid) with a sum of one in each channel."""
        top = self.padding.weights.astype(np.float32)
        by_grid: dict[Shape, np.ndarray] = {}
        for grid in map(self.pyramid.grid, range(self.pyramid.scales)):
            if grid not in by_grid:
                top = average_down(top, grid)
                by_grid[grid] = (top / top.sum((-2, -1), np.float64, keepdims=True)).astype(np.float32)
        return [by_grid[self.pyramid.grid(scale)] for scale in range(self.pyramid.scales)]

    def weights_like(self, images: Tensor) -> list[Tensor]:
        """`weights` for images of (N, C, H, W), to broadcast against (N, C, angles, h, w)."""
        return [torch.from_numpy(weights[:, None]).to(images) for weights in self.weights]


def average_down(planes: np.ndarray, grid: Shape) -> np.ndarray:
    return _average_along(_average_along(planes, -2, grid[0]), -1, grid[1])


def _average_along(values: np.ndarray, axis: int, count: int) -> np.ndarray:
    """The mean of `values` round each of `count` evenly spaced points, the first at pixel 0."""
    side = values.shape[axis]
    if count == side:
        return values
    values = np.moveaxis(values, axis, -1)
    running = np.cumsum(values, -1, np.float64) - values
    edges = (np.arange(count + 1) - 0.5) * side / count + 0.5
    turns, pixel = np.divmod(np.floor(edges).astype(int), side)
    whole_turn = running[..., -1:] + values[..., -1:]
    integral = turns * whole_turn + running[..., pixel] + edges % 1 * values[..., pixel]
    return np.moveaxis(np.maximum(np.diff(integral), 0) * count / side, -1, axis)
