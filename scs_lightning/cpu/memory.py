"""When freed memory goes back to the system."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # their numbers for mallopt


def trim() -> None:
    """glibc keeps freed arrays of up to 32 MB for itself, and makes larger ones beside them."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def keep_freed() -> None:
    """For good. Otherwise glibc returns a network's activations after each step, and faults them in again."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in ((_TRIM_THRESHOLD, 2**28), (_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)
