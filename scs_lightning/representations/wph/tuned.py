"""WPH through the CPU kernels."""

import numpy as np
from torch import Tensor

from ..encoder import Statistics
from ..wavelets.layout import Layout
from ..wavelets.strips import Workspace, by_channel, new_workspace, plan_for
from ..wavelets.tuned import Tuned
from .adjoint import pull_back
from .analysis import MOMENTS, S00, S11, analyse


class TunedTransform(Tuned):
    def __init__(self, layout: Layout, with_c01: bool) -> None:
        self._weights = by_channel(layout.weights)  # first, so that its temporaries never meet the plan
        self._plan, self._with_c01 = plan_for(layout.pyramid), with_c01
        self._scales, self._angles = layout.pyramid.scales, layout.pyramid.angles
        self._wavelets = self._scales * self._angles
        pairs = (self._scales - 1) * self._wavelets * self._angles // 2
        super().__init__(layout, MOMENTS * self._wavelets + pairs)
        self._pairs = self._scales * ((self._angles + 1) // 2)
        # On a large layout the adjoint makes each pair of fields again, in a third of the memory.
        self._keeps_fields = not layout.pyramid.is_large

    def _new_workspace(self, for_gradient: bool) -> Workspace:
        return new_workspace(self._plan, for_gradient, keep_fields=for_gradient and self._keeps_fields)

    def _analyse(
        self, work: Workspace, channel: int, image: np.ndarray, noise: np.ndarray, values: np.ndarray
    ) -> None:
        weights, values[:] = self._weights[channel % len(self._weights)], 0
        analyse(self._plan, work, weights, image, noise, self._with_c01, (0, self._pairs), values)
        moments = values[: MOMENTS * self._wavelets].reshape(MOMENTS, -1)
        moments[S00] = moments[S11] - moments[S00].real ** 2

    def _pull_back(
        self, work: Workspace, channel: int, values: np.ndarray, slopes: np.ndarray, gradient: np.ndarray
    ) -> None:
        given = self._plan, work, self._weights[channel % len(self._weights)]
        if self._keeps_fields:
            pull_back(*given, self._with_c01, (0, self._pairs), values, slopes, gradient)
            return
        for pair in reversed(range(self._pairs)):
            analyse(*given, gradient[:0], gradient[:0], self._with_c01, (pair, pair + 1), values.copy())
            pull_back(*given, self._with_c01, (pair, pair + 1), values, slopes, gradient)

    def _unpack(self, values: Tensor) -> Statistics:
        split = MOMENTS * self._wavelets
        s11, s00, s01, mean = values[..., :split].unflatten(-1, (MOMENTS, self._scales, -1)).unbind(-3)
        statistics = {"S11": s11.real, "S00": s00.real, "S01": s01, "mean": mean}
        if self._with_c01:
            pairs = self._scales * (self._scales - 1) // 2
            statistics["C01"] = values[..., split:].unflatten(-1, (pairs, self._angles, self._angles))
        return statistics
