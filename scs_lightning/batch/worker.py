"""One rank's work: separate an image, write its files, and keep its record."""

import errno
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning, explain
from ..reporting.previews import draw_preview
from .folder import RunFolder
from .plan import Task, stamp
from .process import Stop
from .records import Record, append_record
from .separator import Outcome, Separator, encode_picture, encode_statistics

Event = dict[str, Any]
"""News for rank 0, as JSON: a `step`, a `warning` or an image that is `done`."""

# These would fail every later image too.
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@dataclass
class Worker:
    separator: Separator
    folder: RunFolder
    journal: Path
    stop: Stop
    post: Callable[[Event], None]

    def do(self, task: Task) -> None:
        """Do one image. Its failure becomes its record; only a fault of the whole job is raised."""
        self.stop.check()
        record = Record(task.entry.name, "started", stamp(task.entry))
        notes: dict[str, None] = {}

        def on_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if issubclass(category, InputWarning):
                notes[str(message)] = None
            self.post({"kind": "warning", "name": record.name, "text": str(message)})

        with warnings.catch_warnings():
            warnings.showwarning = on_warning
            try:
                self._separate(task, record)
                record.status, record.message = "ok", " ".join(notes)
            except Exception as error:
                self.stop.check()
                if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
                    raise
                self.folder.remove(record.files)
                record = Record(record.name, "failed", record.stamp, message=explain(error))
        append_record(self.journal, record)
        self.post({"kind": "done", "work": task.work, "record": vars(record)})

    def _separate(self, task: Task, record: Record) -> None:
        entry, separator = task.entry, self.separator
        self.folder.remove([*task.former_files, *self.folder.curve_files(entry.name)])
        case = separator.open(entry)
        sample = case.sample
        pictures = {kind: f"{kind}/{sample.output_name}" for kind in separator.picture_folders}
        statistics = f"statistics/{entry.name}.npz"
        for name in (*pictures.values(), statistics):
            if os.path.lexists(self.folder.root / name):
                raise InputError(f"{name} exists, and is not this image's result. Move it, and run again.")
        record.files = dict.fromkeys([*pictures.values(), statistics], 0)
        append_record(self.journal, record)

        def on_step(step: int, metrics: dict[str, float]) -> None:
            self.stop.check()
            where = {"name": entry.name, "position": task.position, "step": step}
            work = task.work * min(1, (step + 1) / max(1, case.module.total_steps))
            self.post({"kind": "step", **where, "work": work, "metrics": metrics})

        outcome = separator.fit(
            case, separator.trainers.options(entry.name, self.folder.root / "logs", on_step)
        )
        for note in outcome.notes:
            warnings.warn(note, InputWarning, stacklevel=1)
        files = {
            pictures[kind]: encode_picture(sample, picture) for kind, picture in outcome.pictures.items()
        }
        files[statistics] = encode_statistics(outcome.result)
        if task.previewed and (preview := _preview(outcome)):
            files[self.folder.preview_name(entry.name)] = preview
            record.previewed = True
        self.folder.write(files)
        record.files = {name: len(content) for name, content in files.items()}
        record.values, record.noise = outcome.values, " ".join(str(outcome.result.noise).split())


def _preview(outcome: Outcome) -> bytes | None:
    try:
        return draw_preview(outcome.result, outcome.pictures.get("bm3d")).to_bytes()
    except (ValueError, OverflowError) as error:
        # Matplotlib cannot draw every value that a user's representation can give. The result stands.
        warnings.warn(f"The report leaves this image out: {explain(error)}", InputWarning, stacklevel=1)
        return None
