"""What became of each image: one line of JSON in the journal of the process that did it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..formats.configs import FORMAT_VERSION, check_format_version
from ..reporting.table import Row, printable


@dataclass
class Record:
    name: str
    status: Literal["started", "ok", "failed"]
    """`started` is written before the image's files, so that no file of ours goes unlisted."""
    stamp: list[int] = field(default_factory=list)
    """Size and time of change of the input, its reference, its start, its repeats and its tracer."""
    files: dict[str, int] = field(default_factory=dict)
    """The files written, relative to the run folder, and their sizes."""
    message: str = ""
    values: dict[str, float] = field(default_factory=dict)
    """The numeric columns of results.csv."""
    previewed: bool = False
    noise: str = ""
    check: str = ""
    """`passed` or `failed`. The message has the words of a failure."""

    edges: str = ""
    """`open` or `periodic`, where the statistics have edges."""
    warnings: list[str] = field(default_factory=list)
    """Those that the message joins."""
    sampling: dict[str, Any] = field(default_factory=dict)
    """The size of a pixel, for the table of statistics."""
    is_stack: bool | None = None
    """Whether the statistics have a first axis of planes. Formats 1 and 2 did not say."""

    def row(self) -> Row:
        text = {"file": printable(self.name), "status": self.status, "message": printable(self.message)}
        return {
            **text,
            **self.values,
            "edges": self.edges,
            "check": self.check,
            "noise": printable(self.noise),
        }


def append_record(journal: Path, record: Record) -> None:
    with journal.open("a", encoding="ascii") as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION, **vars(record)}) + "\n")


def read_records(journal: Path) -> Iterator[Record]:
    with journal.open("rb") as file:
        for line in file:
            try:
                fields = json.loads(line)
            except ValueError:
                continue  # Cut short by a kill or a full disk: its image counts as not done.
            check_format_version(fields.pop("format_version"), journal)
            yield Record(**fields)
