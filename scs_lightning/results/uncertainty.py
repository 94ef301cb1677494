"""From plausible truths to error bars and covariances. They leave out the signal's own sample variance.

Each truth x is given noise, and an estimate is made from x + ε as it was from y. Its miss is one that the
real estimate could have made. The errors are the root mean square of such misses.
"""

from collections.abc import Iterable

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from ..fields.arrays import squared
from ..representations.encoder import Statistics
from .truths import KINDS, Truths

RIVALS = 2  # truths under the alternative to an estimated noise
_RIVAL_WEIGHT = 0.6  # so that the alternative lies within two errors
_NORMAL_QUANTILE = 1.96


def weighted(misses: Tensor, rivals: Tensor | None, freedom: int) -> Tensor:
    """Rows D, whose covariance is DᵀD, from misses on a first axis that has that many degrees of `freedom`.

    A spread from few draws is often too small. Student's t makes 1.96 errors a 95% interval all the same.
    """
    rows = misses * (stdtrit(freedom, 0.975) / _NORMAL_QUANTILE / freedom**0.5)
    return rows if rivals is None else torch.cat([rows, rivals * (_RIVAL_WEIGHT / len(rivals) ** 0.5)])


def standard_error(rows: Tensor) -> Tensor:
    """Of a complex value, the root mean square modulus."""
    largest = rows.abs().amax(0).clamp_min(torch.finfo(rows.real.dtype).tiny)
    return squared(rows / largest).sum(0).sqrt() * largest


def covariance(parts: Iterable[tuple[Tensor, np.ndarray]]) -> np.ndarray:
    """From the rows and the standard errors of each class. A complex one has its real parts first.

    The correlations are shrunk as far as so few rows leave them in doubt (Schäfer and Strimmer, 2005), which
    also makes the matrix invertible.
    """
    columns = []
    for rows, errors in parts:
        shares = (rows / standard_error(rows).clamp_min(torch.finfo(rows.real.dtype).tiny)).flatten(1)
        values = shares.cpu().resolve_conj().numpy() * np.ravel(errors).astype(float)
        columns += [values.real, values.imag] if rows.is_complex() else [values]
    matrix = np.hstack(columns)
    size = np.linalg.norm(matrix, axis=0)
    unit = np.nan_to_num(matrix / np.where(size > 0, size, 1))
    correlation, live = unit.T @ unit, np.flatnonzero(size > 0)
    squares = correlation[np.ix_(live, live)][~np.eye(len(live), dtype=bool)] ** 2
    correlation *= 1 - min(1, ((1 - squares) ** 2).sum() / len(matrix) / (squares.sum() + 1e-30))
    np.fill_diagonal(correlation, 1)
    return correlation * size * size[:, None]


def statistics_misses(truths: Truths, count: int, samples: int, is_shrunk: bool) -> Statistics:
    """The rows of φ(x̂)'s error, from `count` truths with so many `samples` of the noise each.

    No separation is needed, since x̂ was fitted to φ(y). Were x the truth, φ(x) would be φ(y) less what the
    noise adds, so the miss is φ(x̂) − φ(y) + φ(x + ε) − φ(x). If the fit `is_shrunk`, it left in on purpose
    a misfit as large as the noise's scatter, and only the excess counts.
    """
    problem = truths.problem
    own = problem.noiseless(truths.signal)

    def misses(count: int, is_rival: bool) -> Statistics:
        each = []
        for index in range(count):
            truth, model, power, _ = truths.scenario(index, is_rival)
            noisy, clean = problem.under_noise(truth, samples, index, model, power), problem.noiseless(truth)
            each.append({key: (noisy[key] - problem.target[key]) + (own[key] - clean[key]) for key in own})
        return {key: torch.cat([one[key] for one in each]) for key in own}

    rivals = None if problem.model.alternative is None else misses(RIVALS, True)
    rows = {}
    for key, values in misses(max(count, KINDS), False).items():
        if is_shrunk:
            mean = values.mean(0)
            by_chance = standard_error(values - mean) / len(values) ** 0.5 / mean.abs().clamp_min(1e-30)
            values = values - mean * (1 - (1 - by_chance.square()).clamp_min(0).sqrt())
        rows[key] = weighted(values, None if rivals is None else rivals[key], len(values))
    return problem.encoder.without_mask(rows, own)
