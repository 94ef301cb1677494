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
from ..methods.base import Stages
from ..noise.observation_model import ObservationModel
from ..representations.encoder import Statistics
from .truths import LIKELIEST, SHARPEST, Truths

RIVALS = 2  # draws of the noise for each rival
FEWEST_TRUTHS = 4  # they hold one of each kind of guess
_NORMAL_QUANTILE = 1.96
SHARPEST_WEIGHT = 0.6  # that rival is a bound, so it lies near the end of the 95% interval


def error_rows(misses: Tensor, freedom: int, rivals: list[Tensor]) -> Tensor:
    """Rows D, whose covariance is DᵀD, from misses on a first axis that has that many degrees of `freedom`.

    A spread from few draws is often too small. Student's t makes 1.96 errors a 95% interval all the same.
    `rivals` are the misses under explanations of y that are less likely, but that the errors must cover.
    """
    rows = misses * (stdtrit(freedom, 0.975) / _NORMAL_QUANTILE / freedom**0.5)
    return torch.cat([rows, *(each / len(each) ** 0.5 for each in rivals)])


def standard_error(rows: Tensor) -> Tensor:
    """Of a complex value, the root mean square modulus."""
    largest = rows.abs().amax(0).clamp_min(torch.finfo(rows.real.dtype).tiny)
    return squared(rows / largest).sum(0).sqrt() * largest


def covariance(parts: Iterable[tuple[Tensor, np.ndarray]]) -> np.ndarray:
    """From the rows and the standard errors of each class. A complex one has its real parts first."""
    columns, sizes = [], []
    for rows, errors in parts:
        shares = rows / standard_error(rows).clamp_min(torch.finfo(rows.real.dtype).tiny)
        values = shares.reshape(len(rows), -1).cpu().resolve_conj().numpy() * np.ravel(errors).astype(float)
        values = np.hstack([values.real, values.imag]) if rows.is_complex() else values
        sizes.append(size := np.linalg.norm(values, axis=0))
        unit = np.nan_to_num(values / np.where(size > 0, size, 1))
        columns.append(unit * _trust_in_correlations(unit[:, size > 0]) ** 0.5)
    matrix, size = np.hstack(columns), np.hstack(sizes)
    correlation = matrix.T @ matrix
    np.fill_diagonal(correlation, 1)
    return correlation * size * size[:, None]


def _trust_in_correlations(unit: np.ndarray) -> float:
    """The share to keep of those between unit columns, from so few rows (Schäfer and Strimmer, 2005).

    Keeping less than all also makes the matrix invertible.
    """
    squares = (unit.T @ unit)[~np.eye(unit.shape[1], dtype=bool)] ** 2
    least = len(unit) / sum(unit.shape)  # a class without any may still be correlated with another
    return max(least, 1 - ((1 - squares) ** 2).sum() / len(unit) / (squares.sum() + 1e-30))


def standard_errors(truths: Truths, stages: Stages) -> Statistics:
    """Of φ(x̂), from as few draws as every separation can afford. It uses `truths` up."""
    samples = stages.error_samples // FEWEST_TRUTHS
    misses = statistics_misses(truths, FEWEST_TRUTHS, samples, stages.is_shrunk, is_last_use=True)
    return {key: standard_error(rows) for key, rows in misses.items()}


def statistics_misses(
    truths: Truths, count: int, samples: int, is_shrunk: bool, is_last_use: bool = False
) -> Statistics:
    """The rows of φ(x̂)'s error, from `count` truths with so many `samples` of the noise each.

    No separation is needed, since x̂ was fitted to φ(y). Were x the truth, φ(x) would be φ(y) less what the
    noise adds, so the miss is φ(x̂) − φ(y) + φ(x + ε) − φ(x). If the fit `is_shrunk`, it left in on purpose
    a misfit as large as the noise's scatter, and only the excess counts.

    Behind a beam the same holds for the sharpened y, which has only a part of x.
    """
    problem = truths.problem.sharpened
    own = problem.noiseless(truths.signal)

    def misses(count: int, model: ObservationModel, lets_go: bool = False) -> Statistics:
        problem.encoder.release()
        scenarios = truths.scenarios(range(count), model)
        if lets_go:
            truths.let_go()
        images, powers = [each.seen for each in scenarios], [each.power for each in scenarios]
        added = problem.added_by_noise(images, powers, samples, model)
        for index, each in enumerate(scenarios):
            if each.truth is each.seen:
                continue
            seen, true = problem.noiseless(each.seen), problem.noiseless(each.truth)
            for key in own:
                added[key][index * samples : (index + 1) * samples] += seen[key] - true[key]
        return {key: added[key] + (own[key] - problem.target[key]) for key in own}

    rivals = [misses(RIVALS, model) for model in filter(None, [problem.model.alternative])]
    if truths.problem.deconvolution is not None:
        rivals.append(_unseen_misses(truths))
    rows = {}
    for key, values in misses(count, problem.model, is_last_use).items():
        values = _less_chance_misfit(values) if is_shrunk else values
        rows[key] = error_rows(values, len(values), [each[key] for each in rivals])
    return problem.encoder.without_mask(rows, own)


def _unseen_misses(truths: Truths) -> Statistics:
    """What the most power that a beam could hide does to φ."""
    of, seen = truths.problem.encoder.of, truths.seen_part(truths.signal)
    usual = of(truths.with_unseen(seen, 0, LIKELIEST))
    sharpest = [of(truths.with_unseen(seen, index, SHARPEST)) for index in range(RIVALS)]
    return {
        key: SHARPEST_WEIGHT * torch.stack([each[key] - usual[key] for each in sharpest]) for key in usual
    }


def _less_chance_misfit(misses: Tensor) -> Tensor:
    """With their mean shrunk, until its square is only what it had over their variance."""
    mean = misses.mean(0)
    spread = standard_error(misses - mean) / len(misses) ** 0.5
    kept = (1 - (spread / mean.abs().clamp_min(1e-30)).square()).clamp_min(0).sqrt()
    return misses - mean * (1 - kept)
