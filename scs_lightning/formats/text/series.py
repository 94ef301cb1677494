"""The columns of a table as the channels of a series. Only their cells are replaced in the output."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import BinaryIO

import numpy as np

from ...errors import InputWarning
from ..names import TEXT_SUFFIXES
from ..picture import LINE, Picture, Shape, StoredImage, UnusableFileError, Writer
from ..values import find_bad
from .clock import Grid, grid_of, is_date, seconds_of
from .columns import Table, is_lying_down
from .numbers import decimal_mark, is_missing, number_in, unit_in
from .sheet import Record, Sheet

_TIME = re.compile(r"(time\w*|t|date\w*|sec(ond)?s?|ms|[mbh]?jd|btjd|epoch|elapsed|zeit|temps|year|day)\b")
_COUNTER = re.compile(r"unnamed: 0|#|(index|idx|row|sample|frame|step|no|nr)\b")
_AUXILIARY = re.compile(
    r"(^|.* )(e?err(or)?|sig(ma)?|std(dev)?|unc(ert\w*)?|var(iance)?|weights?|flags?|quality|mask|label|id"
    r"|status|year|month|day|hour|minute)( .*|$)|.*err(or)?$"
)
_SECONDS_IN = {r"\bms\b": 1e-3, r"\b(s|sec(ond)?s?)\b": 1.0, r"\b([mbh]?jd|btjd|days?)\b": 86400.0}


@dataclass(frozen=True, eq=False)
class _TextWriter(Writer):
    series: "_Series"
    columns: list[int]
    suffixes: tuple[str, ...] = TEXT_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        series, table = self.series, self.series.table
        rows = {n: list(table.sheet.records[n].cells) for n in table.rows}
        for column, channel in zip(self.columns, values[:, 0, series.grid.places].tolist(), strict=True):
            mark = series.mark_of(column)
            for cells, value in zip(rows.values(), channel, strict=True):
                if value == value:  # a gap, or a masked value, stays as it came
                    cells[column] = f"{value:.12g}".replace(".", mark)
        if series.lying is None:
            return table.sheet.encode(rows)
        upright = [rows.get(n, each.cells) for n, each in enumerate(table.sheet.records)]
        return series.lying.encode(
            dict(zip(_filled(series.lying), map(list, zip(*upright, strict=True)), strict=True))
        )


class _Series:
    """A table's numbers and its clock, which all choices of its columns share."""

    def __init__(self, sheet: Sheet) -> None:
        self.lying = sheet if is_lying_down(sheet) else None
        if self.lying:
            columns = zip_longest(*(sheet.records[n].cells for n in _filled(sheet)), fillvalue="")
            sheet = replace(sheet, records=[Record(1, "…", list(cells), False) for cells in columns])
        self.table = table = Table.of(sheet)
        self.words = [re.sub(r"[\W_]+", " ", name).strip().lower() or name for name in table.names]
        numbers = [n for n, kind in enumerate(table.kinds) if kind == "number"]
        self._marks = {n: decimal_mark(table.column(n)) for n in numbers}
        self.dates = [n for n, kind in enumerate(table.kinds) if kind == "date"][:2]
        clocks = [n for n in numbers if len(numbers) > 1 and self._is_a_clock(n)]
        self.clock = next((n for n in clocks if _TIME.match(self.words[n])), clocks[0] if clocks else None)
        self.numbers = [n for n in numbers if n not in clocks] or numbers[-1:]
        self._drop_rows_with_no_time()

    def mark_of(self, column: int) -> str:
        """Where no cell of it tells, that of the others. Failing those, 1.234 has decimals."""
        if mark := self._marks[column] or next(filter(None, self._marks.values()), None):
            return mark
        cells = self.table.column(column)
        if row := next((n + 1 for n, cell in enumerate(cells) if "," in cell), 0):
            if self.table.sheet.delimiter == "," or not all("," in c or is_missing(c) for c in cells):
                return "."
            where = f"{cells[row - 1]!r} in line {self.table.line_of(row - 1)}"
            message = f"A comma may group thousands or mark decimals: {where} is read with decimals."
            warnings.warn(f"{message} If it has none, save it without commas.", InputWarning, stacklevel=2)
            self._marks[column] = ","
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
        if self._times is None:
            return Grid(np.arange(len(self.table.rows)), None)
        return grid_of(self._times)

    @property
    def rate(self) -> str | None:
        words = "s" if self.dates else "" if self.clock is None else self.words[self.clock]
        seconds = next((each for unit, each in _SECONDS_IN.items() if re.search(unit, words)), None)
        return f"{1 / (seconds * self.grid.step):.5g} Hz" if seconds and self.grid.step else None

    def check_the_clock(self) -> None:
        if self._times is None or self.grid.step:
            return
        _, firsts, counts = np.unique(self._times, return_index=True, return_counts=True)
        labels = [self.table.column(n) for n, kind in enumerate(self.table.kinds) if kind == "text"]
        labels += [self.table.column(n) for n in self.numbers if _AUXILIARY.fullmatch(self.words[n])]
        are_several = (np.diff(self._times) < 0).any() or any(
            1 < len(set(each)) <= counts.max() for each in labels
        )
        if counts.max() > 1 and are_several:
            raise UnusableFileError(
                f"has the time of line {self.table.line_of(firsts[counts.argmax()])} more than once. If it "
                "holds several series, give each a column of its own."
            )
        warnings.warn(
            "The times are not evenly spaced: the rows are taken in their order of time, as if they were. "
            "If the steps differ much, resample the series first.",
            InputWarning,
            stacklevel=2,
        )

    @cached_property
    def _times(self) -> np.ndarray | None:
        if not self.dates:
            return None if self.clock is None else self.values_of(self.clock)
        columns = [self.table.column(n) for n in self.dates]
        times = seconds_of(list(map(" ".join, zip(*columns, strict=True)))) if columns[1:] else None
        if times is None and (times := seconds_of(columns[0])) is None:
            row = next((n for n, cell in enumerate(columns[0]) if not is_date(cell)), 0)
            raise UnusableFileError(
                f"has {columns[0][row]!r} in line {self.table.line_of(row)}, where a time like the others "
                "should be. Mend it, or remove that column."
            )
        if self.clock is not None and grid_of(times).step is None:  # the dates may be only the day's
            self.dates = []
            return self.values_of(self.clock)
        return times

    def _is_a_clock(self, column: int) -> bool:
        """By its name and its values: T is as often a temperature, and a sample a value."""
        words, mark = self.words[column], self._marks[column] or next(filter(None, self._marks.values()), ".")
        if not (is_named := bool(_TIME.match(words) or _COUNTER.match(words))) and column:
            return False
        values = np.array([number_in(cell, mark) for cell in self.table.column(column)], float)
        steps = np.diff(values[np.isfinite(values)])
        if len(steps) < 2:
            return False
        if is_named:
            is_sorted = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.98
            return (
                words.startswith("time") or is_sorted or grid_of(values[np.isfinite(values)]).step is not None
            )
        is_sorted = (steps > 0).all() or (steps < 0).all()
        return bool(is_sorted and (not words or grid_of(values[np.isfinite(values)]).step))

    def _drop_rows_with_no_time(self) -> None:
        """An empty row is a gap only if nothing else tells the time. At either end it is never one."""
        table, records = self.table, self.table.sheet.records
        empty = {n for n in table.rows if not any(cell.strip() for cell in records[n].cells)}
        last = max(set(table.rows) - empty)
        has_times = bool(self.dates) or self.clock is not None
        table.rows[:] = [n for n in table.rows if n not in empty or (n < last and not has_times)]
        if self.clock is not None and not self.dates:
            cells = table.column(self.clock)
            if row := next((n + 1 for n, cell in enumerate(cells) if is_missing(cell)), 0):
                raise UnusableFileError(f"has no time in line {table.line_of(row - 1)}. Mend or remove it.")


class _Columns(StoredImage):
    geometry = LINE

    def __init__(self, series: _Series, columns: list[int], index: int) -> None:
        self._series, self._columns, self.index, self.is_default = series, columns, index, not index
        self.name, self.frame = ",".join(filter(None, (series.table.names[n] for n in columns))), series.rate

    @property
    def shape(self) -> Shape:
        return len(self._columns), 1, int(self._series.grid.places.max()) + 1

    def read(self) -> Picture:
        series, pixels = self._series, np.full(self.shape, np.nan)
        pixels[:, 0, series.grid.places] = [series.values_of(column) for column in self._columns]
        series.check_the_clock()
        return Picture(pixels, _TextWriter(series, self._columns), find_bad(pixels))


def _filled(sheet: Sheet) -> list[int]:
    return [n for n, each in enumerate(sheet.records) if each.cells and not each.is_comment]


def list_images(file: BinaryIO) -> list[StoredImage]:
    """The columns of values together, and then each column alone."""
    series = _Series(Sheet.of(file.read()))
    values = [n for n in series.numbers if not _AUXILIARY.fullmatch(series.words[n])] or series.numbers[:1]
    choices = [values, *([n] for n in series.numbers if [n] != values)]
    return [_Columns(series, columns, index) for index, columns in enumerate(choices)]
