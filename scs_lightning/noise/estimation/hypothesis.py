"""A hypothesis about an image: which of its finest detail is noise.

Where that detail may also be the scene, the hypothesis takes only what is noise either way. The bolder choice
is kept as its alternative, which the error bars must cover.

The thresholds were set on the tuning images of docs/quality.md.
"""

from dataclasses import dataclass

import numpy as np

from ..gaussian_model import Doubt
from .estimator import Estimator
from .source import Source
from .spectrum import Verdict

_SLOPING = 0.2  # the scene's likely share of a floor
_NEARLY_ALL = 0.8  # the most of it that the scene may be
_RARE = 0.5  # a floor over the flattest eighth's finest detail: under it, the floor is that of a small spot
_LEAST_ALTERNATIVE = 0.25  # of the flattest patches' power: so much noise may hide under their edges


@dataclass(frozen=True)
class Hypothesis:
    sources: list[Source]
    mixing: np.ndarray | None = None  # (channel, source)
    doubt: Doubt | None = None
    alternative: "Hypothesis | None" = None


def as_judged(estimator: Estimator) -> Source:
    if estimator.verdict is Verdict.CORRELATED:
        return estimator.correlated_part()
    return estimator.white(with_levels=estimator.verdict is Verdict.WHITE)


def bolder_part(estimator: Estimator, judge: Estimator) -> Source:
    share = max(judge.spectrum.noise_share, _LEAST_ALTERNATIVE)
    return estimator.correlated(with_levels=False, with_bars=True, share=share)


def with_alternative(
    sources: list[Source], estimators: list[Estimator], mixing: np.ndarray | None, doubts: list[Doubt | None]
) -> Hypothesis:
    has_bars = any(estimator.has_bars for estimator in estimators)
    uneven = [estimator.uneven(source) for estimator, source in zip(estimators, sources, strict=True)]
    if any(uneven) and not has_bars:
        others = [other or source for other, source in zip(uneven, sources, strict=True)]
        return Hypothesis(sources, mixing, Doubt.LEVELS, Hypothesis(others, mixing))
    if not (has_bars or any(doubts)):
        return Hypothesis(sources, mixing)
    others = [
        bolder_part(estimator, estimator) if doubt else estimator.white(with_bars=True)
        for estimator, doubt in zip(estimators, doubts, strict=True)
    ]
    doubt = Doubt.STRIPES if has_bars else next(filter(None, doubts))
    return Hypothesis(sources, mixing, doubt, Hypothesis(others, mixing))


def doubt_of(estimator: Estimator, source: Source) -> Doubt | None:
    """What the image leaves open about a source that was judged so."""
    floor, spectrum = estimator.floor, estimator.spectrum
    if estimator.verdict is not Verdict.WHITE:
        if estimator.looks_like_noise:
            return None if estimator.verdict is Verdict.CORRELATED else Doubt.SPECTRUM
        return None if estimator.has_plateau else Doubt.TEXTURE
    if not source.is_even_and_white or floor is None:
        return None
    may_be_all = spectrum.is_measurable and floor.is_even and floor.most_scene_share > _NEARLY_ALL
    is_rare = spectrum.is_measurable and floor.variance < _RARE * spectrum.band(0.45)
    is_unsure = (is_rare or floor.scene_share > _SLOPING) and not estimator.has_plateau
    return Doubt.TEXTURE if estimator.is_a_power_law or may_be_all or is_unsure else None
