"""Where the pixels of a field lie, without any values in them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .geometry import Geometry, LinearMap

FieldShape = tuple[int, int, int]  # channels, height, width


@dataclass(frozen=True, eq=False)
class Domain:
    """A geometry, a shape and a mask: all that a representation needs to build its filters.

    Attributes:
        good: Bool (1 or C, H, W), or None if every pixel is good.
        offset: With `scale`, the way to the user's units: `offset + scale × field`. Both are (C, 1, 1).
        data_range: The full range of an integer image.
        is_complex: Whether the two channels are the real and imaginary parts of one map.
    """

    geometry: Geometry
    shape: FieldShape
    good: Tensor | None
    device: torch.device
    dtype: torch.dtype = torch.float32
    offset: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 1)))
    scale: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1)))
    data_range: float | None = None
    is_complex: bool = False

    @cached_property
    def fill(self) -> LinearMap:
        """Fills the holes of (N, C, H, W)."""
        return torch.nn.Identity() if self.good is None else self.geometry.filler(self.good)

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=self.dtype, device=self.device)
