"""L-BFGS for a loss whose noise changes from step to step, but not within one.

Each step's line search and curvature pair come from the same noise (Schraudolph, Yu and Günter, 2007): of a
large batch, only from a part (Byrd et al., 2016). Nothing depends on the scale of the loss, as torch's own
L-BFGS does. All stays on the device but for one transfer in each trial of the line search.
"""

from collections.abc import Callable
from math import isfinite
from typing import Any

import torch
from lightning_utilities import apply_to_collection
from torch import Tensor

from ..internals.torch import UncompiledOptimizer

_MEMORY, _LEAST_MEMORY = 10, 2
_REMEMBERED = 2**23  # values in each half of the history, unless the least memory needs more
_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 8


def _number_if_scalar(values: Tensor) -> Tensor | float:
    return values if values.ndim else float(values)


class NoisyLBFGS(UncompiledOptimizer):
    """Optimises one tensor. `lr` scales the first trial of each line search.

    Set `fixed_loss` while the loss stays the same between steps: that saves one evaluation in two.
    `preconditioner`, positive and broadcast against the tensor, is the first guess at the inverse Hessian.
    With a `rest`, the closure gives the loss of that share of the batch while `on_rest`, or else the other.
    """

    def __init__(self, parameter: Tensor) -> None:
        super().__init__([parameter], {"lr": 1.0})
        self.fixed_loss, self.rest, self.on_rest = False, 0.0, False
        self.preconditioner: Tensor | None = None
        self.loss = float("nan")  # where the last step ended

    @torch.no_grad()
    def step(self, closure: Callable[[], Any]) -> float:  # type: ignore[override]
        (parameter,) = self.param_groups[0]["params"]
        state, point = self.state[parameter], parameter.view(-1)
        pairs = state.setdefault("pairs", [])

        def evaluate(on_rest: bool = False) -> tuple[Tensor, Tensor]:
            """The gradient is in units of the first loss, so that float32 holds its products."""
            self.on_rest = on_rest
            with torch.enable_grad():
                loss = closure().detach().double()
            self.on_rest = False
            if "unit" not in state:
                state["unit"] = loss.abs().where(loss != 0, 1)
            gradient, parameter.grad = parameter.grad, None
            return loss, gradient.flatten().div_(state["unit"])

        loss, gradient = state.pop("known", None) or evaluate()
        loss = torch.as_tensor(loss, dtype=torch.float64, device=point.device)
        probed, probed_gradient = loss, gradient
        if self.rest:
            rest_loss, rest_gradient = evaluate(on_rest=True)
            loss, gradient = loss.lerp(rest_loss, self.rest), gradient.lerp(rest_gradient, self.rest)
        direction = self._direction(pairs, loss / state["unit"], gradient).mul_(self.param_groups[0]["lr"])
        del pairs[: 1 - min(max(_REMEMBERED // len(point), _LEAST_MEMORY), _MEMORY)]  # room for this step's
        slopes = [each.dot(direction).double() * state["unit"] for each in (gradient, probed_gradient)]
        before = [loss, probed, *slopes]
        start, length = point.clone(), 1.0
        for _ in range(_MOST_TRIALS):
            torch.add(start, direction, alpha=length, out=point)
            new_loss, new_gradient = evaluate()
            curvature = direction.dot(change := new_gradient - probed_gradient).double() * length
            first, own, slope, own_slope, new, bend = torch.stack([*before, new_loss, curvature]).tolist()
            if not slope < 0:
                break
            # To first order the fall of the whole batch's loss, and beyond it that of the probed part's.
            rise = new - own + length * (slope - own_slope)
            if rise <= _SUFFICIENT_DECREASE * length * slope:
                if bend > 0:
                    pairs.append([direction.mul_(length), change, bend])
                if self.fixed_loss:
                    state["known"] = [new_loss, new_gradient]
                self.loss = first + rise
                return first
            # The minimum of the parabola through what is known, kept from both ends of the interval.
            shrink = -slope * length / (2 * (rise - slope * length)) if isfinite(rise) else 0
            length *= min(max(shrink, 0.1), 0.5)
        point.copy_(start)
        pairs.clear()
        self.loss = first
        return first

    def state_dict(self) -> dict[str, Any]:
        """With scalars as numbers, since torch would load a tensor in the parameter's lower precision."""
        stored = super().state_dict()
        return stored | {"state": apply_to_collection(stored["state"], Tensor, _number_if_scalar)}

    def _preconditioned(self, vector: Tensor) -> Tensor:
        shape = self.param_groups[0]["params"][0].shape
        return vector if self.preconditioner is None else (vector.view(shape) * self.preconditioner).view(-1)

    def _direction(self, pairs: list[list[Any]], loss: Tensor, gradient: Tensor) -> Tensor:
        """The two-loop recursion. Without a history, the step that would take a linear loss to zero."""
        direction = -gradient
        if not pairs:
            direction = self._preconditioned(direction)
            return direction.mul_((abs(loss) / -gradient.dot(direction)).to(direction).nan_to_num(0, 0, 0))
        shares = []
        for move, change, curvature in reversed(pairs):
            shares.append(move.dot(direction) / curvature)
            direction.addcmul_(change, shares[-1], value=-1)
        _, change, curvature = pairs[-1]
        scale = (curvature / change.dot(self._preconditioned(change))).nan_to_num(0, 0)
        direction = self._preconditioned(direction).mul_(scale)
        for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction.addcmul_(move, share - change.dot(direction) / curvature)
        return direction
