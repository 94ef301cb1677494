"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]


def solve(times: Operator, nearly_inverse: Operator, left: Tensor, steps: int, tolerance: float) -> Tensor:
    """The x with `times(x)` = `left`, for a symmetric and positive operator."""
    solution, direction, goal = torch.zeros_like(left), nearly_inverse(left), tolerance * left.norm()
    size = (left * direction).sum()
    for _ in range(steps):
        change = times(direction)
        if left.norm() <= goal or not (curvature := (direction * change).sum()) > 0:
            break
        solution, left = solution + size / curvature * direction, left - size / curvature * change
        step, former = nearly_inverse(left), size
        size = (left * step).sum()
        direction = step + size / former * direction
    return solution
