"""The contract of a noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from ..fields.observation import Observation


class Noise(ABC):
    """The distribution of ε, in the units of y. A subclass defines `sample`."""

    symmetric = False
    """Whether −ε is as likely as ε. If so, samples are used in pairs ±ε, which steadies the loss."""

    @abstractmethod
    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        """`count` draws of `shape`, as (count, C, H, W) on the generator's device, from that generator."""

    def describes_level(self) -> bool:
        """False if the level is still to be estimated from an image."""
        return True

    def source_files(self) -> list[Path]:
        """The files that this noise was read from."""
        return []

    def _without_next(self, shape: tuple[int, int, int], generator: torch.Generator) -> "Noise":
        """A noise that cannot give again the sample which `generator` is about to draw."""
        return self

    def _fitted_to(self, observation: Observation) -> "Noise":
        """This noise, checked against the image, with whatever was left open estimated from it."""
        return self


def channels_height_width(shape: Sequence[int]) -> tuple[int, int, int]:
    channels, height, width = (1, *shape) if len(shape) == 2 else shape
    return channels, height, width
