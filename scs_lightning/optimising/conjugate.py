"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor

_PATIENCE = 4  # steps: single ones often gain little

Operator = Callable[[Tensor], Tensor]


def solve(
    times: Operator,
    nearly_inverse: Operator,
    left: Tensor,
    steps: int,
    tolerance: float,
    least_fall: float = 0,
) -> Tensor:
    """The x with `times(x)` = `left`, for a symmetric and positive operator A.

    It stops at a relative `tolerance`, or once a few steps lower xᵀAx − 2xᵀ`left` by under `least_fall`.
    """
    solution, direction, goal = torch.zeros_like(left), nearly_inverse(left), tolerance * left.norm()
    size = (left * direction).sum()
    falls: list[float] = []
    for _ in range(steps):
        if len(falls) >= _PATIENCE and sum(falls[-_PATIENCE:]) < least_fall:
            break
        change = times(direction)
        if left.norm() <= goal or not (curvature := (direction * change).sum()) > 0:
            break
        solution, left = solution + size / curvature * direction, left - size / curvature * change
        falls.append(float(size**2 / curvature))
        step, former = nearly_inverse(left), size
        size = (left * step).sum()
        direction = step + size / former * direction
    return solution
