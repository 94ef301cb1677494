"""Whether work takes the CPU kernels, or the plain torch form that any device runs.

The kernels need numba, so their modules are imported only once `has_kernels` has said yes.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ..errors import InputError
from ..internals.start_up import no_collections

if TYPE_CHECKING:
    import torch

Method = TypeVar("Method", bound=Callable[..., Any])

_is_plain = ContextVar("is_plain", default=False)
_failures: list[str] = []


class KernelError(Exception):
    """Numba could not compile a kernel."""


def has_kernels(device: "torch.device") -> bool:
    return device.type == "cpu" and not _is_plain.get() and _numba_loads() and not _failures


def or_plain(method: Method) -> Method:
    """If a kernel fails to compile, the object's `drop_kernels` is called, and the method runs again."""

    @wraps(method)
    def attempt(self: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return method(self, *arguments, **options)
        except KernelError as error:
            _give_up(str(error))
            self.drop_kernels()
            return method(self, *arguments, **options)

    return cast(Method, attempt)


@cache
def say_once(notice: str) -> None:
    logging.getLogger("scs_lightning").warning(notice)


@cache
def _numba_loads() -> bool:
    try:
        with no_collections():
            import_module(".lanes", __package__)
    except InputError:
        raise
    except Exception as error:  # a broken installation may raise anything
        _give_up(f"{type(error).__name__}: {error}")
    return not _failures


def _give_up(reason: str) -> None:
    _failures.append(reason.strip().splitlines()[0].rstrip("."))
    say_once(f"The CPU kernels cannot be used ({_failures[0]}). Plain torch does their work, but is slower.")


@contextmanager
def as_on_a_gpu() -> Iterator[None]:
    """So that a machine without one can test and count what it would run."""
    token = _is_plain.set(True)
    try:
        yield
    finally:
        _is_plain.reset(token)
