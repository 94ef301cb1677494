"""Sums of spin-weighted Legendre functions λ, over ℓ or over rings. No table is stored.

The recurrence in ℓ runs in double precision on a block of rings at a time. Near the poles its start lies
far below the smallest double, so each ring carries an exponent until its values matter.
"""

from math import lgamma
from typing import Any

import numpy as np

from ...cpu.compiling import LANES, kernel
from ...cpu.lanes import load, splat, store, total

BLOCK = 256  # rings
_LIFT = 300.0  # a natural logarithm: one step of the exponent
_STEPS_UNCHECKED = 16
_NEGLIGIBLE = 1e-14  # the products of smaller values would be slow denormals


def add_sums(*arguments: Any) -> None:
    """`plain_legendre.add_sums`, on the kernel."""
    legendre_sums(*arguments, np.empty((4, BLOCK)), np.empty(BLOCK, np.float32))  # type: ignore[call-arg]


@kernel
def legendre_sums(
    m: int,
    spin: int,
    rings: np.ndarray,
    span: tuple[int, int],
    by_degree: np.ndarray,
    by_ring: np.ndarray,
    to_rings: bool,
    scratch: np.ndarray,
    row: np.ndarray,
) -> None:
    lowest, drop, (parities, columns, length) = max(m, abs(spin)), np.exp(-_LIFT), by_ring.shape
    # A corner of Wigner's d, times √(2ℓ + 1).
    cosines, sines, sign = abs(m - spin), abs(m + spin), 1 - 2 * (max(0, m + spin) % 2)
    size = lgamma(2 * lowest + 1) + np.log(2 * lowest + 1) - lgamma(cosines + 1) - lgamma(sines + 1)
    now, before, lifts, live = scratch[0], scratch[1], scratch[2], scratch[3]
    for first in range(span[0], span[1], BLOCK):
        count, below, x = min(BLOCK, span[1] - first), 0.0, rings[0, first:]
        for ring in range(count):
            start = size / 2 + cosines * rings[1, first + ring] + sines * rings[2, first + ring]
            lifts[ring] = max(0.0, np.floor((-start - 60) / _LIFT) + 1)
            now[ring], before[ring] = sign * np.exp(start + lifts[ring] * _LIFT), 0
        for step in range(len(by_degree)):
            if step % _STEPS_UNCHECKED == 0:
                for ring in range(count):
                    if lifts[ring] > 0 and abs(now[ring]) * drop > 1e-25:
                        now[ring], before[ring] = now[ring] * drop, before[ring] * drop
                        lifts[ring] -= 1
                    live[ring] = _NEGLIGIBLE if lifts[ring] == 0 else np.inf
            degree = lowest + step + 1.0
            above = np.sqrt((degree**2 - m * m) * (degree**2 - spin * spin) / (4 * degree**2 - 1)) / degree
            shift, inverse = m * spin / max(degree * (degree - 1), 1.0), 1 / above
            for ring in range(count):
                value = now[ring]
                row[ring] = value if abs(value) > live[ring] else 0.0
                now[ring], before[ring] = ((x[ring] + shift) * value - below * before[ring]) * inverse, value
            below = above
            for column in range(columns):
                at = (step % parities * columns + column) * length + first
                if to_rings:
                    factor = by_degree[step, column]
                    for ring in range(0, count, LANES):
                        store(by_ring, at + ring, load(by_ring, at + ring) + load(row, ring) * factor)
                else:
                    sums = splat(0.0)
                    for ring in range(0, count, LANES):
                        sums += load(by_ring, at + ring) * load(row, ring)
                    by_degree[step, column] += total(sums)
