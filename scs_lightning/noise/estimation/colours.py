"""Whether what several channels have in common is noise, or the scene.

The thresholds were set on the tuning images of docs/quality.md.
"""

from dataclasses import replace

import numpy as np

from ...cpu.threads import map_planes
from ..gaussian_model import Doubt
from .channels import ColourAxes
from .estimator import Estimator, estimators_of
from .evidence import Evidence
from .hypothesis import Hypothesis, as_judged, bolder_part, doubt_of, with_alternative
from .source import Source
from .spectrum import Verdict

_LEVEL = 0.35  # the most of a floor that any scene may be, if the floor is level
_SHARED = 0.8  # a channel's own share of a white noise: with more, the channels are as good as independent


def read_colours(
    evidence: Evidence, clipped: np.ndarray | None, estimators: list[Estimator], axes: ColourAxes
) -> Hypothesis:
    """`estimators` are those of the axes if the channels are mixed, and otherwise those of the channels."""
    if axes.are_mixed(evidence.is_pure):
        if evidence.is_pure or _is_shared_noise(evidence, estimators, axes):
            return _of_mixed_sources(evidence, estimators, axes.mixing)
        return _without_the_shared(evidence, clipped, estimators, None, axes)
    if evidence.is_pure or all(estimator.verdict is Verdict.WHITE for estimator in estimators):
        return one_by_one(estimators, axes)
    by_axis = estimators_of(evidence, clipped, axes.mixing)
    if _is_shared_noise(evidence, by_axis, axes):
        return one_by_one(estimators, None)
    return _without_the_shared(evidence, clipped, by_axis, estimators, axes)


def read_colours_in_few_patches(
    evidence: Evidence, clipped: np.ndarray | None, by_axis: list[Estimator], axes: ColourAxes
) -> Hypothesis:
    """Of mixed channels. What they share is noise only if it is a level and even floor."""
    shared, floor = Hypothesis([estimator.white() for estimator in by_axis], axes.mixing), by_axis[0].floor
    if floor is not None and floor.is_even and floor.is_plateau and floor.most_scene_share < _LEVEL:
        return shared
    own = one_by_one(estimators_of(evidence, clipped, None), axes)
    is_settled = own.doubt or axes.own_share.min() > _SHARED
    return own if is_settled else replace(own, doubt=Doubt.TEXTURE, alternative=shared)


def one_by_one(estimators: list[Estimator], axes: ColourAxes | None) -> Hypothesis:
    """Each channel on its own evidence. With `axes`, what they share is left to the scene."""
    sources = map_planes(as_judged, estimators, estimators[0].brightness.size)
    doubts = list(map(doubt_of, estimators, sources))
    return with_alternative(sources if axes is None else _own_parts(sources, axes), estimators, None, doubts)


def _is_a_cameras(estimator: Estimator) -> bool:
    return estimator.verdict is Verdict.CORRELATED and estimator.looks_like_noise


def _has_floor_in_colour(by_axis: list[Estimator]) -> bool:
    """Scenes and cameras have little fine detail in colour. White noise has as much as in brightness."""
    return all(estimator.has_white_floor for estimator in by_axis[1:])


def _is_shared_noise(evidence: Evidence, by_axis: list[Estimator], axes: ColourAxes) -> bool:
    """Whether what the channels have most in common is noise, and not the scene's brightness."""
    first = by_axis[0]
    if first.verdict is Verdict.CORRELATED:
        return not (evidence.steps.all() and _has_floor_in_colour(by_axis))
    is_white = first.has_plateau or (first.verdict is Verdict.WHITE and first.looks_like_noise)
    if first.floor is not None and _has_floor_in_colour(by_axis):
        # The colours explain most of that floor, so a slope means that the rest of it is the scene's.
        is_white = is_white and first.floor.most_scene_share < _LEVEL
    return is_white and axes.own_share.min() < _SHARED


def _of_mixed_sources(evidence: Evidence, estimators: list[Estimator], mixing: np.ndarray) -> Hypothesis:
    first, *colours = estimators
    if first.verdict is Verdict.CORRELATED:  # a camera's colours are noisy at coarse scales only
        sources = [estimator.correlated_part(first) for estimator in estimators]
        return with_alternative(sources, estimators, mixing, [doubt_of(first, sources[0])] * len(estimators))
    sources = [as_judged(estimator) for estimator in estimators]
    doubts = list(map(doubt_of, estimators, sources))
    for rank, estimator in enumerate(colours, 1):
        if evidence.steps.all() and estimator.verdict is not Verdict.WHITE and not estimator.has_white_floor:
            # JPEG samples the colours more coarsely, which correlates their noise.
            sources[rank], doubts[rank] = estimator.correlated_part(), None
    return with_alternative(sources, estimators, mixing, doubts)


def _without_the_shared(
    evidence: Evidence,
    clipped: np.ndarray | None,
    by_axis: list[Estimator],
    by_channel: list[Estimator] | None,
    axes: ColourAxes,
) -> Hypothesis:
    """Noise that is independent between the channels: what else they share is left to the scene."""
    first, *colours = by_axis
    if all(_is_a_cameras(estimator) and estimator.is_even for estimator in colours):
        sources = [estimator.correlated_part() for estimator in colours]
        hypothesis = Hypothesis([sources[-1], *sources], axes.mixing)  # such noise is as strong on every axis
    else:
        estimators = by_channel or estimators_of(evidence, clipped, None)
        # A level that only the brightness shows is that of its texture.
        changes = any(each.verdict is Verdict.WHITE for each in estimators) and colours[-1].has_levels
        parts = [each.white(with_levels=changes and each.verdict is Verdict.WHITE) for each in estimators]
        sources = _own_parts(parts, axes)
        hypothesis = with_alternative(sources, estimators, None, [None] * len(estimators))
        if _has_floor_in_colour(by_axis) and not _is_a_cameras(first):
            return hypothesis
    alternative = Hypothesis([bolder_part(estimator, first) for estimator in by_axis], axes.mixing)
    doubt = Doubt.SPECTRUM if first.looks_like_noise else Doubt.TEXTURE
    return replace(hypothesis, doubt=doubt, alternative=alternative)


def _own_parts(sources: list[Source], axes: ColourAxes) -> list[Source]:
    """Each channel's white noise, less what the channels share."""
    parts = []
    for source, variance, share in zip(sources, axes.own_variance, axes.own_share, strict=True):
        # If the channels show one scene, what each has alone is better evidence than a power law.
        is_better = source.is_a_guess and axes.correlation > 0
        if not source.is_even_and_white:
            parts.append(source.times(share))
        elif is_better or (share < 1 and variance < source.variance.item() * (1 + source.uncertainty)):
            parts.append(Source(np.full((1, 1), variance)))
        else:
            parts.append(source)
    return parts
