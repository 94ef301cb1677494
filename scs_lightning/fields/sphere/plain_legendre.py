"""The sums of `legendre.py` in plain NumPy: for when numba cannot be used, and the kernel's standard."""

from math import lgamma

import numpy as np


def add_sums(
    m: int,
    spin: int,
    rings: np.ndarray,
    span: tuple[int, int],
    by_degree: np.ndarray,
    by_ring: np.ndarray,
    to_rings: bool,
) -> None:
    """Adds λ(ℓ, ring) × `by_degree`, (ℓ, columns), to `by_ring`, (parities, columns, rings), or back.

    ℓ begins at max(m, |spin|). `rings` has the rows cos θ, log cos θ/2 and log sin θ/2. Only those in `span`
    count, which are whole vectors of the kernel's.
    """
    lowest, cosines, sines = max(m, abs(spin)), abs(m - spin), abs(m + spin)
    (x, log_cos, log_sin), by_ring = rings[:, slice(*span)], by_ring[..., slice(*span)]
    size = lgamma(2 * lowest + 1) + np.log(2 * lowest + 1) - lgamma(cosines + 1) - lgamma(sines + 1)
    # λ is `now` times exp(`exponent`), since near the poles it starts below the smallest double.
    exponent, below = size / 2 + cosines * log_cos + sines * log_sin, 0.0
    now, before = np.full_like(x, (-1) ** max(0, m + spin)), np.zeros_like(x)
    for step, coefficients in enumerate(by_degree):
        row, sums, degree = now * np.exp(exponent), by_ring[step % len(by_ring)], lowest + step + 1.0
        if to_rings:
            sums += coefficients[:, None] * row
        else:
            coefficients += sums @ row
        above = np.sqrt((degree**2 - m * m) * (degree**2 - spin * spin) / (4 * degree**2 - 1)) / degree
        after = ((x + m * spin / max(degree * (degree - 1), 1)) * now - below * before) / above
        norm = np.hypot(now, after)
        now, before, exponent, below = after / norm, now / norm, exponent + np.log(norm), above
