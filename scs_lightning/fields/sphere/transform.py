"""Spherical harmonics of HEALPix maps in RING order, up to ℓ = 3 nside − 1, with HEALPix's conventions.

Coefficients of m ≥ 0 lie end to end, m by m. They are scaled so that white noise has its variance in each.
"""

from functools import cached_property, lru_cache
from importlib import import_module

import numpy as np
import torch
from scipy import fft

from ...cpu.choice import has_kernels, or_plain
from ...cpu.sizes import GRAIN
from ...cpu.threads import run_parallel, thread_count
from ...formats.healpix_order import rings

_CPU = torch.device("cpu")
_ORDERS_IN_A_TASK = 32


@lru_cache(maxsize=2)
def transform_for(nside: int) -> "HarmonicTransform":
    return HarmonicTransform(nside)


class HarmonicTransform:
    def __init__(self, nside: int) -> None:
        self.nside, self.count = nside, 3 * nside  # of degrees
        self._counts, longitudes, self._heights = rings(nside)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._starts = np.cumsum([0, *range(self.count, 0, -1)])
        self.order = np.repeat(np.arange(self.count), np.diff(self._starts))
        self.degree = np.arange(self._starts[-1]) - self._starts[self.order] + self.order
        self.pixel_area = np.pi / (3 * nside**2)
        self._phases = np.exp(1j * longitudes[:, None] * np.arange(self.count)).astype(np.complex64)
        heights = _in_whole_vectors(self._heights)
        self._table = np.stack([heights, np.log((1 + heights) / 2) / 2, np.log((1 - heights) / 2) / 2])
        # A harmonic is nil on the rings that are too short for its m.
        reach = self.count * np.sqrt(1 - self._heights[: 2 * nside] ** 2) + 4 * self.count ** (1 / 3)
        self._skipped = np.searchsorted(reach, 0.98 * np.arange(self.count)).tolist()

    @property
    def areas(self) -> np.ndarray:
        """The weight that `analyse` gives each pixel."""
        return self._weights.repeat(self._counts)

    def analyse(self, maps: np.ndarray) -> np.ndarray:
        """(N, pixels) → (N, coefficients)."""
        return self._over_rings(self._along_rings(maps), 0)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        return self._from_rings(self._over_degrees(coefficients, 0))

    def analyse_polarised(self, maps: np.ndarray) -> np.ndarray:
        """Q and U → E and B."""
        q, u = self._along_rings(maps)
        plus, minus = (self._over_rings((q + sign * 1j * u)[None], 2 * sign)[0] for sign in (1, -1))
        return np.stack([-(plus + minus) / 2, 0.5j * (plus - minus)])

    def synthesise_polarised(self, coefficients: np.ndarray) -> np.ndarray:
        e, b = coefficients
        plus, minus = (self._over_degrees(-(e + sign * 1j * b)[None], 2 * sign)[0] for sign in (1, -1))
        return self._from_rings(np.stack([(plus + minus) / 2, -0.5j * (plus - minus)]))

    def _over_rings(self, waves: np.ndarray, spin: int) -> np.ndarray:
        """(N, rings, m) → (N, coefficients). Without spin, a ring and its mirror image share their λ."""
        north, south = waves[:, : 2 * self.nside], waves[:, ::-1][:, : 2 * self.nside].copy()
        south[:, -1] = 0  # the equator counts once
        parts = waves[None] if spin else np.stack([north + south, north - south])
        by_ring = _in_whole_vectors(np.stack([parts.real, parts.imag], 2).transpose(4, 0, 1, 2, 3))
        by_degree = np.zeros((self._starts[-1], 2 * len(waves)), np.float32)
        self._sums(by_degree, by_ring.reshape(self.count, len(parts), 2 * len(waves), -1), spin, False)
        return by_degree.view(np.complex64).T * np.float32((12 * self.nside**2) ** -0.5)

    def _over_degrees(self, coefficients: np.ndarray, spin: int) -> np.ndarray:
        """(N, coefficients) → (N, rings, m)."""
        by_degree = np.ascontiguousarray(coefficients.T * (12 * self.nside**2) ** -0.5, np.complex64)
        parities, length = (1, len(self._heights)) if spin else (2, 2 * self.nside)
        padded = length + -length % GRAIN
        by_ring = np.zeros((self.count, parities, 2 * len(coefficients), padded), np.float32)
        self._sums(by_degree.view(np.float32), by_ring, spin, True)
        parts = (by_ring[:, :, ::2, :length] + 1j * by_ring[:, :, 1::2, :length]).transpose(1, 2, 3, 0)
        return (
            parts[0] if spin else np.concatenate([parts[0] + parts[1], (parts[0] - parts[1])[:, -2::-1]], 1)
        )

    def drop_kernels(self) -> None:
        """`_sums` asks anew each time."""

    @or_plain
    def _sums(self, by_degree: np.ndarray, by_ring: np.ndarray, spin: int, to_rings: bool) -> None:
        form = import_module(".legendre" if has_kernels(_CPU) else ".plain_legendre", __package__)

        def task(worker: int, item: int) -> None:
            for m in range(item * _ORDERS_IN_A_TASK, min((item + 1) * _ORDERS_IN_A_TASK, self.count)):
                first, last = self._skipped[m], min(len(self._heights) - self._skipped[m], by_ring.shape[-1])
                span = first - first % GRAIN, last + -last % GRAIN
                own = by_degree[self._starts[m] + max(0, abs(spin) - m) : self._starts[m + 1]]
                form.add_sums(m, spin, self._table, span, own, by_ring[m], to_rings)

        run_parallel(task, -(-self.count // _ORDERS_IN_A_TASK), thread_count())

    @cached_property
    def _equal_rings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Rings of one length, and their pixels."""
        last, nside = len(self._counts) - 1, self.nside
        groups = [np.array([ring, last - ring]) for ring in range(nside - 1)]
        groups += np.array_split(np.arange(nside - 1, last - nside + 2), -(-nside // 32))
        return [(each, self._firsts[each, None] + np.arange(self._counts[each[0]])) for each in groups]

    def _along_rings(self, maps: np.ndarray) -> np.ndarray:
        out, orders = np.empty((len(maps), *self._phases.shape), np.complex64), np.arange(self.count)
        for group, pixels in self._equal_rings:
            out[:, group] = fft.fft(maps.take(pixels, axis=1)).take(orders % pixels.shape[1], axis=2)
        return out * (self._phases.conj() * self._weights[:, None])

    def _from_rings(self, waves: np.ndarray) -> np.ndarray:
        maps = np.empty((len(waves), 12 * self.nside**2), np.float32)
        waves = np.multiply(waves, self._phases, order="C")
        waves[..., 1:] *= 2  # for the negative m
        for group, pixels in self._equal_rings:
            length = pixels.shape[1]
            folded = np.zeros((len(maps), len(group), -(-self.count // length) * length), np.complex64)
            folded[..., : self.count] = waves[:, group]
            folded = folded.reshape(*folded.shape[:2], -1, length).sum(2)
            maps[:, pixels] = fft.ifft(folded, norm="forward").real
        return maps

    @cached_property
    def _weights(self) -> np.ndarray:
        """Near one. They make the sum over the rings exact, or the poles would ring with the large scales."""
        share = self._counts / self._counts.sum()
        polynomials = np.polynomial.legendre.legvander(self._heights, self.count)[:, ::2]
        polynomials *= np.sqrt(4 * np.arange(polynomials.shape[1]) + 1)
        error = share @ polynomials - np.eye(polynomials.shape[1])[0]
        gram = polynomials.T * share @ polynomials
        return (1 - polynomials @ np.linalg.solve(gram, error)).astype(np.float32)


def _in_whole_vectors(values: np.ndarray) -> np.ndarray:
    """Contiguous, with zeros after the last axis."""
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + -values.shape[-1] % GRAIN), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded
