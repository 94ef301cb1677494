"""Block matching on the CPU: sixteen candidates to a vector, and a heap of the nearest."""

import numpy as np

from ...cpu.lanes import LANES, kernel, load, splat, store
from .tiles import REACH

SPAN = 3 * LANES  # the candidates of one row: at least 2 REACH + 1


@kernel
def _sift(distances: np.ndarray, places: np.ndarray, distance: float, place: int) -> None:
    """Put a candidate in place of the heap's farthest."""
    parent, count = 0, len(distances)
    while 2 * parent + 1 < count:
        child = 2 * parent + 1
        if child + 1 < count:
            child += int(distances[child + 1] > distances[child])
        if distances[child] <= distance:
            break
        distances[parent], places[parent], parent = distances[child], places[child], child
    distances[parent], places[parent] = distance, place


@kernel
def find_groups(
    guide: np.ndarray,
    height: int,
    width: int,
    rows: np.ndarray,
    columns: np.ndarray,
    side: int,
    scratch: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """`guide` is flat, with `SPAN` spare values at its end. `out` is (groups, members, 2)."""
    members = out.shape[1]
    line, distances = scratch[:SPAN], scratch[SPAN : SPAN + members]
    for group in range(len(out)):
        row, column = rows[group // len(columns)], columns[group % len(columns)]
        first = max(column - REACH, 0)
        count = min(column + REACH, width - side) + 1 - first
        distances[:], places[:] = np.inf, row * width + column
        # Near rows first: they fill the heap with good candidates, so that most later ones are turned away.
        for turn in range(2 * REACH + 1):
            other = row + (turn + 1) // 2 * (1 if turn % 2 else -1)
            if not 0 <= other <= height - side:
                continue
            a = b = c = splat(0.0)
            for y in range(side):
                own, start = (row + y) * width + column, (other + y) * width + first
                for x in range(side):
                    value, at = guide[np.uintp(own + x)], start + x
                    da, db = load(guide, at) - value, load(guide, at + LANES) - value
                    dc = load(guide, at + 2 * LANES) - value
                    a, b, c = a + da * da, b + db * db, c + dc * dc
            store(line, 0, a)
            store(line, LANES, b)
            store(line, 2 * LANES, c)
            if other == row:
                line[column - first] = -1
            for index in range(count):
                if line[index] < distances[0]:
                    _sift(distances, places, line[index], other * width + first + index)
        for member in range(members):
            out[group, member, 0], out[group, member, 1] = divmod(places[member], width)
