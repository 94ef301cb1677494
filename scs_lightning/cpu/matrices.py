"""Small dense matrices in flat float32 buffers, row by row. Every dimension is a multiple of 32.

Hot indices are unsigned, which spares numba's test for a negative one.
"""

import numpy as np

from .lanes import CELL, LANES, kernel, load_complex, pack, store, transpose

BLOCK = CELL  # a "complex" vector serves here as 32 real columns


@kernel
def padded(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


@kernel
def multiply(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, rows: int, inner: int, columns: int
) -> None:
    """out = left @ right. `rows` need only be a multiple of four."""
    stride = np.uintp(inner)
    for row in range(0, rows, 4):
        for column in range(0, columns, BLOCK):
            a = b = c = d = pack(0.0, 0.0)
            for step in range(inner):
                values, at = load_complex(right, step * columns + column), np.uintp(row * inner + step)
                a += values * left[at]
                b += values * left[at + stride]
                c += values * left[at + stride + stride]
                d += values * left[at + stride + stride + stride]
            store(out, row * columns + column, a)
            store(out, (row + 1) * columns + column, b)
            store(out, (row + 2) * columns + column, c)
            store(out, (row + 3) * columns + column, d)


@kernel
def flip(matrix: np.ndarray, out: np.ndarray, rows: int, columns: int, row_starts: np.ndarray) -> None:
    """out = matrixᵀ. `row_starts` is `rows × arange(columns)`."""
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            transpose(matrix, row * columns + column, columns, out, row, row_starts, column)


@kernel
def invert(matrix: np.ndarray, size: int, factors: np.ndarray) -> None:
    """In place, for a positive definite matrix: Gauss-Jordan, four pivots to each sweep over the rows."""
    for first in range(0, size, 4):
        for pivot in range(first, first + 4):
            scale = 1 / matrix[pivot * size + pivot]
            for row in range(first, first + 4):
                factors[row - first] = matrix[row * size + pivot]
                matrix[row * size + pivot] = row == pivot
            for column in range(0, size, BLOCK):
                values = load_complex(matrix, pivot * size + column) * scale
                for row in range(first, first + 4):
                    at = row * size + column
                    store(
                        matrix,
                        at,
                        values if row == pivot else load_complex(matrix, at) - values * factors[row - first],
                    )
        for row in range(size):
            if not first <= row < first + 4:
                for offset in range(4):
                    entry = np.uintp(row * size + first + offset)
                    factors[np.uintp(4 * row + offset)], matrix[entry] = matrix[entry], 0
        for column in range(0, size, BLOCK):
            start = first * size + column
            a, b = load_complex(matrix, start), load_complex(matrix, start + size)
            c, d = load_complex(matrix, start + 2 * size), load_complex(matrix, start + 3 * size)
            for row in range(size):
                if not first <= row < first + 4:
                    f = factors[4 * row : 4 * row + 4]
                    values = load_complex(matrix, row * size + column)
                    store(matrix, row * size + column, values - a * f[0] - b * f[1] - c * f[2] - d * f[3])
