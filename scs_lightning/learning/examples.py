"""The images that a network is trained on, and the windows of them that are taken one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import as_planes, integer_range
from ..fields.plane import PLANE
from ..noise import Noise, add_noise
from ..noise.drowned import find_drowned
from ..noise.observation_model import observe
from ..noise.sampler import Sampler
from ..noise.streams import new_generator

_SMALLEST = 16  # pixels a side


@dataclass(frozen=True)
class Example:
    """One image. Arrays are (C, H, W), with NaN at bad pixels.

    Attributes:
        observed: y.
        reference: x, if it is known. It only gives scores, unless the set is one of simulations.
    """

    observed: np.ndarray
    noise: Noise
    reference: np.ndarray | None = None
    data_range: float | None = None
    repeats: tuple[np.ndarray, ...] = ()

    def windows(self, side: int) -> list["Example"]:
        """Equal pieces of at most that side. A noise that is tied to the image's grid keeps it whole."""
        if min(shape := self.observed.shape[1:]) < _SMALLEST:
            raise InputError(
                f"It is {shape[0]}×{shape[1]} pixels. Give images of {_SMALLEST} or more a side."
            )
        cuts = (np.linspace(0, length, -(-length // side) + 1).astype(int) for length in shape)
        spans = product(*([slice(*ends) for ends in pairwise(each)] for each in cuts))
        pieces = [self._cut(np.s_[:, rows, columns]) for rows, columns in spans]
        pieces = [each for each in pieces if not np.isnan(each.observed).all()]
        return pieces if len(pieces) > 1 and pieces[0]._noise_fits() else [self]

    def sampler(self, seed: int, device: torch.device) -> Sampler:
        """With the noise fitted to this image."""
        observation, model = observe(
            self.observed,
            self.noise,
            None,
            PLANE,
            data_range=self.data_range,
            repeats=list(self.repeats) or None,
        )
        sampler = Sampler(model.fitted_to(observation), observation.to(device), seed)
        if not sampler.variance.any():
            raise InputError("It has no noise. If the images are clean, say so, and give the noise.")
        return sampler if (drowned := find_drowned(sampler)) is None else drowned.sampler

    def truth(self, sampler: Sampler) -> Tensor | None:
        """The reference on the sampler's scale."""
        return (
            None if self.reference is None else sampler.observation.normalise(self.reference, "The reference")
        )

    def _cut(self, place: Any) -> "Example":
        reference = None if self.reference is None else self.reference[place]
        repeats = tuple(each[place] for each in self.repeats)
        return replace(self, observed=self.observed[place], reference=reference, repeats=repeats)

    def _noise_fits(self) -> bool:
        """Maps, spectra and banks refuse an image of another size."""
        try:
            observation, model = observe(self.observed, self.noise, None, PLANE, adds_impulses=False)
            for part in (each for each in model.parts if each.source.describes_level()):
                part.fitted_to(observation).sample(1, torch.Generator())
        except InputError:
            return False
        return True


class ImageSet(Protocol):
    """Images that are read only when asked for."""

    def __len__(self) -> int: ...

    def name(self, index: int) -> str: ...

    def examples(self, index: int) -> list[Example]:
        """One, or the planes of a stack. The same each time."""


@dataclass(frozen=True)
class Arrays:
    """An `ImageSet` of a user's list, or of anything else that has a length and items."""

    images: Sequence[Any]
    noise: Noise
    are_clean: bool
    seed: int

    def __len__(self) -> int:
        return len(self.images)

    def name(self, index: int) -> str:
        return f"Image {index}"

    def examples(self, index: int) -> list[Example]:
        planes = as_planes(image := self.images[index], "It")
        if not self.are_clean:
            return [Example(planes, self.noise, None, integer_range(image))]
        noisy = add_noise(planes, self.noise, new_generator(self.seed, "simulation", index).initial_seed())
        return [Example(noisy, self.noise, planes, integer_range(image))]
