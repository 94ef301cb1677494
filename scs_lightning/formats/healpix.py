"""HEALPix maps in the columns of a FITS table: whole skies, or parts that list their pixels."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from .fits_writer import fits_bytes, tolerating_old_headers, writable
from .healpix_order import NESTED, RING, can_nest, nside_of
from .picture import Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import HEALPIX_UNSEEN, find_bad, native, to_integers

# Columns that describe the maps, and are none themselves.
_AUXILIARY = re.compile(
    r"HIT|N_?OBS|COV|VAR|ERR|SIG(MA)?(_|$)|RMS|MASK|WEIGHT|CHI|^(II|IQ|IU|QQ|QU|UU)$|^(SIG|ERR)"
)
_STOKES = (r"I|T|TEMP.*|I_.*", r"Q|Q[-_ ]?(POL|STOKES).*", r"U|U[-_ ]?(POL|STOKES).*")
_FRAMES = {"G": "Galactic", "E": "ecliptic", "C": "equatorial", "Q": "equatorial", "EQ": "equatorial"}


def is_sky(hdu: Any) -> bool:
    header = hdu.header
    has_cards = "NSIDE" in header and "ORDERING" in header
    is_declared = str(header.get("PIXTYPE", "")).upper() == "HEALPIX" or has_cards
    return isinstance(hdu, fits.BinTableHDU) and is_declared


@dataclass(frozen=True, eq=False)
class _TableWriter(Writer):
    primary_header: Any
    table: Any
    columns: list[str]
    listed: np.ndarray | slice  # the pixel of each row
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        """What was bad stays as it came, and what was masked since becomes UNSEEN."""
        with tolerating_old_headers():
            table = fits.BinTableHDU(self.table.data.copy(), writable(self.table.header))
            for name, sky in zip(self.columns, values[:, 0], strict=True):
                column = table.data[name]
                new, old = sky[self.listed].reshape(column.shape), native(np.asarray(column))
                if old.dtype.kind == "f":
                    was_bad = find_bad(old, _blank(table, name))
                    mark = HEALPIX_UNSEEN if was_bad is None else np.where(was_bad, old, HEALPIX_UNSEEN)
                    column[...] = np.where(np.isnan(new), mark, new)
                else:
                    integers = to_integers(new, old.dtype, _blank(table, name))
                    column[...] = np.where(np.isnan(new), old, integers)
            hdus = [fits.PrimaryHDU(header=writable(self.primary_header)), table]
            return fits_bytes(hdus, self.table.header, self.suffixes)

    def of_one_channel(self) -> Writer:
        with tolerating_old_headers():
            kept = [column for column in self.table.columns if column.name not in self.columns[1:]]
            table = fits.BinTableHDU.from_columns(kept, self.table.header)
        return replace(self, table=table, columns=self.columns[:1])


def _blank(table: Any, name: str) -> float | None:
    null, bad = table.columns[name].null, table.header.get("BAD_DATA")
    return next((each for each in (null, bad) if isinstance(each, int | float)), None)


class _Sky(StoredImage):
    def __init__(self, hdus: Any, table: Any, columns: list[str], suffixes: tuple[str, ...]) -> None:
        self._hdus, self._table, self._columns, self._suffixes = hdus, table, columns, suffixes
        header, self.name = table.header, ",".join(columns)
        ordering = str(header.get("ORDERING", "")).strip().upper()
        if not ordering.startswith(("RING", "NEST")):
            raise UnusableFileError(
                f"is a HEALPix table whose ORDERING is {ordering or 'missing'}. Save a map of one nside, "
                "with that card set to RING or NESTED."
            )
        self.geometry = RING if ordering == "RING" else NESTED
        system = str(header.get("COORDSYS", "")).strip().upper()
        frame = _FRAMES.get(system[:2]) or _FRAMES.get(system[:1])
        self.frame = frame and f"{frame} coordinates"
        count = header["NAXIS2"] * table.columns[columns[0]].format.repeat
        nside = int(header["NSIDE"]) if _lists_pixels(table) else nside_of(count)
        if not nside or (self.geometry == NESTED and not can_nest(nside)):
            raise UnusableFileError(
                f"has {count} pixels, which make no HEALPix map in that order. Save it again."
            )
        self._pixels = 12 * nside**2

    @property
    def shape(self) -> Shape:
        return len(self._columns), 1, self._pixels

    def _dimensions(self) -> str:
        return f"nside {nside_of(self._pixels)}"

    def read(self) -> Picture:
        with tolerating_old_headers():
            table = self._table.copy()
        listed = np.asarray(table.data.field(0)).ravel() if _lists_pixels(table) else slice(None)
        if isinstance(listed, np.ndarray) and listed.min(initial=0) < 0:
            raise ValueError("it lists a negative pixel")
        columns = [native(np.asarray(table.data[name])).ravel() for name in self._columns]
        pixels = np.full(self.shape, np.nan, np.result_type(np.float32, *columns))
        for sky, name, column in zip(pixels[:, 0], self._columns, columns, strict=True):
            bad = find_bad(column, _blank(table, name))
            sky[listed] = column if bad is None else np.where(bad, np.nan, column)
        writer = _TableWriter(self._hdus[0].header.copy(), table, self._columns, listed, self._suffixes)
        return Picture(pixels, writer, find_bad(pixels), is_stokes=_stokes_among(self._columns) is not None)


def _lists_pixels(table: Any) -> bool:
    header = table.header
    return str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or header.get("OBJECT") == "PARTIAL"


def _stokes_among(names: list[str]) -> list[str] | None:
    """The columns of I, Q and U, or else of Q and U."""
    for patterns in (_STOKES, _STOKES[1:]):
        found = [next((name for name in names if re.fullmatch(each, name.upper())), "") for each in patterns]
        if all(found):
            return found
    return None


def list_skies(hdus: Any, table: Any, suffixes: tuple[str, ...]) -> list[StoredImage]:
    """The table's maps together, which is the default, and each column alone."""
    values = table.columns[int(_lists_pixels(table)) :]
    names = [column.name for column in values if column.format.format in "EDBIJKL"]
    maps = [name for name in names if not _AUXILIARY.search(name.upper())] or names[:1]
    maps = _stokes_among(maps) or maps
    groups = [maps, *([name] for name in names if [name] != maps)] if maps else []
    skies: list[StoredImage] = [_Sky(hdus, table, columns, suffixes) for columns in groups]
    for sky in skies[:1]:
        sky.is_default = True
    return skies
