"""A representation bound to one domain: its geometry, shape, mask, units and device."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from itertools import permutations
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import map_parallel
from ..errors import InputError
from ..fields.arrays import squared
from ..fields.domain import Domain
from ..fields.observation import Observation
from .gradients import wide_sum, with_gradient

Statistics = dict[str, Tensor]
Value = TypeVar("Value")
CROSS = "_cross"  # ends the key of a statistic between channels, whose first axis is of ordered pairs

_BYTES_PER_VALUE = 410  # that autograd holds for the plain WPH loss
_MOST_ON_A_GPU = 16  # times a CPU's batch


def within_channels(statistics: Statistics) -> Statistics:
    return {key: values for key, values in statistics.items() if not key.endswith(CROSS)}


def channel_pairs(channels: int) -> tuple[list[int], list[int]]:
    """The first and the second of every ordered pair: (0, 1), (0, 2), …, (1, 0), …"""
    pairs = list(permutations(range(channels), 2))
    return [first for first, _ in pairs], [second for _, second in pairs]


def distance(statistics: Statistics, target: Statistics, weights: Statistics) -> Tensor:
    """Σ weight × |statistic − target|², over the keys of `weights` and any leading axes."""
    terms = [wide_sum(squared(statistics[key] - target[key]) * weights[key]) for key in weights]
    return torch.stack(terms).sum()


def _room(device: torch.device, values: int) -> float:
    """How many batches of so many values go at once: on a GPU, what half of its free memory holds."""
    if device.type != "cuda":
        return 1
    unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    free = torch.cuda.mem_get_info(device)[0] + unused
    return min(_MOST_ON_A_GPU, free / 2 / (_BYTES_PER_VALUE * values))


def _each(function: Callable[[Tensor], Value], parts: tuple[Tensor, ...]) -> list[Value]:
    if len(parts) == 1:
        return [function(parts[0])]
    return map_parallel(lambda item: function(parts[item]), len(parts), len(parts))


class Encoder:
    """φ of standardised fields, through autograd. Subclasses add what they know of their φ."""

    pixels_at_once = 2**18  # bounds autograd's memory on a CPU
    ignores_mean = False  # whether φ is blind to a constant added to the image
    per_channel = False  # whether each statistic has a leading channel axis
    cross = False  # whether it has statistics between channels too
    periodic = False  # whether opposite edges are taken to meet
    _values_at_once: float | None = None

    def __init__(self, representation: torch.nn.Module, domain: Domain, unit: float = 1.0) -> None:
        """`representation` is given images in multiples of `unit`."""
        if len([*representation.modules(), *representation.parameters(), *representation.buffers()]) > 1:
            # The user's own module keeps its device and its mode. Dropout and batch norm must rest.
            representation = deepcopy(representation).to(domain.device).eval()
        self.representation, self.domain, self.unit = representation, domain, unit
        self._gain = domain.tensor(domain.scale / unit)
        self._shift = domain.tensor(domain.offset / unit)

    @property
    def has_own_threads(self) -> bool:
        """Whether it spreads its work over the cores itself, so that torch should keep to one."""
        return False

    def release(self) -> None:
        """Free any working memory until it is next needed."""

    def embed(self, images: Tensor) -> Tensor:
        """The linear map that (N, C, H, W) goes through before φ: x̂ and ε can take it separately."""
        return self.domain.fill(images)

    def encode(self, embedded: Tensor) -> Statistics:
        """φ of a few embedded images."""
        statistics = self.representation(self.domain.geometry.for_user(embedded * self._gain + self._shift))
        if not isinstance(statistics, Mapping) or not statistics:
            problem = f"returned a {type(statistics).__name__}"
        elif not all(torch.is_tensor(v) and v.shape[:1] == embedded.shape[:1] for v in statistics.values()):
            problem = "returned values that are not tensors with a leading N"
        elif embedded.requires_grad and not any(value.requires_grad for value in statistics.values()):
            problem = "is not differentiable"
        else:
            return dict(statistics)
        raise InputError(
            f"{type(self.representation).__name__}.forward {problem}. Use torch operations to turn "
            "(N, C, H, W) into a dict of tensors with a leading N."
        )

    def _in_parts(self, images: Tensor, function: Callable[[Tensor], Value]) -> Iterator[Value]:
        """`function` of a few images at a time: as many as memory holds, and fewer once it has run out."""
        if self._values_at_once is None:
            self._values_at_once = self.pixels_at_once * _room(images.device, self.pixels_at_once)
        start = 0
        while start < len(images):
            size = max(1, int(self._values_at_once // images[0].numel()))
            parts = images[start : start + size * self._workers()].split(size)
            try:
                values = _each(function, parts)
            except torch.OutOfMemoryError:
                if len(parts[0]) == 1:
                    raise
                self._values_at_once = parts[0].numel() // 2
                continue
            start += sum(map(len, parts))
            yield from values

    def _workers(self) -> int:
        """How many parts go at once, each on a thread of its own."""
        return 1

    @torch.no_grad()
    def measure(self, embedded: Tensor) -> Statistics:
        """φ of any number of embedded images, without a gradient."""
        parts = list(self._in_parts(embedded, self.encode))
        return {key: torch.cat([part[key] for part in parts]) for key in parts[0]}

    @torch.no_grad()
    def of(self, image: Tensor) -> Statistics:
        """φ of one (C, H, W) image, as the loss sees it."""
        return {key: value[0] for key, value in self.measure(self.embed(image[None])).items()}

    def fitted(self, statistics: Statistics) -> Statistics:
        """Only the statistics that the user asked for."""
        return statistics

    def weights(self, target: Statistics, noise: Tensor) -> Statistics:
        """What multiplies each squared difference in the loss. `noise` is one sample, (C, H, W)."""
        return {key: torch.ones((), device=noise.device) for key in target}

    def misfit(
        self, image: Tensor, noise: Iterable[Tensor], target: Statistics, weights: Statistics
    ) -> Tensor:
        """The mean of ‖φ(image + ε) − target‖² over chunks of embedded ε, in memory that does not grow.

        Without any chunk, it is ‖φ(image) − target‖².
        """
        embedded = self.embed(image[None])[0]
        gradient, sums, count = torch.zeros_like(embedded), [], 0
        for chunk in noise or [torch.zeros_like(embedded[None])]:
            if torch.is_grad_enabled():
                sums.append(self._add_misfit(embedded.detach(), chunk, target, weights, gradient))
            else:
                sums.append(distance(self.measure(embedded + chunk), target, weights))
            count += len(chunk)
        return with_gradient(embedded, torch.stack(sums).sum() / count, gradient.div_(count))

    def _add_misfit(
        self, embedded: Tensor, noise: Tensor, target: Statistics, weights: Statistics, gradient: Tensor
    ) -> Tensor:
        """The misfit summed over `noise`. Its gradient is added to `gradient`."""
        return self._by_autograd(self.encode, embedded, noise, target, weights, gradient)

    @torch.enable_grad()
    def _by_autograd(
        self,
        encode: Callable[[Tensor], Statistics],
        embedded: Tensor,
        noise: Tensor,
        target: Statistics,
        weights: Statistics,
        gradient: Tensor,
    ) -> Tensor:
        point, sums = embedded.requires_grad_(), []

        def differentiate(part: Tensor) -> tuple[Tensor, Tensor]:
            value = distance(encode(point + part), target, weights)
            return value.detach(), torch.autograd.grad(value, point)[0]

        for value, slope in self._in_parts(noise, differentiate):
            gradient += slope
            sums.append(value)
        return torch.stack(sums).sum()

    def report(self, image: Tensor) -> Statistics:
        """φ of one image, by its definition, where the loss takes a short cut."""
        return self.of(image)

    def without_mask(self, values: Statistics, statistics: Statistics) -> Statistics:
        """`values` times the gains that take a mask's bias out of an image with those `statistics`."""
        return values

    def to_units(self, key: str, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """`scale` is that of each channel."""
        return values

    def give_back(self, statistics: Statistics, observation: Observation) -> dict[str, Any]:
        """In the user's units and kind of array, and in double precision, since the units get squared."""
        style, blank, arrays = observation.style, observation.blank, {}
        for key, tensor in self.fitted(statistics).items():
            values = tensor.detach().cpu().resolve_conj().numpy()
            values = values.astype(np.result_type(values, np.float64))
            values = self.to_units(key, values, observation.scale.ravel())
            if key.endswith(CROSS) and self.cross:
                values[blank[np.array(channel_pairs(len(blank)))].any(0)] = np.nan
            elif self.per_channel:
                values[blank] = np.nan
            arrays[key] = style.array(values[0] if self.per_channel and not style.has_channels else values)
        return arrays
