"""The columns of a table as the channels of a series. Only their cells are replaced in the output."""

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import BinaryIO

import numpy as np

from ..names import TEXT_SUFFIXES
from ..picture import LINE, Picture, Shape, StoredImage, Writer
from ..values import find_bad
from .columns import Table, is_lying_down
from .roles import Roles
from .sheet import Record, Sheet


@dataclass(frozen=True, eq=False)
class _TextWriter(Writer):
    roles: Roles
    columns: list[int]
    lying: Sheet | None  # the file, if its channels are rows
    suffixes: tuple[str, ...] = TEXT_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        roles, table = self.roles, self.roles.table
        rows = {n: list(table.sheet.records[n].cells) for n in table.rows}
        for column, channel in zip(self.columns, values[:, 0, roles.grid.places].tolist(), strict=True):
            mark = roles.mark_of(column)
            for cells, value in zip(rows.values(), channel, strict=True):
                if value == value:  # a gap, or a masked value, stays as it came
                    cells[column] = f"{value:.12g}".replace(".", mark)
        if self.lying is None:
            return table.sheet.encode(rows)
        upright = [rows.get(n, each.cells) for n, each in enumerate(table.sheet.records)]
        turned = map(list, zip(*upright, strict=True))
        return self.lying.encode(dict(zip(self.lying.filled, turned, strict=True)))


class _Columns(StoredImage):
    geometry = LINE

    def __init__(self, writer: _TextWriter, index: int) -> None:
        self._writer, self.index, self.is_default, self.frame = writer, index, not index, writer.roles.rate
        self.name = ",".join(filter(None, (writer.roles.table.names[n] for n in writer.columns)))

    @property
    def shape(self) -> Shape:
        return len(self._writer.columns), 1, int(self._writer.roles.grid.places.max()) + 1

    def read(self) -> Picture:
        roles, pixels = self._writer.roles, np.full(self.shape, np.nan)
        pixels[:, 0, roles.grid.places] = [roles.values_of(column) for column in self._writer.columns]
        roles.check_the_clock()
        if self.is_default and not self.is_chosen:
            roles.tell_of_the_channels()
        return Picture(pixels, self._writer, find_bad(pixels))


def list_images(file: BinaryIO) -> list[StoredImage]:
    """The channels together, and then each column alone."""
    sheet = Sheet.of(file.read())
    if lying := sheet if is_lying_down(sheet) else None:
        columns = zip_longest(*(sheet.records[n].cells for n in sheet.filled), fillvalue="")
        sheet = replace(sheet, records=[Record(1, "…", list(cells), False) for cells in columns])
    roles = Roles(Table.of(sheet))
    choices = [roles.channels, *([n] for n in roles.numbers if [n] != roles.channels)]
    return [_Columns(_TextWriter(roles, columns, lying), index) for index, columns in enumerate(choices)]
