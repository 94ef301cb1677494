"""Gives freed memory back to the system."""

import ctypes
import platform


def trim() -> None:
    """glibc keeps freed arrays of up to 32 MB for itself, and makes larger ones beside them."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
