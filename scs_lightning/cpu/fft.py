"""One FFT in each lane, in place, on a strip of complex vectors.

An image is held as strips of `LANES` columns. A 2-D transform runs down each strip, turns the
strips on their side with `scatter`, and runs down them again; so a spectrum is stored transposed.
Whoever fills a strip puts row r at `places[r]`. With `inverse` that negates the indices, which turns the same
butterflies into the inverse transform.
"""

from math import cos, pi, sin

import numpy as np

from .compiling import LANES, part
from .lanes import CELL, load_complex, pack, store, times_i, transpose
from .sizes import RADICES, factors

_SIN3 = sin(2 * pi / 3)
# Single numbers, since numba compiles a function for each index into a tuple.
_COS5_1, _COS5_2, _SIN5_1, _SIN5_2 = (f(2 * pi * k / 5) for f in (cos, sin) for k in (1, 2))
_COS7_1, _COS7_2, _COS7_3 = (cos(2 * pi * k / 7) for k in (1, 2, 3))
_SIN7_1, _SIN7_2, _SIN7_3 = (sin(2 * pi * k / 7) for k in (1, 2, 3))


def twiddles(length: int) -> np.ndarray:
    return np.exp(-2j * pi * np.arange(length) / length).astype(np.complex64)


def places(length: int, inverse: bool) -> np.ndarray:
    """Where each row goes in a strip that is about to be transformed, in floats."""
    return np.arange(length, dtype=np.intp) * (-1 if inverse else 1) % length * CELL


def digit_reversal(length: int) -> np.ndarray:
    """Where the first pass puts each of its butterflies, in floats."""
    rows, place, span = np.arange(length // 4), np.zeros(length // 4, np.intp), length
    for radix in reversed(factors(length)):
        span //= radix
        place += rows % radix * span
        rows = rows // radix
    return place * CELL


@part
def _radix2(
    data: np.ndarray, stop: int, gap: int, turns: np.ndarray, step: int, out: np.ndarray, to: int
) -> None:
    for block in range(0, stop, 2 * gap):
        for k in range(gap // CELL):
            at, turn = block + k * CELL, turns[np.uintp(k * step)]
            a, b = load_complex(data, at), load_complex(data, at + gap) * turn
            store(out, to + at, a + b)
            store(out, to + at + gap, a - b)


@part
def _radix3(
    data: np.ndarray, stop: int, gap: int, turns: np.ndarray, step: int, out: np.ndarray, to: int
) -> None:
    for block in range(0, stop, 3 * gap):
        for k in range(gap // CELL):
            at, t = block + k * CELL, np.uintp(k * step)
            t1, t2 = turns[t], turns[t + t]
            a = load_complex(data, at)
            b, c = load_complex(data, at + gap) * t1, load_complex(data, at + 2 * gap) * t2
            even, odd = a - (b + c) * 0.5, times_i((b - c) * _SIN3)
            store(out, to + at, a + (b + c))
            store(out, to + at + gap, even - odd)
            store(out, to + at + 2 * gap, even + odd)


@part
def _first_radix4(data: np.ndarray, start: int, length: int, reversal: np.ndarray, out: np.ndarray) -> None:
    gap = length // 4 * CELL
    for row in range(length // 4):
        at, to = start + row * CELL, reversal[np.uintp(row)]
        a, b = load_complex(data, at), load_complex(data, at + gap)
        c, d = load_complex(data, at + 2 * gap), load_complex(data, at + 3 * gap)
        store(out, to, (a + c) + (b + d))
        store(out, to + CELL, (a - c) - times_i(b - d))
        store(out, to + 2 * CELL, (a + c) - (b + d))
        store(out, to + 3 * CELL, (a - c) + times_i(b - d))


@part
def _radix4(
    data: np.ndarray, stop: int, gap: int, turns: np.ndarray, step: int, out: np.ndarray, to: int
) -> None:
    for block in range(0, stop, 4 * gap):
        for k in range(gap // CELL):
            at, turn = block + k * CELL, np.uintp(k * step)
            a, b = load_complex(data, at), load_complex(data, at + gap) * turns[turn]
            c = load_complex(data, at + 2 * gap) * turns[turn + turn]
            d = load_complex(data, at + 3 * gap) * turns[turn + turn + turn]
            store(out, to + at, (a + c) + (b + d))
            store(out, to + at + gap, (a - c) - times_i(b - d))
            store(out, to + at + 2 * gap, (a + c) - (b + d))
            store(out, to + at + 3 * gap, (a - c) + times_i(b - d))


@part
def _radix5(
    data: np.ndarray, stop: int, gap: int, turns: np.ndarray, step: int, out: np.ndarray, to: int
) -> None:
    for block in range(0, stop, 5 * gap):
        for k in range(gap // CELL):
            at, t = block + k * CELL, np.uintp(k * step)
            t1, t2, t3, t4 = turns[t], turns[t + t], turns[t + t + t], turns[t + t + t + t]
            a = load_complex(data, at)
            b, e = load_complex(data, at + gap) * t1, load_complex(data, at + 4 * gap) * t4
            c, d = load_complex(data, at + 2 * gap) * t2, load_complex(data, at + 3 * gap) * t3
            store(out, to + at, a + (b + e) + (c + d))
            even = a + (b + e) * _COS5_1 + (c + d) * _COS5_2
            odd = times_i((b - e) * _SIN5_1 + (c - d) * _SIN5_2)
            store(out, to + at + gap, even - odd)
            store(out, to + at + 4 * gap, even + odd)
            even = a + (b + e) * _COS5_2 + (c + d) * _COS5_1
            odd = times_i((b - e) * _SIN5_2 - (c - d) * _SIN5_1)
            store(out, to + at + 2 * gap, even - odd)
            store(out, to + at + 3 * gap, even + odd)


@part
def _radix7(
    data: np.ndarray, stop: int, gap: int, turns: np.ndarray, step: int, out: np.ndarray, to: int
) -> None:
    for block in range(0, stop, 7 * gap):
        for k in range(gap // CELL):
            at, t = block + k * CELL, k * step
            a = load_complex(data, at)
            b, g = load_complex(data, at + gap) * turns[t], load_complex(data, at + 6 * gap) * turns[6 * t]
            c = load_complex(data, at + 2 * gap) * turns[2 * t]
            f = load_complex(data, at + 5 * gap) * turns[5 * t]
            d = load_complex(data, at + 3 * gap) * turns[3 * t]
            e = load_complex(data, at + 4 * gap) * turns[4 * t]
            store(out, to + at, a + (b + g) + (c + f) + (d + e))
            even = a + (b + g) * _COS7_1 + (c + f) * _COS7_2 + (d + e) * _COS7_3
            odd = times_i((b - g) * _SIN7_1 + (c - f) * _SIN7_2 + (d - e) * _SIN7_3)
            store(out, to + at + gap, even - odd)
            store(out, to + at + 6 * gap, even + odd)
            even = a + (b + g) * _COS7_2 + (c + f) * _COS7_3 + (d + e) * _COS7_1
            odd = times_i((b - g) * _SIN7_2 - (c - f) * _SIN7_3 - (d - e) * _SIN7_1)
            store(out, to + at + 2 * gap, even - odd)
            store(out, to + at + 5 * gap, even + odd)
            even = a + (b + g) * _COS7_3 + (c + f) * _COS7_1 + (d + e) * _COS7_2
            odd = times_i((b - g) * _SIN7_3 - (c - f) * _SIN7_1 + (d - e) * _SIN7_2)
            store(out, to + at + 3 * gap, even - odd)
            store(out, to + at + 4 * gap, even + odd)


@part
def transform(
    data: np.ndarray, start: int, length: int, turns: np.ndarray, reversal: np.ndarray, spare: np.ndarray
) -> None:
    """Unnormalised FFT of the strip at `start`, by decimation in time. `turns` is `twiddles(length)`.

    The scattered work is done in the `spare` strip, which stays in the cache, so `data` is only streamed.
    Each pass goes through it in order: by twiddle, a long strip's rows would fall into one set of the cache.
    """
    _first_radix4(data, start, length, reversal, spare)
    stop, gap, rest = length * CELL, 4 * CELL, length // 4
    for radix in RADICES:
        while rest % radix == 0:
            rest //= radix
            out, to = (data, start) if rest == 1 else (spare, 0)
            if radix == 4:
                _radix4(spare, stop, gap, turns, rest, out, to)
            elif radix == 2:
                _radix2(spare, stop, gap, turns, rest, out, to)
            elif radix == 3:
                _radix3(spare, stop, gap, turns, rest, out, to)
            elif radix == 5:
                _radix5(spare, stop, gap, turns, rest, out, to)
            else:
                _radix7(spare, stop, gap, turns, rest, out, to)
            gap *= radix


@part
def scatter(
    strip: np.ndarray, index: int, grid: np.ndarray, start: int, rows: np.ndarray, wanted: np.ndarray
) -> None:
    """Turn strip number `index` into `LANES` rows of each `wanted` strip of the grid at `start`."""
    for tile in range(len(wanted)):
        if wanted[tile]:
            source, target = tile * LANES * CELL, start + tile * len(rows) * CELL
            transpose(strip, source, CELL, grid, target, rows, index * LANES)
            transpose(strip, source + LANES, CELL, grid, target + LANES, rows, index * LANES)


@part
def scatter_zeros(index: int, grid: np.ndarray, start: int, rows: np.ndarray, strips: int) -> None:
    """`scatter` for a strip of zeros."""
    for tile in range(strips):
        for row in range(index * LANES, (index + 1) * LANES):
            store(grid, start + tile * len(rows) * CELL + rows[row], pack(0.0, 0.0))
