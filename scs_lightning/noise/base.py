"""The two sides of a noise: `Noise` is the user's description, and `NoisePart` is that noise on one image."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import fit_planes
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import PLANE
from .gaussian_model import LocalGaussian


class Noise(ABC):
    """The distribution of ε in y = x + ε, in the units of y. A subclass defines `sample`.

    A separation never changes the object that it is given, so one can serve many images.

    Example:
        >>> class Uniform(scs.Noise):
        ...     def sample(self, count, shape, generator):
        ...         return torch.rand(count, *shape, generator=generator, device=generator.device) - 0.5
        >>> Uniform().sample(8, (1, 32, 32), torch.Generator()).shape
        torch.Size([8, 1, 32, 32])
    """

    symmetric = False
    """Whether −ε is as likely as ε. If so, samples are used in pairs ±ε, which steadies the loss."""

    @abstractmethod
    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        """`count` draws of `shape`, as (count, C, H, W) on the generator's device, from that generator."""

    def __str__(self) -> str:
        has_own_words = type(self).__repr__ is not object.__repr__
        return " ".join(repr(self).split()) if has_own_words else type(self).__name__

    def __add__(self, other: "Noise") -> "Noise":
        from .sum import NoiseSum  # which is a subclass

        return NoiseSum([self, other])

    def __radd__(self, other: object) -> "Noise":
        """For `sum`, which starts from zero."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def describes_level(self) -> bool:
        """False if the level is still to be estimated from an image."""
        return True

    def source_files(self) -> list[Path]:
        """The files that this noise was read from."""
        return []

    def _is_left_to_estimate(self) -> bool:
        return not self.describes_level()

    def _parts(self, geometry: Geometry, shape: FieldShape) -> tuple["NoisePart", ...]:
        """The independent terms of this noise, for fields of that geometry and shape."""
        return (NoisePart(self, geometry, shape),)


@dataclass(frozen=True, eq=False)
class NoisePart:
    """One term of Σ ε on fields of one geometry and shape. It never changes: each method gives a new part.

    This class knows a noise by its samples alone. A subclass adds what else is known of its noise.

    Attributes:
        source: The description that this part came from.
        exposures: It is the noise in the mean of so many independent exposures.
        spread: A factor on that mean, (1 or C, H, W), where shifted exposures do not all count in full.
    """

    source: Noise
    geometry: Geometry
    shape: FieldShape
    exposures: int = 1
    spread: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.spread is not None and self.spread.size > 1:
            fit_planes(self.spread, self.shape, "The image that this noise is of", shared=True)

    def __str__(self) -> str:
        return f"the mean of {self.exposures} draws of " * (self.exposures > 1) + str(self.source)

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        """(count, C, H, W) in the units of y, with the pixels in the geometry's own order."""
        draws = [self._draw(count, generator) for _ in range(self.exposures)]
        mean = draws[0] if len(draws) == 1 else torch.stack(draws).sum(0) / len(draws)
        return mean if self.spread is None else mean * torch.from_numpy(self.spread).to(mean)

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        """The noise of one exposure."""
        shape = self.geometry.user_shape(self.shape)
        samples = self.source.sample(count, shape, generator)
        if not isinstance(samples, Tensor) or samples.shape != (count, *shape) or samples.is_complex():
            got = f"{samples.dtype} of {tuple(samples.shape)}" if torch.is_tensor(samples) else type(samples)
            name = type(self.source).__name__
            raise InputError(f"{name}.sample returned {got}. Return a real tensor of {(count, *shape)}.")
        return self.geometry.from_user(samples.detach())

    def fitted_to(self, observation: Observation) -> "NoisePart":
        """The noise in that image: checked against it, with whatever was left open estimated from it."""
        if (repeats := observation.exposures) is None:
            return self
        return replace(self, exposures=self.exposures * len(repeats.stack), spread=repeats.spread)

    def on(self, signal: np.ndarray) -> "NoisePart":
        """The noise on a known signal of (C, H, W). Only a noise that follows the brightness changes."""
        return self

    def without_next(self, generator: torch.Generator) -> "NoisePart":
        """A part that cannot give again the sample which `generator` is about to draw."""
        return self

    def as_noise(self) -> Noise:
        """A description that gives this very part, to hand to the user."""
        return self.source if self.exposures == 1 else _Fitted(self)

    @property
    def gaussian(self) -> LocalGaussian | None:
        """Its closed form, if it is Gaussian or nearly so."""
        return None

    @property
    def alternative(self) -> "NoisePart | None":
        """A stronger noise that explains the image too, if the estimate could not tell noise from texture."""
        return None

    @property
    def bad_pixels(self) -> np.ndarray | None:
        """(1 or C, H, W), true where this noise leaves nothing of the signal."""
        return None

    @property
    def distinct_samples(self) -> float:
        return inf


class _Fitted(Noise):
    """Hands a fitted part to the user, where no built-in class describes it."""

    def __init__(self, part: NoisePart) -> None:
        self._part, self.symmetric = part, part.source.symmetric

    def __str__(self) -> str:
        return str(self._part)

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        return sample_as(self._part, count, shape, generator)

    def _parts(self, geometry: Geometry, shape: FieldShape) -> tuple[NoisePart, ...]:
        return (replace(self._part, geometry=geometry, shape=shape),)


def sample_as(part: NoisePart, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
    """`Noise.sample` for a part: in the pixel order of its image, or for a flat image of another shape."""
    if part.geometry.user_shape(part.shape) != channels_height_width(shape):
        part = replace(part, geometry=PLANE, shape=channels_height_width(shape))
    return part.geometry.for_user(part.sample(count, generator))


def channels_height_width(shape: Sequence[int]) -> FieldShape:
    channels, height, width = (1, *shape) if len(shape) == 2 else shape
    return channels, height, width
