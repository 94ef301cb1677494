"""Which records of a sheet are the table's rows, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal, Self

from ..picture import UnusableFileError
from .clock import is_date
from .numbers import is_missing, marks_that_fit, unit_in
from .sheet import Record, Sheet

_ROWS_TRIED = 400
_FEW_BLANKS = 1.3  # lines for each row: with more, the file is double-spaced
_SHORTEST_ROW, _MOST_UNNAMED = 64, 16  # a longer row is a series, and a wider table may be an image
_SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|mean|average|count|min|max|std)\b", re.IGNORECASE)

Kind = Literal["number", "date", "text"]

TIME = re.compile(
    r"(time\w*|t|date\w*|sec(ond)?s?|ms|millis|[mbh]?jd|btjd|epoch|elapsed|zeit|temps|year|month|day)\b"
)


def words_of(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name).strip().lower() or name


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    names: list[str]  # empty where a column has none
    kinds: list[Kind]
    rows: list[int]  # places in the sheet's records

    @classmethod
    def of(cls, sheet: Sheet) -> Self:
        filled = sheet.filled
        tried = [sheet.records[n].cells for n in filled[:: 1 + len(filled) // _ROWS_TRIED]]
        tried = [cells for cells in tried if any(map(marks_that_fit, cells))]
        if len(tried) < 2:
            raise UnusableFileError("is text with no table of numbers. Save a row for each sample.")
        width = max(length for length, count in Counter(map(len, tried)).items() if count > len(tried) / 20)
        kinds = [_kind_of([cells[n] for cells in tried if n < len(cells)]) for n in range(width)]
        table = cls(sheet, [""] * width, kinds, [])
        first = next((n for n in filled if table._begins_the_data(sheet.records[n])), None)
        if first is None or "number" not in kinds:
            raise UnusableFileError("has no column of numbers. Save a row for each sample.")
        while (
            first
            and _is_damaged(sheet.records[first - 1])
            and _header_among(sheet.records[: first - 1], kinds)
        ):
            first -= 1  # so that its fault is named, and it does not pass for the header
        first += _only_looks_like_data(sheet.records[first], tried[-1])
        header = _header_among(sheet.records[:first], kinds)
        if header is None and width > _MOST_UNNAMED:
            raise UnusableFileError(
                f"has {width} columns and no names, so it may be an image. If it is, save it as .npy. "
                "If they are the channels of a series, give them names in a first line."
            )
        rows = [n for n in filled if n >= first and table._is_a_row(sheet.records[n], header)]
        while not any(map(marks_that_fit, table._numbers_in(sheet.records[rows[-1]]))) and any(
            not is_missing(cell) and not is_date(cell) for cell in sheet.records[rows[-1]].cells
        ):
            rows.pop()  # a footnote
        if width == 1 and rows[-1] - rows[0] < _FEW_BLANKS * len(rows):  # that is how an empty cell is saved
            rows = sorted({*rows, *(n for n in range(rows[0], rows[-1]) if sheet.records[n].text.isspace())})
        for wide in (sheet.records[n] for n in rows):
            if not (any(wide.cells[width:]) or (sheet.is_aligned and 0 < len(wide.cells) < width)):
                continue
            raise UnusableFileError(
                f"has {len(wide.cells)} cells in line {wide.line}, and {width} in the others. Mend it."
            )
        names = [cell.strip(' "\t') for cell in (header.cells if header else [])]
        # R leaves out the name of its column of row names.
        lacking = [""] * (width - len(names))
        names = (
            lacking + names if len(lacking) == 1 and any(cells[-1] for cells in tried) else names + lacking
        )
        return replace(table, names=names[:width], rows=rows)

    def column(self, index: int) -> list[str]:
        rows = (self.sheet.records[n].cells for n in self.rows)
        return [cells[index] if index < len(cells) else "" for cells in rows]

    def line_of(self, row: int) -> int:
        return self.sheet.records[self.rows[row]].line

    def _numbers_in(self, record: Record) -> list[str]:
        return [cell for cell, kind in zip(record.cells, self.kinds, strict=False) if kind == "number"]

    def _begins_the_data(self, record: Record) -> bool:
        cells = [(cell, kind) for cell, kind in zip(record.cells, self.kinds, strict=False) if kind != "text"]
        fit = [is_date(cell) if kind == "date" else bool(marks_that_fit(cell)) for cell, kind in cells]
        is_whole = len(cells) == len(self.kinds) - self.kinds.count("text")
        has_values = any(fit) or all(cell.strip().lower() in ("nan", "na") for cell, _ in cells)
        return (
            is_whole
            and has_values
            and all(ok or is_missing(c) for ok, (c, _) in zip(fit, cells, strict=True))
        )

    def _is_a_row(self, record: Record, header: Record | None) -> bool:
        is_repeated = header is not None and record.cells == header.cells
        is_summary = self.kinds[0] != "text" and _SUMMARY.match(record.cells[0])
        return not (is_repeated or is_summary or record.text.isspace())


def is_lying_down(sheet: Sheet) -> bool:
    """Whether each of a few long rows is a channel."""
    rows = [sheet.records[n].cells for n in sheet.filled]
    return 0 < len(rows) <= _MOST_UNNAMED and min(map(len, rows)) >= _SHORTEST_ROW


def _kind_of(cells: list[str]) -> Kind:
    cells = [cell for cell in cells if not is_missing(cell)]
    if sum(bool(marks_that_fit(cell)) for cell in cells) > max(1, len(cells) / 2):
        return "number"
    cells = cells[:: 1 + len(cells) // 20]
    return "date" if sum(map(is_date, cells)) > len(cells) / 2 else "text"


def _is_damaged(record: Record) -> bool:
    is_value = (marks_that_fit(cell) or re.search(r"\d[.,]\d", cell) for cell in record.cells)
    return not record.is_comment and sum(map(bool, record.cells)) > len(record.cells) / 2 and any(is_value)


def _only_looks_like_data(record: Record, other: list[str]) -> bool:
    """pandas names columns 0, 1, … if they have no names, and a spectrometer names them 450 nm and so on."""
    cells = record.cells[record.cells[0] == "" :]
    if all(map(unit_in, cells)) and not any(map(unit_in, other)):
        return True
    is_counting = cells == [str(n) for n in range(len(cells))]
    return is_counting and (record.cells[0] == "" or not all(cell.lstrip("-").isdigit() for cell in other))


def _header_among(records: list[Record], kinds: list[Kind]) -> Record | None:
    """The last line that names a time, or else the last that could name the columns, but for one of units."""
    least = max(kinds.count("number") + ("date" in kinds) - 1, min(2, len(kinds)))
    named = [
        each
        for each in (_as_names(record, len(kinds)) for record in records)
        if len(kinds) - 1 <= len(each.cells)
        and not any(each.cells[len(kinds) :])
        and sum(bool(cell.strip()) for cell in each.cells) >= least - (each.cells[:1] == [""])
        and any(re.search(r"\w", cell) for cell in each.cells)
    ]
    named = [each for each in named if not _are_units(each.cells)] or named
    return next(
        (each for each in reversed(named) if TIME.match(words_of(each.cells[0]))),
        named[-1] if named else None,
    )


def _as_names(record: Record, width: int) -> Record:
    """A comment may part its names by spaces, whatever the rows do, and put units between them."""
    if not record.is_comment or len(record.cells) == width:
        return record
    words = re.sub(r"[(\[].*?[)\]]", " ", " ".join(record.cells)).split()
    return record._replace(cells=words) if len(words) == width else record


def _are_units(cells: list[str]) -> bool:
    unit = r"[(\[].*[)\]]|[fpnuµμmkMG]?(s|V|A|K|m|g|Pa|Hz|T|W|Jy)(/\w+)?"
    unit += r"|(?i:sec(onds?)?|volts?|amperes?|min|h|d|days?|counts?|°?C|%|-?)"
    return all(re.fullmatch(unit, cell.strip(" '")) for cell in cells)
