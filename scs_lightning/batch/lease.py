"""Holds a folder where the file system has no locks. The holder keeps writing that it is alive."""

import os
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import Timeout

BEAT_SECONDS, _MISSED_BEATS = 2.0, 5


@contextmanager
def leased(path: Path) -> Iterator[None]:
    """Raises `Timeout` if another job holds it. No clocks are compared, since machines' may differ."""
    if (first := _read(path)) is not None:
        for _ in range(_MISSED_BEATS):
            time.sleep(BEAT_SECONDS)
            if _read(path) not in (first, None):
                raise Timeout(str(path))
    leaving = threading.Event()

    def beat() -> None:
        (draft := path.with_suffix(f".{os.getpid()}")).write_text(uuid.uuid4().hex)
        draft.replace(path)

    def keep_beating() -> None:
        while not leaving.wait(BEAT_SECONDS):
            with suppress(OSError):  # the job meets a full disk by itself
                beat()

    beat()
    (thread := threading.Thread(target=keep_beating, daemon=True)).start()
    try:
        yield
    finally:
        leaving.set()
        thread.join()
        path.unlink(missing_ok=True)


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
