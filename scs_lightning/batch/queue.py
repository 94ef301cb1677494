"""The images of a job, as the ranks take them, and what happens when a rank's device fails."""

import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from . import JobError
from .plan import Task
from .worker import DeviceFault, Worker

_POLL_SECONDS = 0.02
_MOST_FAULTS_IN_A_ROW = 3  # of the last rank, which has no other to try its image


class Queue:
    """One rank's view of counters that all share, in a torch `Store` or in `OwnCounters`."""

    def __init__(self, store: Any, rank: int, ranks: int, count: int) -> None:
        self._store, self._rank, self._ranks, self._count = store, rank, ranks, count

    def work(self, task_at: Callable[[int], Task], worker: Worker) -> None:
        """Do images until all are settled, or until this rank's device fails and another can go on."""
        faults = 0
        for index, was_returned in self._claims(worker):
            try:
                worker.do(task_at(index))
                faults = 0
            except DeviceFault as fault:
                faults, is_last = faults + 1, self._store.add("retired", 1) == self._ranks
                if is_last:
                    self._store.add("retired", -1)
                    if faults >= _MOST_FAULTS_IN_A_ROW or not worker.device_works():
                        raise JobError(f"no working device is left. The last said: {fault}") from fault
                # An image that a second device cannot do is at fault itself.
                if is_last or was_returned:
                    worker.fail(task_at(index), str(fault))
                    self._store.add("settled", 1)
                else:
                    self._store.set(f"returned/{self._store.add('returned', 1) - 1}", json.dumps(index))
                if is_last:
                    continue
                news = f"The device of rank {self._rank} failed, and the others go on: {fault}"
                worker.warn(task_at(index), news)
                return
            self._store.add("settled", 1)

    def _claims(self, worker: Worker) -> Iterator[tuple[int, bool]]:
        """This rank's own image, then whichever is next. Those given back come last: they may be fatal."""
        index, returned = self._rank, 0
        while index < self._count:
            yield index, False
            index = self._ranks - 1 + self._store.add("claimed", 1)
        while self._store.add("settled", 0) < self._count:
            worker.stop.check()
            if not self._store.check([f"returned/{returned}"]):
                time.sleep(_POLL_SECONDS)
                continue
            if self._store.add(f"taken/{returned}", 1) == 1:
                yield json.loads(self._store.get(f"returned/{returned}")), True
            returned += 1


class OwnCounters:
    """What a lone rank needs of a store."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def add(self, key: str, amount: int) -> int:
        self._counts[key] = self._counts.get(key, 0) + amount
        return self._counts[key]
