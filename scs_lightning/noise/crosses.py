"""The paper's example of a noise that is far from Gaussian."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import finite_number
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.plane import require_plane
from .base import Noise, NoisePart, channels_height_width

_CROSS = [(row, column) for row in range(-2, 4) for column in range(-2, 4) if {row, column} & {0, 1}]


class CrossesNoise(Noise):
    """Plus signs of 6×6 with arms two pixels wide, which add up and wrap around. Their mean is not zero.

    Args:
        density: The probability that a pixel starts a cross.
        amplitude: The height of one cross.

    Example:
        >>> noise = scs.CrossesNoise(density=0.01, amplitude=2)  # a cross covers 20 pixels
        >>> round(noise.sample(64, (1, 64, 64), torch.Generator()).mean().item(), 1)
        0.4
    """

    def __init__(self, density: float, amplitude: float = 1.0) -> None:
        self.density = finite_number("density", density)
        self.amplitude = finite_number("amplitude", amplitude)
        if not 0 <= self.density <= 1:
            raise InputError(f"density is {density}. Give a probability between 0 and 1, such as 0.01.")

    def __repr__(self) -> str:
        return f"CrossesNoise(density={self.density}, amplitude={self.amplitude})"

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        channels, height, width = channels_height_width(shape)
        size = count * channels, height, width
        draws = torch.rand(size, generator=generator, dtype=torch.float32, device=generator.device)
        plane, row, column = (draws < self.density).nonzero().T
        down, across = torch.tensor(_CROSS, device=draws.device).T[..., None]
        covered = ((plane * height + (row + down) % height) * width + (column + across) % width).flatten()
        crosses = draws.zero_().flatten().index_add_(0, covered, draws.new_ones(len(covered)))
        return crosses.mul_(self.amplitude).view(count, channels, height, width)

    def _parts(self, geometry: Geometry, shape: FieldShape) -> tuple[NoisePart, ...]:
        require_plane(geometry, "CrossesNoise", "a NoiseBank, or a Noise of your own")
        return super()._parts(geometry, shape)
