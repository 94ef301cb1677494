"""Keeping a FITS header's world coordinates true through a resize and a crop.

The cards are edited in place: a trip through `astropy.wcs` would rewrite them and drop some.
"""

import re
import warnings
from typing import Any

from ..errors import InputWarning
from .picture import Placement

# Distortions tied to the old pixel grid in ways that are not followed here.
_LOOKUP_DISTORTION = re.compile(r"(CPDIS|CQDIS|D2IMDIS)\d[A-Z]?|D2IMFILE|AXISCORR")
# The Digitized Sky Survey's plate solution, which readers prefer to the standard cards.
_PLATE_SOLUTION = re.compile(r"(AMD(RE)?[XY]|PPO|CNPIX)\d+|PLT(RA[HMS]|DEC(SN|[DMS]))|[XY]PIXELSZ")
_SIP_TERM = re.compile(r"([AB])P?_(\d+)_(\d+)")
_STANDARD = re.compile(
    r"(CRPIX|CRVAL|CDELT|CTYPE|CUNIT|CROTA)\d[A-Z]?|(CD|PC|PV|PS)\d_\d+[A-Z]?|(CD|PC)\d{6}|WCSAXES[A-Z]?"
    r"|[AB]P?_(ORDER|DMAX|\d+_\d+)|(DP|DQ|D2IM)\d[A-Z]?(\..*)?|LTV\d|LTM\d_\d"
)


def follow_placement(header: Any, placement: Placement | None, row_axis: int, column_axis: int) -> None:
    """Make `header` describe the placed image, or remove its coordinates if it cannot."""
    if placement == Placement():
        return
    if placement is None or any(_LOOKUP_DISTORTION.fullmatch(keyword) for keyword in header):
        if _remove(header, _STANDARD, _LOOKUP_DISTORTION, _PLATE_SOLUTION):
            message = "The FITS world coordinates cannot follow this change of size, so the output has none."
            warnings.warn(message, InputWarning, stacklevel=2)
        return
    zooms = dict(zip((row_axis, column_axis), placement.zoom, strict=True))
    origins = dict(zip((row_axis, column_axis), placement.origin, strict=True))
    systems = {found[1] for key in header if (found := re.fullmatch(r"(?:CRPIX|CTYPE|CDELT)\d([A-Z]?)", key))}
    for axis, zoom in zooms.items():
        # FITS counts from the centre of the first pixel, at 1; the corner is at 0.5.
        shift = 0.5 - 0.5 * zoom - origins[axis]
        for system in sorted(systems):
            header[f"CRPIX{axis}{system}"] = header.get(f"CRPIX{axis}{system}", 0.0) * zoom + shift
        if f"LTV{axis}" in header or f"LTM{axis}_{axis}" in header:  # IRAF's detector coordinates
            header[f"LTV{axis}"] = header.get(f"LTV{axis}", 0.0) * zoom + shift
            header[f"LTM{axis}_{axis}"] = header.get(f"LTM{axis}_{axis}", 1.0) * zoom
        pixel_size = {1: "XPIXELSZ", 2: "YPIXELSZ"}.get(axis)
        if f"CNPIX{axis}" in header and pixel_size in header:  # the image's corner on a DSS plate
            header[f"CNPIX{axis}"] = header[f"CNPIX{axis}"] * zoom + origins[axis]
            header[pixel_size] /= zoom
    if placement.zoom == (1, 1):
        return
    for system in sorted(systems):
        _zoom_matrix(header, system, zooms)
    _zoom_sip(header, zooms.get(1, 1.0), zooms.get(2, 1.0))


def _zoom_matrix(header: Any, system: str, zooms: dict[int, float]) -> None:
    """Divide each column of the pixel-to-world matrix by the zoom of its pixel axis."""
    has_cd = has_pc = False
    for keyword in list(header):
        found = re.fullmatch(rf"(CD|PC)(?:00)?(\d)(?:_|00)(\d){system}", keyword)
        if found:
            row, column = (zooms.get(int(axis), 1.0) for axis in found.group(2, 3))
            # CDELT takes the zoom of the row below, as programs that read only CDELT expect.
            header[keyword] *= 1 / column if found[1] == "CD" else row / column
            has_cd, has_pc = has_cd or found[1] == "CD", has_pc or found[1] == "PC"
    for axis, zoom in zooms.items():
        keyword = f"CDELT{axis}{system}"
        if keyword in header or has_pc or not has_cd:
            header[keyword] = header.get(keyword, 1.0) / zoom


def _zoom_sip(header: Any, zoom_x: float, zoom_y: float) -> None:
    """SIP polynomials take offsets in pixels and give corrections in pixels."""
    for keyword in list(header):
        if found := _SIP_TERM.fullmatch(keyword):
            result = zoom_x if found[1] == "A" else zoom_y
            header[keyword] *= result / (zoom_x ** int(found[2]) * zoom_y ** int(found[3]))


def _remove(header: Any, *patterns: re.Pattern[str]) -> bool:
    """Remove the cards that match, and say whether there were any."""
    found = [i for i, keyword in enumerate(header) if any(pattern.fullmatch(keyword) for pattern in patterns)]
    for index in reversed(found):
        del header[index]
    return bool(found)
