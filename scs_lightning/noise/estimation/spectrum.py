"""The spectrum of one source, and whether the image gives evidence for it."""

from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates, median_filter

from .patches import Patches
from .residual import is_bell_shaped, noise_share

SIDE = 16
_FLAT_SHARE, _FLAT_SHARE_OF_COLOUR = 0.12, 0.6
# The power at 0.3 to 0.4 cycles per pixel over that above 0.45. Texture lifts it too, so an image that has
# no flat region may stray further from one before that means anything.
_WHITE, _WHITE_IN_TEXTURE, WHITE_IN_PURE_NOISE, _BLUE = 1.45, 2.25, 1.12, 0.72
_FLAT_REGION = 0.35  # the variance of the flattest patches, as a share of the image's
# The power at 0.1 cycles per pixel over that at 0.2. A camera's noise levels off there, and texture does not.
# The flatter those patches are beside the rest of the image, the steeper they may be.
_NOISE_LIKE = ((np.inf, 3.2), (_FLAT_REGION, 4.5), (0.1, 12))
_ROUNDING_FLOOR = 0.4  # in squared steps: a floor this low is only the rounding, and hides nothing
# The power at 0.2 cycles per pixel over that in the corner. Cameras have 17 or more, and a photograph whose
# flattest parts hold white noise nearly always has less.
_CAMERA_FALL = 10
_PEAK = 10  # a frequency's power over its neighbours'
_FEWEST_FREQUENCIES = 16
_BESIDE_STRUCTURE = 1.3  # set on cameras, whose noisiest parts are seldom flat


class Verdict(Enum):
    WHITE = auto()
    CORRELATED = auto()
    UNCLEAR = auto()  # faint texture, or correlated noise


class PatchSpectrum:
    """What the flattest patches of (draws, H, W) hold. If `pure`, the planes are noise alone."""

    def __init__(self, planes: np.ndarray, clipped: np.ndarray | None, pure: bool) -> None:
        self._planes, self._pure = planes, pure
        self.patches = Patches(planes, SIDE, 5000 if planes[0].size < 2**20 else 20_000, clipped, 0.05)
        self.fewest_patches = 1.5 * self.patches.least
        self.is_measurable = self.patches.usable.sum() >= self.fewest_patches
        if self.patches.usable.any():
            rows = self.measure(None)
            self._plain_power, self._flattest = self.power, np.flatnonzero(self.patches.usable)[rows]

    def measure(self, variance: np.ndarray | None, is_colour: bool = False) -> np.ndarray:
        """In units of `variance`, a map. Gives the flattest of the usable patches.

        Colour differences have little texture, so more of their patches count.
        """
        patches = self.patches
        energy = patches.energy if variance is None else patches.energy / patches.pool(variance)[:, None]
        usable = patches.usable & np.isfinite(energy[:, 0])
        self.power, rows = patches.flat_power(
            energy[usable], 1 if self._pure else _FLAT_SHARE_OF_COLOUR if is_colour else _FLAT_SHARE
        )
        self.error = np.sqrt(patches.overlap / (len(rows) * patches.draws) / 10)  # of a ratio of two bands
        return rows

    def band(self, low: float, high: float = 1.0) -> float:
        return float(self.power[self.patches.band(low, high)].mean())

    def verdict(self, step: float) -> Verdict:
        """`step` is the rounding of the values, which marks them as a camera's or a microscope's."""
        if not self.is_measurable:
            return Verdict.WHITE
        margin, tilt = np.exp(2 * self.error), self._tilt()
        if self._pure:
            bands = [self.band(*edges) for edges in ((0, 0.1), (0.1, 0.25), (0.25, 0.45), (0.45, 1))]
            uneven = max(tilt, max(bands) / min(bands)) > WHITE_IN_PURE_NOISE * margin**2
            return Verdict.CORRELATED if uneven else Verdict.WHITE
        if self._is_blue():
            return Verdict.CORRELATED if self.noise_share else Verdict.UNCLEAR
        has_flat_region = self._flat_share < _FLAT_REGION
        is_rounding = self.band(0.45) < _ROUNDING_FLOOR * step**2 < self.band(0.1, 0.25) / 2
        if tilt < (_WHITE if has_flat_region else _WHITE_IN_TEXTURE) * margin and not is_rounding:
            return Verdict.WHITE
        is_noise = step > 0 and self.levels_off and not self.has_white_floor(step) and self.noise_share > 0
        return Verdict.CORRELATED if is_noise else Verdict.UNCLEAR

    @property
    def levels_off(self) -> bool:
        """Whether the power does so towards low frequencies, as a camera's noise does."""
        slope = self.band(0.06, 0.13) / self.band(0.15, 0.25)
        return any(self._flat_share < most and slope < steepest for most, steepest in _NOISE_LIKE)

    @cached_property
    def _flat_share(self) -> float:
        return float(self._plain_power[1:].mean() / np.nanvar(self._planes))

    def has_white_floor(self, step: float) -> bool:
        """Whether the finest detail is more than rounding, and not far below that at 0.2 cycles per pixel."""
        return self.is_measurable and self.band(0.55) > max(step**2, self.band(0.15, 0.25) / _CAMERA_FALL)

    @cached_property
    def noise_share(self) -> float:
        """How much of the flattest patches' power may be noise, by their look: from 0 to 1."""
        if self._pure or self.patches.usable.sum() < self.patches.least / 2:
            return 1.0
        if not is_bell_shaped(self.patches.coefficients[0, self._flattest].reshape(-1, SIDE, SIDE)):
            return 0.0
        square = self._plain_power.reshape(SIDE, SIDE)
        if (square > _PEAK * median_filter(square, 5, mode="nearest")).ravel()[self.patches.band(0.15)].any():
            return 0.0  # a weave, a screen or a chequerboard
        return self._share_in(self._flattest, self._plain_power)

    def typical(self, variance: np.ndarray) -> float:
        """The median of a map over the flattest patches."""
        return float(np.nanmedian(self.patches.pool(variance)[self._flattest]))

    def noise_share_where(self, region: np.ndarray) -> float:
        """That of the flattest patches that lie mostly in a region of (H, W). One if they are too few."""
        patches = self.patches
        inside = np.flatnonzero(patches.usable & (patches.pool(region) > 0.5))
        if len(inside) < patches.least:
            return 1.0
        power, rows = patches.flat_power(patches.energy[inside], 2 * _FLAT_SHARE)
        return self._share_in(inside[rows], power, _BESIDE_STRUCTURE)

    def _share_in(self, rows: np.ndarray, power: np.ndarray, allowance: float = 1.0) -> float:
        # White noise would hide the directions, so only frequencies that rise above the floor count.
        patches = self.patches
        band = patches.band(0.09, 0.45)
        raised = band & (power > 3 * power[patches.band(0.55)].mean())
        band = raised if raised.sum() >= _FEWEST_FREQUENCIES else band
        return noise_share(
            (patches.coefficients[0, rows] * band / np.sqrt(power)).reshape(-1, SIDE, SIDE), allowance
        )

    def on_grid(self) -> np.ndarray:
        """E|fft2 ε|²/HW, on the planes' own grid."""
        logarithm = np.log(self._without_structure()).reshape(SIDE, SIDE)
        logarithm = gaussian_filter(logarithm, 0.6, mode="nearest")
        places = np.meshgrid(
            *(2 * SIDE * np.abs(np.fft.fftfreq(n)) for n in self._planes.shape[1:]), indexing="ij"
        )
        return np.exp(map_coordinates(logarithm, places, np.float32, order=1, mode="nearest"))

    def _tilt(self) -> float:
        """The middle frequencies over the highest, in the direction where that is worst."""
        down, across = np.indices((SIDE, SIDE)).reshape(2, -1)
        middle = [
            self.power[self.patches.band(0.3, 0.42) & side].mean() for side in (down > across, across > down)
        ]
        return float(max(middle) / min(*middle, self.band(0.45)))

    def _is_blue(self) -> bool:
        """No texture has more power at finer scales."""
        return bool(self.band(0.3, 0.4) * np.exp(2 * self.error) < _BLUE * self.band(0.45))

    def _without_structure(self) -> np.ndarray:
        """Even the flattest patches hold slopes and edges, so the lowest frequencies follow the next ones."""
        frequency, power = self.patches.frequency, self.power.copy()
        if self._is_blue():
            slope = np.log(self.band(0.45) / self.band(0.3, 0.4)) / np.log(0.53 / 0.35)
            return np.minimum(
                power, 1.2 * self.band(0.3, 0.4) * (np.maximum(frequency, 0.03) / 0.35) ** slope
            )
        square = power.reshape(SIDE, SIDE)
        square[0], square[:, 0] = (
            np.minimum(square[0], 1.4 * square[1]),
            np.minimum(square[:, 0], 1.4 * square[:, 1]),
        )
        near, far = (
            np.exp(np.log(power[self.patches.band(*edges)]).mean()) for edges in ((0.09, 0.14), (0.17, 0.23))
        )
        rise = max(near / far, 1) ** ((0.115**1.5 - frequency**1.5) / (0.2**1.5 - 0.115**1.5))
        power[0] = power[[1, SIDE]].mean()
        return np.where(frequency < 0.09, np.minimum(power, near * rise), power)
