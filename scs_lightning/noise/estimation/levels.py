"""How the level of one source changes with brightness and with place.

Texture raises the fine detail too, but it raises the middle frequencies more. So each measurement of the
level has an error that grows as the spectrum there departs from the noise's.

The thresholds were set on the cameras, microscopes and generated noises of docs/quality.md.
"""

import numpy as np
from scipy.ndimage import map_coordinates, median_filter, uniform_filter

from ...fields.plane import PLANE
from ..response import Curve, Photons, Response
from .patches import Patches

_FLAT_SHARE = 0.25  # of the patches in each range of brightness
_BINS = 10  # ranges of brightness
# What texture has in its strongest zone of frequencies over its weakest. A camera's own smoothing leaves more
# noise near structure, so under correlated noise more of the excess is taken for noise.
_TEXTURE_TILT, _TEXTURE_TILT_IF_CORRELATED = 3, 5
_LEAST_RANGE, _LEAST_RANGE_IN_PLACE = 1.45, 2.0  # of the variance: texture alone makes it range this far
_EVIDENCE = 30  # the χ² that a law must gain on a constant
_TRUSTED_LEAK = 0.15  # the most of a place's fine detail that may be texture, for its level to count
_STEEPEST = 1.1  # the power of the distance from black or white by which a camera's variance may rise
_STIFFNESS = 3.0  # the penalty on a step in the logarithm of the variance from one range to the next
# A map has more freedom than a law, so to stand alone it must fit a tenth better, or nearly as well as both.
_MAP_OVER_LAW, _MAP_OVER_BOTH = 0.9, 1.02
_LEAST_RAISED = 0.08  # of the image: so much of it must have more white detail, for that to be in doubt
_WINDOW = 7  # patches a side, over which the level of a place is measured


class Levels:
    """Of (draws, H, W) under `brightness`, (H, W). Variances are those of white noise, or else relative."""

    def __init__(
        self,
        planes: np.ndarray,
        brightness: np.ndarray,
        clipped: np.ndarray | None,
        pure: bool,
        is_white: bool,
    ) -> None:
        self._patches = patches = Patches(planes, 8, 70_000, clipped, most_clipped=0.5)
        self._shape, self._pure, self._is_white = brightness.shape, pure, is_white
        self._brightness, self._energy = patches.pool(brightness), patches.energy
        self._fine, self._middle = patches.band(0 if pure else 0.35), patches.band(0.2, 0.35)
        self.is_measurable = patches.usable.sum() >= 8 * patches.least
        self._caution, self._is_photograph, is_coarse = 1, False, False
        if self.is_measurable and not is_white:
            power = patches.flat_power(patches.energy[patches.usable], 1 if pure else _FLAT_SHARE)[0]
            self._energy = (patches.energy / power).astype(np.float32)
            # Where the noise is weak, rounding has the last word.
            is_coarse = power[patches.band(0.19, 0.3)].mean() < 0.12 * power[patches.band(0.1, 0.19)].mean()
            start, split = (0, 0.1) if is_coarse else (0.1, 0.19)
            self._fine = patches.band(split) & (power > 0.03 * power[patches.band(split)].max())
            self._middle = patches.band(start, split)
        # A weave or a fence is strong at a few fine frequencies, and may leave the middle band alone.
        down, across = np.indices((patches.side, patches.side)).reshape(2, -1)
        outer = patches.frequency > np.median(patches.frequency[self._fine])
        sides = down >= across, down < across
        zones = [self._fine & ring & side for ring in (outer, ~outer) for side in sides]
        self._zones = [self._middle, *(zone for zone in zones if zone.sum() >= 3)]
        if is_coarse:  # a camera's colour noise: its few coefficients cannot be split
            self._zones = [self._middle, self._fine]

    def fit(
        self, may_count: bool, is_unsure: bool = False, is_photograph: bool = False
    ) -> tuple[Response | None, np.ndarray | None]:
        """The law and the map whose product is the variance, each None without evidence for it.

        If `may_count`, the law may be that of photons. If `is_unsure`, only a wide range of levels counts.
        In a photograph's brightness, fur or gravel can pass for noise: it gets no map, and a gentle law.
        """
        if not self.is_measurable:
            return None, None
        self._caution, self._is_photograph = 2 if is_unsure else 1, is_photograph
        response = self._response(1.0, may_count)
        place = self._place(response)
        if response is not None and (place is not None or isinstance(response, Curve)):
            # A bright corner of a map can mimic a law.
            alone = self._place(None)
            to_beat = self._misfit(response, place) * (_MAP_OVER_LAW if place is None else _MAP_OVER_BOTH)
            if alone is not None and self._misfit(None, alone) < to_beat:
                response = self._response(alone.reshape(-1, 1), may_count=False)
                place = alone if response is None else self._place(response)
        return response, None if place is None else self._on_pixels(place)

    def photons(self) -> Photons | None:
        """The law of counts, if that is how the level follows the brightness."""
        law = self._response(1.0, may_count=True) if self.is_measurable else None
        return law if isinstance(law, Photons) else None

    def floor(self) -> float:
        """The variance of white noise of one level."""
        patches = self._patches
        power, _ = patches.flat_power(self._energy[patches.usable], _FLAT_SHARE)
        return float(power[patches.band(0.42)].mean())

    def most_noise(self, known: np.ndarray) -> np.ndarray | None:
        """The variance at each pixel, were all white detail noise. None unless that is far above `known`."""
        fine, known = self._local(self._fine), np.broadcast_to(known, self._shape)
        is_raised = fine > _LEAST_RANGE_IN_PLACE * self._patches.pool(known).reshape(fine.shape)
        if is_raised.mean() < _LEAST_RAISED:
            return None
        leak = self._local_leak()
        is_raised &= leak < _TRUSTED_LEAK
        return (
            np.maximum(known, self._on_pixels(fine * (1 - leak)))
            if is_raised.mean() > _LEAST_RAISED
            else None
        )

    def _misfit(self, response: Response | None, place: np.ndarray | None) -> float:
        law = 1 if response is None else response.variance(self._brightness)
        ratios = self._energy[:, self._fine].mean(1) / law / (1 if place is None else place.ravel())
        logarithms = np.log(ratios[self._patches.usable] + 1e-30)
        return float(np.mean(np.abs(logarithms - np.median(logarithms))))

    def _response(self, known: np.ndarray | float, may_count: bool) -> Response | None:
        brightness, variance, error = self._bins(self._energy / known).T
        if len(brightness) < 3 or not np.ptp(brightness) > 0:
            return None
        if self._is_photograph:
            share = (brightness - brightness[0]) / np.ptp(brightness)
            position = np.log((share + 0.15) / (1.15 - share))
            rise = _STEEPEST * np.abs(position[:, None] - position)
            bounds = variance * np.exp(rise + np.minimum(error, 0.5))
            variance = np.minimum(variance, bounds.min(1))
        weight, logarithm = error**-2, np.log(variance)

        def misfit(predicted: np.ndarray) -> float:
            return float(np.sum(weight * (logarithm - predicted) ** 2))

        spacing = np.diff(brightness) / np.ptp(brightness) * _BINS + 0.1
        steps = np.diff(np.eye(len(weight)), axis=0) / np.sqrt(spacing)[:, None]
        smooth = np.linalg.solve(np.diag(weight) + _STIFFNESS * steps.T @ steps, weight * logarithm)
        gain = misfit(np.average(logarithm, weights=weight)) - misfit(smooth)
        if gain < _EVIDENCE or np.ptp(smooth) < np.log(_LEAST_RANGE * self._caution):
            return None
        slope, intercept = np.polyfit(brightness, variance, 1, w=1 / (error * variance))
        if may_count and slope > 0:
            photons = Photons(float(slope), float(-intercept / slope))
            if misfit(np.log(photons.variance(brightness))) < max(2 * len(weight), 0.02 * gain):
                return photons
        return Curve(brightness, np.exp(smooth))

    def _bins(self, energy: np.ndarray) -> np.ndarray:
        """For each range of brightness: its mean, the variance there, and the error of its logarithm."""
        patches = self._patches
        order = np.flatnonzero(patches.usable)
        order = order[np.argsort(self._brightness[order], kind="stable")]
        values = self._brightness[order]
        # Equal counts follow the bulk of the image, and equal widths its few bright parts.
        by_width = np.searchsorted(values, np.linspace(values[0], values[-1], _BINS + 1))
        cuts = {*np.linspace(0, len(order), _BINS + 1).astype(int)[1:], *by_width}
        start, bins, past_the_dark = 0, [], False
        for end in sorted(cuts):
            if end - start < 2 * patches.least:
                continue
            members, start = order[start:end], end
            power, rows = patches.flat_power(energy[members], 1 if self._pure else _FLAT_SHARE)
            fine, count = power[self._fine].mean(), len(rows) * patches.draws / patches.overlap
            leak = self._leak(np.array([power[zone].mean() for zone in self._zones]), count)
            error = np.sqrt(2 / (count * self._fine.sum()) + 0.04**2 + np.log1p(-leak) ** 2)
            # The fewest counts are spikes too, but they are the darkest patches and not the brightest.
            are_spikes = patches.are_spikes(members[rows])
            past_the_dark = past_the_dark or not are_spikes
            if leak < 0.9 and not (past_the_dark and are_spikes):
                bins.append((self._brightness[members[rows]].mean(), fine * (1 - leak / 2), error))
        return np.array(sorted(bins), float).reshape(-1, 3)

    def _leak(self, zones: np.ndarray, count: float) -> np.ndarray:
        """The most of the fine detail that may be texture, from each zone's power in `count` patches."""
        scatter = np.sqrt(2 / (count * np.array([zone.sum() for zone in self._zones])))
        scatter = scatter.reshape(-1, *[1] * (zones.ndim - 1))
        tilt = (zones * np.exp(-scatter)).max(0) / np.maximum((zones * np.exp(scatter)).min(0), 1e-30)
        of_texture = _TEXTURE_TILT if self._is_white else _TEXTURE_TILT_IF_CORRELATED
        return np.clip((tilt - 1) / (of_texture - 1), 0, 0 if self._pure else 0.95)

    def _place(self, response: Response | None) -> np.ndarray | None:
        """On the grid of the patches."""
        if self._is_photograph:
            return None
        patches = self._patches
        usable = patches.usable.reshape(patches.grid)
        law = 1 if response is None else response.variance(self._brightness)

        fine = np.maximum(self._local(self._fine, law), 1e-30)
        least_range = _LEAST_RANGE_IN_PLACE * (1 if self._is_white or self._pure else 2)
        low, high = np.percentile(fine[usable], [1, 99])
        if high < least_range * low:
            return None  # no trusted quarter of them could range further, so the zones need not be measured
        trusted = usable & (self._local_leak(law) < _TRUSTED_LEAK)
        if trusted.sum() < max(0.25 * usable.sum(), 4 * _WINDOW**2):
            return None
        low, high = np.percentile(fine[trusted], [4, 96])
        if high < least_range * low:
            return None
        return np.minimum(fine, np.exp(_filled(np.log(fine), trusted)))

    def _local_leak(self, law: np.ndarray | int = 1) -> np.ndarray:
        zones = np.array([self._local(zone, law) for zone in self._zones])
        return uniform_filter(self._leak(zones, _WINDOW**2 / self._patches.overlap), 3)

    def _local(self, band: np.ndarray, law: np.ndarray | int = 1) -> np.ndarray:
        """The median keeps the step between two depths of a mosaic."""
        patches = self._patches
        values = (self._energy[:, band].mean(1) / law).reshape(patches.grid)
        of_a_chi_square = (1 - 2 / (9 * band.sum() * patches.draws)) ** 3  # its median over its mean
        return median_filter(_filled(values, patches.usable.reshape(patches.grid)), _WINDOW) / of_a_chi_square

    def _on_pixels(self, values: np.ndarray) -> np.ndarray:
        patches = self._patches
        places = [(np.arange(side) - (patches.side - 1) / 2) / patches.stride for side in self._shape]
        return map_coordinates(values, np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    with_gaps = np.where(known, values, np.nan).astype(np.float32)
    return values if known.all() else PLANE.filled(with_gaps[None])[0]
