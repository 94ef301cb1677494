"""One rank's work: separate an image, write its files, and keep its record."""

import errno
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from ..errors import InputError, InputWarning, explain
from .folder import RunFolder
from .inputs import sampling_of
from .plan import Task, stamp
from .process import Stop
from .records import Record, append_record
from .separator import Outcome, Separator, encode_statistics
from .statistics_table import file_of

Event = dict[str, Any]
"""News for rank 0, as JSON: a `step`, a `warning` or an image that is `done`."""

# These would fail every later image too.
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


_OF_THE_DEVICE = re.compile(
    r"CUDA (driver )?error|HIP error|CUDNN_STATUS|cuDNN error|CUBLAS_STATUS|cuFFT error|cusolver error"
)


class DeviceFault(Exception):
    """The device failed, and perhaps not through any fault of the image. It may fail every later one too."""


@dataclass
class Worker:
    separator: Separator
    folder: RunFolder
    journal: Path
    stop: Stop
    post: Callable[[Event], None]

    def do(self, task: Task) -> None:
        """Do one image. Its failure becomes its record; only a fault of the job or the device is raised."""
        self.stop.check()
        record = Record(task.entry.name, "started", stamp(task.entry))
        notes: dict[str, None] = {}

        def on_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if issubclass(category, InputWarning):
                notes[str(message)] = None
            self.warn(task, str(message))

        with warnings.catch_warnings():
            warnings.showwarning = on_warning
            try:
                self._separate(task, record)
                record.status, record.message = "ok", " ".join(notes)
                record.warnings = list(notes)
            except Exception as error:
                self.stop.check()
                if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
                    raise
                self.folder.remove(record.files)
                if isinstance(error, RuntimeError) and _OF_THE_DEVICE.search(str(error)):
                    raise DeviceFault(str(error).splitlines()[0]) from error
                record = Record(record.name, "failed", record.stamp, message=explain(error))
        self._settle(task, record)

    def fail(self, task: Task, reason: str) -> None:
        message = f"Each device that tried this image failed: {reason}"
        self._settle(task, Record(task.entry.name, "failed", stamp(task.entry), message=message))

    def warn(self, task: Task, text: str) -> None:
        self.post({"kind": "warning", "name": task.entry.name, "text": text})

    def device_works(self) -> bool:
        """After most errors, CUDA refuses all further work in that process."""
        try:
            return bool(torch.ones(2, device=self.separator.trainers.device).sum() == 2)
        except RuntimeError:
            return False

    def _settle(self, task: Task, record: Record) -> None:
        append_record(self.journal, record)
        self.post({"kind": "done", "work": task.work, "record": vars(record)})

    def _separate(self, task: Task, record: Record) -> None:
        entry, separator = task.entry, self.separator
        self.folder.remove([*task.former_files, *self.folder.curve_files(entry.name)])
        case = separator.open(entry)
        if len(case.parts) > 1 and separator.trainers.checkpoint:
            raise InputError("--ckpt_path continues one image, and not a stack. Select its plane by number.")
        sample = case.sample
        pictures = separator.picture_names(sample)
        statistics = file_of(entry.name)
        names = [*pictures.values(), *[statistics] * separator.has_statistics]
        for name in names:
            if os.path.lexists(self.folder.root / name):
                raise InputError(f"{name} exists, and is not this image's result. Move it, and run again.")
        record.files = dict.fromkeys(names, 0)
        append_record(self.journal, record)

        def options(part: int) -> dict[str, Any]:
            def on_step(step: int, metrics: dict[str, float]) -> None:
                self.stop.check()
                done = (part + min(1, (step + 1) / max(1, case.module.total_steps))) / len(case.parts)
                where = {"name": entry.name, "position": task.position, "step": step}
                news = {"kind": "step", "work": task.work * done, "metrics": {} if part else metrics}
                self.post(news | where)

            return separator.trainers.options(entry.name, self.folder.root / "logs", on_step, not part)

        outcome = separator.fit(case, options)
        for note in outcome.notes:
            warnings.warn(note, InputWarning, stacklevel=1)
        files = {
            pictures[k]: separator.encode_picture(sample, k, picture)
            for k, picture in outcome.pictures.items()
        }
        if separator.has_statistics:
            files[statistics] = encode_statistics(outcome.statistics)
        if task.previewed and (preview := _preview(outcome)):
            files[self.folder.preview_name(entry.name)] = preview
            record.previewed = True
        self.folder.write(files)
        record.files = {name: len(content) for name, content in files.items()}
        record.values, record.noise = outcome.values, " ".join(str(outcome.noise or "").split())
        record.check, record.edges, record.is_stack = outcome.check, outcome.edges, sample.group is not None
        record.sampling = {name: size for name, size in sampling_of(sample)._asdict().items() if size}


def _preview(outcome: Outcome) -> bytes | None:
    try:
        return outcome.preview().to_bytes()
    except (ValueError, OverflowError) as error:
        # Matplotlib cannot draw every value that a user's representation can give. The result stands.
        warnings.warn(f"The report leaves this image out: {explain(error)}", InputWarning, stacklevel=1)
        return None
