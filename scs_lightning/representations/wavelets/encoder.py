"""Wavelet statistics bound to one observation: a fast frame for the loss, and an exact one for reports."""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...cpu.choice import has_kernels
from ...cpu.fft import fast_length
from ...cpu.memory import trim
from ...cpu.threads import thread_count, torch_threads
from ...errors import InputError
from ...fields.fourier import Shape
from ...fields.observation import Observation
from ..encoder import CROSS, Encoder, Statistics, within_channels
from .analysis import Analysis, both_sides, channel_pairs
from .frame import Frame
from .pyramid import Pyramid
from .tuned import Tuned

SMALLEST_POWER = 1e-12  # on the scale of an image of unit variance: rounding error lies below
_MOST_CROSSED = 8  # channels
_MOST_VALUES = 2**20  # that further threads hold in autograd


class Settings(NamedTuple):
    scales: int
    angles: int
    classes: tuple[str, ...]
    periodic: bool
    cross: bool


def floored(power: Tensor, noise_power: Tensor) -> Tensor:
    """A band with far less power than the noise, as in a clean synthetic image, must not swamp the loss."""
    return torch.maximum(power, 0.1 * noise_power + SMALLEST_POWER)


class WaveletEncoder(Encoder, ABC):
    """Each channel's own statistics take the CPU kernels where they can. Those between channels do not."""

    pixels_at_once = 2**17
    ignores_mean = True
    per_channel = True
    power_key: str  # ⟨|w|²⟩, which is always kept, because it normalises the other classes
    linear_keys: tuple[str, ...] = ()  # these are of degree one in the image, and have no cross form

    def __init__(self, representation: torch.nn.Module, observation: Observation, settings: Settings) -> None:
        super().__init__(representation, observation)
        self.scales, self.angles, self.classes, self.periodic, cross = settings
        channels, self._shape = observation.shape[0], observation.shape[1:]
        self.cross = cross and channels > 1
        if self.cross and channels > _MOST_CROSSED:
            raise InputError(
                f"cross pairs every two channels, and {channels} are too many. Give up to {_MOST_CROSSED}."
            )
        if self.cross and observation.good is not None and not observation.good.all(0).any():
            raise InputError("No pixel is good in every channel, so they cannot be crossed. Leave cross out.")
        self.has_own_threads = has_kernels(observation.device)
        self.frame = self.new_frame(self._grid(exact=False))

    @abstractmethod
    def plain(self, frame: Frame, between_channels: bool) -> Analysis: ...

    @abstractmethod
    def tuned(self, frame: Frame) -> Tuned: ...

    @abstractmethod
    def divisors(self, first: Tensor, second: Tensor) -> Statistics:
        """The size of each coefficient, from the power (…, J, L) of its two maps."""

    def reported(self, statistics: Statistics, frame: Frame) -> Statistics:
        return statistics

    def _grid(self, exact: bool) -> Shape:
        return self.observation.geometry.grid(self._shape, self.scales, self.periodic, exact)

    def _workers(self) -> int:
        """The kernels do not take a grid of one row, so its samples are spread over the threads here."""
        is_spread = self.has_own_threads and not self.cross and isinstance(self._transform, Analysis)
        return min(thread_count(), 1 + _MOST_VALUES // self.observation.pixels.numel()) if is_spread else 1

    def new_frame(self, size: Shape, oversampling: int = 0) -> Frame:
        pyramid = Pyramid(size, self.scales, self.angles, oversampling)
        return Frame(self.observation.geometry, self._shape, pyramid, self.periodic, self.observation.good)

    def _transform_on(self, frame: Frame) -> Analysis | Tuned:
        fits = self.has_own_threads and all(fast_length(side) == side for side in frame.pyramid.shape)
        return self.tuned(frame) if fits else self.plain(frame, False)

    def _crossing_on(self, frame: Frame) -> Analysis | None:
        """Only the pixels that are good in every channel count."""
        if not self.cross:
            return None
        good = None if self.observation.good is None else self.observation.good.all(0, keepdim=True)
        return self.plain(
            Frame(self.observation.geometry, self._shape, frame.pyramid, self.periodic, good), True
        )

    @cached_property
    def _transform(self) -> Analysis | Tuned:
        return self._transform_on(self.frame)

    @cached_property
    def _crossing(self) -> Analysis | None:
        return self._crossing_on(self.frame)

    @cached_property
    def _exact(self) -> tuple[Frame, Analysis | Tuned, Analysis | None]:
        frame = self.new_frame(self._grid(exact=True), oversampling=1)
        return frame, self._transform_on(frame), self._crossing_on(frame)

    def release(self) -> None:
        if self.frame.pyramid.is_large:  # its tables too, which are quick to make beside the work they serve
            vars(self).pop("_transform", None)
            vars(self).pop("_exact", None)
            trim()
        elif isinstance(self._transform, Tuned):
            self._transform.release()

    def embed(self, images: Tensor) -> Tensor:
        return self.frame.embed(images)

    def _own(self, statistics: Statistics) -> Statistics:
        return {key: statistics[key] for key in dict.fromkeys((self.power_key, *self.classes))}

    def _crossed(self, statistics: Statistics) -> Statistics:
        return {key + CROSS: statistics[key] for key in self.classes if key not in self.linear_keys}

    def encode(self, embedded: Tensor) -> Statistics:
        statistics = self._own(self._transform(embedded))
        if self._crossing is None:
            return statistics
        with torch_threads(thread_count()):
            return statistics | self._crossed(self._crossing(embedded))

    def measure(self, embedded: Tensor) -> Statistics:
        is_tuned = isinstance(self._transform, Tuned) and not self.cross
        return self.encode(embedded) if is_tuned else super().measure(embedded)

    def fitted(self, statistics: Statistics) -> Statistics:
        return {key: statistics[key] for key in self.classes} | {
            key: values for key, values in statistics.items() if key.endswith(CROSS)
        }

    def weights(self, target: Statistics, noise: Tensor) -> Statistics:
        power = floored(target[self.power_key], self.of(noise)[self.power_key])
        divisors = self.fitted(self.divisors(power, power))
        if self.cross:
            divisors |= self._crossed(self.divisors(*both_sides(power, True, axis=0)))
        return {key: divisor**-2 for key, divisor in divisors.items()}

    def _add_misfit(
        self, embedded: Tensor, noise: Tensor, target: Statistics, weights: Statistics, gradient: Tensor
    ) -> Tensor:
        own, crossing = within_channels(weights), self._crossing
        if isinstance(self._transform, Tuned):
            loss = self._transform.add_misfit(embedded, noise, target, own, gradient)
        else:
            loss = self._by_autograd(self._transform, embedded, noise, target, own, gradient)
        if crossing is None or len(own) == len(weights):
            return loss
        rest = {key: values for key, values in weights.items() if key not in own}
        with torch_threads(thread_count()):
            return loss + self._by_autograd(
                lambda images: self._crossed(crossing(images)), embedded, noise, target, rest, gradient
            )

    @torch.no_grad()
    def report(self, image: Tensor) -> Statistics:
        frame, transform, crossing = self._exact
        embedded = frame.embed(image[None])
        # The plain form's FFTs of awkward sizes are slow enough to be worth torch's own threads.
        with torch_threads(thread_count()) if isinstance(transform, Analysis) else nullcontext():
            statistics = self._own(self.reported(transform(embedded), frame))
            statistics |= {} if crossing is None else self._crossed(crossing(embedded))
        return {key: values[0] for key, values in statistics.items()}

    def to_units(self, key: str, values: np.ndarray) -> np.ndarray:
        scale = np.where(self.observation.blank, np.nan, self.observation.scale.ravel())
        first, second = channel_pairs(len(scale))
        unit = (
            scale[first] * scale[second]
            if key.endswith(CROSS)
            else scale ** (1 + (key not in self.linear_keys))
        )
        return values * unit.reshape(-1, *[1] * (values.ndim - 1))
