"""The scattering covariance through the CPU kernels."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...cpu.compiling import kernel
from ...cpu.lanes import aligned_zeros
from ..encoder import Statistics
from ..wavelets.layout import Layout
from ..wavelets.passes import pull_image, take_spectrum
from ..wavelets.strips import Workspace, by_channel, new_workspace, plan_for
from ..wavelets.tuned import Tuned
from .envelopes import pull_envelopes, take_envelopes
from .grams import BLOCK, half_plane, pull_grams, take_grams
from .indices import gram_starts, places, rows

_take_spectrum, _pull_image = kernel(take_spectrum), kernel(pull_image)


class _Work(NamedTuple):
    waves: Workspace
    moduli_slopes: np.ndarray
    block: np.ndarray
    block_slopes: np.ndarray


class TunedScattering(Tuned):
    def __init__(self, layout: Layout) -> None:
        pyramid = layout.pyramid
        self._scales, self._angles = scales, angles = pyramid.scales, pyramid.angles
        self._plan, self._places = plan_for(pyramid), places(scales, angles)
        self._order = np.concatenate([each.ravel() for each in self._places.values()])
        super().__init__(layout, 2 * scales * angles + len(self._order))
        self._modes = [half_plane(pyramid, scale) for scale in range(scales)]
        self._weights = by_channel(layout.weights)
        self._roots = by_channel([np.sqrt(weights / weights[0].size) for weights in layout.weights])
        is_third = np.arange(len(self._order)) < self._places["S3"].size
        self._gains = np.where(is_third, layout.cover[:, None] ** -0.5, 1)
        self._gram_starts = gram_starts(scales, angles)

    def _new_workspace(self, for_gradient: bool) -> _Work:
        waves = new_workspace(self._plan, for_gradient, for_gradient, keep_moduli=True)
        block = 2 * BLOCK * (rows(self._scales - 1, self._angles) + 1)
        return _Work(waves, *map(aligned_zeros, (len(waves.moduli) * for_gradient, block, block)))

    def _matrices(self, flat: np.ndarray, scale: int) -> np.ndarray:
        side = rows(scale, self._angles)
        return flat[self._gram_starts[scale] : self._gram_starts[scale + 1]].reshape(-1, side, side)

    def _analyse(
        self, work: _Work, channel: int, image: np.ndarray, noise: np.ndarray, values: np.ndarray
    ) -> None:
        channel %= len(self._weights)
        moments, grams = np.zeros((2, self._scales, self._angles)), np.zeros(self._gram_starts[-1], complex)
        _take_spectrum(self._plan, work.waves, image, noise)
        for scale, modes in enumerate(self._modes):
            weights, roots = self._weights[channel], self._roots[channel]
            take_envelopes(self._plan, work.waves, weights, roots, scale, moments)
            take_grams(work.waves, modes, work.block, self._matrices(grams, scale))
        values[: moments.size] = moments.ravel()
        values[moments.size :] = grams[self._order] * self._gains[channel]

    def _pull_back(
        self, work: _Work, channel: int, values: np.ndarray, slopes: np.ndarray, gradient: np.ndarray
    ) -> None:
        channel %= len(self._weights)
        moments = slopes[: 2 * self._scales * self._angles].real.reshape(2, self._scales, self._angles).copy()
        grams = np.zeros(self._gram_starts[-1], complex)
        grams[self._order] = slopes[moments.size :] * self._gains[channel]
        weights, roots = self._weights[channel], self._roots[channel]
        for scale in reversed(range(self._scales)):
            own = self._matrices(grams, scale)
            hermitian = own + own.transpose(0, 2, 1).conj()
            both_ways = np.ascontiguousarray(hermitian.transpose(1, 2, 0), np.complex64)
            pull_grams(
                work.waves, self._modes[scale], work.block, work.block_slopes, both_ways, work.moduli_slopes
            )
            pull_envelopes(self._plan, work.waves, weights, roots, scale, moments, work.moduli_slopes)
        _pull_image(self._plan, work.waves, gradient)

    def _unpack(self, values: Tensor) -> Statistics:
        shapes = {"S1": (self._scales, self._angles), "S2": (self._scales, self._angles)}
        shapes |= {key: index.shape for key, index in self._places.items()}
        parts = values.split([int(np.prod(shape)) for shape in shapes.values()], -1)
        views = {key: part.unflatten(-1, shapes[key]) for key, part in zip(shapes, parts, strict=True)}
        return views | {key: views[key].real for key in ("S1", "S2")}
