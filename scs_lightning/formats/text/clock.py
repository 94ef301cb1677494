"""From a table's times to the place of each row on an even grid."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from dateutil import parser

_DAY = 86400
_JITTER = 0.35  # of a step: times that were rounded, or months of 28 to 31 days, stray by less
_MOST_UNEVEN = 0.02  # of the steps
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d[- ][A-Za-z]{3}|[A-Za-z]{3}\.?[- ]\d|^\d{4}-\d\d$")
_DURATION = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")


class Grid(NamedTuple):
    places: np.ndarray  # of each row
    step: float | None  # None if the times are uneven, and the rows simply follow each other


def is_date(cell: str) -> bool:
    return bool(_DATE.search(cell.strip())) and next(_readings([cell]), None) is not None


def seconds_of(cells: list[str]) -> np.ndarray | None:
    """01/02 is read both ways, and the reading whose steps are the smallest is right."""
    return min(_readings(cells), key=lambda times: np.abs(np.diff(times)).sum(), default=None)


def _readings(cells: list[str]) -> Iterator[np.ndarray]:
    cells, start = [cell.strip() for cell in cells], datetime(2000, 1, 1)
    if all(map(_DURATION.fullmatch, cells)):
        parts = [[float(part) for part in cell.replace(",", ".").split(":")] for cell in cells]
        times = np.array([np.polyval(each, 60) for each in parts])
        yield np.unwrap(times, period=_DAY) if times.max() < _DAY else times  # a clock passes midnight
        return
    loose = partial(parser.parse, default=start, tzinfos=lambda _, offset: offset or 0)
    readers: list[Callable[[str], datetime]] = [datetime.fromisoformat, loose, partial(loose, dayfirst=True)]
    for read in readers:
        try:
            moments = [read(cell) for cell in cells]
        except (ValueError, OverflowError):
            continue
        yield np.array([each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments])
        if read is readers[0]:
            return


def grid_of(times: np.ndarray) -> Grid:
    """Rows may come in any order. A step of several times the usual one is a gap."""
    order = np.argsort(times, kind="stable")
    steps, places = np.diff(times[order]), np.empty(len(times), int)
    usual = float(np.median(steps))
    counts = np.rint(steps / usual) if usual else 0 * steps
    if counts.min() < 1 or np.mean(abs(steps / usual - counts) > _JITTER) > _MOST_UNEVEN:
        places[order] = np.arange(len(times))
        return Grid(places, None)
    # Rounded times spoil the median, which matters across a long gap.
    step = float(steps[counts == 1].mean()) if (counts == 1).any() else usual
    places[order] = np.append(0, np.rint(steps / step).clip(1, 2**40).cumsum())
    return Grid(places, step)
