"""Wavelet statistics bound to one domain: a fast layout for the loss, and an exact one for reports."""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...cpu.choice import has_kernels, or_plain
from ...cpu.memory import trim
from ...cpu.sizes import fast_length
from ...cpu.threads import thread_count, torch_threads
from ...errors import InputError
from ...fields.domain import Domain
from ...fields.fourier import Shape
from ..encoder import CROSS, Encoder, Statistics, channel_pairs, distance, within_channels
from ..gradients import default_modes, with_gradient
from .analysis import Analysis, both_sides
from .coupling import MaskCoupling
from .layout import Layout
from .pyramid import Pyramid
from .tuned import Tuned

SMALLEST_POWER = 1e-12  # on the scale of an image of unit variance: rounding error lies below
_FAINTEST = 1e-6  # of a target's strongest band: an emptier one must not swamp a training's loss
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

    def __init__(self, representation: torch.nn.Module, domain: Domain, settings: Settings) -> None:
        super().__init__(representation, domain)
        self.scales, self.angles, self.classes, self.periodic, cross = settings
        channels, self._shape = domain.shape[0], domain.shape[1:]
        self.cross = cross and channels > 1
        if self.cross and channels > _MOST_CROSSED:
            raise InputError(
                f"cross pairs every two channels, and {channels} are too many. Give up to {_MOST_CROSSED}."
            )
        if self.cross and domain.good is not None and not domain.good.all(0).any():
            raise InputError("No pixel is good in every channel, so they cannot be crossed. Leave cross out.")

    @property
    def has_own_threads(self) -> bool:
        return has_kernels(self.domain.device)

    @cached_property
    def layout(self) -> Layout:
        return self.new_layout(self._grid(exact=False))

    @abstractmethod
    def plain(self, layout: Layout, between_channels: bool) -> Analysis: ...

    @abstractmethod
    def tuned(self, layout: Layout) -> Tuned: ...

    @abstractmethod
    def divisors(self, first: Tensor, second: Tensor) -> Statistics:
        """The size of each coefficient, from the power (…, J, L) of its two maps."""

    def reported(self, statistics: Statistics, layout: Layout) -> Statistics:
        return statistics

    def _grid(self, exact: bool) -> Shape:
        return self.domain.geometry.grid(self._shape, self.scales, self.periodic, exact)

    def _workers(self) -> int:
        """The kernels do not take a grid of one row, so its samples are spread over the threads here."""
        is_spread = self.has_own_threads and not self.cross and isinstance(self._transform, Analysis)
        return min(thread_count(), 1 + _MOST_VALUES // prod(self.domain.shape)) if is_spread else 1

    def new_layout(self, size: Shape, oversampling: int = 0) -> Layout:
        pyramid = Pyramid(size, self.scales, self.angles, oversampling)
        return Layout(self.domain.geometry, self._shape, pyramid, self.periodic, self.domain.good)

    def _transform_on(self, layout: Layout) -> Analysis | Tuned:
        fits = self.has_own_threads and self.domain.dtype == torch.float32
        fits = fits and all(fast_length(side) == side for side in layout.pyramid.shape)
        return self.tuned(layout) if fits else self.plain(layout, False)

    def _crossing_on(self, layout: Layout) -> Analysis | None:
        """Only the pixels that are good in every channel count."""
        if not self.cross:
            return None
        good = None if self.domain.good is None else self.domain.good.all(0, keepdim=True)
        shared = Layout(self.domain.geometry, self._shape, layout.pyramid, self.periodic, good)
        return self.plain(shared, between_channels=True)

    @cached_property
    def _transform(self) -> Analysis | Tuned:
        return self._transform_on(self.layout)

    @cached_property
    def _crossing(self) -> Analysis | None:
        return self._crossing_on(self.layout)

    @cached_property
    def _exact(self) -> tuple[Layout, Analysis | Tuned, Analysis | None]:
        layout = self.new_layout(self._grid(exact=True), oversampling=1)
        return layout, self._transform_on(layout), self._crossing_on(layout)

    def release(self) -> None:
        if self.layout.pyramid.is_large:  # its tables too, which are quick to make beside the work they serve
            self.drop_kernels()
            trim()
        elif isinstance(self._transform, Tuned):
            self._transform.release()

    def embed(self, images: Tensor) -> Tensor:
        return self.layout.embed(images)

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

    @or_plain
    def measure(self, embedded: Tensor) -> Statistics:
        is_tuned = isinstance(self._transform, Tuned) and not self.cross
        return self.encode(embedded) if is_tuned else super().measure(embedded)

    def fitted(self, statistics: Statistics) -> Statistics:
        crossed = [key for key in statistics if key.endswith(CROSS)]
        return {key: statistics[key] for key in (*self.classes, *crossed)}

    def weights(self, target: Statistics, noise: Tensor) -> Statistics:
        return self._weights(floored(target[self.power_key], self.of(noise)[self.power_key]))

    def _weights(self, power: Tensor) -> Statistics:
        divisors = self.fitted(self.divisors(power, power))
        if self.cross:
            divisors |= self._crossed(self.divisors(*both_sides(power, True, axis=power.ndim - 3)))
        return {key: divisor**-2 for key, divisor in divisors.items()}

    @or_plain
    def distance(self, fields: Tensor, targets: Tensor) -> Tensor:
        """The misfit of each of (N, C, H, W) against its own target, summed."""
        transform, crossing = self._transform, self._crossing
        with torch_threads(1 if isinstance(transform, Tuned) else thread_count()):
            goal, embedded = self.measure(self.embed(targets)), self.embed(fields)
            power = goal[self.power_key]
            most = power.amax((-2, -1), keepdim=True)
            weights = self._weights(torch.maximum(power, _FAINTEST * most).where(most > 0, 1))
            if not (isinstance(transform, Tuned) and embedded.requires_grad):
                return distance(self.encode(embedded), goal, weights)
            loss = with_gradient(embedded, *transform.misfits(embedded, goal, within_channels(weights)))
        if crossing is None:
            return loss
        rest = {key: values for key, values in weights.items() if key.endswith(CROSS)}
        with torch_threads(thread_count()):
            return loss + distance(self._crossed(crossing(embedded)), goal, rest)

    @or_plain
    def misfit(self, *arguments: Any) -> Tensor:
        return super().misfit(*arguments)

    def drop_kernels(self) -> None:
        for name in ("_transform", "_exact"):
            vars(self).pop(name, None)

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

    @or_plain
    @torch.no_grad()
    def report(self, image: Tensor) -> Statistics:
        layout, transform, crossing = self._exact
        embedded = layout.embed(image[None])
        # The plain form's FFTs of awkward sizes are slow enough to be worth torch's own threads.
        with torch_threads(thread_count()) if isinstance(transform, Analysis) else nullcontext():
            statistics = self._own(self.reported(transform(embedded), layout))
            statistics |= {} if crossing is None else self._crossed(crossing(embedded))
        statistics = self.without_mask(statistics, statistics)
        return {key: values[0] for key, values in statistics.items()}

    def without_mask(self, values: Statistics, statistics: Statistics) -> Statistics:
        if self.domain.good is None:
            return values
        gain = self._coupling.gains(statistics[self.power_key])
        gains = self.divisors(gain, gain)
        if self.cross:
            gains |= self._crossed(self.divisors(*both_sides(gain, True, axis=gain.ndim - 3)))
        return {key: each * gains[key] if key in gains else each for key, each in values.items()}

    @cached_property
    @or_plain
    def _coupling(self) -> MaskCoupling:
        def power(embedded: Tensor) -> Tensor:
            is_tuned = isinstance(self._transform, Tuned)
            return self._transform(embedded.float() if is_tuned else embedded)[self.power_key]

        with default_modes(), torch.no_grad():
            return MaskCoupling(self.domain, self.layout, self.periodic, power)

    @cached_property
    def _differentiable(self) -> tuple[Layout, Analysis, Analysis | None]:
        with default_modes():  # filters that were made in inference mode could never serve a gradient
            layout = self.new_layout(self._grid(exact=True), oversampling=1)
            return layout, self.plain(layout, False), self._crossing_on(layout)

    def exact(self, fields: Tensor) -> Statistics:
        """`report` for a batch of (N, C, H, W), with a gradient."""
        layout, transform, crossing = self._differentiable
        embedded = layout.embed(fields)
        statistics = self.reported(transform(embedded), layout)
        statistics |= {} if crossing is None else self._crossed(crossing(embedded))
        return self.without_mask(self.fitted(statistics), statistics)

    def to_units(self, key: str, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        first, second = channel_pairs(len(scale))
        degree = 1 if key in self.linear_keys else 2
        unit = scale[first] * scale[second] if key.endswith(CROSS) else scale**degree
        return values * unit.reshape(-1, *[1] * (values.ndim - 1))
