"""Counts what a job would ask of a GPU, on a machine without one."""

from collections.abc import Callable
from typing import Any

from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from scs_lightning.cpu.choice import as_on_a_gpu

_TO_THE_HOST = {"cpu", "item", "tolist", "equal", "nonzero", "__bool__", "__float__", "__int__", "__index__"}


class Operations(TorchDispatchMode):
    """Those of the backward passes too, but not views, which launch nothing."""

    count = 0

    def __torch_dispatch__(self, function: Any, kinds: Any, arguments: Any = (), options: Any = None) -> Any:
        self.count += not function.is_view
        return function(*arguments, **options or {})


class Transfers(TorchFunctionMode):
    """An upper bound, since some of these tensors would be on the host already."""

    count = 0

    def __torch_function__(self, function: Any, kinds: Any, arguments: Any = (), options: Any = None) -> Any:
        self.count += getattr(function, "__name__", "") in _TO_THE_HOST
        return function(*arguments, **options or {})


def operations_and_transfers(job: Callable[[], Any]) -> tuple[int, int]:
    with as_on_a_gpu(), Operations() as operations, Transfers() as transfers:
        job()
    return operations.count, transfers.count
