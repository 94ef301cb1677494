"""On the CPU each thread takes one channel of one sample through a family's kernels, in its own buffers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...cpu.threads import run_parallel, thread_count
from ..encoder import Statistics
from .layout import Layout

_COEFFICIENTS_AT_ONCE = 2**26  # about 1 GB for all threads together, unless two need more


class Tuned(ABC):
    """Gives what an `Analysis` does, and the gradient of a misfit without autograd.

    The kernels see a channel's statistics as one complex vector of `length`.
    """

    def __init__(self, layout: Layout, length: int) -> None:
        pyramid, self._length = layout.pyramid, length
        pixels = sum(np.prod(pyramid.grid(scale)) for scale in range(pyramid.scales))
        self._most_workers = max(2, _COEFFICIENTS_AT_ONCE // (pyramid.angles * int(pixels)))
        self._workspaces: dict[int, tuple[bool, Any]] = {}
        self._zeros = np.zeros(pyramid.shape, np.float32)
        self._gradients = np.zeros(0, np.float32)

    @abstractmethod
    def _new_workspace(self, for_gradient: bool) -> Any: ...

    @abstractmethod
    def _analyse(
        self, work: Any, channel: int, image: np.ndarray, noise: np.ndarray, values: np.ndarray
    ) -> None:
        """Fills `values` for image + noise."""

    @abstractmethod
    def _pull_back(
        self, work: Any, channel: int, values: np.ndarray, slopes: np.ndarray, gradient: np.ndarray
    ) -> None:
        """Fills `gradient`, given the loss's `slopes` against the `values` that `work` has just made."""

    @abstractmethod
    def _unpack(self, values: Tensor) -> Statistics:
        """Views of (…, length)."""

    def _workspace(self, worker: int, for_gradient: bool) -> Any:
        kept = self._workspaces.get(worker)
        if kept is None or (for_gradient and not kept[0]):
            kept = self._workspaces[worker] = for_gradient, self._new_workspace(for_gradient)
        return kept[1]

    def release(self) -> None:
        """Free the buffers until they are next needed."""
        self._workspaces, self._gradients = {}, np.zeros(0, np.float32)

    def __call__(self, embedded: Tensor) -> Statistics:
        images = self._planes(embedded)
        count, channels = images.shape[:2]
        values = np.empty((count, channels, self._length), complex)

        def task(worker: int, item: int) -> None:
            at = divmod(item, channels)
            work = self._workspace(worker, for_gradient=False)
            self._analyse(work, at[1], images[at], self._zeros, values[at])

        run_parallel(task, count * channels, min(thread_count(), self._most_workers))
        return self._unpack(torch.from_numpy(values.astype(np.complex64)))

    def add_misfit(
        self, embedded: Tensor, noise: Tensor, target: Statistics, weights: Statistics, gradient: Tensor
    ) -> Tensor:
        """Σ ‖φ(embedded + ε) − target‖² over the ε in `noise`. Its gradient is added to `gradient`."""
        samples = self._planes(noise)
        if self._gradients.size < samples.size:
            self._gradients = np.empty(samples.size, np.float32)
        gradients = self._gradients[: samples.size].reshape(samples.shape)
        loss = self._misfit(self._planes(embedded), samples, target, weights, gradients)
        # Summed here, in a fixed order, so that the result does not depend on the threads.
        for sample in torch.from_numpy(gradients):
            gradient += sample
        return loss

    def misfits(self, embedded: Tensor, targets: Statistics, weights: Statistics) -> tuple[Tensor, Tensor]:
        """Σ ‖φ(image) − its target‖² over a batch, and its gradient."""
        images, gradients = self._planes(embedded), torch.empty(embedded.shape, dtype=torch.float32)
        shared = [self._zeros] * images.shape[1]
        return self._misfit(shared, images, targets, weights, gradients.numpy()), gradients

    def _misfit(
        self, shared: Any, samples: np.ndarray, target: Statistics, weights: Statistics, gradients: np.ndarray
    ) -> Tensor:
        """Of each sample plus the planes that all share. Fills `gradients`."""
        count, channels = samples.shape[:2]
        goal = self._pack({key: target[key] for key in weights}, count, channels)
        emphasis = self._pack(weights, count, channels).real
        values = np.empty((count, channels, self._length), complex)

        def task(worker: int, item: int) -> None:
            at = divmod(item, channels)
            channel, work = at[1], self._workspace(worker, for_gradient=True)
            self._analyse(work, channel, shared[channel], samples[at], values[at])
            slopes = 2 * emphasis[at] * (values[at] - goal[at])
            self._pull_back(work, channel, values[at], slopes, gradients[at])

        run_parallel(task, count * channels, min(thread_count(), self._most_workers))
        return torch.tensor((emphasis * np.abs(values - goal) ** 2).sum())

    def _planes(self, images: Tensor) -> np.ndarray:
        # The kernels check no bounds.
        if images.shape[-2:] != self._zeros.shape:
            raise ValueError(f"Expected planes of {self._zeros.shape}, got {tuple(images.shape)}.")
        return np.ascontiguousarray(images.detach().numpy(), np.float32)

    def _pack(self, statistics: Statistics, count: int, channels: int) -> np.ndarray:
        packed = torch.zeros(count, channels, self._length, dtype=torch.complex128)
        views = self._unpack(packed)
        for key, values in statistics.items():
            views[key].copy_(values)
        return packed.numpy()
