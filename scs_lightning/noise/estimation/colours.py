"""Whether what several channels have in common is noise, or the scene."""

from dataclasses import replace

import numpy as np

from ..model import Doubt
from .channels import ColourAxes
from .reader import Reader, readers_of
from .reading import Reading, as_judged, bolder_part, correlated_part, doubt_of, with_rival
from .source import Source
from .spectrum import Verdict
from .survey import Survey

_LEVEL = 0.35  # the most of a floor that any scene may be, if the floor is level
_SHARED = 0.8  # a channel's own share of a white noise: with more, the channels are as good as independent


def read_colours(
    survey: Survey, clipped: np.ndarray | None, readers: list[Reader], axes: ColourAxes
) -> Reading:
    """`readers` are those of the axes if the channels are mixed, and otherwise those of the channels."""
    if axes.are_mixed(survey.is_pure):
        if survey.is_pure or _is_shared_noise(survey, readers, axes):
            return _of_mixed_sources(survey, readers, axes.mixing)
        return _without_the_shared(survey, clipped, readers, None, axes)
    if survey.is_pure or all(reader.verdict is Verdict.WHITE for reader in readers):
        return one_by_one(readers, axes)
    by_axis = readers_of(survey, clipped, axes.mixing)
    if _is_shared_noise(survey, by_axis, axes):
        return one_by_one(readers, None)
    return _without_the_shared(survey, clipped, by_axis, readers, axes)


def read_colours_in_few_patches(
    survey: Survey, clipped: np.ndarray | None, by_axis: list[Reader], axes: ColourAxes
) -> Reading:
    """Of mixed channels. What they share is noise only if it is a level and even floor."""
    shared, floor = Reading([reader.white() for reader in by_axis], axes.mixing), by_axis[0].floor
    if floor is not None and floor.is_even and floor.is_plateau and floor.most_scene_share < _LEVEL:
        return shared
    own = one_by_one(readers_of(survey, clipped, None), axes)
    return (
        own
        if own.doubt or axes.own_share.min() > _SHARED
        else replace(own, doubt=Doubt.TEXTURE, rival=shared)
    )


def one_by_one(readers: list[Reader], axes: ColourAxes | None) -> Reading:
    """Each channel on its own evidence. With `axes`, what they share is left to the scene."""
    sources = [as_judged(reader) for reader in readers]
    doubts = list(map(doubt_of, readers, sources))
    return with_rival(sources if axes is None else _own_parts(sources, axes), readers, None, doubts)


def _is_a_cameras(reader: Reader) -> bool:
    return reader.verdict is Verdict.CORRELATED and reader.looks_like_noise


def _has_floor_in_colour(by_axis: list[Reader]) -> bool:
    """Scenes and cameras have little fine detail in colour. White noise has as much as in brightness."""
    return all(reader.has_white_floor for reader in by_axis[1:])


def _is_shared_noise(survey: Survey, by_axis: list[Reader], axes: ColourAxes) -> bool:
    """Whether what the channels have most in common is noise, and not the scene's brightness."""
    first = by_axis[0]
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
        sources = [correlated_part(reader, first) for reader in readers]
        return with_rival(sources, readers, mixing, [doubt_of(first, sources[0])] * len(readers))
    sources = [as_judged(reader) for reader in readers]
    doubts = list(map(doubt_of, readers, sources))
    for rank, reader in enumerate(colours, 1):
        if survey.steps.all() and reader.verdict is not Verdict.WHITE and not reader.has_white_floor:
            sources[rank], doubts[rank] = correlated_part(reader, reader), None  # as after a coarser sampling
    return with_rival(sources, readers, mixing, doubts)


def _without_the_shared(
    survey: Survey,
    clipped: np.ndarray | None,
    by_axis: list[Reader],
    by_channel: list[Reader] | None,
    axes: ColourAxes,
) -> Reading:
    """Noise that is independent between the channels: what else they share is left to the scene."""
    first, *colours = by_axis
    if all(_is_a_cameras(reader) and reader.is_even for reader in colours):
        sources = [correlated_part(reader, reader) for reader in colours]
        reading = Reading([sources[-1], *sources], axes.mixing)  # such noise is as strong on every axis
    else:
        readers = by_channel or readers_of(survey, clipped, None)
        # A level that only the brightness shows is that of its texture.
        changes = any(reader.verdict is Verdict.WHITE for reader in readers) and colours[-1].has_levels
        sources = _own_parts(
            [reader.white(changes and reader.verdict is Verdict.WHITE) for reader in readers], axes
        )
        reading = with_rival(sources, readers, None, [None] * len(readers))
        if _has_floor_in_colour(by_axis) and not _is_a_cameras(first):
            return reading
    rival = Reading([bolder_part(reader, first) for reader in by_axis], axes.mixing)
    return replace(reading, doubt=Doubt.SPECTRUM if first.looks_like_noise else Doubt.TEXTURE, rival=rival)


def _own_parts(sources: list[Source], axes: ColourAxes) -> list[Source]:
    """Each channel's white noise, less what the channels share."""
    parts = []
    for source, variance, share in zip(sources, axes.own_variance, axes.own_share, strict=True):
        if not source.is_even_and_white:
            parts.append(source.times(share))
            continue
        # If the channels show one scene, what each has alone is better evidence than a power law.
        is_better = source.is_a_guess and axes.correlation > 0
        if is_better or (share < 1 and variance < source.variance.item() * (1 + source.uncertainty)):
            parts.append(Source(np.full((1, 1), variance)))
        else:
            parts.append(source)
    return parts
