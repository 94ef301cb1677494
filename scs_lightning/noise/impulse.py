"""Impulses: a few values that are wrong by any amount."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from .found import Finding, FoundNoise, FoundPart
from .gaussian_model import GaussianModel
from .impulses.search import search

_LEAST_LOST = 0.15  # of a prediction's squared error: the signal's share where the noise hides it


class ImpulseNoise(FoundNoise):
    """Hot and dead pixels, salt and pepper, cosmic rays, spikes and clicks. They are found in y and replaced.

    Alone, it stands for itself plus `GaussianNoise()`. The default already replaces impulses where the
    evidence is clear. Naming this says that there are some, so doubtful ones go too.

    Example:
        >>> hot = y.copy()
        >>> hot[10, 20] = 1e4
        >>> result = scs.separate(hot, scs.GaussianNoise(0.5) + scs.ImpulseNoise(), progress=False)
        >>> np.argwhere(result.components[1]).tolist()
        [[10, 20]]
    """

    def __repr__(self) -> str:
        return "ImpulseNoise()"

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> "ImpulsePart":
        return ImpulsePart(self, geometry, shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class ImpulsePart(FoundPart):
    """Its draws are the impulses that were found, moved to other places.

    Attributes:
        needs_evidence: The user did not ask for it, so without clear evidence it has no finding.
        is_in_doubt: Something that may be an impulse was kept.
    """

    needs_evidence: bool = False
    is_in_doubt: bool = False
    is_sparse = True

    def __str__(self) -> str:
        return repr(self.source) if self.finding is None else f"impulses, {self.count} replaced"

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.found.values))

    def take_out(self, planes: np.ndarray) -> tuple[Self, np.ndarray]:
        repair, is_in_doubt = search(planes, self.geometry, self.needs_evidence)
        part = replace(self, is_in_doubt=self.is_in_doubt or is_in_doubt)
        if repair is None:
            return part if self.needs_evidence else part.with_finding(Finding(np.zeros_like(planes))), planes
        values = np.where(repair.replaced, planes - repair.planes, 0)
        return part.with_finding(
            Finding(values, (GaussianModel(repair.error),), repair.replaced)
        ), repair.planes

    def _of_the_signal(self, error: GaussianModel, variance: np.ndarray) -> GaussianModel:
        squares = error.level**2
        return replace(error, level=np.sqrt(np.maximum(squares - variance, _LEAST_LOST * squares)))

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        values = torch.from_numpy(self.found.values).to(generator.device).flatten(1)
        moves = torch.randint(values.shape[1], (count,), generator=generator, device=generator.device)
        return torch.stack([values.roll(move, 1) for move in moves.tolist()]).view(count, *self.shape)


def suspected_impulses(geometry: Geometry, shape: FieldShape) -> ImpulsePart:
    """The part that the default noise adds, if the image clearly has some."""
    return ImpulsePart(ImpulseNoise(), geometry, shape, needs_evidence=True)
