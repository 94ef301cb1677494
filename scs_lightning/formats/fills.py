"""Values that stand for "no data" though the file does not say so exactly: voids, and a mosaic's border."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..errors import InputError, InputWarning
from .picture import LINE, PLANE, Picture

Fill = float | str
"""`auto` looks for fill values, `none` takes only the file's own marks, and a number is the fill value."""

_USUAL = (-32768, -32767, -999, -9999, -99999, -999999, -(2**31), -(2**31) + 1)
_USUAL_FLOATS = (-9999.9, -999.9, 1e20, 1e30, -1e30, 9.96921e36)
_HUGE = 1e38  # the largest float, rounded in any way, lies beyond
_ROUNDED = 1e-5  # how far a tag of six digits may be from the value that it names
_APART = 20  # typical steps between a void's value and the nearest real one
_MOST_VALUES = 1_000_000
_LEAST_BORDER, _LEAST_FOOTPRINT = 0.003, 0.1  # as shares of the image
_SPECKLED, _FADED = 0.3, 0.3  # a sky's rim: its pixels over the zeros', and its values over the usual


def nearest_to_tag(pixels: np.ndarray, tag: float) -> float:
    """The value that a no-data tag means. It is text, and often has fewer digits than the value."""
    if pixels.dtype.kind != "f" or not np.isfinite(pixels).any():
        return tag
    extremes = [float(reduce(pixels[np.isfinite(pixels)])) for reduce in (np.min, np.max)]
    with np.errstate(over="ignore"):
        is_exact = (pixels == pixels.dtype.type(tag)).any()
    rounded = (each for each in extremes if abs(each - tag) <= _ROUNDED * abs(tag))
    return tag if is_exact else next(rounded, tag)


def check_fill(fill: Fill) -> None:
    if isinstance(fill, bool) or not (isinstance(fill, int | float) or fill in ("auto", "none")):
        raise InputError(f"--data.fill is {fill!r}. Give auto, none, or the number that stands for no data.")


def with_fills(picture: Picture, fill: Fill, name: str, borders: bool = True) -> Picture:
    """The picture with its fill values marked as bad. What was guessed is told in a warning."""
    if fill == "none":
        return picture
    if fill != "auto":
        with np.errstate(over="ignore"):
            value = nearest_to_tag(picture.pixels, float(fill))
            return _masked(picture, picture.pixels == value, value)
    outside = _borders if picture.geometry in (PLANE, LINE) else _cut_sky
    for find in (_voids, outside) if borders else (_voids,):
        for where, value, words in find(picture):
            picture = _masked(picture, where, value)
            warnings.warn(
                f"A fill value was masked: {where.any(0).sum()} pixels of {name} are {value:g}, {words}. "
                "They are written back as they came. If they are data, add --data.fill none.",
                InputWarning,
                stacklevel=3,
            )
    return picture


def _masked(picture: Picture, where: np.ndarray, value: float) -> Picture:
    if not where.any():
        return picture
    bad = where if picture.bad is None else where | picture.bad
    return replace(picture, bad=bad, fills=(*picture.fills, value))


def _voids(picture: Picture) -> Iterator[tuple[np.ndarray, float, str]]:
    """A usual mark that lies far beyond all else. Clipped data may reach it, and are no void."""
    if picture.geometry == LINE and picture.data_range is not None:
        return  # a recorder's click reaches the end of its range at once
    values = picture.pixels.ravel() if picture.bad is None else picture.pixels[~picture.bad]
    while values.size:
        extremes = [value for value in (values.min(), values.max()) if _is_usual(float(value))]
        void = next((value for value in extremes if _stands_apart(value, values[values != value])), None)
        if void is None:
            return
        yield picture.pixels == void, float(void), "a usual mark for a void"
        values = values[values != void]


def _is_usual(value: float) -> bool:
    is_usual = any(abs(value - usual) <= 1e-6 * abs(usual) for usual in _USUAL + _USUAL_FLOATS)
    return abs(value) > _HUGE or is_usual


def _stands_apart(value: float, others: np.ndarray) -> bool:
    if not others.size:
        return False
    # A quarter, so that the differences of the largest floats are finite.
    sample = others[:_MOST_VALUES].astype(np.float64) / 4
    step = np.median(np.abs(np.diff(sample))) if sample.size > 1 else 0
    gap = min(abs(float(value) / 4 - float(end) / 4) for end in (others.min(), others.max()))
    return bool(gap > _APART * step and gap > 0.02 * np.ptp(np.percentile(sample, [1, 99])))


def _cut_sky(picture: Picture) -> Iterator[tuple[np.ndarray, float, str]]:
    """Long runs of zeros that end sharply. A sky of counts, or one that is clipped, fades into them."""
    pixels = picture.floats()[:, 0]
    is_zero = (pixels == 0).all(0)
    sky, is_known = pixels[0], ~is_zero & ~np.isnan(pixels[0])
    values = sky[is_known][:_MOST_VALUES]
    if (
        is_zero.mean() < _LEAST_BORDER
        or is_known.mean() < _LEAST_FOOTPRINT
        or len(np.unique(values)) < len(values) / 2
    ):
        return
    rim = np.abs(sky[is_known & (np.roll(is_zero, 1) | np.roll(is_zero, -1))])
    is_sharp = 0 < rim.size < _SPECKLED * is_zero.sum() and np.median(rim) > _FADED * np.median(
        np.abs(values)
    )
    if is_sharp or 0.1 < np.mean(values < 0) < 0.9:
        yield np.broadcast_to(is_zero, picture.pixels.shape), 0.0, "in a cut through the sky"


def _borders(picture: Picture) -> Iterator[tuple[np.ndarray, float, str]]:
    pixels = picture.pixels
    if min(pixels.shape[1:]) < 8:
        return
    good = np.ones(pixels.shape, bool) if picture.bad is None else ~picture.bad
    frame = np.pad(np.zeros(np.subtract(pixels.shape[1:], 2), bool), 1, constant_values=True)
    candidates, counts = np.unique(pixels[:, frame][good[:, frame]], return_counts=True)
    if not counts.size or counts.max() < 0.01 * frame.sum():
        return
    value = candidates[counts.argmax()]
    is_shallow = picture.data_range is not None and picture.data_range < 256
    # The channels of a photograph share their footprint. The planes of a cube may each have their own.
    is_photograph = len(pixels) <= 4 and is_shallow
    groups = [slice(None)] if is_photograph else [slice(c, c + 1) for c in range(len(pixels))]
    where = np.zeros(pixels.shape, bool)
    for group in groups:
        where[group] = _outside(pixels[group], np.asarray(good[group].all(0)), value, frame, is_shallow)
    if where.any():
        yield where, float(value), "in a constant border around noisy data"


def _outside(
    planes: np.ndarray, good: np.ndarray, value: float, frame: np.ndarray, is_shallow: bool
) -> np.ndarray:
    """The constant region beyond one large, noisy footprint with a sharp edge. Empty if there is none."""
    equal, none = (planes == value).all(0) & good, np.zeros(good.shape, bool)
    if equal.mean() < _LEAST_BORDER:
        return none
    labels = ndimage.label(equal)[0]
    at_the_frame = np.unique(labels[frame & equal])
    outside = np.isin(labels, at_the_frame[np.bincount(labels.ravel())[at_the_frame] >= 16])
    inside, plane = good & ~outside, planes.mean(0, dtype=np.float64)
    if outside.mean() < _LEAST_BORDER or inside.mean() < _LEAST_FOOTPRINT:
        return none
    pairs = inside[:, 1:] & inside[:, :-1]
    steps = np.abs(np.diff(np.where(inside, plane, 0)))[pairs]
    # Stars on a black sky are many islands, a drawing has no noise, and saturation is the highest value.
    islands = np.bincount(ndimage.label(inside)[0].ravel())[1:]
    is_saturated = value != 0 and value >= plane[inside].max()
    if not steps.size or np.mean(steps == 0) > 0.3 or islands.max() < 0.3 * islands.sum() or is_saturated:
        return none
    # A moon in an 8-bit photograph is all of that, but it does not reach across the frame as a mosaic does.
    if is_shallow and not (inside[[0, -1]].any(1).all() or inside[:, [0, -1]].any(0).all()):
        return none
    rim = plane[ndimage.binary_dilation(outside) & inside] - float(value)
    is_two_sided = 0.1 < np.mean(plane[inside] < value) < 0.9
    # A sky that is clipped at black, or has no counts, fades into that value and is speckled with it.
    is_sharp = rim.size > 0 and np.percentile(np.abs(rim), 20) > 2.5 * np.median(steps)
    is_speckled = (equal & inside).sum() > 0.05 * rim.size
    return outside if is_two_sided or (is_sharp and not is_speckled) else none
