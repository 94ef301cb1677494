"""statistics.csv: a row for each coefficient of each image, gathered from the run's .npz files."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputWarning
from ..reporting.table import as_text, printable
from ..representations.tables import Sampling, label_names, labels
from .records import Record

NAME = "statistics.csv"
_STARTS = b"file,class,channel,", b"file,plane,class,channel,"
_MOST_BYTES = 100_000_000  # of a separation's .npz files: their table would take half a gigabyte


def file_of(name: str) -> str:
    return f"statistics/{name}.npz"


def is_ours(path: Path) -> bool:
    """An earlier release wrote no such table, so one in its run folder is the user's."""
    with path.open("rb") as file:
        return file.read(64).startswith(_STARTS)


@dataclass(frozen=True)
class StatisticsTable:
    root: Path
    classes: tuple[str, ...] | None  # of a wavelet representation
    has_planes: bool
    has_errors: bool

    def files(self, records: Iterable[Record]) -> dict[str, Iterable[bytes]]:
        """For `RunFolder.write`. Empty, with a warning, if the table is better not written."""
        done = sorted((each for each in records if each.status == "ok"), key=lambda each: each.name)
        if (self.root / NAME).exists() and not is_ours(self.root / NAME):
            reason = "a file of that name is in the run folder, and is not ours"
        elif self.has_errors and sum(each.files.get(file_of(each.name), 0) for each in done) > _MOST_BYTES:
            (self.root / NAME).unlink(missing_ok=True)
            reason = "this set would make it too large"
        else:
            return {NAME: self._chunks(done)}
        message = f"{NAME} is not written: {reason}. The .npz files in statistics/ have the same numbers."
        warnings.warn(message, InputWarning, stacklevel=1)
        return {}

    def _chunks(self, records: list[Record]) -> Iterator[bytes]:
        physical = dict.fromkeys(name for each in records for name in Sampling(**each.sampling).of(1))
        names = (*label_names(self.classes), *physical)
        header = ["file", *["plane"] * self.has_planes, *names, "real", "imag", *["error"] * self.has_errors]
        yield f"{_cells(header)}\r\n".encode()
        for record in records:
            with np.load(self.root / file_of(record.name)) as saved:
                yield "".join(self._rows(record, dict(saved), names)).encode()

    def _rows(self, record: Record, saved: dict[str, np.ndarray], names: tuple[str, ...]) -> Iterator[str]:
        file, sampling = _cells([printable(record.name)]), Sampling(**record.sampling)
        keys = [key for key in saved if f"{key}_error" in saved or not self.has_errors]
        is_stack = self.has_planes if record.is_stack is None else record.is_stack
        saved = saved if is_stack else {key: values[None] for key, values in saved.items()}
        for plane in range(len(saved[keys[0]])):
            start = f"{file},{plane}" if self.has_planes else file
            for key in keys:
                values = saved[key][plane]
                columns = [
                    values.real,
                    values.imag,
                    *([saved[f"{key}_error"][plane]] if self.has_errors else []),
                ]
                numbers = zip(*(map(repr, each.ravel().tolist()) for each in columns), strict=True)
                texts = _label_texts(key, values.shape, bool(self.classes), sampling, names)
                yield from (
                    f"{start},{text},{','.join(row)}\r\n" for text, row in zip(texts, numbers, strict=True)
                )


@lru_cache(maxsize=64)
def _label_texts(
    key: str, shape: tuple[int, ...], is_of_wavelets: bool, sampling: Sampling, names: tuple[str, ...]
) -> list[str]:
    return [
        _cells(row.get(name, "") for name in names) for row in labels(key, shape, is_of_wavelets, sampling)
    ]


def _cells(values: Iterable[Any]) -> str:
    cells = (f"{each:.6g}" if isinstance(each, float) else as_text(str(each)) for each in values)
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue()[:-2]
