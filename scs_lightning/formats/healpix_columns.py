"""Which columns of a HEALPix table are maps, and which belong together, by their names."""

import re

# Columns that describe the maps, and are none themselves.
_AUXILIARY = re.compile(
    r"HIT|N_?OBS|COV|VAR|ERR|SIG(MA)?(_|$)|RMS|MASK|WEIGHT|CHI|NOISE|^(II|IQ|IU|QQ|QU|UU)$|^(SIG(?!NAL)|ERR)"
    r"|^(HPX_?)?(INDEX|PIX(EL)?)$|^(RA|DEC)(_?J?2000)?$|^[GE]?(LON|LAT)$"
)
_STOKES = (r"I|T|TEMP.*|I_.*", r"Q|Q[-_ ]?(POL|STOKES).*", r"U|U[-_ ]?(POL|STOKES).*")
_BAND = re.compile(r"[A-Z]|KA|\w*\d_?[MG]HZ|(F|FREQ|BAND|NU|MAP|[IT])_?\d+")
# U, and its covariances with I and Q.
_ODD_IN_U = re.compile(r"U([-_ ].*|POL.*|STOKES.*)?|(COV_?)?[IQ]U(_?COV)?")
_EVEN = re.compile(r"RMS|ERR|SIG(MA)?(_|$)|VAR|MASK|WEIGHT|HIT")


def maps_among(names: list[str]) -> list[str]:
    maps = [name for name in names if not _AUXILIARY.search(name.upper())] or names[:1]
    return stokes_among(maps) or maps


def belong_together(maps: list[str]) -> bool:
    """Unrelated quantities, such as an opacity and a temperature, must not pass for channels."""
    are_bands = all(_BAND.fullmatch(name.upper()) for name in maps)
    return len(maps) == 1 or are_bands or _are_numbered(maps) or are_stokes(maps)


def _are_numbered(names: list[str]) -> bool:
    """One after another, as healpy's COLUMN_1 and COLUMN_2 are."""
    found = [match for name in names if (match := re.fullmatch(r"(\D*)(\d+)", name))]
    starts = {(match[1], int(match[2]) - place) for place, match in enumerate(found)}
    return len(found) == len(names) and len(starts) == 1


def are_stokes(names: list[str]) -> bool:
    return stokes_among(names) == names or names in stokes_sets(names)


def stokes_among(names: list[str]) -> list[str] | None:
    """The columns of I, Q and U, or else of Q and U."""
    for patterns in (_STOKES, _STOKES[1:]):
        found = [next((name for name in names if re.fullmatch(each, name.upper())), "") for each in patterns]
        if all(found):
            return found
    return None


def stokes_sets(names: list[str]) -> list[list[str]]:
    """Those that share an ending, as Q_MEAN and U_MEAN do."""
    by_upper = {name.upper(): name for name in names if not _AUXILIARY.search(name.upper())}
    endings = [name[1:] for name in by_upper if name.startswith("Q_") and f"U{name[1:]}" in by_upper]
    return [[by_upper[letter + end] for letter in "IQU" if letter + end in by_upper] for end in endings]


def bare_name(name: str) -> str:
    """QU, for a covariance that is named QU_COV or the like."""
    return re.sub(r"^COV_?|_?COV$", "", name.upper())


def variances_among(names: list[str]) -> list[str] | None:
    """Of I, Q and U, or of Q and U."""
    bare = {bare_name(name): name for name in names}
    return [bare[key] for key in ("II", "QQ", "UU") if key in bare] if {"QQ", "UU"} <= bare.keys() else None


def follows_sign_of_u(name: str) -> bool:
    return bool(_ODD_IN_U.fullmatch(name.upper())) and not _EVEN.search(name.upper())
