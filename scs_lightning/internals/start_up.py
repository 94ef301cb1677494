"""Imports Lightning without the parts of its dependencies that no separation uses.

For three class names, Lightning would load all of torchmetrics, and with it torchvision and most of SciPy,
and torch's compiler. That is nearly half of a small job's time. Each is loaded in full once it is needed.
"""

import gc
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

_COMPILER = "torch._dynamo"
_OF_TORCHMETRICS = {"Metric": "metric", "MetricCollection": "collections", "__version__": "__about__"}
_lock = threading.RLock()


@contextmanager
def no_collections() -> Iterator[None]:
    """A library's import makes many objects and no garbage, so the collector would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled and not gc.get_freeze_count():
            gc.freeze()  # these two make them all old at once, where collections would go over each twice
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def import_lightning() -> None:
    with _lock:
        if "pytorch_lightning" in sys.modules:
            return
        import_module("torch")
        with _torchmetrics_in_part():
            try:
                with _no_compiler():
                    import_module("pytorch_lightning")
            except Exception:  # another version may need more of the compiler
                _forget("pytorch_lightning")
                import_module("pytorch_lightning")


def _forget(package: str) -> None:
    for name in [each for each in sys.modules if each.partition(".")[0] == package]:
        del sys.modules[name]


@contextmanager
def _torchmetrics_in_part() -> Iterator[None]:
    """The package's `__init__` waits for the first use of any other name, or the next import from it."""
    if "torchmetrics" in sys.modules or (spec := find_spec("torchmetrics")) is None:
        yield
        return
    package = sys.modules["torchmetrics"] = module_from_spec(spec)
    names, folders = vars(package), package.__path__

    def finish() -> dict[str, Any]:
        with _lock:
            if "__dir__" in names and spec.loader:
                listing, names["__path__"] = names.pop("__dir__"), folders
                try:
                    spec.loader.exec_module(package)
                except BaseException:
                    names["__dir__"] = listing  # so that the next use tries again
                    raise
        return names

    def attribute(name: str) -> Any:
        if name not in finish():
            raise AttributeError(f"module 'torchmetrics' has no attribute {name!r}")
        return names[name]

    try:
        names["_logger"] = logging.getLogger("torchmetrics")
        import_module("torchmetrics.utilities")  # it and `metric` import each other, in this order
        names |= {
            name: getattr(import_module(f"torchmetrics.{at}"), name) for name, at in _OF_TORCHMETRICS.items()
        }
        names.update(__getattr__=attribute, __dir__=lambda: list(finish()))
    except BaseException as error:
        _forget("torchmetrics")
        if not isinstance(error, ImportError):  # a version of another layout is simply loaded in full
            raise
    try:
        yield
    finally:
        if "__dir__" in names:
            del names["__path__"]  # every import from the package asks for it


class _OnceLoaded(type):
    def __instancecheck__(cls, instance: Any) -> bool:
        """No module can have been compiled before the compiler is loaded."""
        kind = getattr(sys.modules.get(f"{_COMPILER}.eval_frame"), cls.__name__, None)
        return kind is not None and isinstance(instance, kind)


def _hidden_once_loaded(function: Callable[..., Any], recursive: bool = True, **_: Any) -> Callable[..., Any]:
    hidden = import_module("torch._compile")._disable_dynamo(function, recursive)  # it imports when called

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return (hidden if _COMPILER in sys.modules else function)(*arguments, **options)

    return call


@contextmanager
def _no_compiler() -> Iterator[None]:
    """Lightning only asks whether a module is a compiled one, and hides its logging from the compiler."""
    stand_in = ModuleType(_COMPILER)

    def withdraw() -> None:
        if sys.modules.get(_COMPILER) is stand_in:
            del sys.modules[_COMPILER]

    def attribute(name: str) -> Any:
        withdraw()
        return getattr(import_module(_COMPILER), name)

    compiled = _OnceLoaded("OptimizedModule", (), {})
    vars(stand_in).update(OptimizedModule=compiled, disable=_hidden_once_loaded, __getattr__=attribute)
    stand_in.__path__, stand_in.__file__ = [], __file__
    sys.modules.setdefault(_COMPILER, stand_in)
    try:
        yield
    finally:
        withdraw()
