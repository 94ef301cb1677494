"""Compiles, on a spare core, the kernels that a job will need later. Numba compiles one at a time."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

from .threads import thread_count


@cache
def compile_ahead(rehearsal: Callable[[], None], last_kernel: Any) -> Thread | None:
    """Runs `rehearsal` in a process of its own, unless the last kernel that it calls is already on disk.

    Nothing depends on that process: the job compiles whatever it does not find, and raises any error then.
    """
    folder, name = last_kernel.stats.cache_path, last_kernel.py_func.__qualname__
    if thread_count() == 1 or hasattr(sys, "frozen"):
        return None
    if not folder or any(Path(folder).glob(f"*.{name}-*.nbi")):
        return None
    # Collections and an orderly exit would add a third to its work, and it keeps nothing but the kernels.
    program = f"import gc, os; gc.disable(); from {rehearsal.__module__} import {rehearsal.__name__} as run"
    program += "; run(); os._exit(0)"
    options: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    options["env"] = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-c", program]
    waiter = Thread(target=subprocess.run, args=(command,), kwargs=options, daemon=True)
    waiter.start()
    return waiter
