"""Rank 0's view of the job: it turns every rank's news into progress, charts and results.csv."""

import threading
import time

from ..reporting.console import Notices, Progress
from ..reporting.previews import Preview, choose_sample
from ..reporting.table import Row, format_csv, printable
from ..reporting.tracking import Tracker
from .folder import RunFolder
from .records import Record
from .worker import Event

# results.csv is written anew as images finish, but never takes more than this share of the time.
_TABLE_TIME_SHARE = 0.01


class Monitor:
    def __init__(
        self, folder: RunFolder, done: dict[str, Record], progress: Progress, tracker: Tracker
    ) -> None:
        self._folder, self._progress, self._tracker = folder, progress, tracker
        self.records = done
        self._notices = Notices()
        self._lock = threading.Lock()
        self._table_due = 0.0

    def hear(self, event: Event) -> None:
        rank = event.get("rank", 0)
        with self._lock:
            if event["kind"] == "step":
                self._progress.step(rank, event["work"])
                name = printable(event["name"])
                self._tracker.log_step(name, event["position"], rank, event["step"], event["metrics"])
            elif event["kind"] == "warning":
                self._notices.warn(event["text"], event["name"])
            else:
                self._image_done(Record(**event["record"]), rank, event["work"])

    def rows(self) -> list[Row]:
        return [self.records[name].row() for name in sorted(self.records)]

    def previews(self) -> list[tuple[Row, Preview]]:
        """The pictures of the report's sample."""
        names = [name for name in sorted(self.records) if self.records[name].previewed]
        paths = {name: self._folder.root / self._folder.preview_name(name) for name in names}
        names = choose_sample([name for name in names if paths[name].exists()])
        return [(self.records[name].row(), Preview.read(paths[name])) for name in names]

    def write_table(self) -> None:
        start = time.monotonic()
        self._folder.write({"results.csv": format_csv(self.rows())})
        self._table_due = start + (time.monotonic() - start) / _TABLE_TIME_SHARE

    def _image_done(self, record: Record, rank: int, work: int) -> None:
        self.records[record.name] = record
        self._progress.image_done(rank, work, failed=record.status == "failed")
        self._tracker.log_image(record.row(), rank)
        if self._tracker.overview_is_due(record.previewed):
            self._tracker.log_overview(self.rows(), self.previews())
        if time.monotonic() >= self._table_due:
            self.write_table()
