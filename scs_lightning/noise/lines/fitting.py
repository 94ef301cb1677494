"""A line is Re(envelope × carrier), and its envelope has as many slow cosines as stand out from the rest.

A steady line so takes one mode of the signal with it, and one that drifts takes only the band that it fills.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...fields.geometry import Geometry
from .peaks import SMALLEST, Peak, Periodogram, carrier, folded, window_for

_MOST_LINES = 64
_ALIASED_HARMONICS = 9  # beyond this order, only those under half a cycle a sample are looked for
_EXPECTED = 12.0  # a ratio to the background that suffices where a harmonic should be
_WORTH_NAMING = 3  # times the threshold of a line: a weave reaches less
_LEEWAY, _LEEWAY_OF_A_HARMONIC = 0.004, 0.001  # shares of the frequency; mains stay within the first
_WIDEST_DRIFT = 0.03  # of the frequency, to either side
_PENALTY = {1: 2.5, 2: 4.0}  # by dimensions: the power over the background that a further cosine must have
_DRIFTS = 20  # what they must gain together, beyond that, before a line is taken to change at all
_FEWEST_OF_A_PULSE = 3  # lines
_PADDING = {1: (1, 33), 2: (7, 7)}  # by dimensions: its least size
_REFINEMENTS, _DESCENTS = 4, 6


class Fit(NamedTuple):
    values: np.ndarray  # (H, W), zero in the gaps
    lost: np.ndarray  # the spectrum of what else lay in the modes that were taken
    frequencies: tuple[tuple[float, float], ...]  # from the strongest


@dataclass
class _Line:
    frequency: np.ndarray
    background: float
    envelope: np.ndarray  # its cosine transform, of as many terms as it has


def fit_lines(plane: np.ndarray, geometry: Geometry, given: np.ndarray | None) -> Fit:
    """Of (H, W) with NaN in gaps: at the `given` frequencies or else at all peaks, and their harmonics."""
    if np.isnan(plane).all() or not (unit := np.nanmax(plane) - np.nanmin(plane)):
        return Fit(np.zeros_like(plane), np.zeros_like(plane), ())
    fitter = _Fitter((_without_padding(plane, geometry) - np.nanmean(plane)) / unit, geometry)
    for frequency in () if given is None else given:
        peak = fitter.periodogram().near(frequency, _LEEWAY)
        is_seen = peak.ratio > _EXPECTED
        if fitter.is_new(folded(frequency)):
            fitter.add_with_harmonics(
                peak if is_seen else peak._replace(frequency=folded(frequency)), is_seen
            )
    while given is None and len(fitter.lines + fitter.beats) < _MOST_LINES:
        peaks = (peak for peak in fitter.periodogram().peaks() if fitter.is_new(peak.frequency))
        if (clearest := next(peaks, None)) is None:
            break
        fitter.add_unless_beats(clearest)
    for line in fitter.lines:  # again, now that the others and their leaks are gone
        fitter.fit(line)
    lines = sorted(fitter.lines, key=lambda line: -np.linalg.norm(line.envelope))
    frequencies = tuple((float(line.frequency[0]), float(line.frequency[1])) for line in lines)
    return Fit(fitter.taken * fitter.good * unit, fitter.lost() * unit**2, frequencies)


def _without_padding(plane: np.ndarray, geometry: Geometry) -> np.ndarray:
    """With gaps where it is exactly constant, as padding or saturation is. No line is there."""
    window, values = _PADDING[geometry.dimensions], np.nan_to_num(plane, nan=np.inf)
    is_still = ndimage.maximum_filter(values, window) == ndimage.minimum_filter(values, window)
    is_still = ndimage.maximum_filter(is_still, window) | np.isnan(plane)
    return plane if is_still.all() else np.where(is_still, np.nan, plane)


def clearest_line(plane: np.ndarray, geometry: Geometry) -> tuple[tuple[float, float], float] | None:
    """Its frequency, and roughly its variance. `plane` has a spread of about one."""
    if not geometry.has_rows or min(plane.shape[-geometry.axes :]) < SMALLEST:
        return None
    fitter = _Fitter(plane, geometry)
    periodogram = fitter.periodogram()
    peak = next(periodogram.peaks(), None)
    if peak is None or peak.ratio < _WORTH_NAMING * periodogram.threshold:
        return None
    down, across = fitter.refined(peak.frequency)
    modes = 1.5**geometry.dimensions  # that Hann's window spreads a line over
    return (float(down), float(across)), 2 * modes * peak.ratio * peak.background / fitter.good.sum()


class _Fitter:
    def __init__(self, plane: np.ndarray, geometry: Geometry) -> None:
        self._plane, self._geometry, self.good = plane, geometry, ~np.isnan(plane)
        self.taken, self._shape = np.zeros_like(plane), np.array(plane.shape)
        self.lines: list[_Line] = []
        self.beats: list[_Line] = []  # that were given back
        self._periodogram: Periodogram | None = None

    def periodogram(self) -> Periodogram:
        """Of what is left."""
        self._periodogram = self._periodogram or Periodogram(self._left(), self.good)
        return self._periodogram

    def is_new(self, frequency: np.ndarray) -> bool:
        def is_within(line: _Line) -> bool:
            offsets = (np.abs(folded(frequency + sign * line.frequency)) * self._shape for sign in (1, -1))
            return any((each <= np.array(line.envelope.shape) / 2 + 1).all() for each in offsets)

        return not any(map(is_within, self.lines + self.beats))

    def add_with_harmonics(self, peak: Peak, refines: bool = True) -> None:
        first = self._add(peak, refines)
        below_nyquist = int(0.5 / max(np.abs(first).max(), 1e-9))
        for order in range(2, 1 + min(max(below_nyquist, _ALIASED_HARMONICS), _MOST_LINES)):
            self._add_if_there(order * first)
        # It may itself be a harmonic, of a line that the signal's stronger low frequencies hide.
        for order in (2, 3) if refines else ():
            self._add_if_there(first / order)

    def add_unless_beats(self, peak: Peak) -> None:
        """Hum fills a series. Taking the lines of a steady pulse would put ripples between its beats."""
        count, taken = len(self.lines), self.taken.copy()
        before = self._about_its_median(peak.frequency)
        self.add_with_harmonics(peak)
        if self._geometry.dimensions == 1 and len(self.lines) - count >= _FEWEST_OF_A_PULSE:
            unit = np.percentile(before, 25) + 1e-12
            after = self._about_its_median(peak.frequency)
            if np.log1p(after / unit).mean() > np.log1p(before / unit).mean():
                self.beats += self.lines[count:]
                self.lines, self.taken, self._periodogram = self.lines[:count], taken, None

    def _about_its_median(self, frequency: np.ndarray) -> np.ndarray:
        row = self._left()[0]
        period = min(round(1 / max(abs(frequency[1]), 1e-9)), len(row))
        return np.abs(row - ndimage.median_filter(row, 2 * period + 1))[self.good[0]]

    def _add_if_there(self, frequency: np.ndarray) -> None:
        periodogram = self.periodogram()
        peak = periodogram.near(frequency, _LEEWAY_OF_A_HARMONIC)
        if peak.ratio > _EXPECTED and periodogram.has_room(frequency) and self.is_new(peak.frequency):
            self._add(peak)

    def _add(self, peak: Peak, refines: bool = True) -> np.ndarray:
        frequency = self.refined(peak.frequency) if refines else peak.frequency
        self.lines.append(_Line(frequency, peak.background, np.zeros((1, 1), complex)))
        self.fit(self.lines[-1])
        return frequency

    def refined(self, frequency: np.ndarray) -> np.ndarray:
        """Between the modes: a slope in the envelope's phase is an error of the frequency."""
        window = window_for(self.good.shape) * self.good
        detail = self._detail(frequency) * window
        for _ in range(_REFINEMENTS):
            turned, step = detail * carrier(-frequency, self.good.shape), np.zeros(2)
            for axis in np.flatnonzero(self._shape > 1):
                weights, sums = window.sum(1 - axis), turned.sum(1 - axis)
                time = np.arange(len(sums)) - np.average(np.arange(len(sums)), weights=weights)
                slope = (time @ sums / (sums.sum() or 1)).imag / (np.average(time**2, weights=weights) or 1)
                step[axis] = np.clip(slope / (2 * np.pi), -0.5 / len(sums), 0.5 / len(sums))
            frequency = frequency + step
        return folded(frequency)

    def fit(self, line: _Line) -> None:
        """Least squares by steepest descent, which takes one step unless there are gaps."""
        wave, before = carrier(line.frequency, self.good.shape), line.envelope

        def transform(values: np.ndarray, terms: tuple[int, ...]) -> np.ndarray:
            return fft.dctn(values * wave.conj(), norm="ortho")[: terms[0], : terms[1]]

        def values_of(envelope: np.ndarray) -> np.ndarray:
            return 2 * (fft.idctn(envelope, s=self.good.shape, norm="ortho") * wave).real

        own = values_of(before)
        left = (self._detail(line.frequency) + own) * self.good
        spread = 2 * _WIDEST_DRIFT * np.hypot(*line.frequency) * self._shape
        power = np.abs(transform(left, tuple(np.minimum(spread + 8, self._shape).astype(int)))) ** 2
        if self._geometry.dimensions == 2:  # no drift fills half of these, but a bright source does
            line.background = max(line.background, float(np.median(power)) / np.log(2))
        gains = (power / line.background - _PENALTY[self._geometry.dimensions]).cumsum(0).cumsum(1)
        gains[0, 0] += _DRIFTS
        terms = tuple(1 + int(each) for each in np.unravel_index(gains.argmax(), gains.shape))
        line.envelope = np.zeros(terms, complex)
        for _ in range(2 if self.good.all() else _DESCENTS):
            change = values_of(move := transform(left, terms)) * self.good
            length = (left * change).sum() / ((change**2).sum() or 1)
            line.envelope, left = line.envelope + length * move, left - length * change
        self.taken += values_of(line.envelope) - own
        self._periodogram = None

    def lost(self) -> np.ndarray:
        power = np.zeros(self.good.shape)
        for line in self.lines:
            widths = [(terms + 1) // 2 for terms in line.envelope.shape]
            firsts = np.rint(line.frequency * self._shape - (np.array(widths) - 1) / 2).astype(int)
            for sign in (1, -1):
                modes = (
                    sign * (a + np.arange(n)) % side
                    for a, n, side in zip(firsts, widths, power.shape, strict=True)
                )
                power[np.ix_(*modes)] = line.background * line.envelope.size / np.prod(widths)
        return power

    def _left(self) -> np.ndarray:
        return self._geometry.filled((self._plane - self.taken)[None])[0]

    def _detail(self, frequency: np.ndarray) -> np.ndarray:
        """What is left, without what is much slower than that: its ends would leak into every mode."""
        down, across = (np.arange(side) / (2 * side) for side in self.good.shape)
        kept = np.clip(4 * np.hypot(down[:, None], across) / np.hypot(*frequency) - 1, 0, 1)
        return fft.idctn(fft.dctn(self._left()) * kept)
