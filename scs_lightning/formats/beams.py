"""A sky's beam transfer function, b_ℓ, from a file."""

import numpy as np

from ..errors import InputError
from .maps import split_selector
from .reading import FilePath

_DEGREES = ("L", "ELL")


def read_transfer(path: FilePath) -> np.ndarray:
    """From ℓ = 0. Of a FITS table it is the first column beside ℓ, or the one in brackets: `beam.fits[E]`.

    A text table has b_ℓ alone, or ℓ and then b_ℓ.
    """
    file, select = split_selector(path)
    try:
        with open(file, "rb") as opened:
            head = opened.read(6)
        if head == b"\x93NUMPY":
            return np.load(file, allow_pickle=False)
        columns = _of_fits(file, select) if head == b"SIMPLE" or head[:2] == b"\x1f\x8b" else _of_text(file)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} cannot be read as a beam: {getattr(error, 'strerror', None) or error}. "
            "Give b_ℓ as a FITS table, a text table or a NumPy array."
        ) from error
    if len(columns) == 1:
        return columns[0]
    degrees, values = columns[:2]
    if not (0 <= degrees[0] <= 2 and np.all(np.diff(degrees) > 0) and np.all(degrees % 1 == 0)):
        raise InputError(f"The first column of {file} is not ℓ. Give ℓ, from 0 and rising, and then b_ℓ.")
    return np.interp(np.arange(degrees[-1] + 1), degrees, values, left=1)


def _of_text(file: str) -> list[np.ndarray]:
    with open(file, encoding="utf-8-sig") as opened:
        lines = [line.partition("#")[0].replace(",", " ").strip() for line in opened]
    rows = [line.split() for line in lines if line and not line[0].isalpha()]
    if not rows:
        raise ValueError("it has no numbers")
    return list(np.array(rows, float).T)


def _of_fits(file: str, select: str | None) -> list[np.ndarray]:
    from astropy.io import fits  # slow to import

    from .fits_writer import tolerating_old_headers

    with tolerating_old_headers(), fits.open(file, memmap=False) as hdus:
        held = [hdu for hdu in hdus if hdu.data is not None]
        # A sky's file may hold its beam in a later table.
        chosen = [hdu for hdu in held if select in (hdu.name, str(hdus.index(hdu)))]
        hdu = next(iter(chosen or [each for each in held if "NSIDE" not in each.header]), None)
        if hdu is None:
            raise ValueError("it holds no table beside any sky")
        if hdu.is_image:
            return [np.array(hdu.data, float)]
        columns = {name.upper(): np.array(hdu.data[name], float).ravel() for name in hdu.columns.names}
    degrees = [columns.pop(name) for name in _DEGREES if name in columns][:1]
    if select is not None and not chosen and select.upper() not in columns:
        raise ValueError(f"it has no column {select}, but {', '.join(columns)}")
    name = next(iter(columns), "") if select is None or chosen else select.upper()
    if not name:
        raise ValueError("it has ℓ alone")
    return [*degrees, columns[name]]
