"""What the terminal shows: one progress bar, each kind of warning once, and the closing summary."""

import sys
from pathlib import Path

from tqdm import tqdm

from .comparison import Comparison
from .summary import Summary

_FAILURES_SHOWN = 10
_WARNINGS_SHOWN = 20


class Progress:
    """A bar over the set. It counts work and not images, so the time left holds when their sizes differ."""

    def __init__(self, images: int, to_do: int, work: int, shown: bool) -> None:
        self._images, self._done, self._failed = images, images - to_do, 0
        self._work_done = 0.0
        self._work_in_hand: dict[int, float] = {}
        self._bar = tqdm(
            desc=self._description(),
            total=work,
            disable=not (shown and to_do),
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
            mininterval=0.2 if sys.stderr.isatty() else 10,  # A log file keeps every redrawing.
            miniters=0,
            smoothing=0,
            dynamic_ncols=True,
        )

    def step(self, rank: int, work: float) -> None:
        """`work` of the image that `rank` has in hand is done."""
        self._work_in_hand[rank] = work
        self._redraw()

    def image_done(self, rank: int, work: int, failed: bool) -> None:
        self._work_in_hand.pop(rank, None)
        self._work_done += work
        self._done += 1
        self._failed += failed
        self._bar.set_description_str(self._description(), refresh=False)
        self._redraw()

    def close(self) -> None:
        self._bar.close()

    def _redraw(self) -> None:
        self._bar.update(int(self._work_done + sum(self._work_in_hand.values())) - self._bar.n)

    def _description(self) -> str:
        return f"{self._done}/{self._images} images" + (f", {self._failed} failed" if self._failed else "")


class Notices:
    """Shows each kind of warning once. Its text up to the first colon tells the kind."""

    def __init__(self) -> None:
        self._kinds: set[str] = set()

    def warn(self, text: str, name: str | None = None) -> None:
        kind = text.partition(":")[0]
        if kind not in self._kinds and len(self._kinds) < _WARNINGS_SHOWN:
            self._kinds.add(kind)
            tqdm.write(_one_line(f"scs: warning: {f'{name}: ' if name else ''}{text}"), file=sys.stderr)


def print_summary(summary: Summary, folder: Path) -> None:
    """The summary goes to standard output, and the failures to standard error."""
    lines = [summary.headline(), summary.averages(), summary.noise(), *_aligned(summary.comparison())]
    lines.append(f"Results are in {folder}; open {folder / 'report.html'} to see them.")
    print("\n".join(_one_line(line) for line in lines if line), flush=True)
    for row in summary.failures[:_FAILURES_SHOWN]:
        print(_one_line(f"failed: {row['file']}: {row['message']}"), file=sys.stderr)
    if len(summary.failures) > _FAILURES_SHOWN:
        print(f"... and {len(summary.failures) - _FAILURES_SHOWN} more: see results.csv.", file=sys.stderr)


def print_comparison(comparison: Comparison, page: Path) -> None:
    lines = [*_aligned(comparison.means()), *comparison.remarks(), f"Open {page} to see them image by image."]
    print("\n".join(map(_one_line, lines)), flush=True)


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    cells = (["", line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in table)
    return ["  ".join(line).rstrip() for line in cells]


def _one_line(text: str) -> str:
    """A file name may hold line breaks, or codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
