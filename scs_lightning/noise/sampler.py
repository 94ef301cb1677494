"""A noise on an observation's own scale, drawn from private, repeatable streams."""

import zlib
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import Style, arranged, as_planes, fit_planes, planes_like
from ..fields.choice import geometry_named
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .bank import NoiseBank
from .base import Noise, checked_sample
from .covariance import Covariance
from .model import LocalNoise

_CHUNK_VALUES = 2**21
_KEPT_VALUES = 2**25  # a larger batch is drawn again each time it is needed
_SURVEY_SAMPLES = 32


def new_generator(
    seed: int, stream: str, index: int = 0, device: torch.device | str = "cpu"
) -> torch.Generator:
    """Streams of one seed are independent, and none is what `torch.manual_seed(seed)` gives."""
    sequence = np.random.SeedSequence([seed % 2**64, zlib.crc32(stream.encode()), index])
    return torch.Generator(device).manual_seed(int(sequence.generate_state(1, np.uint64)[0]))


def add_noise(clean: Any, noise: Noise, seed: int, geometry: str = "plane") -> Any:
    """`clean` plus one sample of `noise`, as floats and unclipped."""
    style = Style.of(clean, geometry_named(geometry))
    planes = as_planes(clean, "The image", style.geometry)
    noise = noise._laid_on(style.geometry, planes.shape)
    sample = checked_sample(noise._on(planes), 1, planes.shape, new_generator(seed, "added"))[0]
    return style.image(planes + sample.numpy())


def without_added(noise: Noise, clean: Any, seed: int, geometry: Geometry) -> Noise:
    """The noise to fit after `add_noise`: a bank that kept the added sample would flatter the scores."""
    shape = arranged(clean, "The image", geometry).shape
    return noise._laid_on(geometry, shape)._without_next(shape, new_generator(seed, "added"))


def observe(
    image: Any,
    noise: Noise,
    mask: Any,
    data_range: float | None,
    repeats: Any,
    geometry: Geometry,
    matches_repeats: bool = True,
) -> tuple[Observation, Noise]:
    """The image less the pixels that the noise marks as bad, and the noise in the mean of its exposures."""
    shape = arranged(image, "The image", geometry).shape
    noise = noise._laid_on(geometry, shape)
    if (bad := noise._bad_pixels()) is not None:
        bad = fit_planes(bad, shape, "The weight map", True, geometry)
        bad = bad if mask is None else bad | (planes_like(mask, shape, "The mask", geometry, True) != 0)
        mask = geometry.put_back(bad, (len(bad), *geometry.user_shape(shape)[-geometry.axes :]))
    observation = Observation.of(image, mask, data_range, geometry, repeats, matches_repeats)
    exposures = observation.exposures
    return observation, noise if exposures is None else noise._averaged(
        len(exposures.stack), exposures.spread
    )


class Sampler:
    """Fits the noise to the observation, and draws from it.

    If `by_channel`, a constant channel is `quiet` and gets none, and equal channels are `tied` to one draw.
    """

    def __init__(self, noise: Noise, observation: Observation, seed: int, by_channel: bool = True) -> None:
        self.noise = noise = noise._fitted_to(observation)
        self.observation, self.seed = observation, seed
        self.quiet = observation.constant & by_channel
        self.tied = by_channel and observation.has_equal_channels
        self._gain = ~self.quiet[:, None, None] / observation.scale
        self.local = noise._closed_form()
        self.covariance = None if self.local is None else Covariance.of(self.local, observation, self._gain)

    @cached_property
    def observed(self) -> Tensor:
        """y, less the shift that clipping gave its mean."""
        observation = self.observation
        if self.local is None or self.local.shift is None:
            return observation.pixels
        shift = observation.tensor(self.local.shift * self._gain)
        return observation.pixels - (shift if observation.good is None else shift * observation.good)

    def less(self, known: Tensor) -> "Sampler":
        """For y − `known`, whose noise is still that of y, and no longer follows its own brightness."""
        other = copy(self)
        other.observed = self.observed - known
        other.observation = replace(self.observation, pixels=other.observed)
        if self.local is not None:
            other.local = LocalNoise(replace(self.local.model, responses=(), clipping=None), self.local.level)
        return other

    def rival(self) -> "Sampler | None":
        rival = self.noise._rival()
        return None if rival is None else Sampler(rival, self.observation, self.seed)

    def generator(self, stream: str, index: int = 0) -> torch.Generator:
        return new_generator(self.seed, stream, index, self.observation.device)

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        samples = checked_sample(self.noise, count, self.observation.shape, generator)
        samples = samples if samples.dtype == torch.float64 else samples.float()
        samples = samples[:, :1] if self.tied else samples
        return (samples * torch.from_numpy(self._gain).to(samples)).to(self.observation.pixels)

    def chunks(
        self,
        count: int,
        stream: str,
        index: int = 0,
        linear: Callable[[Tensor], Tensor] = lambda noise: noise,
    ) -> Iterator[Tensor]:
        """`count` samples after a `linear` map, a few at a time, in pairs ±ε if the noise is symmetric."""
        generator = self.generator(stream, index)
        size = 2 * max(1, _CHUNK_VALUES // 2 // self.observation.pixels.numel())
        for start in range(0, count, size):
            wanted = min(size, count - start)
            if self.noise.symmetric:
                yield _with_opposites(linear(self.draw(-(-wanted // 2), generator)), wanted)
            else:
                yield linear(self.draw(wanted, generator))

    @property
    def mean(self) -> Tensor:
        """E[ε], to broadcast against (C, H, W)."""
        return self._survey[0]

    @property
    def variance(self) -> Tensor:
        """The variance of ε over the good pixels of each channel, (C,)."""
        return self._survey[1]

    @property
    def sigma(self) -> float:
        """The noise's standard deviation in the user's units, as a root mean square over the channels."""
        if self.local is not None:
            variance, good = self.local.sigma**2, self.observation.good
            if good is not None and variance[0].size > 1:
                variance = np.mean(np.broadcast_to(variance, good.shape), (1, 2), where=good.cpu().numpy())
            by_channel = np.broadcast_to(variance.reshape(len(variance), -1).mean(1), self.quiet.shape)
            return float(np.sqrt(by_channel[~self.observation.blank].mean()))
        sampler = Sampler(self.noise, self.observation, self.seed, False) if self.quiet.any() else self
        levels = sampler.variance.sqrt().cpu().numpy() * self.observation.scale.ravel()
        return float(np.sqrt(np.mean(levels[~self.observation.blank] ** 2)))

    @cached_property
    def _survey(self) -> tuple[Tensor, Tensor]:
        pixels, good = self.observation.pixels, self.observation.good

        def average(planes: Tensor) -> Tensor:
            planes = planes.expand_as(pixels)
            sums = planes.mean((1, 2)) if good is None else (planes * good).sum((1, 2)) / good.sum((1, 2))
            return sums[:, None, None]

        if self.covariance is not None:
            return pixels.new_zeros(1, 1, 1), average(self.covariance.by_channel().level.square()).flatten()
        # Many small images cost no more than a few large ones.
        count = 2 * max(_SURVEY_SAMPLES // 2, min(2**11, _CHUNK_VALUES // pixels.numel()))
        origin = average(self.draw(1, self.generator("origin"))[0])
        total, squares = torch.zeros_like(pixels), torch.zeros_like(pixels)
        for chunk in self.chunks(count, "survey"):
            total += (chunk - origin).sum(0)
            squares += (chunk - origin).square().sum(0)
        if not squares.isfinite().all():
            raise InputError(
                f"{type(self.noise).__name__}.sample returned NaN or infinity. Return finite values."
            )
        mean, level = total / count, average(total / count)
        variance = average(squares / count) - level.square()
        # A fixed pattern is kept as far as it stands out from the scatter of so few samples.
        distinct = min(count, len(self.noise._usable)) if isinstance(self.noise, NoiseBank) else count
        pattern = average((mean - level).square())
        kept = (1 - 1.5 * (variance - pattern) / (distinct - 1) / pattern.clamp_min(1e-30)).clamp(0, 1)
        return origin + level + kept * (mean - level), variance.clamp_min(0).flatten()


def _with_opposites(samples: Tensor, count: int) -> Tensor:
    both = torch.cat([samples, samples[: count // 2]])
    both[len(samples) :].neg_()
    return both


class NoiseBatch:
    """The α ε of one step, embedded, in chunks. Every pass over it gives the same samples."""

    def __init__(
        self,
        sampler: Sampler,
        embed: Callable[[Tensor], Tensor],
        alpha: float,
        step: int,
        count: int,
        stream: str,
        is_reused: bool = True,
    ) -> None:
        self._draw = partial(sampler.chunks, count, stream, step, lambda noise: embed(noise.mul_(alpha)))
        is_small = count * sampler.observation.pixels.numel() <= _KEPT_VALUES
        self._kept = list(self._draw()) if is_reused and is_small else None

    def __iter__(self) -> Iterator[Tensor]:
        return self._draw() if self._kept is None else iter(self._kept)
