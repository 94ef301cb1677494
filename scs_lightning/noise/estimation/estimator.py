"""Measures one source of noise, as white or as correlated. A source is a channel, or an axis in colour.

The thresholds were set on the tuning images of docs/quality.md.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..response import Photons
from .evidence import Evidence
from .floor import Floor, floor_between_strokes, white_floor
from .level_limits import under_the_floor, without_textured_rise
from .levels import Levels
from .pure import is_coloured, power_between_gaps
from .source import Source
from .sources import Counts, counts_on_sources
from .spectrum import PatchSpectrum, Verdict
from .stripes import may_be_the_scene, row_variance, without_rows
from .white import white_sigma

_MUCH_CLIPPED = 0.005  # a share of the pixels
_MOSTLY, _LEAST_LEFT = 0.5, 0.1  # of a floor: a power law's share, and that share's own error
_LIKE_NOISE = 0.5  # the noise's share of the flattest patches: with less, they look more like the scene


class Estimator:
    """Of the (draws, H, W) that hold a source's noise. `rank` is its place among mixed sources, or None.

    A channel has a `zero`: where no light lies on its scale.
    """

    def __init__(
        self,
        evidence: Evidence,
        planes: np.ndarray,
        brightness: np.ndarray,
        clipped: np.ndarray | None,
        step: float,
        rank: int | None,
        zero: float | None = None,
    ) -> None:
        self._geometry, self._pure = geometry, pure = evidence.observation.geometry, evidence.is_pure
        turns = planes, planes.swapaxes(1, 2)
        self._stripes = [row_variance(each) if geometry.has_rows else 0.0 for each in turns]
        self._are_bars = [
            bool(variance) and not pure and may_be_the_scene(each[0], variance)
            for each, variance in zip(turns, self._stripes, strict=True)
        ]
        planes = without_rows(planes) if self._stripes[0] else planes
        planes = without_rows(planes.swapaxes(1, 2)).swapaxes(1, 2) if self._stripes[1] else planes
        self._planes, self.brightness, self._clipped = planes, brightness, clipped
        self._step, self._rank, self._zero = step, rank, zero
        self.spectrum = PatchSpectrum(planes, clipped, pure)
        self.verdict = self.spectrum.verdict(step)
        if pure and self.verdict is Verdict.WHITE and is_coloured(planes, geometry):
            self.verdict = Verdict.CORRELATED
        self.has_spectrum = pure or bool(self.spectrum.patches.usable.any())
        self.has_white_floor = self.spectrum.has_white_floor(step)
        self.has_bars = any(self._are_bars)

    @cached_property
    def floor(self) -> Floor | None:
        # A sky is seldom sampled as finely as its detail, and what folds back flattens its spectrum.
        slowest = 2 if self._geometry.has_rows else 1
        return None if self._pure else white_floor(self._planes, self._clipped, slowest)

    @property
    def looks_like_noise(self) -> bool:
        """Whether the flattest patches have no edges, and any white floor in them is even."""
        is_even = self.floor is None or self.floor.is_even or not self.has_white_floor
        return is_even and self.spectrum.noise_share > _LIKE_NOISE

    @property
    def has_levels(self) -> bool:
        """Whether white noise here would change with brightness or with place."""
        return not self._fit_levels(self._white_levels, is_white=True).is_even_and_white

    @property
    def is_even(self) -> bool:
        return self.floor is not None and self.floor.is_even

    @property
    def has_plateau(self) -> bool:
        """Whether the spectrum has levelled off on a white floor."""
        return self.has_white_floor and self.floor is not None and self.floor.is_plateau

    @property
    def is_a_power_law(self) -> bool:
        """Whether an even field falls so slowly as to pass for white, with no floor under its slope."""
        floor = self.floor if self.spectrum.is_measurable else None  # few patches give no slope
        return (
            self.verdict is Verdict.WHITE
            and floor is not None
            and floor.is_even
            and floor.power_law_share > _MOSTLY
        )

    def white(self, with_levels: bool = True, with_bars: bool = False) -> Source:
        """`with_bars` takes stripes for noise even if they may be the scene."""
        levels = self._white_levels if with_levels else None
        source = self._fit_levels(levels, is_white=True)
        if source.is_even_and_white:
            source = self._of_one_level(levels)
            if with_levels and (counts := self._counts(source)) and counts.is_measured:
                source = replace(source, variance=np.ones((1, 1)), response=counts.law)
        return self._with_stripes(source, with_bars)

    def uneven(self, source: Source) -> Source | None:
        """A white noise that is stronger than `source` in places, if the image leaves that open."""
        if self._pure or source.power is not None or not self._white_levels.is_measurable:
            return None
        if source.is_even_and_white and (counts := self._counts(source)):
            return Source(np.ones((1, 1)), response=counts.law)
        variance = self._white_levels.most_noise(source.on(self.brightness))
        return None if variance is None else Source(variance)

    def correlated(self, with_levels: bool = True, with_bars: bool = False, share: float = 1.0) -> Source:
        """Of the flattest patches' power, that `share` is noise."""
        if not self.has_spectrum:
            return self.white(with_levels, with_bars)
        levels = (
            Levels(self._planes, self.brightness, self._clipped, self._pure, False) if with_levels else None
        )
        source = self._fit_levels(levels, is_white=False)
        power = share * self._power(source.on(self.brightness))
        level = float(power.mean())
        source = replace(source, power=power / level if level else None, traits=("correlated",))
        return self._with_stripes(source.times(level), with_bars)

    def correlated_part(self, judge: "Estimator | None" = None) -> Source:
        """As far as the flattest patches look like noise: this source's own, or those of `judge`."""
        return self.correlated(share=(judge or self).spectrum.noise_share)

    def shape_under(self, variance: np.ndarray) -> np.ndarray | None:
        """The spectrum, with a mean of one, of noise whose level is in proportion to a given one."""
        if not (self.has_spectrum and variance.any()):
            return None
        power = self._power(np.maximum(variance / variance.mean(), 1e-12))
        source = Source(np.full((1, 1), float(power.mean())), power / power.mean())
        return self._with_stripes(source, with_bars=True).power

    @cached_property
    def _white_levels(self) -> Levels:
        return Levels(self._planes, self.brightness, self._clipped, self._pure, is_white=True)

    def _counts(self, even: Source) -> Counts | None:
        if self._zero is None or self._pure:
            return None
        return counts_on_sources(self._planes[0], even.variance.item(), self._zero)

    def _fit_levels(self, levels: Levels | None, is_white: bool) -> Source:
        """A variance of one unless they change."""
        if levels is None:
            return Source(np.ones((1, 1)))
        # A smooth noise that only the user vouches for looks like texture, which is uneven too.
        is_unsure = not (is_white or self._step or self._pure)
        is_photograph = self._rank == 0 and bool(self._step) and not self._pure
        law, place = levels.fit(self._rank is None, is_unsure, is_photograph)
        source = Source(np.ones((1, 1)) if place is None else place, response=law)
        if self._pure or isinstance(law, Photons) or source.is_even_and_white:
            return source
        if is_white and self.has_white_floor:
            return under_the_floor(source, self._planes, self.brightness, self._clipped)
        return source if is_white else without_textured_rise(source, self.spectrum, self.brightness)

    def _power(self, known: np.ndarray) -> np.ndarray:
        if self._pure:
            return power_between_gaps(self._planes / np.sqrt(known), self._geometry) + np.float32(1e-30)
        self.spectrum.measure(None if known.size == 1 else known, is_colour=bool(self._rank))
        flat = self.spectrum.on_grid()
        return self._geometry.from_flat_power(flat[None] / flat.mean())[0] * flat.mean()

    def _of_one_level(self, levels: Levels | None) -> Source:
        is_clipped = self._clipped is not None and self._clipped.mean() > _MUCH_CLIPPED
        if levels and levels.is_measurable and is_clipped:
            variance = levels.floor()
        else:
            variance = white_variance(self._planes, self._pure)
        if (floor := self.floor) is None:
            return Source(np.full((1, 1), variance))
        # Where the fine detail is like noise in every way, nothing tells the scene's part of it.
        is_measured = self.spectrum.is_measurable or floor.is_plateau
        if not (is_measured and floor.is_even and self.looks_like_noise):
            variance = min(variance, floor.likely_noise)
        if self.is_a_power_law:
            variance = min(variance, floor.variance * max(1 - floor.power_law_share, _LEAST_LEFT))
        if self.verdict is Verdict.UNCLEAR:  # white noise with heavy tails has such quiet spots too
            variance = min(variance, floor_between_strokes(self._planes, self._clipped))
        error = floor.error_of(variance)
        return Source(np.full((1, 1), variance), uncertainty=error, is_a_guess=self.is_a_power_law)

    def _with_stripes(self, source: Source, with_bars: bool) -> Source:
        pairs = zip(self._stripes, self._are_bars, strict=True)
        return source.with_stripes([each * (with_bars or not bars) for each, bars in pairs], self.brightness)


def white_variance(planes: np.ndarray, pure: bool) -> float:
    return float(np.nanmean(planes**2)) if pure else white_sigma(planes[0]) ** 2


def estimators_of(
    evidence: Evidence, clipped: np.ndarray | None, mixing: np.ndarray | None
) -> list[Estimator]:
    """One for each channel, or with `mixing` for each source."""
    if mixing is None:
        shares = [None] * len(evidence.channels) if clipped is None else list(clipped)
        planes = evidence.detail.swapaxes(0, 1)
        zeros = -evidence.observation.offset.ravel()[evidence.channels] / evidence.scale
        channels = zip(planes, evidence.brightness, shares, evidence.steps, strict=True)
        return [Estimator(evidence, *each, None, zero) for each, zero in zip(channels, zeros, strict=True)]
    unmixing, scale = np.linalg.inv(mixing), evidence.observation.scale[evidence.channels]
    sources = np.einsum("kc,dchw->kdhw", unmixing.astype(np.float32), evidence.detail)
    brightness = (evidence.brightness * (scale / scale.mean())).mean(0)
    share = None if clipped is None else clipped.mean(0)
    steps = np.sqrt(unmixing**2 @ evidence.steps**2)
    return [Estimator(evidence, sources[k], brightness, share, step, k) for k, step in enumerate(steps)]
