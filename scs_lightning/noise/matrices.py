"""Fields of small symmetric matrices, (C, C, …): one for each mode, or for each pixel."""

import numpy as np

_ROUNDING = 2e-3  # of a correlation, as in a table of four digits
_NIL = 1e-7  # a smaller share of a variance is float32's rounding


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("cc...->c...", matrices)


def outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, None] * vectors


def cholesky(matrices: np.ndarray) -> np.ndarray:
    """Lower triangles L with LLᵀ = M. NumPy's refuses a singular M, where these have a column of zeros."""
    roots, variances = np.zeros_like(matrices), diagonal(matrices).clip(0)
    for c in range(len(matrices)):
        column = matrices[c:, c] - np.einsum("ik...,k...->i...", roots[c:, :c], roots[c, :c])
        pivot = np.sqrt(np.where(column[0] > _NIL * variances[c], column[0], np.inf))
        # Rounding beside a small pivot must not give a row more than its variance.
        left = np.sqrt((variances[c:] - (roots[c:, :c] ** 2).sum(1)).clip(0))
        roots[c:, c] = (column / pivot).clip(-left, left)
    return roots


def are_covariances(matrices: np.ndarray) -> np.ndarray:
    """Where they are symmetric and positive semi-definite, but for rounding."""
    roots, variances = cholesky(matrices), diagonal(matrices)
    errors = np.abs(np.einsum("ik...,jk...->ij...", roots, roots) - matrices)
    return (errors <= _ROUNDING * outer(np.sqrt(variances.clip(0)))).all((0, 1))
