"""The Gram matrices of one scale, and their adjoint.

The rows are spectra of real fields, so a product at −k is the conjugate of that at k. Half of the modes
are enough, then, with the weight ψ²(k) + ψ²(−k) on the real part and ψ²(k) − ψ²(−k) on the imaginary one.
"""

from typing import NamedTuple

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.lanes import CELL, conj, imag, load, load_complex, pack, real, splat, store, times_i, total
from ...fields.fourier import frequencies
from ..wavelets.pyramid import Pyramid
from ..wavelets.strips import Workspace, flatten

BLOCK = 256  # modes, so that the rows of the fine scales fit the first cache
_ROW = 2 * BLOCK


class HalfPlane(NamedTuple):
    length: int  # a multiple of the lanes; the spare ones weigh nothing
    places: np.ndarray  # (scales up to its own, 2, length): of k and of −k, in a spectrum of that scale
    weights: np.ndarray  # flat (length / 16, angles rounded up to even, 2, 16)


def half_plane(pyramid: Pyramid, scale: int) -> HalfPlane:
    def place(down: np.ndarray, across: np.ndarray, level: int) -> np.ndarray:
        height, width = pyramid.grid(level)
        return (down % height // LANES * width + across % width) * CELL + down % LANES

    power = pyramid.filters(scale) ** 2
    down, across = np.meshgrid(*map(frequencies, power.shape[1:]), indexing="ij")
    mirrored, own, other = power[:, -down, -across], place(down, across, scale), place(-down, -across, scale)
    kept = np.flatnonzero((own <= other) & (power + mirrored).any(0))
    kept = kept[own.ravel()[kept].argsort()]
    both = np.stack([(power + mirrored) / (1 + (own == other)), power - mirrored], 1)
    spare = -len(kept) % LANES
    weights = np.pad(both.reshape(len(power), 2, -1)[..., kept], ((0, len(power) % 2), (0, 0), (0, spare)))
    down, across = (np.pad(each.ravel()[kept], (0, spare)) for each in (down, across))
    places = [[place(sign * down, sign * across, level) for sign in (1, -1)] for level in range(scale + 1)]
    by_vector = np.moveaxis(weights.reshape(len(weights), 2, -1, LANES), 2, 0)
    return HalfPlane(len(down), np.array(places, np.uint32), flatten([by_vector]))


@part
def _split(packed: np.ndarray, places: np.ndarray, first: int, count: int, block: np.ndarray) -> None:
    """The spectra of a and b from that of a + ib, into the first two rows of `block`."""
    here, there, imaginary = places[0, first:], places[1, first:], packed[LANES:]
    for vector in range(0, count, LANES):
        for lane in range(LANES):
            mode, to = np.uintp(vector + lane), np.uintp(2 * vector + lane)
            k, minus_k = here[mode], there[mode]
            block[to], block[to + np.uintp(LANES)] = packed[k], imaginary[k]
            block[to + np.uintp(_ROW)], block[to + np.uintp(_ROW + LANES)] = (
                packed[minus_k],
                imaginary[minus_k],
            )
    for at in range(0, 2 * count, CELL):
        direct, mirrored = load_complex(block, at) * 0.5, conj(load_complex(block, _ROW + at)) * 0.5
        store(block, at, direct + mirrored)
        store(block, _ROW + at, times_i(mirrored - direct))


@part
def _merge(block: np.ndarray, places: np.ndarray, first: int, count: int, packed: np.ndarray) -> None:
    """The adjoint of `_split`, added to `packed`. It leaves the two rows at zero."""
    here, there, imaginary = places[0, first:], places[1, first:], packed[LANES:]
    for at in range(0, 2 * count, CELL):
        a, b = load_complex(block, at) * 0.5, times_i(load_complex(block, _ROW + at)) * 0.5
        store(block, at, a + b)
        store(block, _ROW + at, conj(a - b))
    for vector in range(0, count, LANES):
        for lane in range(LANES):
            mode, to = np.uintp(vector + lane), np.uintp(2 * vector + lane)
            k, minus_k = here[mode], there[mode]
            packed[k] += block[to]
            imaginary[k] += block[to + np.uintp(LANES)]
            packed[minus_k] += block[to + np.uintp(_ROW)]
            imaginary[minus_k] += block[to + np.uintp(_ROW + LANES)]
    for at in range(0, 2 * _ROW, CELL):
        store(block, at, pack(0.0, 0.0))


@part
def _gather(work: Workspace, modes: HalfPlane, angles: int, first: int, block: np.ndarray) -> int:
    """A field without a partner fills one row too many, which the next overwrites."""
    count = min(BLOCK, modes.length - first)
    _split(work.spectrum, modes.places[0], first, count, block)
    for level in range(len(modes.places)):
        for angle in range(0, angles, 2):
            packed, row = work.moduli[work.moduli_starts[level, angle // 2] :], 1 + level * angles + angle
            _split(packed, modes.places[level], first, count, block[row * _ROW :])
    return count


@kernel
def take_grams(work: Workspace, modes: HalfPlane, block: np.ndarray, out: np.ndarray) -> None:
    """Adds to `out`, which is (angles, rows, rows)."""
    angles, rows, weights = out.shape[0], out.shape[1], modes.weights
    stride = (angles + angles % 2) * CELL
    for first in range(0, modes.length, BLOCK):
        vectors = _gather(work, modes, angles, first, block) // LANES
        for a in range(rows):
            for b in range(max(a, 1), rows):
                for angle in range(0, angles, 2):
                    at, one, two = first // LANES * stride + angle * CELL, pack(0.0, 0.0), pack(0.0, 0.0)
                    for place in range(0, vectors * CELL, CELL):
                        both = load_complex(block, a * _ROW + place) * conj(
                            load_complex(block, b * _ROW + place)
                        )
                        x, y = real(both), imag(both)
                        one += pack(x * load(weights, at), y * load(weights, at + LANES))
                        two += pack(x * load(weights, at + CELL), y * load(weights, at + CELL + LANES))
                        at += stride
                    out[angle, a, b] += complex(total(real(one)), total(imag(one)))
                    if angle + 1 < angles:
                        out[angle + 1, a, b] += complex(total(real(two)), total(imag(two)))
    for angle in range(angles):
        for a in range(rows):
            for b in range(a):
                out[angle, a, b] = out[angle, b, a].conjugate()


@kernel
def pull_grams(
    work: Workspace,
    modes: HalfPlane,
    block: np.ndarray,
    block_slopes: np.ndarray,
    slopes: np.ndarray,
    moduli_slopes: np.ndarray,
) -> None:
    """`slopes` is (rows, rows, angles): those of the matrices, plus their conjugate transposes."""
    rows, angles, weights = slopes.shape[0], slopes.shape[2], modes.weights
    stride = (angles + angles % 2) * CELL
    for first in range(0, modes.length, BLOCK):
        count = _gather(work, modes, angles, first, block)
        for a in range(rows):
            for b in range(max(a, 1), rows):
                own, at = slopes[a, b], first // LANES * stride
                for place in range(0, 2 * count, CELL):
                    x, y = splat(0.0), splat(0.0)
                    for angle in range(angles):
                        x += load(weights, at + angle * CELL) * own[angle].real
                        y += load(weights, at + angle * CELL + LANES) * own[angle].imag
                    slope, one, two = pack(x, y), a * _ROW + place, b * _ROW + place
                    store(
                        block_slopes, one, load_complex(block_slopes, one) + slope * load_complex(block, two)
                    )
                    if a != b:
                        back = conj(slope) * load_complex(block, one)
                        store(block_slopes, two, load_complex(block_slopes, two) + back)
                    at += stride
        # From the last row up, so that a field without a partner finds zeros below it.
        for level in range(len(modes.places) - 1, -1, -1):
            for pair in range((angles - 1) // 2, -1, -1):
                packed, row = moduli_slopes[work.moduli_starts[level, pair] :], 1 + level * angles + 2 * pair
                _merge(block_slopes[row * _ROW :], modes.places[level], first, count, packed)
        _merge(block_slopes, modes.places[0], first, count, work.spectrum_gradient)
