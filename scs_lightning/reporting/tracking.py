"""The set on W&B, or on any other Lightning logger: one run, fed by rank 0 with every rank's news."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger, WandbLogger

from ..errors import InputError
from ..internals.lightning import start_wandb_run, wandb_options
from .previews import Preview
from .table import TEXT_COLUMNS, Means, Row, columns

PROJECT = "scs-lightning"
NAMED_CURVES = 200
"""So many images get curves under their own names. W&B slows down past a few thousand names."""
TABLE_ROWS = 10_000
"""The most that one W&B table holds."""
# W&B advises at most 500,000 rows a run and 1,000 a minute.
ROWS_OF_CURVES, ROWS_OF_IMAGES, ROWS_A_MINUTE = 200_000, 200_000, 900
SAMPLED_CURVES = 2000
"""Past the named ones, about so many images get curves, evenly spread over the set."""


class RowBudget:
    """Which rows W&B gets. The table has every image, whatever is left out here."""

    def __init__(self, images: int, rows_so_far: int) -> None:
        self._images, self._curve_rows = images, rows_so_far
        self._times: deque[float] = deque()

    def takes_step(self, position: int) -> bool:
        is_chosen = position < NAMED_CURVES or position % math.ceil(self._images / SAMPLED_CURVES) == 0
        # Curves leave a third of each minute to the images' own rows.
        taken = is_chosen and self._curve_rows < ROWS_OF_CURVES and self._has_room(2 * ROWS_A_MINUTE // 3)
        self._curve_rows += taken
        return taken

    def takes_image(self, number: int) -> bool:
        return number % math.ceil(self._images / ROWS_OF_IMAGES) == 0 and self._has_room(ROWS_A_MINUTE)

    def _has_room(self, most: int) -> bool:
        now = time.monotonic()
        while self._times and self._times[0] < now - 60:
            self._times.popleft()
        if has_room := len(self._times) < most:
            self._times.append(now)
        return has_room


class Tracker:
    def __init__(
        self, loggers: Sequence[Logger], folder: Path, run_id: str, config: dict[str, Any], images: int
    ) -> None:
        self._loggers, self._folder, self._run_id, self._config = loggers, folder, run_id, config
        self._wandb = next((logger for logger in loggers if isinstance(logger, WandbLogger)), None)
        self._means, self._budget, self._images = Means(), RowBudget(images, 0), images
        self._with_an_axis: set[str] = set()
        self._done = self._failed = self._done_at_overview = 0

    @contextmanager
    def running(self, done: Sequence[Row]) -> Iterator[None]:
        """Open the run, or continue it after the rows that are `done`, and close it at the end."""
        self._means, self._done = Means(done), len(done)
        with logged_run(self._loggers, self._folder, self._run_id, self._config):
            if self._wandb:
                self._budget = RowBudget(self._images, self._wandb.experiment.step)
                for section in ("image", "mean"):
                    self._wandb.experiment.define_metric(f"{section}/*", step_metric="images/done")
            yield

    def log_step(self, name: str, position: int, rank: int, step: int, metrics: dict[str, float]) -> None:
        series = name if position < NAMED_CURVES else f"rank {rank}"
        curves = {f"{metric}/{series}": value for metric, value in metrics.items()}
        for logger in self._loggers if metrics else ():
            if logger is not self._wandb:
                logger.log_metrics(curves, step)
            elif self._wandb is not None and self._budget.takes_step(position):
                # One glob for each metric: where two match a key, either may win.
                for metric in metrics.keys() - self._with_an_axis:
                    self._wandb.experiment.define_metric(f"{metric}/*", step_metric="step", step_sync=False)
                self._with_an_axis |= metrics.keys()
                # Not as W&B's own step, which drops whatever is smaller than the last.
                logger.log_metrics({**curves, "step": step, "file": name, "rank": rank})  # type: ignore[dict-item]

    def log_image(self, row: Row, rank: int) -> None:
        self._done += row["status"] == "ok"
        self._failed += row["status"] != "ok"
        self._means.add(row)
        scores = {f"image/{column}": value for column, value in row.items() if column not in TEXT_COLUMNS}
        for logger in self._loggers:
            if logger is not self._wandb:
                logger.log_metrics({**scores, **self._totals()}, self._done + self._failed)
            elif self._budget.takes_image(self._done + self._failed):
                logger.log_metrics({**scores, **self._totals(), "file": row["file"], "rank": rank})

    def overview_is_due(self, has_new_picture: bool) -> bool:
        """A table is sent whole each time, so it goes ever more rarely as it grows."""
        return self._wandb is not None and (has_new_picture or self._done > 1.5 * self._done_at_overview)

    def log_overview(self, rows: Sequence[Row], previews: Sequence[tuple[Row, Preview]]) -> None:
        """The table of all images, the sample's pictures and the means."""
        if self._wandb is None:
            return
        import wandb

        self._means, self._failed = Means(rows), sum(row["status"] != "ok" for row in rows)
        self._done = self._done_at_overview = len(rows) - self._failed
        overview: dict[str, Any] = self._totals()
        names = columns(rows)
        for part, start in enumerate(range(0, len(rows), TABLE_ROWS)):
            cells = [[_cell(row.get(name)) for name in names] for row in rows[start : start + TABLE_ROWS]]
            overview[f"results_{part + 1}" if part else "results"] = wandb.Table(list(names), cells)
        if previews:
            overview["pictures"] = [
                wandb.Image(preview.side_by_side(), caption=f"{row['file']}: {', '.join(preview.pictures)}")
                for row, preview in previews
            ]
        self._wandb.log_metrics(overview)

    def _totals(self) -> dict[str, float]:
        means = {f"mean/{column}": mean for column, mean in self._means.by_column().items()}
        return {"images/done": self._done, "images/failed": self._failed, **means}


@contextmanager
def logged_run(
    loggers: Sequence[Logger], folder: Path, run_id: str, config: dict[str, Any]
) -> Iterator[None]:
    """Opens the run of that id, or continues it, and closes it at the end."""
    on_wandb = next((logger for logger in loggers if isinstance(logger, WandbLogger)), None)
    if on_wandb:
        _open_wandb(on_wandb, folder, run_id)
    succeeded = False
    try:
        for logger in loggers:
            logger.log_hyperparams(config)
        yield
        succeeded = True
    finally:
        for logger in loggers:
            logger.finalize("success" if succeeded else "failed")
        if on_wandb:
            import wandb

            on_wandb.experiment.finish(exit_code=int(not succeeded))
            wandb.teardown()


def _open_wandb(logger: WandbLogger, folder: Path, run_id: str) -> None:
    import wandb

    # The logger is built before the run folder is open, so these could not be given to it.
    options = wandb_options(logger)
    options["id"] = options["id"] or os.environ.get("WANDB_RUN_ID") or run_id
    options["resume"] = options.get("resume") or "allow"  # the parser's None would start the run anew
    if options["dir"] == ".":
        options["dir"] = os.environ.get("WANDB_DIR", str(folder))
    if options["project"] == "lightning_logs":
        options["project"] = PROJECT
    if options.get("anonymous") is None:
        options.pop("anonymous", None)  # W&B warns of the mere mention.
    os.environ.setdefault("WANDB_QUIET", "true")  # Or its closing lists bury the job's summary.
    try:
        start_wandb_run(logger)
    except wandb.Error as error:
        wandb.teardown()
        raise InputError(
            f"W&B cannot start: {str(error).splitlines()[0]}\n"
            "Run `wandb login`, or set WANDB_MODE=offline to keep the run on this machine."
        ) from error


def _cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
