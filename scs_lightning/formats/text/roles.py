"""What each column of a table is to a series: its clock, a channel, or something to copy."""

import re
import warnings
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from ...errors import InputWarning
from ..picture import UnusableFileError
from .clock import Grid, grid_of, is_date, seconds_of, step_of, unpacked
from .columns import TIME, Table, words_of
from .numbers import decimal_mark, is_missing, number_in, unit_in

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_COUNTER = re.compile(r"unnamed 0|#|(index|idx|row|sample|frame|step|no|nr|record|cadence\w*)\b")
_ERROR = re.compile(
    r"(.* )?(unc(ert\w*)?|sigma|std(dev)?|quality|mask)( .*)?|.*(err(or)?|flags?)|(e|err|error) .*"
)
_PERHAPS_AUXILIARY = re.compile(r"(.* )?(sig|var(iance)?|weights?|label|\w{0,3}id|status|ra|dec)( .*)?")
_OF_SEVERAL = re.compile(r"(pass)?band|filter\w*|sensor|channel|station")
_SECONDS_IN = {r"\b(ms|millis)\b": 1e-3, r"\b(s|sec(ond)?s?)\b": 1.0, r"\b([mbh]?jd|btjd|days?)\b": 86400.0}


class Roles:
    """`numbers` are the columns that may be selected, and `channels` those that are taken by default."""

    def __init__(self, table: Table) -> None:
        self.table, self._words = table, list(map(words_of, table.names))
        numbers = [n for n, kind in enumerate(table.kinds) if kind == "number"]
        self._marks = {n: decimal_mark(table.column(n)) for n in numbers}
        self._dates = [n for n, kind in enumerate(table.kinds) if kind == "date"][:2]
        named = {self._words[n]: n for n in numbers}
        self._calendar = [named[word] for word in _CALENDAR if word in named]
        self._calendar *= {"year", "month"} <= named.keys() and len(self._calendar) < len(numbers)
        clocks = [n for n in numbers if len(numbers) > 1 and n not in self._calendar and self._is_a_clock(n)]
        self._clock = next((n for n in clocks if TIME.match(self._words[n])), clocks[0] if clocks else None)
        self.numbers = [n for n in numbers if n != self._clock and n not in self._calendar]
        named_so = [
            n
            for n in clocks
            if (word := self._words[n]) != "t" and (TIME.match(word) or _COUNTER.match(word) or not word)
        ]
        values = [n for n in self.numbers if n not in named_so and not _ERROR.fullmatch(self._words[n])]
        self._doubted = [n for n in values if n in clocks or self._is_auxiliary(n)]
        self.channels = [n for n in values if n not in self._doubted] or values or self.numbers[-1:]
        self._drop_empty_rows()

    def mark_of(self, column: int) -> str:
        """Where no cell of it tells, that of the others. Failing those, 1.234 has decimals."""
        if mark := self._marks[column] or next(filter(None, self._marks.values()), None):
            return mark
        cells = self.table.column(column)
        if row := next((n + 1 for n, cell in enumerate(cells) if "," in cell), 0):
            groups = self.table.sheet.delimiter == "," or np.mean(["," not in cell for cell in cells]) > 0.05
            self._marks[column] = "." if groups else ","
            _warn(
                f"A comma may group thousands or mark decimals: {cells[row - 1]!r} in line "
                f"{self.table.line_of(row - 1)} is read with {'thousands' if groups else 'decimals'}. "
                "If that is wrong, save the numbers without commas."
            )
        return self._marks[column] or "."

    def values_of(self, column: int) -> np.ndarray:
        cells, mark = self.table.column(column), self.mark_of(column)
        values = [number_in(cell, mark) for cell in cells]
        units = {unit_in(cell) for cell in cells if not cell[-1:].isdigit() and not is_missing(cell)} - {""}
        if None in values:
            row = values.index(None)
            raise UnusableFileError(
                f"has {cells[row]!r} in line {self.table.line_of(row)}, where a number with the decimal mark "
                f"{mark!r} should be. Mend it, or leave the cell empty for a gap."
            )
        if len(units) > 1:
            raise UnusableFileError(f"mixes {' and '.join(sorted(units))} in a column. Save it in one unit.")
        return np.array(values)

    @cached_property
    def grid(self) -> Grid:
        times, _ = self._times
        return Grid(np.arange(len(self.table.rows)), None) if times is None else grid_of(times)

    @property
    def rate(self) -> str | None:
        _, seconds = self._times
        return f"{1 / (seconds * self.grid.step):.5g} Hz" if seconds and self.grid.step else None

    def tell_of_the_channels(self) -> None:
        """Wherever their choice was a guess."""
        table, copied = self.table, [n for n in self.numbers if n not in self.channels]
        if set(copied) & set(self._doubted) or (copied and len(self.channels) > 1):
            taken, left = (
                ", ".join(table.names[n] or f"column {n + 1}" for n in each)
                for each in (self.channels, copied)
            )
            _warn(
                f"Not every column is taken: {taken} is separated, and {left} copied. "
                "--data.select takes any one."
            )
        is_pair = table.sheet.delimiter == "," and self.channels == [0, 1] and table.names == ["", ""]
        if is_pair and all(map(str.isdigit, table.column(1))) and "." not in "".join(table.column(0)):
            _warn(
                "A comma may part two columns or mark decimals: two columns of whole numbers are read. "
                "To settle it, give each column a name in a first line."
            )

    def check_the_clock(self) -> None:
        (times, _), grid, table = self._times, self.grid, self.table
        labels = {n: len(set(table.column(n))) for n, kind in enumerate(table.kinds) if kind == "text"}
        labels |= {n: len(set(table.column(n))) for n in self._doubted}
        if times is not None and grid.step is None:
            _, firsts, counts = np.unique(times, return_index=True, return_counts=True)
            if (most := counts.max()) > 1 and (
                not grid.is_in_order or any(1 < n <= most for n in labels.values())
            ):
                raise UnusableFileError(
                    f"has the time of line {table.line_of(firsts[counts.argmax()])} more than once. If it "
                    "holds several series, give each a column of its own. If the clocks were put back for "
                    "winter, save the times in UTC."
                )
            _warn(
                "The times are not evenly spaced: the rows are taken in their order of time, as if they "
                "were. If the steps differ much, resample the series first."
            )
        elif (length := grid.places.max() + 1) > 2 * len(grid.places) or not grid.is_in_order:
            _warn(
                f"The rows are moved to their times: {len(grid.places)} of them make a series of {length} "
                "samples. If the times were misread, write them as 2024-01-31T23:59:59, or as seconds."
            )
        for name in (
            table.names[n]
            for n, count in labels.items()
            if count > 1 and _OF_SEVERAL.fullmatch(self._words[n])
        ):
            _warn(
                f"The table may hold several series: its {name} changes. "
                "If so, give each a column of its own."
            )

    @cached_property
    def _times(self) -> tuple[np.ndarray | None, float | None]:
        """With the seconds in their unit, if that is known."""
        times = self._of_the_calendar() if self._calendar else self._of_the_dates() if self._dates else None
        if self._clock is None or (times is not None and grid_of(times).step):
            return times, 1.0
        numbers, words = self.values_of(self._clock), self._words[self._clock]
        if not np.isfinite(numbers).all():
            line = self.table.line_of(int(np.isfinite(numbers).argmin()))
            raise UnusableFileError(f"has no time in line {line}. Mend or remove it.")
        if (times := unpacked(numbers)) is not None:
            return times, 1.0
        return numbers, next((each for unit, each in _SECONDS_IN.items() if re.search(unit, words)), None)

    def _of_the_dates(self) -> np.ndarray:
        table = self.table
        halves = [n + 1 for n in self._dates[-1:] if {*table.column(n + 1)} <= {"AM", "PM", "am", "pm"}]
        columns = [table.column(n) for n in (*self._dates, *halves)]
        times = seconds_of(list(map(" ".join, zip(*columns, strict=True)))) if columns[1:] else None
        if times is None and (times := seconds_of(columns[0])) is None:
            row = next((n for n, cell in enumerate(columns[0]) if not is_date(cell)), 0)
            raise UnusableFileError(
                f"has {columns[0][row]!r} in line {table.line_of(row)}, where a time like the others "
                "should be. Mend it, or remove that column."
            )
        return times

    def _of_the_calendar(self) -> np.ndarray:
        parts = {self._words[n]: self.values_of(n) for n in self._calendar}
        months = (
            datetime(int(y), int(m), 1, tzinfo=UTC)
            for y, m in zip(parts["year"], parts["month"], strict=True)
        )
        within = (
            parts.get(word, 0) * seconds
            for word, seconds in zip(_CALENDAR[2:], (86400, 3600, 60, 1), strict=True)
        )
        return np.array([each.timestamp() for each in months]) + np.sum(np.broadcast_arrays(*within), 0)

    def _known(self, column: int) -> np.ndarray:
        mark = self._marks[column] or next(filter(None, self._marks.values()), ".")
        values = np.array([number_in(cell, mark) for cell in self.table.column(column)], float)
        return values[np.isfinite(values)]

    def _is_a_clock(self, column: int) -> bool:
        """By its name and its values: T is as often a temperature, and a sample a value."""
        words, steps = self._words[column], np.diff(values := self._known(column))
        if len(steps) < 2 or not steps.any():
            return False
        is_first = "number" not in self.table.kinds[:column] and not self._dates
        if step_of(values) or (is_first and words.startswith("time")):
            return True
        if (TIME.match(words) or _COUNTER.match(words)) and (is_first or words != "t"):
            return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.98 or grid_of(values).step)
        is_sorted = bool((steps > 0).all() or (steps < 0).all())
        return is_first and is_sorted and (not words or bool(grid_of(values).step))

    def _is_auxiliary(self, column: int) -> bool:
        values = self._known(column)
        return not np.ptp(values) or bool(
            _PERHAPS_AUXILIARY.fullmatch(self._words[column]) and values.min() >= 0
        )

    def _drop_empty_rows(self) -> None:
        """One is a gap only if nothing else tells the time. At the end it is never one."""
        rows, records = self.table.rows, self.table.sheet.records
        empty = {n for n in rows if not any(cell.strip() for cell in records[n].cells)}
        has_times, last = self._dates or self._calendar or self._clock is not None, max(set(rows) - empty)
        rows[:] = [n for n in rows if n not in empty or (n < last and not has_times)]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
