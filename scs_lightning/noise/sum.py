"""Independent noises, added."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import instance_of
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from .base import Noise, NoisePart


class NoiseSum(Noise):
    """ε = ε₁ + … + εₙ, of independent noises. `a + b` makes one, and a sum within a sum is flattened.

    Args:
        parts: Any noises. One Gaussian part may be left to estimate: it is what the others do not explain.

    Example:
        >>> noise = scs.GaussianNoise(3) + scs.GaussianNoise(4, "pink")
        >>> len(noise.parts), round(noise.sample(64, (1, 64, 64), torch.Generator()).std().item())
        (2, 5)
    """

    def __init__(self, parts: list[Noise]) -> None:
        if not isinstance(parts, Sequence) or isinstance(parts, str) or not parts:
            raise InputError(f"parts is {parts!r}. Give a list of one noise or more.")
        for part in parts:
            instance_of("A part of the sum", part, Noise, "GaussianNoise(sigma=25)")
        self.parts = tuple(each for part in parts for each in parts_of(part))
        if sum(part._is_left_to_estimate() for part in self.parts) > 1:
            raise InputError(
                "More than one part of the sum is left to estimate, and an image cannot tell them apart. "
                "Give the level and the spectrum of all but one."
            )
        self.symmetric = all(part.symmetric for part in self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts))

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        return reduce(torch.add, (part.sample(count, shape, generator) for part in self.parts))

    def describes_level(self) -> bool:
        return all(part.describes_level() for part in self.parts)

    def source_files(self) -> list[Path]:
        return [path for part in self.parts for path in part.source_files()]

    def _parts(self, geometry: Geometry, shape: FieldShape) -> tuple[NoisePart, ...]:
        return tuple(each for part in self.parts for each in part._parts(geometry, shape))


def parts_of(noise: Noise) -> tuple[Noise, ...]:
    return noise.parts if isinstance(noise, NoiseSum) else (noise,)


def sum_of(parts: Sequence[Noise]) -> Noise:
    return parts[0] if len(parts) == 1 else NoiseSum(list(parts))
