"""The names, signatures and options that the package offers, in a form that JSON holds."""

import dataclasses
import inspect
import io
import re
from contextlib import redirect_stdout
from importlib import import_module

from scs_lightning.__main__ import main

MODULES = ("", ".metrics", ".minimisers", ".formats", ".data")


def parameters(function):
    """Each as its name, its kind, and its default or None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Those that the package defines, and not Lightning or torch."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("scs_lightning")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {
        name: parameters(member) if inspect.isfunction(member := getattr(cls, name, None)) else None
        for name in sorted(names)
    }


def names():
    found = {}
    for module in (import_module(f"scs_lightning{suffix}") for suffix in MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": signature for member, signature in members(value).items()}
    return found


def options():
    with redirect_stdout(io.StringIO()) as text:
        main(["fit", "--help-all"])
    return sorted(set(re.findall(r"^  (?:-\w(?: \w+)?, )?(--[\w.]+)", text.getvalue(), re.MULTILINE)))
