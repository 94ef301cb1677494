"""The process-wide state of a job: signals, warnings, the import path. All is put back at the end."""

import _thread
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import torch

from ..errors import InputWarning
from ..internals.lightning import LOGGERS, rank_kept
from ..reporting.console import Notices

_CLOSING_SECONDS = 5
# SLURM sends SIGUSR1 before a job's time runs out, if asked to. Windows has no such signal.
_ENDING_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGUSR1")]


@contextmanager
def job_process() -> Iterator[None]:
    environment, path = dict(os.environ), list(sys.path)
    threads, levels = torch.get_num_threads(), [logger.level for logger in LOGGERS]
    notices = Notices()
    try:
        # Last, so that a user's `class_path` is found but a stray `numpy.py` shadows nothing.
        sys.path.append(os.getcwd())
        for logger in LOGGERS:
            logger.setLevel(logging.ERROR)
        with rank_kept(), warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: notices.warn(str(message))
            yield
    finally:
        for logger, level in zip(LOGGERS, levels, strict=True):
            logger.setLevel(level)
        torch.set_num_threads(threads)
        sys.path[:] = path
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


class Stop:
    """Ends the main thread's work on Ctrl-C, on SIGTERM or SIGUSR1, or when another thread asks.

    The reason is kept and raised again by `check`, because Python drops an exception that a signal
    handler raises inside a destructor or a C callback.
    """

    def __init__(self) -> None:
        self.reason: BaseException | None = None
        self._deaf_until = 0.0
        self._former: dict[int, Any] = {}
        self._thread_id = threading.get_ident()

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING_SIGNALS:
                self._former[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._former.items():
            signal.signal(number, handler)

    def request(self, reason: BaseException) -> None:
        """Raise `reason` in the main thread."""
        if self.reason is None:
            self.reason = reason
            if self._former and hasattr(signal, "pthread_kill"):
                signal.pthread_kill(self._thread_id, signal.SIGTERM)  # this also wakes it from a wait
            elif self._former:
                _thread.interrupt_main(signal.SIGTERM)

    def check(self) -> None:
        if self.reason is not None:
            raise self.reason

    def hold(self) -> None:
        """Give the closing work a moment. Launchers pass a signal on, so one Ctrl-C can arrive twice."""
        self._deaf_until = time.monotonic() + _CLOSING_SECONDS

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if self.reason is None:
            self.reason = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        if time.monotonic() >= self._deaf_until:
            # Always an exit, so that no `except Exception` takes it for one image's failure.
            raise self.reason if not isinstance(self.reason, Exception) else SystemExit(1)
