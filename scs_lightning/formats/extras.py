"""The libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from .picture import UnusableFileError


def optional_module(name: str, format_name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise UnusableFileError(
            f"is {format_name}, which needs {package}. Install it with `pip install {package}`, or with "
            'the extra ".[formats]".'
        ) from error
