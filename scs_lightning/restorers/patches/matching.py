"""Block matching on the CPU: a row of candidates at a time, and the nearest of them by bisection."""

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.lanes import below, load, splat, store, total
from .tiles import REACH

ROWS = 2 * REACH + 1
SPAN = -(-ROWS // LANES) * LANES  # the candidates of one row: three to five vectors


@part
def _measure_row(
    guide: np.ndarray, own: int, start: int, width: int, side: int, out: np.ndarray, to: int
) -> None:
    a = b = c = d = e = splat(0.0)
    for y in range(0, side * width, width):
        for x in range(y, y + side):
            value, at = splat(guide[np.uintp(own + x)]), start + x
            da, db = value - load(guide, at), value - load(guide, at + LANES)
            dc = value - load(guide, at + 2 * LANES)
            a, b, c = a + da * da, b + db * db, c + dc * dc
            if SPAN > 3 * LANES:
                dd, de = value - load(guide, at + 3 * LANES), value - load(guide, at + 4 * LANES)
                d, e = d + dd * dd, e + de * de
    store(out, to, a)
    store(out, to + LANES, b)
    store(out, to + 2 * LANES, c)
    if SPAN > 3 * LANES:
        store(out, to + 3 * LANES, d)
        store(out, to + 4 * LANES, e)


@part
def _bounds(distances: np.ndarray, length: int, wanted: int) -> tuple[np.float32, np.float32]:
    """At most `wanted` distances are below the first, and at least so many below the second."""
    low, high = 0, 0x7F800000  # the bits of zero and of infinity: floats are in the order of their bits
    while high - low > 1:
        middle = (low + high) // 2
        limit, even, odd = np.int32(middle).view(np.float32), splat(0.0), splat(0.0)
        for at in range(0, length, 2 * LANES):
            even += below(load(distances, at), limit)
            odd += below(load(distances, at + LANES), limit)
        count = total(even + odd)
        low, high = middle if count <= wanted else low, middle if count >= wanted else high
    return np.int32(low).view(np.float32), np.int32(high).view(np.float32)


@kernel
def find_groups(
    guide: np.ndarray,
    height: int,
    width: int,
    rows: np.ndarray,
    columns: np.ndarray,
    side: int,
    distances: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """`guide` is flat, with `SPAN` spare values at its end. `out` is (groups, members, 2).

    `distances` and `places` have room for `ROWS + 1` times `SPAN`.
    """
    members = out.shape[1]
    for group in range(len(out)):
        row, column = rows[group // len(columns)], columns[group % len(columns)]
        top, first = max(row - REACH, 0), max(column - REACH, 0)
        length = (min(row + REACH, height - side) + 1 - top) * SPAN
        for to in range(0, length, SPAN):
            _measure_row(
                guide, row * width + column, (top + to // SPAN) * width + first, width, side, distances, to
            )
            for at in range(to + min(column + REACH, width - side) + 1 - first, to + SPAN):
                distances[np.uintp(at)] = np.inf
        store(distances, length, splat(np.inf))
        itself = (row - top) * SPAN + column - first
        places[0], distances[itself], found = itself, np.inf, 1
        nearer, tied = _bounds(distances, length, members - 1)
        for at in range(length):
            places[np.uintp(found)] = at
            found += distances[np.uintp(at)] < nearer
        for at in range(length):
            if found == members:
                break
            if nearer <= distances[np.uintp(at)] < tied:
                places[np.uintp(found)] = at
                found += 1
        for member in range(members):
            place = places[member] if member < found else itself  # NaN is near to nothing
            out[group, member, 0], out[group, member, 1] = top + place // SPAN, first + place % SPAN
