"""L-BFGS for a loss whose noise changes from step to step, but not within one.

Each step's line search and curvature pair come from the same batch of noise (Schraudolph, Yu and
Günter, 2007). Nothing depends on the scale of the loss, as torch's own L-BFGS does.
"""

from collections.abc import Callable
from math import isfinite
from typing import Any

import torch
from torch import Tensor

_MEMORY = 10
_LARGE = 2**22  # values; beyond this, half the history saves hundreds of megabytes
_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 8


def _dot(first: Tensor, second: Tensor) -> float:
    value = float(torch.dot(first, second))
    if 1e-25 < abs(value) < float("inf") or first.device.type == "mps":
        return value
    return float(torch.dot(first.double(), second.double()))


class NoisyLBFGS(torch.optim.Optimizer):
    """Optimises one tensor. `lr` scales the first trial of each line search.

    Set `fixed_loss` while the loss stays the same between steps: that saves one evaluation in two.
    `freedom`, which is positive and broadcasts against the tensor, is the first guess at the inverse Hessian.
    """

    def __init__(self, parameter: Tensor) -> None:
        super().__init__([parameter], {"lr": 1.0})
        self.fixed_loss = False
        self.freedom: Tensor | None = None
        self.loss = float("nan")  # where the last step ended

    @torch.no_grad()
    def step(self, closure: Callable[[], Any]) -> float:  # type: ignore[override]
        (parameter,) = self.param_groups[0]["params"]
        state, point = self.state[parameter], parameter.view(-1)
        pairs = state.setdefault("pairs", [])

        def evaluate() -> tuple[float, Tensor]:
            with torch.enable_grad():
                loss = closure()
            return float(loss), parameter.grad.flatten().clone()

        known = state.pop("known", None)
        loss, gradient = known or evaluate()
        self.loss = loss
        direction = self._direction(pairs, loss, gradient).mul_(self.param_groups[0]["lr"])
        slope, start, length = _dot(gradient, direction), point.clone(), 1.0
        if not slope < 0:
            pairs.clear()
            return evaluate()[0] if known else loss  # Lightning wants the closure run in every step
        for _ in range(_MOST_TRIALS):
            point.copy_(start).add_(direction, alpha=length)
            new_loss, new_gradient = evaluate()
            if new_loss <= loss + _SUFFICIENT_DECREASE * length * slope:
                break
            # The minimum of the parabola through what is known, kept from both ends of the interval.
            shrink = -slope * length / (2 * (new_loss - loss - slope * length)) if isfinite(new_loss) else 0
            length *= min(max(shrink, 0.1), 0.5)
        else:
            point.copy_(start)
            pairs.clear()
            return loss
        self.loss, move, change = new_loss, direction.mul_(length), new_gradient - gradient
        if (curvature := _dot(move, change)) > 0:
            pairs.append([move, change, curvature])
            del pairs[: -(_MEMORY if len(point) <= _LARGE else _MEMORY // 2)]
        if self.fixed_loss:
            state["known"] = [new_loss, new_gradient]
        return loss

    def _freed(self, vector: Tensor) -> Tensor:
        shape = self.param_groups[0]["params"][0].shape
        return vector if self.freedom is None else (vector.view(shape) * self.freedom).view(-1)

    def _direction(self, pairs: list[list[Any]], loss: float, gradient: Tensor) -> Tensor:
        """The two-loop recursion. Without a history, the step that would take a linear loss to zero."""
        direction = -gradient
        if not pairs:
            direction = self._freed(direction)
            norm = -_dot(gradient, direction)
            return direction.mul_(abs(loss) / norm if norm > 0 else 0)
        shares = []
        for move, change, curvature in reversed(pairs):
            shares.append(_dot(move, direction) / curvature)
            direction.sub_(change, alpha=shares[-1])
        _, change, curvature = pairs[-1]
        direction = self._freed(direction).mul_(curvature / _dot(change, self._freed(change)))
        for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction.add_(move, alpha=share - _dot(change, direction) / curvature)
        return direction
