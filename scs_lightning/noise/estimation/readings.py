"""Which parts of an image's finest detail are noise, and which may be the scene.

Where both readings stand, the estimate is what is noise under both, and the bolder reading is its rival.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model import Doubt
from .channels import ColourAxes, find_axes
from .compression import Compression, find_compression
from .residual import is_drawn
from .source import Reader, Source, readers_of
from .spectrum import Verdict
from .survey import Survey

# Both in JPEG's steps, and set on compressed cameras and clean photographs.
_BENT = 0.8  # weaker coefficients are as much the quantisation's as the camera's
_FAINT = 1.5, 4.0  # the flattest patches' power at 0.1 cycles per pixel, as they go from flat to textured
_SLOPING = 0.2  # the scene's likely share of a floor
_RARE = 0.5  # a floor over the flattest eighth's finest detail: under it, the floor is that of a small spot
_LEAST_RIVAL = 0.25  # of the flattest patches' power: so much noise may hide under their edges
_LEVEL = 0.4  # the most of a floor that any scene may be, if the floor is level
_SHARED = 0.8  # a channel's own share of a white noise: with more, the channels are as good as independent


@dataclass(frozen=True)
class Reading:
    sources: list[Source]
    mixing: np.ndarray | None = None  # (channel, source)
    doubt: Doubt | None = None
    rival: "Reading | None" = None


def read_noise(survey: Survey, clipped: np.ndarray | None, is_correlated: bool) -> Reading | None:
    """If `is_correlated`, the user has said so. None if the image then shows no spectrum."""
    if not survey.is_pure and (compression := _compression(survey)):
        return _of_a_jpeg(survey, clipped, compression, is_correlated)
    if not (survey.is_pure or is_correlated) and is_drawn(survey.image):
        return Reading([Source(np.zeros((1, 1)))] * len(survey.channels), doubt=Doubt.DRAWING)
    axes = find_axes(survey.detail, survey.scale, clipped, survey.is_pure)
    mixing = axes.mixing if axes is not None and axes.are_mixed(survey.is_pure) else None
    readers = readers_of(survey, clipped, mixing)
    if is_correlated:
        sources = [reader.correlated(with_bars=True) for reader in readers]
        return Reading(sources, mixing) if any(reader.has_spectrum for reader in readers) else None
    if not survey.is_pure and not any(reader.spectrum.is_measurable for reader in readers):
        return _in_few_patches(survey, clipped, readers, axes)
    if axes is None or (mixing is None and (survey.is_pure or _are_white(readers))):
        return _one_by_one(readers, axes)
    by_axis = readers_of(survey, clipped, axes.mixing) if mixing is None else readers
    if _is_shared_noise(survey, by_axis, axes):
        return _one_by_one(readers, None) if mixing is None else _of_mixed_sources(survey, readers, mixing)
    return _without_the_shared(survey, clipped, by_axis, readers if mixing is None else None, axes)


def _in_few_patches(
    survey: Survey, clipped: np.ndarray | None, readers: list[Reader], axes: ColourAxes | None
) -> Reading:
    """Too few to show a spectrum, or that what the channels share is noise."""
    if axes is not None and axes.are_mixed(pure=False):
        readers = readers_of(survey, clipped, None)
    reading, spectrum = _one_by_one(readers, axes), readers[0].spectrum
    is_large = spectrum.patches.usable.size >= 2 * spectrum.fewest_patches
    doubt = Doubt.GAPS if is_large and np.isnan(survey.image).any() else Doubt.SIZE
    return replace(reading, doubt=reading.doubt or doubt)


def _are_white(readers: list[Reader]) -> bool:
    return all(reader.verdict is Verdict.WHITE for reader in readers)


def _has_floor_in_colour(by_axis: list[Reader]) -> bool:
    """Scenes and cameras have little fine detail in colour. White noise has as much as in brightness."""
    return all(reader.has_white_floor for reader in by_axis[1:])


def _is_shared_noise(survey: Survey, by_axis: list[Reader], axes: ColourAxes) -> bool:
    """Whether what the channels have most in common is noise, and not the scene's brightness."""
    first = by_axis[0]
    if survey.is_pure:
        return True
    if first.verdict is Verdict.CORRELATED:
        return not (survey.steps.all() and _has_floor_in_colour(by_axis))
    is_white = first.has_plateau or (first.verdict is Verdict.WHITE and first.looks_like_noise)
    if first.floor is not None and _has_floor_in_colour(by_axis):
        # The colours explain most of that floor, so a slope means that the rest of it is the scene's.
        is_white = is_white and first.floor.most_scene_share < _LEVEL
    return is_white and axes.own_share.min() < _SHARED


def _of_mixed_sources(survey: Survey, readers: list[Reader], mixing: np.ndarray) -> Reading:
    first, *colours = readers
    if first.verdict is Verdict.CORRELATED:  # a camera's colours are noisy at coarse scales only
        sources = [_correlated(reader, first) for reader in readers]
        return _with_rival(sources, readers, mixing, [_doubt(first, sources[0])] * len(readers))
    sources = [_as_judged(reader) for reader in readers]
    doubts = list(map(_doubt, readers, sources))
    for rank, reader in enumerate(colours, 1):
        if survey.steps.all() and reader.verdict is not Verdict.WHITE and not reader.has_white_floor:
            sources[rank], doubts[rank] = _correlated(reader, reader), None  # as after a coarser sampling
    return _with_rival(sources, readers, mixing, doubts)


def _one_by_one(readers: list[Reader], axes: ColourAxes | None) -> Reading:
    sources = [_as_judged(reader) for reader in readers]
    doubts = list(map(_doubt, readers, sources))
    return _with_rival(sources if axes is None else _own_parts(sources, axes), readers, None, doubts)


def _without_the_shared(
    survey: Survey,
    clipped: np.ndarray | None,
    by_axis: list[Reader],
    by_channel: list[Reader] | None,
    axes: ColourAxes,
) -> Reading:
    """Noise that is independent between the channels: what else they share is left to the scene."""
    first, *colours = by_axis
    if all(
        reader.verdict is Verdict.CORRELATED and reader.looks_like_noise and reader.is_even
        for reader in colours
    ):
        sources = [_correlated(reader, reader) for reader in colours]
        reading = Reading([sources[-1], *sources], axes.mixing)  # such noise is as strong on every axis
    else:
        readers = by_channel or readers_of(survey, clipped, None)
        # A level that only the brightness shows is that of its texture.
        changes = any(reader.verdict is Verdict.WHITE for reader in readers) and colours[-1].has_levels
        sources = _own_parts(
            [reader.white(changes and reader.verdict is Verdict.WHITE) for reader in readers], axes
        )
        reading = _with_rival(sources, readers, None, [None] * len(readers))
        if _has_floor_in_colour(by_axis) and not (
            first.verdict is Verdict.CORRELATED and first.looks_like_noise
        ):
            return reading
    rival = Reading([_bolder(reader, first) for reader in by_axis], axes.mixing)
    return replace(reading, doubt=Doubt.SPECTRUM if first.looks_like_noise else Doubt.TEXTURE, rival=rival)


def _own_parts(sources: list[Source], axes: ColourAxes) -> list[Source]:
    """Each channel's white noise, less what the channels share."""
    parts = []
    for source, variance, share in zip(sources, axes.own_variance, axes.own_share, strict=True):
        if not source.is_even_and_white:
            parts.append(source.times(share))
        elif share < 1 and variance < source.variance.item() * (1 + source.uncertainty):
            parts.append(Source(np.full((1, 1), variance)))
        else:
            parts.append(source)
    return parts


def _as_judged(reader: Reader) -> Source:
    if reader.verdict is Verdict.CORRELATED:
        return _correlated(reader, reader)
    return reader.white(with_levels=reader.verdict is Verdict.WHITE)


def _correlated(reader: Reader, judge: Reader) -> Source:
    """As far as the residual of `judge` looks like noise. A white floor is noise in any case."""
    share = judge.spectrum.noise_share
    return reader.correlated(share=share, sure=reader.floor.variance if share < 1 and reader.floor else 0)


def _bolder(reader: Reader, judge: Reader) -> Source:
    share, floor = max(judge.spectrum.noise_share, _LEAST_RIVAL), reader.floor
    return reader.correlated(
        with_levels=False, with_bars=True, share=share, sure=floor.variance if floor and share < 1 else 0
    )


def _with_rival(
    sources: list[Source], readers: list[Reader], mixing: np.ndarray | None, doubts: list[Doubt | None]
) -> Reading:
    if not any(doubts) and not any(reader.has_bars for reader in readers):
        return Reading(sources, mixing)
    others = [
        _bolder(reader, reader) if doubt else reader.white(with_bars=True)
        for reader, doubt in zip(readers, doubts, strict=True)
    ]
    return Reading(sources, mixing, next(filter(None, doubts), Doubt.STRIPES), Reading(others, mixing))


def _doubt(reader: Reader, source: Source) -> Doubt | None:
    if reader.verdict is Verdict.WHITE:
        if not source.is_even_and_white or reader.floor is None or reader.has_plateau:
            return None
        is_rare = reader.spectrum.is_measurable and reader.floor.variance < _RARE * reader.spectrum.band(0.45)
        return Doubt.TEXTURE if is_rare or reader.floor.scene_share > _SLOPING else None
    if reader.looks_like_noise:
        return None if reader.verdict is Verdict.CORRELATED else Doubt.SPECTRUM
    return None if reader.has_plateau else Doubt.TEXTURE


def _compression(survey: Survey) -> Compression | None:
    if not (survey.observation.geometry.has_rows and survey.steps.all()):
        return None
    return find_compression(
        survey.image * (survey.scale / survey.grey_level)[:, None, None].astype(np.float32)
    )


def _of_a_jpeg(
    survey: Survey, clipped: np.ndarray | None, compression: Compression, is_correlated: bool
) -> Reading:
    """The camera's noise, as far as it came through, plus the quantisation's.

    Quantisation turns faint noise into a few waves in each block, which look like edges. So in flat patches,
    what is weaker than a step counts as noise whatever it looks like.
    """
    # As elsewhere, a source is in units of the channels' mean spread.
    unit = survey.grey_level / survey.scale.mean()
    mixing = np.linalg.inv(compression.to_planes) * (survey.scale.mean() / survey.scale)[:, None]
    readers = readers_of(survey, clipped, mixing)
    first, shape = readers[0], survey.observation.shape[1:]
    is_seen = first.verdict is not Verdict.UNCLEAR
    share = 1 if is_correlated else first.spectrum.noise_share * is_seen
    step = compression.step * unit
    is_faint = (
        np.interp(first.spectrum.band(0.06, 0.13) / step**2, _FAINT, (1, 0)) if first.has_spectrum else 0
    )
    sure = is_faint * (_BENT * step) ** 2
    sources = [
        reader.with_even_noise(
            reader.correlated(share > 0, is_correlated, share, sure),
            compression.power(plane, shape) * unit**2,
        )
        for plane, reader in enumerate(readers)
    ]
    sources = [replace(source, traits=(*source.traits, "compressed")) for source in sources]
    return Reading(sources, mixing if len(mixing) > 1 else None)
