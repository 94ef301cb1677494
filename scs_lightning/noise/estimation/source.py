"""One independent source of noise: a channel, or a direction in colour. Its stripes, spectrum and levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..response import Curve, Photons, Response
from .floor import Floor, white_floor
from .levels import Levels
from .pure import is_coloured, power_between_gaps
from .spectrum import Spectrum, Verdict
from .stripes import may_be_the_scene, row_variance, without_rows
from .survey import Survey
from .white import white_sigma

STRIPES = ("striped along rows", "striped along columns")
_MUCH_CLIPPED = 0.005  # a share of the pixels
_RAISED = 2  # times the variance in the flattest patches
_LIKE_NOISE = 0.5  # the noise's share of the flattest patches: with less, they look more like the scene


@dataclass(frozen=True)
class Source:
    variance: np.ndarray  # (1, 1), or a map
    power: np.ndarray | None = None  # with a mean of one, as the geometry lays it out
    response: Response | None = None
    traits: tuple[str, ...] = ()
    uncertainty: float = 0.0  # what the scene's own detail adds to the relative error of its power

    @property
    def is_even_and_white(self) -> bool:
        return self.response is None and self.power is None and self.variance.size == 1

    def times(self, factor: float) -> "Source":
        """With that many times the power. A law of counts keeps it in its gain, which must be true."""
        if isinstance(self.response, Photons):
            return replace(self, response=replace(self.response, gain=self.response.gain * factor))
        return replace(self, variance=self.variance * factor)


class Reader:
    """Of the (draws, H, W) that hold a source's noise. `rank` is its place among mixed sources, or None."""

    def __init__(
        self,
        survey: Survey,
        planes: np.ndarray,
        brightness: np.ndarray,
        clipped: np.ndarray | None,
        step: float,
        rank: int | None,
    ) -> None:
        self._geometry, self._pure = geometry, pure = survey.observation.geometry, survey.is_pure
        turns = planes, planes.swapaxes(1, 2)
        self._stripes = [row_variance(each) if geometry.has_rows else 0.0 for each in turns]
        self._are_bars = [
            bool(variance) and not pure and may_be_the_scene(each[0], variance)
            for each, variance in zip(turns, self._stripes, strict=True)
        ]
        planes = without_rows(planes) if self._stripes[0] else planes
        planes = without_rows(planes.swapaxes(1, 2)).swapaxes(1, 2) if self._stripes[1] else planes
        self._planes, self._brightness, self._clipped = planes, brightness, clipped
        self._step, self._rank = step, rank
        self.spectrum = Spectrum(planes, clipped, pure)
        self.verdict = self.spectrum.verdict(step)
        if pure and self.verdict is Verdict.WHITE and is_coloured(planes, geometry):
            self.verdict = Verdict.CORRELATED
        self.has_spectrum = pure or bool(self.spectrum.patches.usable.any())
        self.has_white_floor = self.spectrum.has_white_floor(step)
        self.has_bars = any(self._are_bars)

    @cached_property
    def floor(self) -> Floor | None:
        return None if self._pure else white_floor(self._planes, self._clipped)

    @property
    def looks_like_noise(self) -> bool:
        """Whether the flattest patches have no edges, and any white floor in them is even."""
        is_even = self.floor is None or self.floor.is_even or not self.has_white_floor
        return is_even and self.spectrum.noise_share > _LIKE_NOISE

    @property
    def has_levels(self) -> bool:
        """Whether white noise here would change with brightness or with place."""
        return self._levels(correlated=False, wanted=True)[3].size > 1

    @property
    def is_even(self) -> bool:
        return self.floor is not None and self.floor.is_even

    @property
    def has_plateau(self) -> bool:
        """Whether the spectrum has levelled off on a white floor."""
        return self.has_white_floor and self.floor is not None and self.floor.is_plateau

    def white(self, with_levels: bool = True, with_bars: bool = False) -> Source:
        """`with_bars` takes stripes for noise even if they may be the scene."""
        levels, response, place, known = self._levels(correlated=False, wanted=with_levels)
        if known.size > 1:
            return self._with_stripes(Source(place, None, response), float(np.nanmean(known)), with_bars)
        variance, uncertainty = self._white_variance(levels)
        return self._with_stripes(Source(place * variance, uncertainty=uncertainty), variance, with_bars)

    def correlated(
        self, with_levels: bool = True, with_bars: bool = False, share: float = 1.0, sure: float = 0.0
    ) -> Source:
        """Of the flattest patches' power, that `share` is noise, and all of it up to the level `sure`."""
        if not self.has_spectrum:
            return self.white(with_levels, with_bars)
        _, response, place, known = self._levels(correlated=True, wanted=with_levels)
        power, typical = self._power(known), float(np.nanmean(known))
        power = np.maximum(share * power, np.minimum(power, sure / typical))
        level = float(power.mean())
        source = Source(place, power / level if level else None, response, ("correlated",)).times(level)
        return self._with_stripes(source, level * typical, with_bars)

    def with_even_noise(self, source: Source, power: np.ndarray) -> Source:
        """Plus a noise of that spectrum that is alike everywhere, and so evens out the source's levels."""
        law, place = source.response, source.variance
        own = float(np.nanmean(self._variance(law, place)))
        total = own * (1 if source.power is None else source.power) + power
        level, kept = float(total.mean()), own / float(total.mean())
        if isinstance(law, Curve):
            relative = law.variances / np.nanmean(law.variance(self._brightness))
            law = replace(law, variances=kept * relative + 1 - kept)
        place = level * (kept * place / (place.mean() + 1e-60) + 1 - kept)
        return Source(place, (total / level).astype(np.float32), law, (*source.traits, "correlated"))

    def shape_under(self, variance: np.ndarray) -> np.ndarray | None:
        """The spectrum, with a mean of one, of noise whose level is in proportion to a given one."""
        if not (self.has_spectrum and variance.any()):
            return None
        relative = np.maximum(variance / variance.mean(), 1e-12)
        power = self._power(relative)
        source = Source(np.ones((1, 1)), power / power.mean())
        return self._with_stripes(source, float(power.mean()), with_bars=True).power

    def _levels(
        self, correlated: bool, wanted: bool
    ) -> tuple[Levels | None, Response | None, np.ndarray, np.ndarray]:
        """Their measurement, the law, the map, and the product of those two."""
        levels = response = place = None
        if wanted:
            levels = Levels(self._planes, self._brightness, self._clipped, self._pure, not correlated)
            # A smooth noise that only the user vouches for looks like texture, which is uneven too.
            is_unsure = correlated and not (self._step or self._pure)
            is_photograph = self._rank == 0 and bool(self._step) and not self._pure
            response, place = levels.fit(self._rank is None, is_unsure, is_photograph)
        place = np.ones((1, 1)) if place is None else place
        if not (self._pure or isinstance(response, Photons)) and self._variance(response, place).size > 1:
            response, place = self._without_texture(response, place, correlated)
        return levels, response, place, self._variance(response, place)

    def _variance(self, response: Response | None, place: np.ndarray) -> np.ndarray:
        return place * (1 if response is None else response.variance(self._brightness))

    def _without_texture(
        self, law: Curve | None, place: np.ndarray, correlated: bool
    ) -> tuple[Curve | None, np.ndarray]:
        """A level may rise above the flattest patches' as far as the residual there looks like noise."""
        known = self._variance(law, place)
        if not correlated:
            if not self.has_white_floor:
                return law, place  # only the rounding is there
            floor = white_floor(self._planes / np.sqrt(known, dtype=np.float32), self._clipped)
            left = (
                1
                if floor is None or floor.is_plateau
                else min(1, floor.variance * (1 - floor.scene_share / 2))
            )
            return (
                (law, left * place) if law is None else (replace(law, variances=left * law.variances), place)
            )
        share = self.spectrum.noise_share_where(known > _RAISED * self.spectrum.typical(known))
        if share == 1:
            return law, place

        def lowered(values: np.ndarray, on_pixels: np.ndarray) -> np.ndarray:
            return np.minimum(values, values**share * self.spectrum.typical(on_pixels) ** (1 - share))

        if law is not None:
            law = replace(law, variances=lowered(law.variances, law.variance(self._brightness)))
        return law, place if place.size == 1 else lowered(place, place)

    def _power(self, known: np.ndarray) -> np.ndarray:
        if self._pure:
            return power_between_gaps(self._planes / np.sqrt(known), self._geometry) + np.float32(1e-30)
        self.spectrum.measure(None if known.size == 1 else known, is_colour=bool(self._rank))
        flat = self.spectrum.on_grid()
        return self._geometry.from_flat_power(flat[None] / flat.mean())[0] * flat.mean()

    def _white_variance(self, levels: Levels | None) -> tuple[float, float]:
        """And its relative error, two of which reach the least that the noise may be."""
        is_clipped = self._clipped is not None and self._clipped.mean() > _MUCH_CLIPPED
        if levels and levels.is_measurable and is_clipped:
            variance = levels.floor()
        else:
            variance = white_variance(self._planes, self._pure)
        if self.floor is None:
            return variance, 0.0
        floor, middle = self.floor, (1 - self.floor.scene_share / 2) * self.floor.variance
        # Where the fine detail is like noise in every way, nothing tells the scene's part of it.
        variance = variance if floor.is_even and self.looks_like_noise else min(variance, middle)
        least = (1 - floor.most_scene_share) * min(floor.variance, variance)
        return variance, (1 - least / (variance + 1e-30)) / 2

    def _with_stripes(self, source: Source, variance: float, with_bars: bool) -> Source:
        """`variance` is the mean of the source's own."""
        stripes = [
            each * (with_bars or not bars) for each, bars in zip(self._stripes, self._are_bars, strict=True)
        ]
        if not any(stripes):
            return source
        height, width = self._brightness.shape
        power = variance * (np.ones((height, width)) if source.power is None else source.power)
        power[:, 0] += width * stripes[0]
        power[0] += height * stripes[1]
        traits = tuple(words for words, found in zip(STRIPES, stripes, strict=True) if found)
        total = source.variance * power.mean() / variance if variance else np.full((1, 1), power.mean())
        return replace(
            source,
            variance=total,
            power=(power / power.mean()).astype(np.float32),
            traits=source.traits + traits,
        )


def white_variance(planes: np.ndarray, pure: bool) -> float:
    return float(np.nanmean(planes**2)) if pure else white_sigma(planes[0]) ** 2


def readers_of(survey: Survey, clipped: np.ndarray | None, mixing: np.ndarray | None) -> list[Reader]:
    """One for each channel, or with `mixing` for each source."""
    if mixing is None:
        shares = [None] * len(survey.channels) if clipped is None else list(clipped)
        channels = zip(survey.detail.swapaxes(0, 1), survey.image, shares, survey.steps, strict=True)
        return [Reader(survey, *each, None) for each in channels]
    unmixing, scale = np.linalg.inv(mixing), survey.observation.scale[survey.channels]
    sources = np.einsum("kc,dchw->kdhw", unmixing.astype(np.float32), survey.detail)
    brightness = (survey.image * (scale / scale.mean())).mean(0)
    share = None if clipped is None else clipped.mean(0)
    steps = np.sqrt(unmixing**2 @ survey.steps**2)
    return [Reader(survey, sources[rank], brightness, share, step, rank) for rank, step in enumerate(steps)]
