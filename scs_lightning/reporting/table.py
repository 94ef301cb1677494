"""The table of results: its columns, its means and results.csv."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

Row = dict[str, Any]
"""One image, by column. Those of `TEXT_COLUMNS` are text, and the others are numbers."""

TEXT_COLUMNS = ("file", "status", "message", "edges", "check", "noise")
LAST_COLUMNS = ("edges", "check", "noise")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def columns(rows: Iterable[Row]) -> list[str]:
    names = dict.fromkeys(["file", "status", "message", "seconds", "sigma"])
    for row in rows:
        names.update(row)
    return [*(name for name in names if name not in LAST_COLUMNS), *LAST_COLUMNS]


def format_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns(rows))
    writer.writeheader()
    writer.writerows(row | {name: as_text(row.get(name, "")) for name in TEXT_COLUMNS} for row in rows)
    return text.getvalue().encode()


def printable(text: str) -> str:
    """`text` with escapes for the bytes of a file name that are not UTF-8."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def format_number(value: float) -> str:
    return f"{value:.2f}" if 1 <= abs(value) < 1e5 else f"{value:.3g}"


def format_score(column: str, value: float) -> str:
    """Runs differ in the fourth digit of an SSIM."""
    return f"{value:.4f}" if column.startswith("ssim") else format_number(value)


class Means:
    """Each column's mean over the rows that have a finite value in it: the mean PSNR that benchmarks give."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._sums: dict[str, tuple[float, int]] = {}
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        for name, value in row.items():
            if name not in TEXT_COLUMNS and math.isfinite(value):
                total, count = self._sums.get(name, (0.0, 0))
                self._sums[name] = total + value, count + 1

    def by_column(self) -> dict[str, float]:
        return {name: total / count for name, (total, count) in self._sums.items()}


def as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads."""
    is_formula = cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
