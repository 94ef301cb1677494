"""Files that may be gzipped as a whole."""

import gzip
from typing import Any, BinaryIO

GZIP = b"\x1f\x8b"


def unpacked(file: BinaryIO) -> tuple[Any, bool]:
    """The content from its start, and whether it was gzipped."""
    file.seek(0)
    is_gzipped = file.read(2) == GZIP
    file.seek(0)
    return gzip.GzipFile(fileobj=file, mode="rb") if is_gzipped else file, is_gzipped


def packed(content: bytes, suffixes: tuple[str, ...]) -> bytes:
    """With no date, so that equal pixels give equal bytes."""
    return gzip.compress(content, 4, mtime=0) if suffixes[0].endswith(".gz") else content
