"""Where S3 and S4 lie in the Gram matrices.

By Parseval, one outer wavelet needs no FFT: its coefficients are the Gram matrix of the spectra of the image
(row 0) and of every envelope up to its scale (row 1 + jL + l), weighted by |ψ̂|². The matrices of one scale
are (L, rows, rows), and those of all scales are laid end to end.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np


def rows(scale: int, angles: int) -> int:
    return 1 + (scale + 1) * angles


def gram_starts(scales: int, angles: int) -> np.ndarray:
    return np.cumsum([0, *(angles * rows(scale, angles) ** 2 for scale in range(scales))])


@cache
def places(scales: int, angles: int) -> dict[str, np.ndarray]:
    starts = gram_starts(scales, angles)
    grams = [
        np.arange(starts[scale], starts[scale + 1]).reshape(angles, rows(scale, angles), -1)
        for scale in range(scales)
    ]
    of = [slice(1 + scale * angles, rows(scale, angles)) for scale in range(scales)]
    pairs, triples = (combinations_with_replacement(range(scales), count) for count in (2, 3))
    return {
        "S3": np.array([grams[outer][:, 0, of[inner]].T for inner, outer in pairs]),
        "S4": np.array([np.moveaxis(grams[outer][:, of[a], of[b]], 0, 2) for a, b, outer in triples]),
    }
