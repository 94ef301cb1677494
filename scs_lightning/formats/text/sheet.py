"""Delimited text as records of cells, and back. What is not replaced stays as it came, byte for byte."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

from .numbers import is_missing, marks_that_fit

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LINES_TRIED = 400
_SPACES, _NONE = " ", "\x1f"  # as delimiters: any run of white space, and none at all
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_WORD = re.compile(r'"[^"]*"|\S+')


class Record(NamedTuple):
    line: int
    text: str  # as it is in the file, with its line end
    cells: list[str]
    is_comment: bool


@dataclass(frozen=True, eq=False)
class Sheet:
    records: list[Record]
    delimiter: str
    encoding: str
    byte_order_mark: bytes

    @classmethod
    def of(cls, content: bytes) -> Self:
        mark, encoding = _encoding_of(content)
        lines = list(io.StringIO(content[len(mark) :].decode(encoding), newline=""))
        hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE)  # Excel's
        delimiter = hint[1] if hint else _delimiter_of(lines)
        records = _records(lines, delimiter)
        return cls(
            [Record(1, lines[0], [], True), *records[1:]] if hint else records, delimiter, encoding, mark
        )

    @property
    def filled(self) -> list[int]:
        """The places of the records that are neither blank nor comments."""
        return [n for n, each in enumerate(self.records) if each.cells and not each.is_comment]

    @property
    def is_aligned(self) -> bool:
        """Whether white space parts the cells, so that none can be empty."""
        return self.delimiter == _SPACES

    def encode(self, replaced: dict[int, list[str]]) -> bytes:
        """With other cells in some records, by their place in `records`."""
        file = io.StringIO(newline="")
        writer = csv.writer(file, delimiter=self.delimiter, lineterminator="\r\n")
        texts = [record.text for record in self.records]
        for place, cells in replaced.items():
            if self.delimiter == _SPACES:
                row = " ".join(cells)
            else:
                file.seek(0)
                file.truncate()
                writer.writerow(cells)
                row = file.getvalue()[:-2]
            texts[place] = row + texts[place][len(texts[place].rstrip("\r\n")) :]
        return self.byte_order_mark + "".join(texts).encode(self.encoding)


def _encoding_of(content: bytes) -> tuple[bytes, str]:
    if found := next((each for each in _MARKS if content.startswith(each[0])), None):
        return found
    if b"\0" in content[:4]:
        return b"", "utf-16-be" if content[0] == 0 else "utf-16-le"
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
            return b"", encoding
        except UnicodeDecodeError:
            continue
    return b"", "latin-1"  # it takes any byte, and gives the same back


def _records(lines: list[str], delimiter: str) -> list[Record]:
    comments = [_COMMENT.match(line) for line in lines]
    # A comment may name the columns. Its quotes need not be closed.
    bare = [line[c.end() :].replace('"', "") if c else line for line, c in zip(lines, comments, strict=True)]
    bare[-1:] = [line.rstrip("\x1a") for line in bare[-1:]]  # DOS ended its files so
    if delimiter == _SPACES:
        rows = enumerate(zip(lines, bare, comments, strict=True), 1)
        return [Record(n, line, _WORD.findall(words), bool(comment)) for n, (line, words, comment) in rows]
    reader, records, first = csv.reader(bare, delimiter=delimiter, skipinitialspace=True), [], 0
    for cells in reader:
        records.append(
            Record(first + 1, "".join(lines[first : reader.line_num]), cells, bool(comments[first]))
        )
        first = reader.line_num
    return records


def _delimiter_of(lines: list[str]) -> str:
    """A tab, a semicolon or a bar that most lines share. Failing those, whichever leaves the most numbers."""
    lines = [line for line in lines[: 10 * _LINES_TRIED] if line.strip() and not _COMMENT.match(line)]
    lines = lines[:1] + lines[1:][-_LINES_TRIED:]
    shares = {}
    for delimiter in ("\t", ";", "|", ",", _SPACES, _NONE):
        try:
            rows = [record.cells for record in _records(lines, delimiter)]
        except csv.Error:
            continue
        several = [row for row in rows if len(row) > 1 or delimiter == _NONE]
        if len(several) <= len(rows) / 2 or (delimiter == "," and _splits_decimals(rows)):
            continue
        if delimiter in "\t;|":
            return delimiter
        cells = [cell for row in several[1:] for cell in row if not is_missing(cell)]
        shares[delimiter] = sum(bool(marks_that_fit(cell)) for cell in cells) / max(len(cells), 1)
    return max(shares, key=shares.__getitem__, default=_NONE)


def _splits_decimals(rows: list[list[str]]) -> bool:
    """One column of 0,05 and the like, which a spreadsheet does not quote."""
    if Counter(map(len, rows)).most_common(1)[0][0] != 2:
        return False
    pairs = [row for row in rows[1:] if len(row) == 2]
    if not all(re.fullmatch(r"\s*[-+−]?\d+,\d+([eE][-+]?\d+)?\s*", ",".join(row)) for row in pairs):
        return False
    if (
        len({int(b[0]) - int(a[0]) for a, b in pairwise(pairs) if a[0].isdigit() and b[0].isdigit()} - {0})
        == 1
    ):
        return False  # a counter
    return len(rows[0]) == 1 or any(row[0] == "-0" or re.match(r"0\d", row[1]) for row in pairs)
