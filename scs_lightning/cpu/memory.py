"""When freed memory goes back to the system."""

import ctypes
import gc
import platform
from typing import Any, TypeVar

Cached = TypeVar("Cached")

LARGE = 2**21  # pixels, from which memory counts for more than a little time
_droppable: list[Any] = []
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # their numbers for mallopt


def trim() -> None:
    """glibc keeps freed arrays of up to 32 MB for itself, and makes larger ones beside them."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def until_room_is_needed(cached: Cached) -> Cached:
    """For a function under `lru_cache`, whose values `make_room` may drop."""
    _droppable.append(cached)
    return cached


def make_room() -> None:
    """Gives back what earlier jobs left: their tables, their garbage, and the allocator's spare memory."""
    for cached in _droppable:
        cached.cache_clear()
    gc.collect()
    trim()


def keep_freed() -> None:
    """For good. Otherwise glibc returns a network's activations after each step, and faults them in again."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in ((_TRIM_THRESHOLD, 2**28), (_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)
