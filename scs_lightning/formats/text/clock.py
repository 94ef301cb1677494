"""From a table's times to the place of each row on an even grid."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from dateutil import parser

_HOUR, _DAY, _CENTURY = 3600, 86400, 36525 * 86400
_JITTER = 0.35  # of a step: times that were rounded, or months of 28 to 31 days, stray by less
_OFF_A_LINE = 0.45  # of a step: one missing row puts the times further from a straight line
_MOST_UNEVEN = 0.02  # of the steps
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d[- ][A-Za-z]{3}|[A-Za-z]{3}\.?[- ]\d|^\d{4}-\d\d$")
_DURATION = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_PACKED = {6: ("%Y%m", "%H%M%S"), 8: ("%Y%m%d",), 12: ("%Y%m%d%H%M",), 14: ("%Y%m%d%H%M%S",)}  # by digits


class Grid(NamedTuple):
    places: np.ndarray  # of each row
    step: float | None  # None if the times are uneven, and the rows simply follow each other

    @property
    def is_in_order(self) -> bool:
        steps = np.diff(self.places)
        return bool((steps > 0).all() or (steps < 0).all())


def is_date(cell: str) -> bool:
    return bool(_DATE.search(cell.strip())) and next(_readings([cell]), None) is not None


def seconds_of(cells: list[str]) -> np.ndarray | None:
    """01/02 is read both ways, and so is 23:20."""
    return _most_regular(_readings(cells))


def unpacked(numbers: np.ndarray) -> np.ndarray | None:
    """Seconds, if the numbers are more regular as dates such as 20240131."""
    grid = grid_of(numbers)
    if (numbers % 1).any() or (grid.step and grid.places.max() < len(numbers)):
        return None
    digits = max(6, len(f"{numbers.max():.0f}"))
    cells = [f"{each:0{digits}.0f}" for each in numbers]
    readers = [partial(_in_format, form) for form in _PACKED.get(digits, ())]
    best = _most_regular([numbers, *_parsed(cells, readers)])
    return None if best is numbers else best


def _most_regular(readings: Iterable[np.ndarray]) -> np.ndarray | None:
    def faults(times: np.ndarray) -> tuple[bool, bool, int]:
        grid = grid_of(times)
        return not grid.is_in_order, grid.step is None, grid.places.max()

    return min(readings, key=faults, default=None)


def _readings(cells: list[str]) -> Iterator[np.ndarray]:
    cells = [cell.strip() for cell in cells]
    if all(map(_DURATION.fullmatch, cells)):
        parts = [[float(part) for part in cell.replace(",", ".").split(":")] for cell in cells]
        times = np.array([np.polyval(each, 60) for each in parts])
        if all(len(each) == 2 and each[0] < 24 and not each[1] % 1 for each in parts):
            yield np.unwrap(60 * times, period=_DAY)  # hours and minutes
        yield times
        yield from (np.unwrap(times, period=turn) for turn in (_HOUR, _DAY) if times.max() < turn)
    elif standard := list(_parsed(cells, [datetime.fromisoformat])):
        yield from standard
    else:
        loose = partial(parser.parse, default=datetime(2000, 1, 1), tzinfos=lambda _, offset: offset or 0)
        for times in _parsed(cells, [loose, partial(loose, dayfirst=True), partial(_in_format, "%b-%y")]):
            yield from (times, np.unwrap(times, period=_CENTURY))  # a year may have only two digits


def _in_format(form: str, cell: str) -> datetime:
    return datetime.strptime(cell, form)


def _parsed(cells: list[str], readers: Iterable[Callable[[str], datetime]]) -> Iterator[np.ndarray]:
    """By each reader that takes every cell."""
    for read in readers:
        try:
            yield np.array(
                [(at := read(cell)).replace(tzinfo=at.tzinfo or UTC).timestamp() for cell in cells]
            )
        except (ValueError, OverflowError):
            continue


def step_of(times: np.ndarray) -> float | None:
    """If they lie on a straight line, but for their rounding."""
    rows = np.arange(len(times)) - (len(times) - 1) / 2
    step = float(rows @ (centred := times - times.mean()) / (rows @ rows))
    return step if abs(centred - step * rows).max() < _OFF_A_LINE * abs(step) else None


def grid_of(times: np.ndarray) -> Grid:
    """Rows may come in any order. A step of several times the usual one is a gap."""
    order, places = np.argsort(times, kind="stable"), np.empty(len(times), int)
    steps, places[order] = np.diff(times[order]), np.arange(len(times))
    if not (steps.size and steps.all()):
        return Grid(places, None)
    if step := step_of(times[order]):
        return Grid(places, step)
    counts = np.rint(steps / (usual := float(np.median(steps))))
    if counts.min() < 1 or np.mean(abs(steps / usual - counts) > _JITTER) > _MOST_UNEVEN:
        return Grid(places, None)
    # Rounded times spoil the median, which matters across a long gap.
    step = float(steps[counts == 1].mean()) if (counts == 1).any() else usual
    places[order] = np.append(0, np.rint(steps / step).clip(1, 2**40).cumsum())
    return Grid(places, step)
