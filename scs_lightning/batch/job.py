"""One job on a set of images: hold the run folder, do what it lacks on all ranks, and report."""

import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..data import Listing
from ..errors import InputError, InputWarning
from ..formats.configs import command_of, format_config
from ..formats.reading import ALL
from ..noise.bank import synthesis_progress
from ..reporting.console import Progress, print_summary
from ..reporting.report import render_report
from ..reporting.summary import Summary
from ..reporting.table import printable
from ..reporting.tracking import Tracker
from ..representations.base import wavelet_classes
from . import JobError
from .folder import RunFolder
from .launch import Launcher
from .monitor import Monitor
from .plan import Task, plan_tasks
from .process import Stop
from .queue import OwnCounters, Queue
from .ranks import Follower, Leader
from .separator import Separator
from .settings import data_paths, decisive_settings, naming_color, shared_files
from .statistics_table import StatisticsTable
from .worker import Worker

_RESUME = "What was finished is saved, and the same command does the rest."


class Job:
    def __init__(
        self, separator: Separator, launcher: Launcher, output: Path, config: dict[str, Any]
    ) -> None:
        self.separator, self.launcher, self.config = separator, launcher, config
        self.folder = RunFolder(output)
        self.stop = Stop()
        self._leader: Leader | None = None

    def run(self, overwrite: bool) -> int:
        """Returns the exit status."""
        with self.stop:
            if self.launcher.rank != 0:
                return self._follow()
            try:
                return self._lead(overwrite)
            except (KeyboardInterrupt, SystemExit, JobError, OSError) as error:
                reason = self.stop.reason or error
                if isinstance(reason, OSError | JobError):
                    raise JobError(f"{self._describe(reason)}\n{_RESUME}") from reason
                if not isinstance(reason, Exception):
                    print(f"scs: interrupted. {_RESUME}", file=sys.stderr)
                raise reason from None

    def _lead(self, overwrite: bool) -> int:
        with ExitStack() as stack:
            stack.callback(self._dismiss_ranks)
            if not self.launcher.starts_all_ranks:
                # They are waiting, and must hear of a refusal.
                self._leader = Leader(self.launcher, self.stop)
            listing, settings = self._check(overwrite)
            stack.enter_context(self.folder.locked())
            run_id, number = self.folder.begin(settings, overwrite)
            self.folder.write({"config.yaml": format_config(self.config).encode()})
            with synthesis_progress(self.separator.trainers.shows_progress):
                self.folder.keep_bank(self.separator.model.noise)

            records = self.folder.records()
            tasks = plan_tasks(listing.entries, records, self.folder, self.separator.data, self.launcher.size)
            to_do = {task.entry.name for task in tasks}
            done = {name: each for name, each in records.items() if each.status == "ok" and name not in to_do}
            trainers = self.separator.trainers
            tracker = Tracker(trainers.loggers, self.folder.root, run_id, self.config, len(listing.entries))
            stack.enter_context(tracker.running([record.row() for record in done.values()]))
            work = sum(task.work for task in tasks)
            progress = Progress(len(listing.entries), len(tasks), work, trainers.shows_progress)
            monitor = Monitor(self.folder, done, progress, tracker)
            try:
                self._work(tasks, number, monitor)
            finally:
                self.stop.hold()
                self._dismiss_ranks()
                progress.close()
                self._report(listing, monitor, tracker, to_do, number)
        return int(any(record.status != "ok" for record in monitor.records.values()))

    def _check(self, overwrite: bool) -> tuple[Listing, dict[str, Any]]:
        """Find the mistakes that can be found before the run folder is touched."""
        data = self.separator.data
        self.separator.check()
        files = shared_files(self.config, self.separator.model.noise)
        self.folder.refuse_inputs_inside([*data_paths(self.config), *files], self.separator.extras.copies)
        listing = data.scan(exclude=self.folder.root)
        if self.separator.trainers.checkpoint and not listing.single:
            raise InputError(
                "--ckpt_path continues one image. To continue a folder, run the same command again."
            )
        for kept in () if overwrite else self._keep_former_defaults(files):
            message = f"This run began with {kept}: it keeps that, until --overwrite."
            warnings.warn(message, InputWarning, stacklevel=1)
        self.config = naming_color(self.config, self.separator.model.noise)
        self.folder.recall_bank(self.separator.model.noise)
        if listing.single:
            with synthesis_progress(self.separator.trainers.shows_progress):
                self.separator.prepare(listing.entries[0])
        return listing, decisive_settings(self.config, files)

    def _keep_former_defaults(self, files: list[Path]) -> list[str]:
        """A run finishes with the defaults of the release that began it. Gives them in words."""
        model, run = self.separator.model, self.folder.stored()
        if run is None or command_of(self.config) != "fit":
            return []
        kept = []
        if counts := run.former_counts(model.method):
            vars(model.method).update(counts)
            self.config["model"]["method"].setdefault("init_args", {}).update(counts)
            kept.append(f"Refined's {', '.join(f'{name}={count}' for name, count in counts.items())}")
        if run.was_periodic(model.representation):
            vars(model.representation)["periodic"] = True
            self.config["model"]["representation"]["init_args"]["periodic"] = True
            kept.append("periodic statistics, whatever an image's edges")
        if noise := run.former_noise(
            model.noise, lambda n: decisive_settings(naming_color(self.config, n), files)
        ):
            model.noise = noise
            kept.append("a white estimate of the noise")
        return kept

    def _work(self, tasks: list[Task], number: int, monitor: Monitor) -> None:
        monitor.write_table()
        if self._leader is None and self.launcher.size > 1 and len(tasks) > 1:
            self._leader = Leader(self.launcher, self.stop)
        worker = Worker(self.separator, self.folder, self.folder.journal(number, 0), self.stop, monitor.hear)
        if self._leader is None:
            Queue(OwnCounters(), 0, 1, len(tasks)).work(tasks.__getitem__, worker)
        else:
            self._leader.deal(tasks, {"number": number}, monitor.hear).work(tasks.__getitem__, worker)
            self._leader.wait()

    def _dismiss_ranks(self) -> None:
        leader, self._leader = self._leader, None
        if leader:
            leader.close()

    def _report(
        self, listing: Listing, monitor: Monitor, tracker: Tracker, to_do: set[str], number: int
    ) -> None:
        # The journals know of images whose news an interrupt cut off.
        journalled = self.folder.records(number).items()
        monitor.records |= {name: record for name, record in journalled if record.status != "started"}
        rows, previews = monitor.rows(), monitor.previews()
        counts = {
            "done before": len(listing.entries) - len(to_do),
            "still to do": len(to_do - monitor.records.keys()),
            f"other file{'s' * (listing.skipped != 1)} passed over": listing.skipped,
        }
        notes = {
            printable(name): list(map(printable, each.warnings)) for name, each in monitor.records.items()
        }
        summary = Summary(rows, counts, notes)
        monitor.write_table()
        if self.separator.has_statistics and self.stop.reason is None:  # an interrupt leaves too little time
            self.folder.write(self._statistics_table().files(monitor.records.values()))
        self.folder.write({"report.html": render_report(summary, previews, self.config)})
        tracker.log_overview(rows, previews)
        print_summary(summary, self.folder.root)

    def _statistics_table(self) -> StatisticsTable:
        classes, has_planes = (
            wavelet_classes(self.separator.model.representation),
            self.separator.data.select == ALL,
        )
        return StatisticsTable(self.folder.root, classes, has_planes, command_of(self.config) == "fit")

    def _follow(self) -> int:
        follower = Follower(self.launcher)
        try:
            job = follower.job()
            if not self.folder.has_begun():
                raise InputError(f"it cannot see {self.folder.root}. All machines must share the run folder.")
            self.separator.check()
            self._keep_former_defaults(shared_files(self.config, self.separator.model.noise))
            self.folder.recall_bank(self.separator.model.noise)
            journal = self.folder.journal(job["number"], self.launcher.rank)
            worker = Worker(self.separator, self.folder, journal, self.stop, follower.post)
            follower.work(job["tasks"], worker)
        except BaseException as error:
            self.stop.hold()
            follower.fail(self._describe(error) if isinstance(error, Exception) else "it was interrupted.")
            if isinstance(error, Exception):
                return 1  # Rank 0 gives the message.
            raise
        follower.finish()
        return 0

    def _describe(self, error: Exception) -> str:
        if isinstance(error, OSError):
            return f"cannot write to {self.folder.root}: {error.strerror or error}."
        return str(error)
