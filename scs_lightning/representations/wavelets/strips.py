"""The tables and buffers that the CPU kernels work on, flat so that no size needs a new compilation.

A grid of h × w is stored as w/LANES strips of h complex vectors; its spectrum as h/LANES strips of w.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ...cpu import fft
from ...cpu.compiling import LANES
from ...cpu.lanes import CELL, aligned_zeros
from ...cpu.memory import until_room_is_needed
from ...fields.fourier import frequencies, reflect
from .pyramid import Pyramid

DOWN, ACROSS = 0, 1  # the axes
FORWARD, INVERSE = 0, 1

_LARGEST_CACHED = 2**20


class Plan(NamedTuple):
    """Read-only, and shared by all threads."""

    angles: int
    sizes: np.ndarray  # (scales, 2)
    starts: np.ndarray  # (scales + 1,): the pixels of all finer grids
    places: np.ndarray  # (scales, axis, direction, longest side)
    twiddles: np.ndarray  # (scales, axis, longest side)
    reversals: np.ndarray  # the same
    filters: np.ndarray  # flat: each scale's wavelets, then (from scale 1 on) their reflections
    filter_starts: np.ndarray  # (scales + 1,)
    live: np.ndarray  # (scales, 2 × angles, strips): where a filter is not zero
    shared: np.ndarray  # (scales, strips): where a coarser scale has a live filter
    every: np.ndarray  # (strips,), all true


class Workspace(NamedTuple):
    """One thread's buffers, reused for every sample."""

    spectrum: np.ndarray
    spectrum_gradient: np.ndarray
    coefficients: np.ndarray  # ψ ⋆ x, for every wavelet
    coefficient_starts: np.ndarray  # (scales, angles)
    moduli: np.ndarray  # FFT(|w₁| + i|w₂|), for every two angles
    moduli_starts: np.ndarray  # (scales, pairs of angles)
    grid: np.ndarray
    strip: np.ndarray
    spare_strip: np.ndarray
    butterflies: np.ndarray  # the FFT's own strip


def as_strips(grids: np.ndarray) -> np.ndarray:
    """(…, h, w) → (…, w/LANES, h, LANES)."""
    return np.swapaxes(grids.reshape(*grids.shape[:-1], -1, LANES), -3, -2)


def flatten(arrays: list[np.ndarray]) -> np.ndarray:
    flat, start = aligned_zeros(sum(array.size for array in arrays)), 0
    for array in arrays:
        flat[start : start + array.size].reshape(array.shape)[...] = array
        start += array.size
    return flat


def by_channel(weights: list[np.ndarray]) -> list[np.ndarray]:
    """From (C, h, w) for each scale, to the strips of all scales for each channel."""
    return [flatten([as_strips(grid) for grid in grids]) for grids in zip(*weights, strict=True)]


def plan_for(pyramid: Pyramid) -> Plan:
    small = pyramid.shape[0] * pyramid.shape[1] <= _LARGEST_CACHED
    return _build_plan(pyramid) if small else _build_plan.__wrapped__(pyramid)


@until_room_is_needed
@lru_cache(maxsize=4)
def _build_plan(pyramid: Pyramid) -> Plan:
    scales, longest = pyramid.scales, max(pyramid.shape)
    sizes = np.array([pyramid.grid(scale) for scale in range(scales)], np.intp)
    places = np.zeros((scales, 2, 2, longest), np.intp)
    twiddles = np.zeros((scales, 2, longest), np.complex64)
    reversals = np.zeros((scales, 2, longest), np.intp)
    live = np.zeros((scales, 2 * pyramid.angles, longest // LANES), bool)
    shared = np.zeros((scales, longest // LANES), bool)
    counts = np.where(np.arange(scales) > 0, 2, 1) * pyramid.angles
    filter_starts = np.cumsum([0, *counts * sizes.prod(axis=1)], dtype=np.intp)
    filters = aligned_zeros(filter_starts[-1])
    for scale, grid in enumerate(sizes):
        for axis, side in enumerate(grid):
            twiddles[scale, axis, :side] = fft.twiddles(side)
            reversals[scale, axis, : side // 4] = fft.digit_reversal(side)
            places[scale, axis, :, :side] = fft.places(side, False), fft.places(side, True)
        bank = filters[filter_starts[scale] : filter_starts[scale + 1]]
        bank = bank.reshape(counts[scale], -1, grid[1], LANES)
        used = live[scale, : len(bank), : bank.shape[1]]
        for angle, wavelet in enumerate(pyramid.filters(scale)):
            for at in range(angle, len(bank), pyramid.angles):
                gains = as_strips((wavelet if at == angle else reflect(torch.from_numpy(wavelet)).numpy()).T)
                used[at] = gains.any(axis=(1, 2))
                np.copyto(bank[at], gains, where=used[at, :, None, None])  # unwritten pages take no memory
        for finer in range(scale):
            shared[finer, frequencies(used.shape[1]) % (sizes[finer, DOWN] // LANES)] |= used.any(axis=0)
    return Plan(
        angles=pyramid.angles,
        sizes=sizes,
        starts=np.cumsum([0, *sizes.prod(axis=1)], dtype=np.intp),
        places=places,
        twiddles=twiddles,
        reversals=reversals,
        filters=filters,
        filter_starts=filter_starts,
        live=live,
        shared=shared,
        every=np.ones(longest // LANES, bool),
    )


def new_workspace(plan: Plan, for_gradient: bool, keep_fields: bool, keep_moduli: bool = False) -> Workspace:
    """Unless the fields are kept, each two angles overwrite the two before."""
    grids, top, strip = 2 * plan.sizes.prod(axis=1)[:, None], 2 * plan.starts[1], plan.sizes.max() * CELL
    angles, pairs = np.arange(plan.angles), np.arange((plan.angles + 1) // 2)
    starts = 2 * plan.starts[:-1, None]
    coefficient_starts, moduli_starts = (len(each) * starts + each * grids for each in (angles, pairs))
    if not keep_fields:
        coefficient_starts, moduli_starts = angles % 2 * grids, keep_moduli * moduli_starts
    return Workspace(
        spectrum=aligned_zeros(top),
        spectrum_gradient=aligned_zeros(top * for_gradient),
        coefficients=aligned_zeros((coefficient_starts + grids).max()),
        coefficient_starts=coefficient_starts,
        moduli=aligned_zeros((moduli_starts + grids).max()),
        moduli_starts=moduli_starts,
        grid=aligned_zeros(top * for_gradient),
        strip=aligned_zeros(strip),
        spare_strip=aligned_zeros(strip),
        butterflies=aligned_zeros(strip),
    )
