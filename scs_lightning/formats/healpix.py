"""HEALPix maps in the columns of a FITS table: whole skies, or parts that list their pixels."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from astropy.io import fits

from ..errors import InputWarning
from .fits_writer import fits_bytes, tolerating_old_headers, writable
from .healpix_columns import (
    are_stokes,
    belong_together,
    follows_sign_of_u,
    maps_among,
    stokes_among,
    stokes_sets,
    variances_among,
)
from .healpix_order import NESTED, RING, can_nest, nside_of
from .picture import Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import HEALPIX_UNSEEN, find_bad, native, to_integers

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
    more: tuple["_TableWriter", ...] = ()  # where each Stokes parameter has a table of its own

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        with tolerating_old_headers():
            writers, hdus = (self, *self.more), [fits.PrimaryHDU(header=writable(self.primary_header))]
            hdus += [
                each._filled(maps, like)
                for each, maps in zip(writers, np.split(values, len(writers)), strict=True)
            ]
            return fits_bytes(hdus, self.table.header, self.suffixes)

    def _filled(self, values: np.ndarray, like: Picture) -> Any:
        """What was bad stays as it came, and what was masked since becomes UNSEEN."""
        table = fits.BinTableHDU(self.table.data.copy(), writable(self.table.header))
        for name, sky in zip(self.columns, values[:, 0], strict=True):
            _store(table, name, _sign(table, name) * sky[self.listed])
        if like.history:
            table.header.add_history(like.history)
        return table

    def of_one_channel(self) -> Writer:
        with tolerating_old_headers():
            kept = [column for column in self.table.columns if column.name not in self.columns[1:]]
            table = fits.BinTableHDU.from_columns(kept, self.table.header)
        return replace(self, table=table, columns=self.columns[:1], more=())


def _store(table: Any, name: str, values: np.ndarray) -> None:
    column, blank = table.data[name], _blank(table, name)
    new, old = values.reshape(column.shape), native(np.asarray(column))
    if (raw := table.columns[name].dtype.base).kind == "f":
        was_bad = find_bad(old, blank)
        mark = HEALPIX_UNSEEN if was_bad is None else np.where(was_bad, old, HEALPIX_UNSEEN)
        column[...] = np.where(np.isnan(new), mark, new)
        return
    scale, zero = _scaling(table, name)
    wanted = (new - zero) / scale
    integers = to_integers(wanted, raw, blank)
    if clipped := int((abs(wanted - integers) > 1.5).sum()):
        message = f"Some values do not fit the file's integers: {clipped} of {name} are clipped."
        warnings.warn(f"{message} Give the input as floats.", InputWarning, stacklevel=2)
    mark = old if blank is None else zero + scale * blank
    column[...] = np.where(
        np.isnan(new), mark, integers if (scale, zero) == (1, 0) else zero + scale * integers.astype(float)
    )


def _scaling(table: Any, name: str) -> tuple[float, float]:
    column = table.columns[name]
    return float(column.bscale or 1), float(column.bzero or 0)


def _sign(table: Any, name: str) -> int:
    """The IAU's U is the negative of HEALPix's, which is the one used here."""
    is_iau = str(table.header.get("POLCCONV", "")).strip().upper() == "IAU"
    return -1 if is_iau and follows_sign_of_u(table.name if name.upper() == "SIGNAL" else name) else 1


def _bad_in(table: Any, name: str, values: np.ndarray) -> np.ndarray | None:
    """TNULL is a value as it is stored, and Astropy has scaled those."""
    (scale, zero), blank = _scaling(table, name), _blank(table, name)
    is_scaled = (scale, zero) != (1, 0) and table.columns[name].dtype.base.kind != "f"
    return find_bad(np.rint((values - zero) / scale) if is_scaled else values, blank)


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
            bad = _bad_in(table, name, column)
            sky[listed] = column if bad is None else np.where(bad, np.nan, column)
            sky *= _sign(table, name)
        writer = _TableWriter(self._hdus[0].header.copy(), table, self._columns, listed, self._suffixes)
        return Picture(pixels, writer, find_bad(pixels), is_stokes=are_stokes(self._columns))


class _SplitSky(StoredImage):
    """I, Q and U in a table each, which is how HEALPix writes a cut sky."""

    is_default = True

    def __init__(self, parts: list[_Sky]) -> None:
        self._parts, self.geometry, self.frame = parts, parts[0].geometry, parts[0].frame
        self.name = ",".join(part._table.name for part in parts)

    @property
    def shape(self) -> Shape:
        return len(self._parts), *self._parts[0].shape[1:]

    def _dimensions(self) -> str:
        return self._parts[0]._dimensions()

    def read(self) -> Picture:
        pictures = [part.read() for part in self._parts]
        first, *more = (cast(_TableWriter, picture.writer) for picture in pictures)
        pixels = np.concatenate([picture.pixels for picture in pictures])
        return Picture(pixels, replace(first, more=tuple(more)), find_bad(pixels), is_stokes=True)


def stokes_across_tables(skies: list[StoredImage]) -> list[StoredImage]:
    maps = {s._table.name: s for s in skies if isinstance(s, _Sky) and s.is_default and s.shape[0] == 1}
    parts = [maps[name] for name in stokes_among(list(maps)) or ()]
    return [_SplitSky(parts)] if len({(part.shape, part.geometry) for part in parts}) == 1 else []


def _lists_pixels(table: Any) -> bool:
    header = table.header
    return str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or header.get("OBJECT") == "PARTIAL"


def list_skies(hdus: Any, table: Any, suffixes: tuple[str, ...]) -> list[StoredImage]:
    """The table's maps together, each column alone, and any other columns that belong together."""
    values = table.columns[int(_lists_pixels(table)) :]
    names = [column.name for column in values if column.format.format in "EDBIJKL"]
    if not (maps := maps_among(names)):
        return []
    sets, variances = stokes_sets(names), variances_among(names)
    groups = [maps, *([name] for name in names if [name] != maps)]
    groups += [each for each in (*sets, variances) if each and each not in groups]
    default = maps if belong_together(maps) else []
    default = variances if variances and maps[0] in variances else default  # it has nothing else
    skies: list[StoredImage] = [_Sky(hdus, table, columns, suffixes) for columns in groups]
    for sky, columns in zip(skies, groups, strict=True):
        sky.is_default = columns == default
    return skies


def are_polarised(sky: StoredImage) -> bool:
    return are_stokes(sky.name.split(","))
