"""Which images a job has to do, and in what order."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .. import formats
from ..data import Entry, ImageDataModule
from ..errors import InputError
from ..formats.picture import PLANE
from ..reporting.previews import choose_sample
from .folder import RunFolder
from .records import Record

# Beyond this, reading every header would delay the start, and a file's size is guide enough.
_MOST_HEADERS = 1000
# What any image costs before its first pixel, in pixels.
_FIXED_WORK = 64 * 64


@dataclass(slots=True)
class Task:
    entry: Entry
    position: int
    """In the listing."""
    previewed: bool
    """Whether the report shows this image."""
    former_files: list[str]
    """What an earlier job wrote for it."""
    work: int = _FIXED_WORK

    def to_json(self) -> list[Any]:
        entry = json.loads(json.dumps(asdict(self.entry), default=str))
        return [entry, self.position, self.previewed, self.former_files, self.work]

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Task":
        entry, *others = fields
        paths = {key: entry[key] and Path(entry[key]) for key in ("path", "reference", "initial", "tracer")}
        lists = {key: tuple(path and Path(path) for path in entry[key]) for key in ("repeats", "bands")}
        return cls(Entry(**entry | paths | lists), *others)


def stamp(entry: Entry) -> list[int]:
    """Changes whenever one of the image's input files does."""
    marks = [entry.size, entry.mtime_ns]
    for path in (entry.reference, entry.initial, *entry.repeats, entry.tracer, *entry.bands):
        if path is not None:
            try:
                status = path.stat()
            except OSError:
                return []  # Loading the image will say what is wrong.
            marks += [status.st_size, status.st_mtime_ns]
    return marks


def plan_tasks(
    entries: Sequence[Entry], records: dict[str, Record], folder: RunFolder, data: ImageDataModule, ranks: int
) -> list[Task]:
    """The images that are missing, failed or changed.

    Each rank takes the next when it is free, so with the largest first all end together.
    """
    sample = set(choose_sample(range(len(entries))))
    tasks = []
    for position, entry in enumerate(entries):
        record = records.get(entry.name)
        if record and record.status == "ok" and record.stamp == stamp(entry) and folder.is_intact(record):
            continue
        tasks.append(Task(entry, position, position in sample, list(record.files) if record else []))
    if data.resize is None and data.crop is None:
        for task in tasks:
            task.work += _pixels(task.entry, data) if 1 < len(tasks) <= _MOST_HEADERS else task.entry.size
    if ranks > 1:
        tasks.sort(key=lambda task: -task.work)
    # An image that was in hand when a job ended may be what ended it, so it must not hold up the others.
    tasks.sort(key=lambda task: task.entry.name in records and records[task.entry.name].status != "ok")
    return tasks


def _pixels(entry: Entry, data: ImageDataModule) -> int:
    try:
        channels, height, width = formats.probe(entry.path, data.select, data.geometry or PLANE)
    except InputError:
        return 0  # It will fail at once, with its reason.
    return (1 if data.grayscale else channels) * height * width
