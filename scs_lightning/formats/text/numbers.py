"""Numbers as they are typed: with either decimal mark, grouped thousands, any minus, or a unit."""

import re
import unicodedata
from collections.abc import Iterable
from math import nan

_MISSING = {
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "+nan",
    "-nan",
    "null",
    "none",
    "<na>",
}
_MISSING |= {"\\n", "missing", "inf", "+inf", "-inf", "infinity", "-infinity", "#div/0!", "#num!", "#value!"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " "})
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?[$€£¥]? ?(?P<inner>-?)(?P<digits>[.,]?\d[\d., ]*?)"
    r"(?P<power>[eEdD][-+]?\d+)?(?P<after>-?) ?"
    r"(?P<unit>[%$€£¥]|(?<= )[^\W\d_][\w/²³]{0,5}|°[CF]?)?(?(open)\))"
)
_GROUPED = r"[1-9]\d{0,2}(?:[%s ]\d{2,3})*[%s ]\d{3}"
_WELL_FORMED = {
    mark: re.compile(rf"(?:\d*|{_GROUPED % (other, other)})(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _parts(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip())


def marks_that_fit(cell: str) -> str:
    """The decimal marks under which the cell is a number: none, one or both."""
    parts = _parts(cell)
    return "".join(mark for mark, form in _WELL_FORMED.items() if parts and form.fullmatch(parts["digits"]))


def unit_in(cell: str) -> str:
    return (parts["unit"] or "") if (parts := _parts(cell)) else ""


def decimal_mark(cells: Iterable[str]) -> str | None:
    """That which the first telling cell needs. None if no cell tells, as 1,234 and 12 do not."""
    return next((marks for marks in map(marks_that_fit, cells) if len(marks) == 1), None)


def number_in(cell: str, mark: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return nan
    if not (parts := _parts(cell)) or not _WELL_FORMED[mark].fullmatch(parts["digits"]):
        return None
    digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
    value = float(digits + (f"e{parts['power'][1:]}" if parts["power"] else ""))
    return -value if parts["open"] or "-" in (parts["sign"], parts["inner"], parts["after"]) else value
