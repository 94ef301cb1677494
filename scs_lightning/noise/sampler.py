"""Draws the noise of a fitted model on the observation's standardised scale, from repeatable streams."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import squared
from ..fields.observation import Observation
from .base import NoisePart
from .covariance import Covariance
from .gaussian_model import LocalGaussian
from .observation_model import ObservationModel
from .streams import new_generator

_CHUNK_VALUES = 2**21  # drawn at once, to bound the memory
_KEPT_VALUES = 2**25  # a larger batch is drawn again each time it is needed
_FEWEST_FOR_MOMENTS = 32  # samples


class Sampler:
    """Σ ε for one observation, on its standardised scale: samples, mean and variance.

    If `by_channel`, a constant channel is `quiet` and gets none, and equal channels are `tied` to one draw.

    Attributes:
        gaussian: The noise's closed form in the user's units, or None.
        covariance: The same on the standardised scale.
        subtracted: What `less` has taken from y.
    """

    def __init__(
        self, model: ObservationModel, observation: Observation, seed: int, by_channel: bool = True
    ) -> None:
        self.model, self.observation, self.seed, self.by_channel = model, observation, seed, by_channel
        self.quiet = observation.constant & by_channel
        self.tied = by_channel and observation.has_equal_channels
        self._gain = ~self.quiet[:, None, None] / observation.scale
        self.gaussian = model.gaussian
        self.covariance = Covariance.sum(self.terms) if model.terms else None
        self.subtracted: Tensor | float = 0.0

    @property
    def terms(self) -> list[Covariance]:
        """Of each independent part, which `covariance` sums up."""
        return [Covariance.of(term, self.observation, self._gain) for term in self.model.terms]

    @cached_property
    def observed(self) -> Tensor:
        """y, less the shift that clipping gave its mean."""
        observation = self.observation
        if self.gaussian is None or self.gaussian.shift is None:
            return observation.pixels
        shift = observation.tensor(self.gaussian.shift * self._gain)
        return observation.pixels - (shift if observation.good is None else shift * observation.good)

    def less(self, known: Tensor) -> "Sampler":
        """For y − `known`, whose noise is still that of y, and no longer follows its own brightness."""
        other = copy(self)
        other.observed = self.observed - known
        other.observation = replace(self.observation, pixels=other.observed)
        other.subtracted = self.observation.pixels - other.observed
        if self.gaussian is not None:
            even = replace(self.gaussian.model, responses=(), clipping=None)
            other.gaussian = LocalGaussian(even, self.gaussian.level)
        return other

    def of_parts(self, parts: Iterable[NoisePart]) -> "Sampler":
        """For the same y, as if it had only these noises."""
        model = replace(self.model, parts=tuple(parts))
        other = Sampler(model, self.observation, self.seed, self.by_channel)
        return other.less(torch.zeros(())) if isinstance(self.subtracted, Tensor) else other

    def by_kind(self) -> tuple["Sampler | None", "Sampler | None"]:
        """Of the parts that are known by their samples alone, and of those that have a closed form."""
        sampled = [part for part in self.model.parts if part.gaussian is None]
        gaussian = [part for part in self.model.parts if part not in sampled]
        if sampled and gaussian:
            return self.of_parts(sampled), self.of_parts(gaussian)
        return (self, None) if sampled else (None, self)

    def generator(self, stream: str, index: int = 0) -> torch.Generator:
        return new_generator(self.seed, stream, index, self.observation.device)

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        return self.rescaled(self.model.sample_noise(count, generator))

    def rescaled(self, samples: Tensor) -> Tensor:
        """Of (N, C, H, W) that are differences in the units of y."""
        samples = samples if samples.dtype == torch.float64 else samples.float()
        samples = samples[:, :1] if self.tied else samples
        return (samples * torch.from_numpy(self._gain).to(samples)).to(self.observation.pixels)

    def simulation_seed(self, index: int) -> int:
        return new_generator(self.seed, "measure", index).initial_seed()

    def simulated(self, index: int) -> Tensor:
        """What `simulate` adds with that seed, less its mean. A level that follows the signal differs."""
        return self.rescaled(self.model.simulated_noise(self.simulation_seed(index)))[0] - self.mean

    def chunks(
        self,
        count: int,
        stream: str,
        index: int = 0,
        linear: Callable[[Tensor], Tensor] = lambda noise: noise,
        in_pairs: bool = True,
    ) -> Iterator[Tensor]:
        """`count` samples after a `linear` map, a few at a time, in pairs ±ε if the noise is symmetric."""
        generator = self.generator(stream, index)
        size = 2 * max(1, _CHUNK_VALUES // 2 // self.observation.pixels.numel())
        for start in range(0, count, size):
            wanted = min(size, count - start)
            if in_pairs and self.model.is_symmetric:
                yield _with_opposites(linear(self.draw(-(-wanted // 2), generator)), wanted)
            else:
                yield linear(self.draw(wanted, generator))

    @property
    def mean(self) -> Tensor:
        """E[ε], to broadcast against (C, H, W)."""
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        """The variance of ε over the good pixels of each channel, (C,)."""
        return self._moments[1]

    @property
    def noisy_channels(self) -> list[int]:
        """Those that have noise. Of tied ones, only the first."""
        return (self.variance > 0).nonzero().flatten()[: 1 if self.tied else None].tolist()

    @property
    def sigma(self) -> float:
        """The noise's standard deviation in the user's units, as a root mean square over the channels."""
        if self.gaussian is not None:
            variance, good = self.gaussian.sigma**2, self.observation.good
            if good is not None and variance[0].size > 1:
                variance = np.mean(np.broadcast_to(variance, good.shape), (1, 2), where=good.cpu().numpy())
            by_channel = np.broadcast_to(variance.reshape(len(variance), -1).mean(1), self.quiet.shape)
            return float(np.sqrt(by_channel[~self.observation.blank].mean()))
        sampler = Sampler(self.model, self.observation, self.seed, False) if self.quiet.any() else self
        levels = sampler.variance.sqrt().cpu().numpy() * self.observation.scale.ravel()
        return float(np.sqrt(np.mean(levels[~self.observation.blank] ** 2)))

    @cached_property
    def unevenness(self) -> Tensor | None:
        """σ at the finest scales over its root mean square, (C, H, W). None if it is even, or not known."""
        if self.covariance is None or not self.covariance.is_map:
            return None
        variance = self.covariance.by_channel().fine_variance(self.observation.geometry)
        return (variance / (mean := self._average(variance))).sqrt().where(mean > 0, 1)

    def power(self) -> Tensor | None:
        """The spectrum of each channel's noise, (1 or C, H, W) with a mean of one. None if it is white."""
        if self.covariance is not None:
            return self.covariance.by_channel().power
        chunks = self.chunks(_FEWEST_FOR_MOMENTS, "baseline")
        power = reduce(torch.add, (squared(torch.fft.fft2(chunk - self.mean)).sum(0) for chunk in chunks))
        return power / power.mean((1, 2), keepdim=True).clamp_min(1e-30)

    def _average(self, planes: Tensor) -> Tensor:
        """Over the good pixels of each channel, (C, 1, 1)."""
        planes, good = planes.expand_as(self.observation.pixels), self.observation.good
        sums = planes.mean((1, 2)) if good is None else (planes * good).sum((1, 2)) / good.sum((1, 2))
        return sums[:, None, None]

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        """The mean and the variance: exact from a closed form, and otherwise measured on samples."""
        pixels, average = self.observation.pixels, self._average
        if self.covariance is not None:
            return pixels.new_zeros(1, 1, 1), average(self.covariance.by_channel().level.square()).flatten()
        # Many small images cost no more than a few large ones.
        count = 2 * max(_FEWEST_FOR_MOMENTS // 2, min(2**11, _CHUNK_VALUES // pixels.numel()))
        origin = average(self.draw(1, self.generator("origin"))[0])
        total, squares = torch.zeros_like(pixels), torch.zeros_like(pixels)
        for chunk in self.chunks(count, "survey"):
            total += (chunk - origin).sum(0)
            squares += (chunk - origin).square().sum(0)
        if not squares.isfinite().all():
            names = " or ".join(type(part.source).__name__ for part in self.model.parts)
            raise InputError(f"{names}.sample returned NaN or infinity. Return finite values.")
        mean, level = total / count, average(total / count)
        variance = average(squares / count) - level.square()
        # A fixed pattern is kept as far as it stands out from the scatter of so few samples.
        distinct = min(count, *(part.distinct_samples for part in self.model.parts))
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
