"""Muon (Jordan et al., 2024) for the hidden weights, and Adam for the rest.

Muon steps along the momentum with all its singular values set to about one. Each matrix is then put back
to its first norm (Karras et al., 2024). So its rate is an angle, and no length of training lets it grow.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from ..restorers.trained.unet import has_fast_bfloat16

_MOMENTUM, _MEMORY_OF_SQUARES = 0.9, 0.99
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 4  # of Newton and Schulz, with Jordan's coefficients


class Muon(torch.optim.Optimizer):
    def __init__(self, hidden: list[Tensor], every: Iterable[Tensor], rate: float, adams_rate: float) -> None:
        others = [each for each in every if not any(each is matrix for matrix in hidden)]
        groups = [{"params": hidden, "peak_lr": rate}, {"params": others, "peak_lr": adams_rate}]
        super().__init__(groups, {"lr": 0.0})

    def set_rates(self, share: float) -> None:
        for group in self.param_groups:
            group["lr"] = share * group["peak_lr"]

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure and closure()
        for group, update in zip(self.param_groups, (_turn, _adam), strict=True):
            for weight in group["params"]:
                update(weight, self.state[weight], group["lr"])
        return loss


def _turn(weight: Any, state: dict[str, Any], rate: float) -> None:
    if not state:
        state.update(mean=torch.zeros_like(weight), norm=float(weight.norm()))
    ahead = weight.grad.lerp(state["mean"].lerp_(weight.grad, 1 - _MOMENTUM), _MOMENTUM).permute(0, 2, 3, 1)
    move = orthogonalised(ahead.reshape(len(weight), -1)).view(ahead.shape).permute(0, 3, 1, 2)
    weight.sub_(move, alpha=rate * state["norm"] / len(weight) ** 0.5)
    weight.mul_(state["norm"] / weight.norm())


def _adam(weight: Any, state: dict[str, Any], rate: float) -> None:
    if not state:
        state.update(mean=torch.zeros_like(weight), squares=torch.zeros_like(weight), steps=0)
    state["steps"] = steps = state["steps"] + 1
    state["mean"].lerp_(weight.grad, 1 - _MOMENTUM)
    state["squares"].lerp_(weight.grad.square(), 1 - _MEMORY_OF_SQUARES)
    spread = (state["squares"] / (1 - _MEMORY_OF_SQUARES**steps)).sqrt_().add_(1e-8)
    weight.addcdiv_(state["mean"], spread, value=-rate / (1 - _MOMENTUM**steps))


def orthogonalised(wide: Tensor) -> Tensor:
    """U Vᵀ of a matrix U S Vᵀ, roughly."""
    (a, b, c), x = _QUINTIC, wide / wide.norm().clamp_min(1e-20)
    x = x.bfloat16() if has_fast_bfloat16(x.device) else x
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
