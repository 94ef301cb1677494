"""Checks of plain arguments, with the same wording everywhere."""

from collections.abc import Iterable, Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any

from . import InputError


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")
    return value


def some_of(name: str, values: str | Iterable[str], choices: Sequence[str]) -> tuple[str, ...]:
    """The chosen values, once each and in the order of `choices`."""
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
    chosen = {one_of(f"One of {name}", value, choices) for value in listed}
    if not chosen:
        raise InputError(f"{name} is empty. Choose from {', '.join(choices)}.")
    return tuple(choice for choice in choices if choice in chosen)


def instance_of(name: str, value: Any, base: type, example: str) -> None:
    if not isinstance(value, base):
        shown = f"the class {value.__name__}" if isinstance(value, type) else f"a {type(value).__name__}"
        raise InputError(f"{name} is {shown}. Give a {base.__name__} instance, such as {example}.")


def as_list(value: Any) -> list[Any]:
    """Lightning's options take None, one thing, or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def size_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))
