"""Dealings with autograd: gradients computed by hand or chunk by chunk, and the modes that they need."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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


@contextmanager
def default_modes() -> Iterator[None]:
    """Gradients on and autocast off, whatever the caller has set."""
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        yield


def wide_sum(values: Tensor) -> Tensor:
    """A sum in float64 where the device has it: a line search compares nearly equal losses."""
    return values.sum(dtype=None if values.device.type == "mps" else torch.float64)
