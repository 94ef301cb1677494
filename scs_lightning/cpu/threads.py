"""Threads for kernels that release the GIL, as many as torch is allowed."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache

import torch

_local = threading.local()


def thread_count() -> int:
    return getattr(_local, "allowed", None) or torch.get_num_threads()


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Hold torch to `count` threads for a while, leaving `thread_count` as it was.

    Torch's idle threads spin for milliseconds after each operation, which takes a core from our
    kernels. One thread also makes torch's sums the same on any number of cores.
    """
    outer, before = getattr(_local, "allowed", None), torch.get_num_threads()
    _local.allowed = thread_count()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        _local.allowed = outer


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One for each process id, because a forked child inherits a pool but none of its threads.
    return ThreadPoolExecutor(max_workers=max(os.cpu_count() or 1, 4), thread_name_prefix="scs")


def run_parallel(task: Callable[[int, int], None], items: int, workers: int) -> None:
    """Call `task(worker, item)` for every item. A worker runs one item at a time."""
    queue, stop = iter(range(items)), threading.Event()

    def drain(worker: int) -> None:
        for item in queue:
            if stop.is_set():
                return
            task(worker, item)

    others = [_pool(os.getpid()).submit(drain, worker) for worker in range(1, min(workers, items))]
    try:
        drain(0)
    finally:
        stop_early = next(queue, None) is not None
        if stop_early:
            stop.set()
        wait(others)
    for other in others:
        other.result()
