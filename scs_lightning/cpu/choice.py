"""Whether work takes the CPU kernels, or the plain torch form that any device runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_is_plain = ContextVar("is_plain", default=False)


def has_kernels(device: torch.device) -> bool:
    return device.type == "cpu" and not _is_plain.get()


@contextmanager
def as_on_a_gpu() -> Iterator[None]:
    """So that a machine without one can test and count what it would run."""
    token = _is_plain.set(True)
    try:
        yield
    finally:
        _is_plain.reset(token)
