"""One independent source of noise: a channel, or a direction in colour. Its stripes, spectrum and levels."""

from dataclasses import dataclass, replace

import numpy as np

from ..response import Photons, Response
from .levels import Levels
from .spectrum import Spectrum
from .stripes import row_variance, without_rows
from .survey import Survey
from .white import white_sigma

STRIPES = ("striped along rows", "striped along columns")
_MUCH_CLIPPED = 0.005  # a share of the pixels


@dataclass(frozen=True)
class Source:
    variance: np.ndarray  # (1, 1), or a map
    power: np.ndarray | None = None  # with a mean of one
    response: Response | None = None
    traits: tuple[str, ...] = ()


class Reader:
    """Of the (draws, H, W) that hold a source's noise. `rank` is its place among mixed sources, or None."""

    def __init__(
        self,
        planes: np.ndarray,
        brightness: np.ndarray,
        clipped: np.ndarray | None,
        step: float,
        pure: bool,
        rank: int | None,
        has_rows: bool,
    ) -> None:
        self._stripes = (row_variance(planes), row_variance(planes.swapaxes(1, 2))) if has_rows else (0, 0)
        planes = without_rows(planes) if self._stripes[0] else planes
        planes = without_rows(planes.swapaxes(1, 2)).swapaxes(1, 2) if self._stripes[1] else planes
        self._planes, self._brightness, self._clipped = planes, brightness, clipped
        self._step, self._pure, self._rank = step, pure, rank
        self._spectrum = Spectrum(planes, clipped, pure)
        self.verdict, self.has_patches = (
            self._spectrum.verdict(step),
            bool(self._spectrum.patches.usable.any()),
        )

    def read(self, correlated: bool, with_levels: bool = True) -> Source:
        levels = response = place = None
        if with_levels:
            levels = Levels(self._planes, self._brightness, self._clipped, self._pure, not correlated)
            # A smooth noise that only the user vouches for looks like texture, which is uneven too.
            is_unsure = correlated and not (self._step or self._pure)
            response, place = levels.fit(
                self._rank is None,
                is_unsure,
                is_photograph=self._rank == 0 and bool(self._step) and not self._pure,
            )
        place = np.ones((1, 1)) if place is None else place
        known = place * (1 if response is None else response.variance(self._brightness))
        if correlated and self.has_patches:
            power = self._power(known)
            level = float(power.mean())
            source = Source(place * level, power / level, response, ("correlated",))
            if isinstance(response, Photons):  # its gain must be the true one
                source = replace(
                    source, variance=place, response=replace(response, gain=response.gain * level)
                )
        else:
            level = self._white_variance(levels) if known.size == 1 else 1
            source = Source(place * level, None, response)
        return self._with_stripes(source, level * float(np.nanmean(known)))

    def shape_under(self, variance: np.ndarray) -> np.ndarray | None:
        """The spectrum, with a mean of one, of noise whose level is in proportion to a given one."""
        if not (self.has_patches and variance.any()):
            return None
        relative = np.maximum(variance / variance.mean(), 1e-12)
        power = self._power(relative)
        return self._with_stripes(Source(np.ones((1, 1)), power / power.mean()), float(power.mean())).power

    def _power(self, known: np.ndarray) -> np.ndarray:
        self._spectrum.measure(None if known.size == 1 else known, is_colour=bool(self._rank))
        return self._spectrum.on_grid()

    def _white_variance(self, levels: Levels | None) -> float:
        if (
            levels
            and levels.is_measurable
            and self._clipped is not None
            and self._clipped.mean() > _MUCH_CLIPPED
        ):
            return levels.floor()
        return white_variance(self._planes, self._pure)

    def _with_stripes(self, source: Source, variance: float) -> Source:
        """`variance` is the mean of the source's own."""
        if not any(self._stripes):
            return source
        height, width = self._brightness.shape
        power = variance * (np.ones((height, width)) if source.power is None else source.power)
        power[:, 0] += width * self._stripes[0]
        power[0] += height * self._stripes[1]
        traits = tuple(words for words, found in zip(STRIPES, self._stripes, strict=True) if found)
        total = source.variance * power.mean() / variance if variance else np.full((1, 1), power.mean())
        return Source(
            total, (power / power.mean()).astype(np.float32), source.response, source.traits + traits
        )


def white_variance(planes: np.ndarray, pure: bool) -> float:
    return float(np.nanmean(planes**2)) if pure else white_sigma(planes[0]) ** 2


def readers_of(survey: Survey, clipped: np.ndarray | None, mixing: np.ndarray | None) -> list[Reader]:
    """One for each channel, or with `mixing` for each source."""
    has_rows = survey.observation.geometry.has_rows
    if mixing is None:
        shares = [None] * len(survey.channels) if clipped is None else list(clipped)
        channels = zip(survey.detail.swapaxes(0, 1), survey.image, shares, survey.steps, strict=True)
        return [Reader(*each, survey.is_pure, None, has_rows) for each in channels]
    unmixing, scale = np.linalg.inv(mixing), survey.observation.scale[survey.channels]
    sources = np.einsum("kc,dchw->kdhw", unmixing.astype(np.float32), survey.detail)
    brightness, share = (
        (survey.image * (scale / scale.mean())).mean(0),
        None if clipped is None else clipped.mean(0),
    )
    steps = np.sqrt(unmixing**2 @ survey.steps**2)
    return [
        Reader(sources[rank], brightness, share, step, survey.is_pure, rank, has_rows)
        for rank, step in enumerate(steps)
    ]
