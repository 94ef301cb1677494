"""Noise known only by examples."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import whole_number
from ..fields.arrays import as_floats, as_numpy, as_planes, fit_planes
from ..fields.carriers import unit_of
from ..fields.choice import geometry_of_partner
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import require_plane
from ..formats import read_array, read_stack
from ..formats.layout import has_channels_last
from ..formats.maps import setting_of, split_selector
from ..representations import synthesis
from .base import Noise, NoisePart
from .built_in import BuiltInNoise, BuiltInPart
from .windows import Windows

_MOST_ROWS = 15  # more make an image, and are no channels of a series or of a sky
_EACH, _AS_ROWS = "Each sample of the bank", "as (N, pixels) or (N, C, pixels)"
_SHOWS_PROGRESS = ContextVar("shows_progress", default=True)


class NoiseBank(BuiltInNoise):
    """Draws from given samples, as they are: none is shifted, turned or negated.

    Args:
        samples: An array of (N, H, W) or (N, C, H, W), a file that holds one, or a folder of images.
            With (N, H, W), each channel of the image draws its own samples. Skies and series have one
            axis less. For a series, windows are cut from one recording, or from those of another length.
        synthesise: Take `samples` as one image of the noise, and make so many others with its statistics.

    Example:
        >>> dark_frames = np.random.default_rng(0).laplace(size=(20, 32, 32))
        >>> scs.NoiseBank(dark_frames).sample(4, (3, 32, 32), torch.Generator()).shape
        torch.Size([4, 3, 32, 32])
    """

    _example: np.ndarray | None = None  # (C, H, W), if the samples are made from it
    _rows: np.ndarray | None = None  # as they were given, until a geometry says what they are
    _order: str | None = None  # the geometry that the file declares

    def __init__(self, samples: str | Path | np.ndarray | Tensor, synthesise: int | None = None) -> None:
        self._source = Path(samples) if isinstance(samples, str | Path) else None
        self._samples: Tensor | None = None
        units = {unit_of(each) for each in (samples if isinstance(samples, list | tuple) else [samples])}
        if len(units) > 1:
            raise InputError("The bank's samples have several units. Give them all in one.")
        self._unit = units.pop() if units else None
        if synthesise is not None:
            self._count = whole_number("synthesise", synthesise, least=2)
            example = samples if self._source is None else read_array(self._source)
            if setting_of(samples).geometry or as_numpy(example, "The bank's map", True).ndim == 1:
                raise InputError(
                    "synthesise takes flat images only. Give a bank of real samples, or a recording."
                )
            self._example = as_planes(example, "The bank's map")
            self._gaps = np.zeros(self._example.shape, bool)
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
        self._samples, self._gaps = _samples_and_gaps(stack)
        self._count = len(stack)

    @property
    def samples(self) -> Tensor:
        """(N, C, H, W). Those to be synthesised are made on first use."""
        if self._rows is not None and self._samples is None:
            self._take(self._rows)
        if self._samples is None:
            fields = synthesis.synthesise(self._example, self._count, progress=_SHOWS_PROGRESS.get())
            self._samples = torch.from_numpy(fields)
        return self._samples

    @samples.setter
    def samples(self, values: Tensor) -> None:
        self._samples, self._fitted = values, None

    def __repr__(self) -> str:
        if isinstance(self._fitted, Windows):
            return str(self._fitted)
        return f"NoiseBank(<{self._count} {'synthesised ' * (self._example is not None)}samples>)"

    def source_files(self) -> list[Path]:
        if self._source is None:
            return []
        source = Path(split_selector(self._source)[0])
        return sorted(path for path in source.rglob("*") if path.is_file()) or [source]

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> NoisePart:
        order = geometry_of_partner(self._order, geometry, "The bank")
        if self._example is not None:  # checked first, since the synthesis is slow
            require_plane(geometry, "synthesise", "a bank of real samples")
            fit_planes(self._gaps, shape, _EACH, shared=True)
        if geometry.axes == 2:
            samples, gaps = self.samples, self._gaps
        else:
            rows = self._as_rows(shape)
            if geometry.dimensions == 1 and (rows.shape[2] != shape[2] or len(rows) == 1):
                return Windows.of(self, geometry, shape, rows)
            if len(rows) == 1:
                raise InputError(f"The bank holds one sample. Give two or more, {_AS_ROWS}.")
            samples, gaps = _samples_and_gaps(np.stack([order.arrange(row, _EACH) for row in rows]))
        return _BankPart(self, geometry, shape, samples=samples, gaps=gaps, usable=torch.arange(len(samples)))

    def _as_rows(self, shape: FieldShape) -> np.ndarray:
        """(N, 1 or C, pixels). As many rows as the image has channels are those channels."""
        rows = np.where(self._gaps, np.nan, self.samples.numpy()) if self._rows is None else self._rows
        if rows.ndim < 3:
            return rows.reshape(-1, shape[0] if len(rows) == shape[0] else 1, rows.shape[-1])
        if rows.ndim == 4 and min(rows.shape[1:3]) > 1:
            raise InputError(f"The bank has shape {rows.shape}. Give it {_AS_ROWS}.")
        return rows.reshape(len(rows), -1, rows.shape[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class _BankPart(BuiltInPart):
    samples: Tensor  # (N, 1 or C, H, W)
    gaps: np.ndarray  # true where any sample lacks a value
    usable: Tensor  # the numbers of the samples that may be drawn

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        return self.samples[self._picks(count, generator)].reshape(count, *self.shape).to(generator.device)

    def _picks(self, count: int, generator: torch.Generator) -> Tensor:
        """No sample is used twice before all have been used."""
        fit_planes(self.gaps, self.shape, _EACH, True, self.geometry)
        size, needed, device = len(self.usable), count * self.shape[0] // len(self.gaps), generator.device
        rounds = [torch.randperm(size, generator=generator, device=device) for _ in range(0, needed, size)]
        return self.usable[torch.cat(rounds)[:needed].cpu()]

    def as_noise(self) -> Noise:
        bank = super().as_noise()
        vars(bank).update(_samples=self.samples, _count=len(self.samples))
        return bank

    def fitted_to(self, observation: Observation) -> NoisePart:
        observation.refuse_gaps(fit_planes(self.gaps, self.shape, _EACH, True, self.geometry), "The bank")
        return super().fitted_to(observation)

    def without_next(self, generator: torch.Generator) -> NoisePart:
        usable = self.usable[~torch.isin(self.usable, self._picks(1, generator))]
        if len(usable) < 2:
            raise InputError(
                "The bank is too small to add one sample and fit on the rest. Give more samples."
            )
        return replace(self, usable=usable)

    @property
    def distinct_samples(self) -> float:
        return len(self.usable)


def _samples_and_gaps(stack: np.ndarray) -> tuple[Tensor, np.ndarray]:
    if stack.ndim not in (3, 4) or len(stack) < 2:
        raise InputError(
            f"The bank has shape {stack.shape}. Give two samples or more, as (N, H, W) or (N, C, H, W), "
            "or make more from one with synthesise=32."
        )
    if has_channels_last(stack.shape[1:]):
        stack = np.moveaxis(stack, 3, 1)
    stack = stack if stack.ndim == 4 else stack[:, None]
    # Single precision serves unless the values are wider than that to begin with.
    samples = torch.empty(stack.shape, dtype=torch.float64 if stack.itemsize > 4 else torch.float32)
    gaps = np.zeros(stack.shape[1:], bool)
    for index, sample in enumerate(stack):
        floats = as_floats(sample, "The bank")
        gaps |= np.isnan(floats)
        samples[index] = torch.from_numpy(np.nan_to_num(floats))
    return samples, gaps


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
