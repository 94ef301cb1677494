"""A bridge from gradients computed by hand, or chunk by chunk, to autograd."""

from typing import Any

import torch
from torch import Tensor


class _KnownGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, point: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
        ctx.save_for_backward(gradient)
        return value.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, slope: Tensor) -> tuple[Tensor, None, None]:
        (gradient,) = ctx.saved_tensors
        return gradient * slope.to(gradient.dtype), None, None


def with_gradient(point: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
    """The scalar `value`, as a function of `point` whose gradient there is `gradient`."""
    return _KnownGradient.apply(point, value, gradient)


def wide_sum(values: Tensor) -> Tensor:
    """A sum in float64 where the device has it: a line search compares nearly equal losses."""
    return values.sum(dtype=None if values.device.type == "mps" else torch.float64)
