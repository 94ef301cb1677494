"""Threads for kernels that release the GIL, as many as torch is allowed."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import TypeVar

import torch

Item = TypeVar("Item")
Value = TypeVar("Value")
_SHARED_PIXELS = range(2**14, 2**20)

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
    with _holders(os.getpid()).one_more() if outer is None else nullcontext():
        _local.allowed = outer or before
        torch.set_num_threads(count)
        try:
            yield
        finally:
            torch.set_num_threads(before)
            _local.allowed = outer


class _Holders:
    """`torch.set_num_threads` also sets what new threads start with. The last holder puts that back."""

    def __init__(self) -> None:
        self._lock, self._count, self._default = threading.Lock(), 0, 1

    @contextmanager
    def one_more(self) -> Iterator[None]:
        with self._lock:
            if not self._count:
                self._default = _in_a_new_thread(torch.get_num_threads)
            self._count += 1
        try:
            yield
        finally:
            with self._lock:
                self._count -= 1
                if not self._count:
                    _in_a_new_thread(partial(torch.set_num_threads, self._default))


@cache
def _holders(process: int) -> _Holders:
    return _Holders()


def _in_a_new_thread(function: Callable[[], Value]) -> Value:
    """Not in a pool, which refuses work once the main thread has ended."""
    values: list[Value] = []
    (thread := threading.Thread(target=lambda: values.append(function()))).start()
    thread.join()
    return values[0]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One for each process id, because a forked child inherits a pool but none of its threads.
    return ThreadPoolExecutor(max_workers=max(os.cpu_count() or 1, 4), thread_name_prefix="scs")


def map_parallel(task: Callable[[int], Value], items: int, workers: int) -> list[Value]:
    """`task(item)` for every item. Tasks may call torch, which runs each on its one thread."""
    results: dict[int, Value] = {}

    def run(worker: int, item: int) -> None:
        if torch.get_num_threads() != 1:
            torch.set_num_threads(1)  # a pool thread keeps its own setting
        _local.allowed = getattr(_local, "allowed", None) or 1
        results[item] = task(item)

    with torch_threads(1):
        run_parallel(run, items, workers)
    return [results[item] for item in range(items)]


def map_planes(task: Callable[[Item], Value], items: Sequence[Item], pixels: int) -> list[Value]:
    """For work on planes of so many pixels. Small ones are not worth a thread, and large ones its memory."""
    if pixels not in _SHARED_PIXELS or len(items) == 1:
        return list(map(task, items))
    return map_parallel(lambda item: task(items[item]), len(items), thread_count())


def run_parallel(task: Callable[[int, int], None], items: int, workers: int) -> None:
    """Call `task(worker, item)` for every item. A worker runs one item at a time."""
    queue = deque(range(items))

    def drain(worker: int) -> None:
        while True:
            try:
                item = queue.popleft()
            except IndexError:
                return
            task(worker, item)

    others = [_pool(os.getpid()).submit(drain, worker) for worker in range(1, min(workers, items))]
    try:
        drain(0)
    except BaseException:
        queue.clear()
        raise
    finally:
        wait(others)
    for other in others:
        other.result()
