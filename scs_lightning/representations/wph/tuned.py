"""WPH on the CPU: each thread takes one channel of one sample through the kernels, in its own buffers."""

import numpy as np
import torch
from torch import Tensor

from ...cpu.threads import run_parallel, thread_count
from ..encoder import Statistics
from .adjoint import pull_back
from .analysis import analyse
from .frame import Frame
from .layout import MOMENTS, Workspace, as_strips, flatten, new_workspace, plan_for

_COEFFICIENTS_AT_ONCE = 2**26  # about 1 GB for all threads together, unless two need more


class TunedTransform:
    """Gives what `PlainTransform` does, and the gradient of a misfit without autograd."""

    def __init__(self, frame: Frame, cross: bool) -> None:
        self._plan, self._cross = plan_for(frame.pyramid), cross
        self._scales, self._angles = frame.pyramid.scales, frame.pyramid.angles
        self._wavelets = self._scales * self._angles
        self._length = MOMENTS * self._wavelets + (self._scales - 1) * self._wavelets * self._angles // 2
        self._weights = [
            flatten([as_strips(weights[channel]) for weights in frame.weights])
            for channel in range(len(frame.weights[0]))
        ]
        self._most_workers = max(2, _COEFFICIENTS_AT_ONCE // (self._angles * int(self._plan.starts[-1])))
        self._workspaces: dict[int, tuple[bool, Workspace]] = {}
        self._zeros = np.zeros(frame.pyramid.shape, np.float32)
        self._gradients = np.zeros(0, np.float32)

    def _workspace(self, worker: int, for_gradient: bool) -> Workspace:
        kept = self._workspaces.get(worker)
        if kept is None or (for_gradient and not kept[0]):
            kept = self._workspaces[worker] = for_gradient, new_workspace(self._plan, for_gradient)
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
            weights = self._weights[at[1] % len(self._weights)]
            work = self._workspace(worker, for_gradient=False)
            analyse(self._plan, work, weights, images[at], self._zeros, self._cross, values[at])

        run_parallel(task, count * channels, min(thread_count(), self._most_workers))
        return self._unpack(torch.from_numpy(values.astype(np.complex64)))

    def add_misfit(
        self, embedded: Tensor, noise: Tensor, target: Statistics, weights: Statistics, gradient: Tensor
    ) -> Tensor:
        """Σ ‖φ(embedded + ε) − target‖² over the ε in `noise`. Its gradient is added to `gradient`."""
        image, samples = self._planes(embedded), self._planes(noise)
        count, channels = samples.shape[:2]
        goal = self._pack({key: target[key] for key in weights}, channels)
        emphasis = self._pack(weights, channels).real
        values = np.empty((count, channels, self._length), complex)
        if self._gradients.size < samples.size:
            self._gradients = np.empty(samples.size, np.float32)
        gradients = self._gradients[: samples.size].reshape(samples.shape)

        def task(worker: int, item: int) -> None:
            at = divmod(item, channels)
            channel, work = at[1], self._workspace(worker, for_gradient=True)
            pixel_weights = self._weights[channel % len(self._weights)]
            analyse(self._plan, work, pixel_weights, image[channel], samples[at], self._cross, values[at])
            slopes = 2 * emphasis[channel] * (values[at] - goal[channel])
            pull_back(self._plan, work, pixel_weights, self._cross, values[at], slopes, gradients[at])

        run_parallel(task, count * channels, min(thread_count(), self._most_workers))
        # Summed here, in a fixed order, so that the result does not depend on the threads.
        for sample in torch.from_numpy(gradients):
            gradient += sample
        return torch.tensor((emphasis * np.abs(values - goal) ** 2).sum())

    def _planes(self, images: Tensor) -> np.ndarray:
        # The kernels check no bounds.
        if images.shape[-2:] != self._zeros.shape:
            raise ValueError(f"Expected planes of {self._zeros.shape}, got {tuple(images.shape)}.")
        return np.ascontiguousarray(images.detach().numpy(), np.float32)

    def _unpack(self, values: Tensor) -> Statistics:
        split = MOMENTS * self._wavelets
        s11, s00, s01, mean = values[..., :split].unflatten(-1, (MOMENTS, self._scales, -1)).unbind(-3)
        statistics = {"S11": s11.real, "S00": s00.real, "S01": s01, "mean": mean}
        if self._cross:
            pairs = self._scales * (self._scales - 1) // 2
            statistics["C01"] = values[..., split:].unflatten(-1, (pairs, self._angles, self._angles))
        return statistics

    def _pack(self, statistics: Statistics, channels: int) -> np.ndarray:
        packed = torch.zeros(channels, self._length, dtype=torch.complex128)
        views = self._unpack(packed)
        for key, values in statistics.items():
            views[key].copy_(values)
        return packed.numpy()
