"""Small dense matrices in flat float32 buffers, row by row. Rows are padded to a multiple of `BLOCK`.

Of a symmetric matrix, the *lower blocks* are those on and under the diagonal.
Hot indices are unsigned, which spares numba's test for a negative one.
"""

import numpy as np

from .compiling import LANES, part
from .lanes import CELL, load_complex, pack, store, transpose

BLOCK = CELL  # a "complex" vector serves here as two real ones


@part
def padded(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


@part
def multiply(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, rows: int, inner: int, columns: int, lower: bool
) -> None:
    """out = left @ right, four rows at a time, or only its `lower` blocks."""
    stride, width = np.uintp(padded(inner)), padded(columns)
    for row in range(0, rows, 4):
        for column in range(0, row + 1 if lower else columns, BLOCK):
            a = b = c = d = pack(0.0, 0.0)
            for step in range(inner):
                values, at = (
                    load_complex(right, step * width + column),
                    np.uintp(row) * stride + np.uintp(step),
                )
                a += values * left[at]
                b += values * left[at + stride]
                c += values * left[at + stride + stride]
                d += values * left[at + stride + stride + stride]
            store(out, row * width + column, a)
            store(out, (row + 1) * width + column, b)
            store(out, (row + 2) * width + column, c)
            store(out, (row + 3) * width + column, d)


@part
def flip(matrix: np.ndarray, out: np.ndarray, rows: int, columns: int, row_starts: np.ndarray) -> None:
    """out = matrixᵀ. `row_starts` is `padded(rows) × arange(padded(columns))`."""
    width = padded(columns)
    for row in range(0, padded(rows), LANES):
        for column in range(0, columns, LANES):
            transpose(matrix, row * width + column, width, out, row, row_starts, column)


@part
def negated_inverse(matrix: np.ndarray, count: int, panel: np.ndarray, row_starts: np.ndarray) -> None:
    """In place, from the lower blocks of a positive definite matrix of `count` rows, a multiple of four.

    It is the sweep operator (Goodnight, 1979), which keeps the symmetry, with four pivots to each pass.
    """
    size = padded(count)
    for first in range(0, count, 4):
        _take_pivot_rows(matrix, count, first, panel)
        for column in range(0, size, BLOCK):
            at = 4 * size + column
            a, b = load_complex(panel, at), load_complex(panel, at + size)
            c, d = load_complex(panel, at + 2 * size), load_complex(panel, at + 3 * size)
            for row in range(column, count):
                values = load_complex(matrix, row * size + column) - a * panel[np.uintp(row)]
                values = values - b * panel[np.uintp(row + size)] - c * panel[np.uintp(row + 2 * size)]
                store(matrix, row * size + column, values - d * panel[np.uintp(row + 3 * size)])
    for row in range(BLOCK, size, LANES):
        for column in range(0, row - row % BLOCK, LANES):
            transpose(matrix, row * size + column, size, matrix, row, row_starts, column)


@part
def _take_pivot_rows(matrix: np.ndarray, count: int, first: int, panel: np.ndarray) -> None:
    """Moves four rows and columns to `panel`, as u and u/pivot: to subtract u uᵀ/pivot is to sweep them."""
    size, stored = padded(count), padded(first + 1)
    for row in range(4):
        for column in range(0, size, BLOCK):
            at = (first + row) * size + column
            store(panel, row * size + column, load_complex(matrix, at) if column < stored else pack(0.0, 0.0))
            store(matrix, at, pack(0.0, 0.0))
    for column in range(stored - BLOCK, count):
        for row in range(4):
            entry = np.uintp(column * size + first + row)
            if column >= stored:
                panel[np.uintp(row * size + column)] = matrix[entry]
            matrix[entry] = 0
    for row in range(4):
        own = row * size
        scale = np.float32(1) / panel[np.uintp(own + first + row)]
        panel[np.uintp(own + first + row)] = -1
        for later in range(row + 1, 4):
            other, factor = later * size, panel[np.uintp(own + first + later)] * scale
            panel[np.uintp(other + first + row)] = 0
            for column in range(0, size, BLOCK):
                store(
                    panel,
                    other + column,
                    load_complex(panel, other + column) - load_complex(panel, own + column) * factor,
                )
        for later in range(row + 1, 4):
            panel[np.uintp(own + first + later)] = 0
        for column in range(own, own + size, BLOCK):
            store(panel, 4 * size + column, load_complex(panel, column) * scale)
