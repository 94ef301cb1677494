"""Tables of power spectra: the FITS files of `healpy.write_cl`, and text such as CAMB and CLASS write."""

import gzip
import re
import warnings
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..errors import InputError, InputWarning
from .reading import FilePath, has_known_format

PAIRS = ("TT", "EE", "BB", "TE", "EB", "TB")  # in healpy's order
PLAIN = ""  # the name of a table's only spectrum

_IN_FITS = dict(zip(("TEMPERATURE", "GRADIENT", "CURL", "G-T", "C-G", "C-T"), PAIRS, strict=True))
_FIRST_COLUMN = r"L|ELL|ℓ|MULTIPOLE|K|\|K\||FREQ(UENCY)?"
_SAYS = r"(?<![A-Z])({0}_?(L|ELL|ℓ)(?![A-Z])|{0}_?(L|ELL|ℓ)?_?[TEB][TEB]\b)"  # C or D, as in C_l or DlTT
_FACTOR_OF_D = r"(L|ℓ) ?\+ ?1 ?\).*(PI|Π)"
_OF_LENSING = "PP"  # a column that only CAMB's own tables have, which hold D_ℓ also when they begin at ℓ = 0
_HEADER = "a first line such as '# L TT EE BB TE'"


class SpectrumTable(NamedTuple):
    spectra: dict[str, np.ndarray]  # by `PAIRS`, or `PLAIN` alone; C_ℓ from ℓ = 0, unless there is a `k`
    k: np.ndarray | None = None


def pair_named(name: str) -> str | None:
    """One of `PAIRS`, from its letters in either order or case."""
    return next((pair for pair in PAIRS if name.upper() in (pair, pair[::-1])), None)


def read_spectrum_table(path: FilePath) -> SpectrumTable | None:
    """None for a file that holds an array. It warns of whatever the table leaves to be guessed."""
    return read_healpy_table(path) if has_known_format(path) else _read_text(path)


def read_healpy_table(path: FilePath) -> SpectrumTable | None:
    """None for any other file, or a damaged one, which the readers of images then describe."""
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            if source.peek(6)[:6] != b"SIMPLE":
                return None
            with warnings.catch_warnings(action="ignore"):
                hdus = import_module("astropy.io.fits").open(source, memmap=False)
                if hdus[0].shape or hdus[1].is_image or "NSIDE" in hdus[1].header:
                    return None
                names = {
                    name: _IN_FITS.get(name.upper()) or pair_named(name) for name in hdus[1].columns.names
                }
                if not all(names.values()):
                    return None
                if str(hdus[1].header.get("CREATOR", "")).startswith("healpy") and "C-T" in names:
                    # It names its columns as HEALPix does, but anafast hands it EB before TB.
                    names |= {"C-T": "EB", "C-G": "TB"}
                spectra = {str(to): np.array(hdus[1].data[name], float).ravel() for name, to in names.items()}
    except Exception:  # Astropy raises every type there is on damaged bytes
        return None
    return SpectrumTable({PLAIN: spectra["TT"]} if list(spectra) == ["TT"] else spectra)


def _read_text(path: FilePath) -> SpectrumTable:
    header, (first, *columns) = _header_and_columns(path)
    names, guesses = _named(header, len(columns)), []
    if names is None:
        names = _usual_order(columns, path)
        guesses += [f"its columns are taken as {', '.join(names)}"] * (len(names) > 1)
    spectra = {name: column for name, column in zip(names, columns, strict=True) if name in (PLAIN, *PAIRS)}
    spectra = {PLAIN: spectra["TT"]} if list(spectra) == ["TT"] else spectra
    if (first != first.round()).any() and first.max() <= 1:
        table, remedy = SpectrumTable(spectra, first), "'# k TT EE BB TE'"
    else:
        if first[0] not in (0, 1, 2) or (np.diff(first) != 1).any():
            raise InputError(
                f"The first column of {path} is neither every ℓ from 0, 1 or 2, nor |k| in cycles per pixel. "
                "Give one of those, and interpolate a binned spectrum first."
            )
        text = "\n".join(header).upper()
        is_c, is_d = (bool(re.search(_SAYS.format(letter), text)) for letter in "CD")
        if re.search(_FACTOR_OF_D, text):
            is_d = True
        elif is_c == is_d:
            is_d = first[0] == 2 or _OF_LENSING in names
            as_d = "D_ℓ = ℓ(ℓ+1)C_ℓ/2π, as CAMB writes it, and converted to C_ℓ"
            guesses.append(f"its values are taken as {as_d if is_d else 'C_ℓ, and not as D_ℓ'}")
        factor = 2 * np.pi * (first > 0) / (first * (first + 1)).clip(1) if is_d else 1
        table = SpectrumTable(
            {name: np.pad(each * factor, (int(first[0]), 0)) for name, each in spectra.items()}
        )
        remedy = "'# L TT EE BB TE', and another that says '# C_l' or '# D_l'"
    if guesses:
        warnings.warn(
            f"A table of spectra does not say what it holds: in {path}, {' and '.join(guesses)}. "
            f"To say so or otherwise, give it a header line such as {remedy}.",
            InputWarning,
            stacklevel=2,
        )
    return table


def _header_and_columns(path: FilePath) -> tuple[list[str], np.ndarray]:
    with open(path, "rb") as file:
        content = file.read()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    header: list[str] = []
    rows: list[list[float]] = []
    for number, line in enumerate(content.decode(encoding, "replace").splitlines(), 1):
        words = line.partition("#")[0].replace(",", " ").split()
        try:
            row = [float(word.upper().replace("D", "E")) for word in words]  # Fortran writes 1.0D+00
        except ValueError:
            row = []
        if not (row or rows):
            header.append(line)
        elif words and len(row) != len((rows or [row])[0]):
            raise InputError(
                f"{path}, line {number} is not a row of {len(rows[0])} numbers. Mend or remove it."
            )
        elif row:
            rows.append(row)
    if len(rows) < 2 or len(rows[0]) < 2 or not np.isfinite(rows).all():
        raise InputError(
            f"{path} is no table of spectra. Give lines of finite numbers, each with ℓ or |k| and then the "
            "powers, or a file of healpy.write_cl, or an array."
        )
    return header, np.array(rows).T


def _named(header: list[str], count: int) -> list[str] | None:
    """The columns after the first, from the last line that names them all. CLASS writes 1:l 2:TT."""
    for line in reversed(header):
        line = re.sub(r"\d+:|\[.*?\]|\(.*?\)|[#\"']", " ", line).upper()
        words = line.replace(" ", "").split(",") if "," in line else line.split()
        words = words[-count - 1 :]
        if len(words) == count + 1 and re.fullmatch(_FIRST_COLUMN, words[0]):
            bare = [re.sub(r"^[CD]_?(L|ELL|ℓ)?[_^]?(?=..$)|_[CD]_?(L|ELL)$", "", word) for word in words[1:]]
            if any(map(pair_named, bare)):
                return [pair_named(word) or word for word in bare]
    return None


def _usual_order(columns: list[np.ndarray], path: FilePath) -> list[str]:
    if len(columns) == 1:
        return [PLAIN]
    if len(columns) == 3 and (columns[2] < 0).any():  # no BB is negative: these are CAMB's scalar spectra
        return ["TT", "EE", "TE"]
    if len(columns) not in (3, 4, 6) or any((column < 0).any() for column in columns[:3]):
        raise InputError(
            f"{path} does not name its {len(columns)} spectra, and they are not TT, EE, BB and TE in that "
            f"order. Name every column, in {_HEADER}."
        )
    return list(PAIRS[: len(columns)])
