"""How the ranks talk: rank 0 deals out the images and hears the news, through torch's key-value store.

There is no process group. Nothing is reduced across ranks, so no gradient or metric of one image can
reach another, and no rank can hang in a collective.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from typing import Any, NoReturn

import psutil
from torch.distributed import DistError, PrefixStore, Store, TCPStore

from . import JobError
from .launch import PARENT_VARIABLE, Launcher
from .plan import Task
from .process import Stop
from .queue import Queue
from .worker import Event, Worker

POLL_SECONDS = 0.1
SILENCE_SECONDS = 60
"""A rank that gives no sign of life for this long is dead."""
ARRIVAL_SECONDS = 900
"""How long a rank may take to start, on a cluster with a slow file system."""
_FAREWELL_SECONDS = 5
_TASKS_PER_KEY = 500


class Leader:
    """Rank 0's end. A thread passes the others' news to `listener` and watches for their death."""

    def __init__(self, launcher: Launcher, stop: Stop) -> None:
        self._launcher, self._stop = launcher, stop
        self._store = _connect(launcher)
        self._working = set(range(1, launcher.size))
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def deal(self, tasks: list[Task], job: dict[str, Any], listener: Callable[[Event], None]) -> Queue:
        """Offer the tasks to all ranks."""
        for start in range(0, len(tasks), _TASKS_PER_KEY):
            chunk = [task.to_json() for task in tasks[start : start + _TASKS_PER_KEY]]
            self._store.set(f"tasks/{start // _TASKS_PER_KEY}", json.dumps(chunk))
        self._store.set("job", json.dumps({**job, "tasks": len(tasks)}))
        self._launcher.launch()
        self._thread = threading.Thread(target=self._listen, args=(listener,), daemon=True)
        self._thread.start()
        return Queue(self._store, 0, self._launcher.size, len(tasks))

    def wait(self) -> None:
        """Until the other ranks have done their images."""
        while self._working:
            self._stop.check()
            time.sleep(POLL_SECONDS / 5)

    def close(self) -> None:
        """Send the other ranks home, whether or not they are done."""
        self._closing.set()
        if self._thread is not None:
            self._thread.join()
        self._launcher.end_children()
        try:
            self._store.set("closed", "")
            elsewhere = [rank for rank in self._working if rank not in self._launcher.children]
            # A refusal comes so early that some ranks may still be starting.
            refused = self._thread is None and self._stop.reason is None
            deadline = time.monotonic() + (SILENCE_SECONDS if refused else _FAREWELL_SECONDS)
            # The store ends with this process, and they should first hear that nothing went wrong with it.
            farewells = [f"left/{rank}" for rank in elsewhere]
            while time.monotonic() < deadline and not self._store.check(farewells):
                time.sleep(POLL_SECONDS)
        except DistError:
            pass  # torchrun holds the store, and has gone: then so have the ranks.

    def _listen(self, listener: Callable[[Event], None]) -> None:
        heard = dict.fromkeys(self._working, 0)
        beats = dict.fromkeys(self._working, 0)
        # Counted in polls and not by the clock, which runs on while a job is suspended.
        silent_polls = dict.fromkeys(self._working, 0)
        try:
            while self._working and not self._closing.wait(POLL_SECONDS):
                for rank in sorted(self._working):
                    child = self._launcher.children.get(rank)
                    status = child.poll() if child else None
                    finished = self._store.check([f"finished/{rank}"])
                    while self._store.check([key := f"news/{rank}/{heard[rank]}"]):
                        event = json.loads(self._store.get(key))
                        self._store.delete_key(key)
                        heard[rank] += 1
                        if event["kind"] == "fault":
                            raise JobError(f"rank {rank} stopped: {event['text']}")
                        listener(event | {"rank": rank})
                    beat = self._store.add(f"beat/{rank}", 0)
                    silent_polls[rank] = silent_polls[rank] + 1 if beat == beats[rank] else 0
                    beats[rank] = beat
                    if finished:
                        self._working.remove(rank)
                    elif status is not None:
                        raise JobError(f"rank {rank} died ({_describe_exit(status)}).")
                    elif silent_polls[rank] * POLL_SECONDS > (SILENCE_SECONDS if beat else ARRIVAL_SECONDS):
                        self._working.remove(rank)
                        raise JobError(f"rank {rank} does not answer: it has died, or its machine has.")
        except DistError as error:
            self._stop.request(JobError(f"the ranks lost touch: {str(error).splitlines()[0]}"))
        except Exception as error:
            self._stop.request(error)


class Follower:
    """Another rank's end. A thread gives signs of life, and ends the process when rank 0 is gone."""

    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher
        self._store: Store | None = None
        self._sent = 0
        self._leaving = threading.Event()
        parent = os.environ.get(PARENT_VARIABLE)
        self._thread = threading.Thread(target=self._watch, args=(parent,), daemon=True)
        self._thread.start()
        launcher.launch()
        self._store = self.store = _connect(launcher)

    def job(self) -> dict[str, Any]:
        while not self.store.check(["job"]):
            time.sleep(POLL_SECONDS)
        return json.loads(self.store.get("job"))

    def work(self, count: int, worker: Worker) -> None:
        @lru_cache(maxsize=1)
        def chunk(number: int) -> list[Any]:
            return json.loads(self.store.get(f"tasks/{number}"))

        queue = Queue(self.store, self._launcher.rank, self._launcher.size, count)
        try:
            queue.work(
                lambda index: Task.from_json(chunk(index // _TASKS_PER_KEY)[index % _TASKS_PER_KEY]), worker
            )
        except DistError:
            self._quit("rank 0 is gone")

    def post(self, event: Event) -> None:
        try:
            self.store.set(f"news/{self._launcher.rank}/{self._sent}", json.dumps(event))
        except DistError:
            self._quit("rank 0 is gone")
        self._sent += 1

    def finish(self) -> None:
        """Report this rank's images done, and wait for the ranks that it started."""
        self._leaving.set()
        self._thread.join()
        sys.stdout.flush()  # Rank 0 does not wait for this process to wind down.
        self.store.set(f"finished/{self._launcher.rank}", "")
        for child in self._launcher.children.values():
            child.wait()

    def fail(self, reason: str) -> None:
        self._leaving.set()
        self._thread.join()
        self.post({"kind": "fault", "text": reason})
        self._launcher.end_children()
        with suppress(DistError):
            self.store.set(f"left/{self._launcher.rank}", "")

    def _watch(self, parent: str | None) -> None:
        try:
            while not self._leaving.wait(2 * POLL_SECONDS):
                if parent is not None and not _is_running(int(parent)):
                    self._quit("the process that started it is gone")
                if self._store is not None:
                    self._store.add(f"beat/{self._launcher.rank}", 1)
                    if self._store.check(["closed"]):
                        self._store.set(f"left/{self._launcher.rank}", "")
                        self._quit("rank 0 has ended the job")
        except DistError:
            self._quit("rank 0 is gone")

    def _quit(self, reason: str) -> NoReturn:
        print(f"scs: rank {self._launcher.rank} stops: {reason}.", file=sys.stderr, flush=True)
        self._launcher.end_children()
        os._exit(1)  # The main thread may be deep in a long computation.


def _connect(launcher: Launcher) -> Store:
    host, port = launcher.address
    hosts = launcher.rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
    try:
        patience, has_libuv = timedelta(seconds=ARRIVAL_SECONDS), sys.platform != "win32"
        store = TCPStore(host, port, None, hosts, patience, wait_for_workers=False, use_libuv=has_libuv)
    except DistError as error:
        raise JobError(
            f"the ranks cannot meet at {host}:{port}: {str(error).splitlines()[0]}. "
            "Check MASTER_ADDR and MASTER_PORT."
        ) from error
    # torchrun keeps its store when it restarts the ranks.
    return PrefixStore(f"scs/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}", store)


def _is_running(process: int) -> bool:
    """Not by getppid: on Windows, a virtual environment's launcher stands between the two."""
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _describe_exit(status: int) -> str:
    if status == -9:
        return "killed, perhaps for want of memory"
    return f"signal {-status}" if status < 0 else f"exit status {status}"
