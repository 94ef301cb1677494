"""A reading of an image: which of its finest detail is noise.

Where it may also be the scene, the reading is what is noise either way, and the bolder one is its rival.
"""

from dataclasses import dataclass

import numpy as np

from ..model import Doubt
from .reader import Reader
from .source import Source
from .spectrum import Verdict

_SLOPING = 0.2  # the scene's likely share of a floor
_NEARLY_ALL = 0.8  # the most of it that the scene may be
_RARE = 0.5  # a floor over the flattest eighth's finest detail: under it, the floor is that of a small spot
_LEAST_RIVAL = 0.25  # of the flattest patches' power: so much noise may hide under their edges


@dataclass(frozen=True)
class Reading:
    sources: list[Source]
    mixing: np.ndarray | None = None  # (channel, source)
    doubt: Doubt | None = None
    rival: "Reading | None" = None


def as_judged(reader: Reader) -> Source:
    if reader.verdict is Verdict.CORRELATED:
        return correlated_part(reader, reader)
    return reader.white(with_levels=reader.verdict is Verdict.WHITE)


def correlated_part(reader: Reader, judge: Reader) -> Source:
    """As far as the residual of `judge` looks like noise. A white floor is noise in any case."""
    share = judge.spectrum.noise_share
    return reader.correlated(share=share, sure=reader.floor.variance if share < 1 and reader.floor else 0)


def bolder_part(reader: Reader, judge: Reader) -> Source:
    share, floor = max(judge.spectrum.noise_share, _LEAST_RIVAL), reader.floor
    return reader.correlated(
        with_levels=False, with_bars=True, share=share, sure=floor.variance if floor and share < 1 else 0
    )


def with_rival(
    sources: list[Source], readers: list[Reader], mixing: np.ndarray | None, doubts: list[Doubt | None]
) -> Reading:
    has_bars = any(reader.has_bars for reader in readers)
    if not (has_bars or any(doubts)):
        return Reading(sources, mixing)
    others = [
        bolder_part(reader, reader) if doubt else reader.white(with_bars=True)
        for reader, doubt in zip(readers, doubts, strict=True)
    ]
    return Reading(
        sources, mixing, Doubt.STRIPES if has_bars else next(filter(None, doubts)), Reading(others, mixing)
    )


def doubt_of(reader: Reader, source: Source) -> Doubt | None:
    if reader.verdict is Verdict.WHITE:
        if not source.is_even_and_white or reader.floor is None:
            return None
        may_be_all = reader.is_even and reader.floor.most_scene_share > _NEARLY_ALL
        if reader.is_a_power_law or (may_be_all and reader.spectrum.is_measurable):
            return Doubt.TEXTURE
        if reader.has_plateau:
            return None
        is_rare = reader.spectrum.is_measurable and reader.floor.variance < _RARE * reader.spectrum.band(0.45)
        return Doubt.TEXTURE if is_rare or reader.floor.scene_share > _SLOPING else None
    if reader.looks_like_noise:
        return None if reader.verdict is Verdict.CORRELATED else Doubt.SPECTRUM
    return None if reader.has_plateau else Doubt.TEXTURE
