"""Whether a file system has locks. Some that clusters use do not."""

import sys
from pathlib import Path


def has_locks(path: Path) -> bool:
    """Tried on that file, which is made if need be.

    Without them filelock would fail, or take a lock that outlives a killed job.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True
