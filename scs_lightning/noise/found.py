"""Noise whose very values can be found in y, such as impulses and hum. It is taken out before all else.

The methods then separate the rest, and the error bars allow for what of the signal went with it.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.observation import Observation
from .built_in import BuiltInNoise, BuiltInPart
from .gaussian_model import GaussianModel


class FoundNoise(BuiltInNoise):
    """The user's description of such a noise."""

    def describes_level(self) -> bool:
        return isinstance(self._fitted, FoundPart) and self._fitted.finding is not None

    def _is_left_to_estimate(self) -> bool:
        return False  # it takes nothing from a Gaussian part's estimate


class Finding(NamedTuple):
    """What one search found, in the units of y.

    Attributes:
        values: The noise, (C, H, W).
        errors: Independent Gaussian fields, whose sum is what else of y may have gone with it.
        replaced: The pixels whose values were predicted from their neighbours.
    """

    values: np.ndarray
    errors: tuple[GaussianModel, ...] = ()
    replaced: np.ndarray | None = None

    def plus(self, other: "Finding") -> "Finding":
        masks = [each.replaced for each in (self, other) if each.replaced is not None]
        replaced = np.logical_or.reduce(masks) if masks else None
        return Finding(self.values + other.values, self.errors + other.errors, replaced)

    def times(self, factor: float) -> "Finding":
        errors = tuple(each.scaled(factor) for each in self.errors)
        return Finding(self.values * factor, errors, self.replaced)


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundPart(BuiltInPart):
    """Attributes: its `finding`, once it has been looked for in an image."""

    finding: Finding | None = None
    is_sparse = False  # such a part is looked for before the others, whose spectra it would fill, and after

    @abstractmethod
    def take_out(self, planes: np.ndarray) -> tuple[Self, np.ndarray]:
        """From (C, H, W) with NaN at bad pixels: this part with that finding added, and the rest of y."""

    def afresh(self) -> Self:
        """For another image."""
        return replace(self, finding=None)

    def with_finding(self, finding: Finding) -> Self:
        return replace(self, finding=finding if self.finding is None else self.finding.plus(finding))

    @property
    def found(self) -> Finding:
        if self.finding is None or self.finding.values.shape != self.shape:
            raise InputError(
                f"{type(self.source).__name__} is found in an image, so it cannot be drawn alone. "
                "Give it to a separation, and draw from the result's noise, at that image's size."
            )
        return self.finding

    def lost(self, generator: torch.Generator, variance: np.ndarray) -> Tensor:
        """One draw, (C, H, W), of the signal that went with it. The other noises have that `variance`."""
        errors = (self._of_the_signal(each, variance).on(None) for each in self.found.errors)
        draws = (each.sample(1, self.shape, generator, self.geometry) for each in errors)
        return sum(draws, torch.zeros(1, *self.shape, device=generator.device))[0]

    def _of_the_signal(self, error: GaussianModel, variance: np.ndarray) -> GaussianModel:
        return error


def take_out(parts: Iterable[FoundPart], planes: np.ndarray) -> list[FoundPart]:
    """From one exposure, in place. The parts come back with their findings."""
    found = [part.afresh() for part in parts]
    sparse = [index for index, part in enumerate(found) if part.is_sparse]
    others = [index for index in range(len(found)) if index not in sparse]
    for index in sparse + others + sparse * bool(others):
        found[index], planes[...] = found[index].take_out(planes)
    return found


def in_the_mean(by_exposure: Sequence[FoundPart], observation: Observation) -> FoundPart:
    """If the repeats were moved or scaled to match y, their own findings lie elsewhere, and are left out."""
    if observation.exposures is None:
        return by_exposure[0]
    weights = observation.exposures.weights / observation.exposures.weights.sum()
    counted = by_exposure[:1] if observation.findings else by_exposure
    findings = [each.finding.times(w) for each, w in zip(counted, weights, strict=False) if each.finding]
    return replace(by_exposure[0], finding=reduce(Finding.plus, findings) if findings else None)
