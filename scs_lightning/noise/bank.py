"""Noise known only by examples."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import whole_number
from ..fields.arrays import as_floats, as_numpy, as_planes, fit_planes
from ..fields.choice import geometry_of_partner
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import PLANE, require_plane
from ..formats import read_array, read_stack
from ..formats.layout import has_channels_last
from ..formats.maps import setting_of, split_selector
from ..representations import synthesis
from .base import Noise, channels_height_width
from .windows import Windows

_MOST_ROWS = 15  # more make an image, and are no channels of a series or of a sky
_SHOWS_PROGRESS = ContextVar("shows_progress", default=True)


class NoiseBank(Noise):
    """Draws from given samples, as they are: none is shifted, turned or negated.

    Args:
        samples: An array of (N, H, W) or (N, C, H, W), a file that holds one, or a folder of images.
            With (N, H, W), each channel of the image draws its own samples. Skies and series have one
            axis less. For a series, windows are cut from one recording, or from those of another length.
        synthesise: Take `samples` as one image of the noise, and make so many others with its statistics.
    """

    _example: np.ndarray | None = None  # (C, H, W), if the samples are made from it

    _rows: np.ndarray | None = None  # as they were given, until a geometry says what they are
    _order: str | None = None  # the geometry that the file declares
    _geometry: Geometry = PLANE

    def __init__(self, samples: str | Path | np.ndarray | Tensor, synthesise: int | None = None) -> None:
        self._source = Path(samples) if isinstance(samples, str | Path) else None
        self._samples: Tensor | None = None
        if synthesise is not None:
            self._usable = torch.arange(whole_number("synthesise", synthesise, least=2))
            example = samples if self._source is None else read_array(self._source)
            if setting_of(samples).geometry or as_numpy(example, "The bank's map", True).ndim == 1:
                raise InputError(
                    "synthesise takes flat images only. Give a bank of real samples, or a recording."
                )
            self._example = as_planes(example, "The bank's map")
            self._count, self._gaps = len(self._usable), np.zeros(self._example.shape, bool)
            return
        stack = as_numpy(samples if self._source is None else read_stack(self._source), "The bank", True)
        stack = np.ma.stack([stack.real, stack.imag], 1) if stack.dtype.kind == "c" else stack  # Q + iU
        self._order = setting_of(samples).geometry
        if self._source is not None and len(stack) == 1:  # one array, or one file's channels
            stack = stack[0, :, 0] if stack.ndim == 4 and stack.shape[2] == 1 else stack[0]
        if stack.size and (stack.ndim in (1, 2) or (stack.ndim in (3, 4) and stack.shape[-2] <= _MOST_ROWS)):
            self._rows, self._count = as_floats(stack, "The bank"), len(np.atleast_2d(stack))
        else:
            self._take(stack)

    def _take(self, stack: np.ndarray) -> None:
        if stack.ndim not in (3, 4) or len(stack) < 2:
            raise InputError(
                f"The bank has shape {stack.shape}. Give two samples or more, as (N, H, W) or (N, C, H, W), "
                "or make more from one with synthesise=32."
            )
        if has_channels_last(stack.shape[1:]):
            stack = np.moveaxis(stack, 3, 1)
        stack = stack if stack.ndim == 4 else stack[:, None]
        # Single precision serves unless the values are wider than that to begin with.
        self._samples = torch.empty(stack.shape, dtype=torch.float64 if stack.itemsize > 4 else torch.float32)
        self._count, self._usable = len(stack), torch.arange(len(stack))
        self._gaps = np.zeros(stack.shape[1:], bool)
        for index, sample in enumerate(stack):
            floats = as_floats(sample, "The bank")
            self._gaps |= np.isnan(floats)
            self._samples[index] = torch.from_numpy(np.nan_to_num(floats))

    @property
    def samples(self) -> Tensor:
        """(N, C, H, W). Those to be synthesised are made on first use."""
        self._take_as_images()
        if self._samples is None:
            fields = synthesis.synthesise(self._example, self._count, progress=_SHOWS_PROGRESS.get())
            self._samples = torch.from_numpy(fields)
        return self._samples

    @samples.setter
    def samples(self, values: Tensor) -> None:
        self._samples = values

    def __repr__(self) -> str:
        return f"NoiseBank(<{self._count} {'synthesised ' * (self._example is not None)}samples>)"

    def source_files(self) -> list[Path]:
        if self._source is None:
            return []
        source = Path(split_selector(self._source)[0])
        return sorted(path for path in source.rglob("*") if path.is_file()) or [source]

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        shape = channels_height_width(shape)
        return self.samples[self._picks(count, shape, generator)].reshape(count, *shape).to(generator.device)

    def _picks(self, count: int, shape: tuple[int, int, int], generator: torch.Generator) -> Tensor:
        self._take_as_images()
        fit_planes(self._gaps, shape, "Each sample of the bank", True, self._geometry)
        size, needed = len(self._usable), count * shape[0] // len(self._gaps)
        # No sample is used twice before all have been used.
        rounds = [
            torch.randperm(size, generator=generator, device=generator.device) for _ in range(0, needed, size)
        ]
        return self._usable[torch.cat(rounds)[:needed].cpu()]

    def _take_as_images(self) -> None:
        if self._rows is not None and self._samples is None:
            self._take(self._rows)

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        source = geometry_of_partner(self._order, geometry, "The bank")
        if geometry.place == self._geometry.place:
            self._take_as_images()
            return self
        if self._example is not None:
            require_plane(geometry, "synthesise", "a bank of real samples")
        rows = self._as_rows(shape)
        if geometry.dimensions == 1 and (rows.shape[2] != shape[2] or len(rows) == 1):
            return Windows(rows, self.source_files())
        if len(rows) == 1:
            raise InputError("The bank holds one sample. Give two or more, as (N, pixels) or (N, C, pixels).")
        laid = copy(self)
        laid._rows, laid._geometry = None, geometry
        laid._take(np.stack([source.arrange(sample, "Each sample of the bank") for sample in rows]))
        return laid

    def _as_rows(self, shape: tuple[int, int, int]) -> np.ndarray:
        """(N, 1 or C, pixels). As many rows as the image has channels are those channels."""
        rows = np.where(self._gaps, np.nan, self.samples.numpy()) if self._rows is None else self._rows
        if rows.ndim < 3:
            return rows.reshape(-1, shape[0] if len(rows) == shape[0] else 1, rows.shape[-1])
        if rows.ndim == 4 and min(rows.shape[1:3]) > 1:
            raise InputError(f"The bank has shape {rows.shape}. Give it as (N, pixels) or (N, C, pixels).")
        return rows.reshape(len(rows), -1, rows.shape[-1])

    def _without_next(self, shape: tuple[int, int, int], generator: torch.Generator) -> Noise:
        rest = copy(self)
        rest.samples = self.samples  # made once, for both
        rest._usable = self._usable[~torch.isin(self._usable, self._picks(1, shape, generator))]
        if len(rest._usable) < 2:
            raise InputError(
                "The bank is too small to add one sample and fit on the rest. Give more samples."
            )
        return rest

    def _fitted_to(self, observation: Observation) -> Noise:
        self._take_as_images()
        gaps = fit_planes(self._gaps, observation.shape, "Each sample of the bank", True, self._geometry)
        observation.refuse_gaps(gaps, "The bank")
        return self


@contextmanager
def synthesis_progress(shown: bool) -> Iterator[None]:
    token = _SHOWS_PROGRESS.set(shown)
    try:
        yield
    finally:
        _SHOWS_PROGRESS.reset(token)


def synthesis_key(noise: Noise) -> str | None:
    """Names the samples of a bank that synthesises them. None for any other noise."""
    if not isinstance(noise, NoiseBank) or noise._example is None:
        return None
    recipe = repr((noise._example.shape, noise._count)).encode() + noise._example.tobytes()
    return hashlib.sha256(recipe).hexdigest()[:24]
