"""Noise known only by examples."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import as_floats, as_numpy, fit_planes
from ..fields.observation import Observation
from ..formats import read_stack
from ..formats.layout import has_channels_last
from ..formats.maps import split_selector
from .base import Noise, channels_height_width


class NoiseBank(Noise):
    """Draws from given samples, as they are: none is shifted, turned or negated.

    Args:
        samples: An array of (N, H, W) or (N, C, H, W), a file that holds one, or a folder of images.
            With (N, H, W), each channel of the image draws its own samples.
    """

    def __init__(self, samples: str | Path | np.ndarray | Tensor) -> None:
        self._source = Path(samples) if isinstance(samples, str | Path) else None
        stack = as_numpy(samples if self._source is None else read_stack(self._source), "The bank")
        if stack.ndim not in (3, 4) or len(stack) < 2:
            raise InputError(
                f"The bank has shape {stack.shape}. Give two samples or more, as (N, H, W) or (N, C, H, W)."
            )
        if has_channels_last(stack.shape[1:]):
            stack = np.moveaxis(stack, 3, 1)
        stack = stack if stack.ndim == 4 else stack[:, None]
        # Single precision serves unless the values are wider than that to begin with.
        self.samples = torch.empty(stack.shape, dtype=torch.float64 if stack.itemsize > 4 else torch.float32)
        self._usable = torch.arange(len(stack))
        self._gaps = np.zeros(stack.shape[1:], bool)
        for index, sample in enumerate(stack):
            floats = as_floats(sample, "The bank")
            self._gaps |= np.isnan(floats)
            self.samples[index] = torch.from_numpy(np.nan_to_num(floats))

    def __repr__(self) -> str:
        return f"NoiseBank(<{len(self.samples)} samples>)"

    def source_files(self) -> list[Path]:
        if self._source is None:
            return []
        source = Path(split_selector(self._source)[0])
        return sorted(path for path in source.rglob("*") if path.is_file()) or [source]

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        shape = channels_height_width(shape)
        return self.samples[self._picks(count, shape, generator)].reshape(count, *shape).to(generator.device)

    def _picks(self, count: int, shape: tuple[int, int, int], generator: torch.Generator) -> Tensor:
        fit_planes(self._gaps, shape, "Each sample of the bank", shared=True)
        size, needed = len(self._usable), count * shape[0] // self.samples.shape[1]
        # No sample is used twice before all have been used.
        rounds = [
            torch.randperm(size, generator=generator, device=generator.device) for _ in range(0, needed, size)
        ]
        return self._usable[torch.cat(rounds)[:needed].cpu()]

    def _without_next(self, shape: tuple[int, int, int], generator: torch.Generator) -> Noise:
        rest = copy(self)
        rest._usable = self._usable[~torch.isin(self._usable, self._picks(1, shape, generator))]
        if len(rest._usable) < 2:
            raise InputError(
                "The bank is too small to add one sample and fit on the rest. Give more samples."
            )
        return rest

    def _fitted_to(self, observation: Observation) -> Noise:
        gaps = fit_planes(self._gaps, observation.shape, "Each sample of the bank", shared=True)
        observation.refuse_gaps(gaps, "The bank")
        return self
