"""The power spectrum of one source of noise, and the verdict on whether that noise is white.

1. Cut the image into overlapping 16×16 patches, and take the cosine transform of each.
2. Keep the flattest: an eighth, or more where there is little texture. The scene is weakest there, so their
   mean energy at each frequency is the best estimate of the noise's spectrum. Any texture adds to it.
3. Judge it, in `verdict`. If it is level at high frequencies, the noise is WHITE. If it rises, as no texture
   does, it is CORRELATED, provided that the patches look like noise. If it falls, that may be a camera's
   CORRELATED noise or faint texture. It counts as a camera's only if all of these hold, or else is UNCLEAR:
   - the values are rounded, as a camera's are;
   - the power levels off towards low frequencies, where a scene's goes on rising;
   - it does not end on a white floor, which would be the noise, with the scene above it;
   - the patches look like noise: no edges, no print, no weave (`noise_share`).
4. To be used, the spectrum loses its lowest frequencies, which are mostly the scene's, and is interpolated
   to the image's own grid (`on_grid`).

Frequencies are in cycles per pixel: 0.5 is Nyquist's along an axis, and 0.71 is the corner. Each threshold
lies between what cameras and what textures gave, on the tuning images of docs/quality.md.
"""

from enum import Enum, auto
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates, median_filter

from .patches import Patches
from .residual import is_bell_shaped, noise_share

SIDE = 16  # the largest patch that still fits between the edges of a photograph
# The share of the patches that count as flattest. Differences of colours have little texture, so more do.
_FLAT_SHARE, _FLAT_SHARE_OF_COLOUR = 0.12, 0.6

_LOWEST, _LOWER, _MIDDLE, _HIGH, _CORNER = (0.06, 0.13), (0.15, 0.25), (0.3, 0.42), (0.45, 1), (0.55, 1)
_HIGH_CENTRE = 0.53  # the mean frequency of the coefficients in the high band
_OCTAVES = 0, 0.1, 0.25, 0.45, 1  # the edges of the bands that must agree where the noise is seen alone

# The most that the middle band may have over the high one, in white noise. Texture lifts that ratio too, so
# an image without a flat region is allowed more, and noise that is seen alone less.
_WHITE, _WHITE_IN_TEXTURE, WHITE_IN_PURE_NOISE = 1.45, 2.25, 1.12
_BLUE = 0.72  # and the least: with less, the power rises towards the finest scales
_FLAT_REGION = 0.35  # there is one if the flattest patches have under this share of the image's variance
# A camera's lowest band over its lower one. The smaller the flattest patches' share of the image's variance
# (first), the surer it is that they hold no texture, and the steeper they may be (second).
_LEVELLING_OFF = ((np.inf, 3.2), (_FLAT_REGION, 4.5), (0.1, 12))
_CAMERA_FALL = 10  # from the lower band to the corner: cameras have 17 or more, and white floors less
_PEAK = 10  # a frequency's power over its neighbours', which a weave reaches and noise does not
_DIRECTIONAL = 0.09, 0.45  # the band in which edges show their direction
_BESIDE_STRUCTURE = 1.3  # the allowance for edges in a camera's noisiest parts, which are seldom flat

# Below the first band the power is the scene's. It is continued from these two, as exp(−f^1.5), which is
# between an exponential and a Gaussian blur.
_NEAR, _FAR, _EXPONENT = (0.09, 0.14), (0.17, 0.23), 1.5
_SMOOTHING = 0.6  # coefficients: it takes out their scatter, and leaves a camera's fall as it is


class Verdict(Enum):
    WHITE = auto()
    CORRELATED = auto()
    UNCLEAR = auto()  # faint texture, or correlated noise


class PatchSpectrum:
    """The spectrum of the flattest patches of `planes`, which are (draws, H, W) with NaN at bad pixels.

    Args:
        planes: An image, or if `pure` differences between exposures, which are noise alone.
        clipped: The share of each pixel's exposures that lies at a limit, (H, W), or None.
        pure: With noise alone, every patch counts.

    Attributes:
        power: The mean energy of each of the 256 coefficients, as `measure` last found it.
        error: The relative standard error of a ratio between two of its bands.
        is_measurable: Whether there are enough patches for a verdict. If not, the noise is called white.
    """

    def __init__(self, planes: np.ndarray, clipped: np.ndarray | None, pure: bool) -> None:
        self._planes, self._pure = planes, pure
        self.patches = Patches(planes, SIDE, 5000 if planes[0].size < 2**20 else 20_000, clipped)
        self.fewest_patches = 1.5 * self.patches.least
        self.is_measurable = self.patches.usable.sum() >= self.fewest_patches
        if self.patches.usable.any():
            rows = self.measure(None)
            self._plain_power, self._flattest = self.power, np.flatnonzero(self.patches.usable)[rows]

    def measure(self, variance: np.ndarray | None, is_colour: bool = False) -> np.ndarray:
        """Sets `power`, in units of a map of the noise's `variance` if that is given. Gives the flattest."""
        patches = self.patches
        energy = patches.energy if variance is None else patches.energy / patches.pool(variance)[:, None]
        share = 1 if self._pure else _FLAT_SHARE_OF_COLOUR if is_colour else _FLAT_SHARE
        self.power, rows = patches.flat_power(energy[patches.usable & np.isfinite(energy[:, 0])], share)
        # Two bands of about forty coefficients each, whose squares have a relative variance of two.
        self.error = np.sqrt(patches.overlap / (len(rows) * patches.draws) / 10)
        return rows

    def band(self, low: float, high: float = 1.0) -> float:
        """The mean power between two frequencies."""
        return float(self.power[self.patches.band(low, high)].mean())

    def verdict(self, step: float) -> Verdict:
        """`step` is the rounding of the values, or zero if they are continuous."""
        if not self.is_measurable:
            return Verdict.WHITE
        margin, tilt = np.exp(2 * self.error), self._tilt()
        if self._pure:
            bands = [self.band(*edges) for edges in pairwise(_OCTAVES)]
            is_uneven = max(tilt, max(bands) / min(bands)) > WHITE_IN_PURE_NOISE * margin**2
            return Verdict.CORRELATED if is_uneven else Verdict.WHITE
        if self._is_blue():
            return Verdict.CORRELATED if self.noise_share else Verdict.UNCLEAR
        if tilt < (_WHITE if self._variance_left < _FLAT_REGION else _WHITE_IN_TEXTURE) * margin:
            return Verdict.WHITE
        is_noise = step > 0 and self.levels_off and not self.has_white_floor(step) and self.noise_share > 0
        return Verdict.CORRELATED if is_noise else Verdict.UNCLEAR

    def _tilt(self) -> float:
        """The middle band in its stronger direction, over the lesser of its weaker one and the high band."""
        down, across = np.indices((SIDE, SIDE)).reshape(2, -1)
        band = self.patches.band(*_MIDDLE)
        middle = [self.power[band & side].mean() for side in (down > across, across > down)]
        return float(max(middle) / min(*middle, self.band(*_HIGH)))

    def _is_blue(self) -> bool:
        return bool(self.band(*_MIDDLE) * np.exp(2 * self.error) < _BLUE * self.band(*_HIGH))

    @cached_property
    def _variance_left(self) -> float:
        """The flattest patches' variance, as a share of the image's."""
        return float(self._plain_power[1:].mean() / np.nanvar(self._planes))

    @property
    def levels_off(self) -> bool:
        """Whether the power does so towards low frequencies, as a camera's noise does."""
        slope = self.band(*_LOWEST) / self.band(*_LOWER)
        return any(self._variance_left < most and slope < steepest for most, steepest in _LEVELLING_OFF)

    def has_white_floor(self, step: float) -> bool:
        """Whether the corner has more power than rounding gives, and more than a camera leaves there."""
        return self.is_measurable and self.band(*_CORNER) > max(step**2, self.band(*_LOWER) / _CAMERA_FALL)

    @cached_property
    def noise_share(self) -> float:
        """How much of the flattest patches' power may be noise, by their look: from 0 to 1."""
        patches = self.patches
        if self._pure or patches.usable.sum() < patches.least / 2:
            return 1.0
        square = self._plain_power.reshape(SIDE, SIDE)
        peaks = (square > _PEAK * median_filter(square, 5, mode="nearest")).ravel()
        has_weave = peaks[patches.band(_LOWER[0])].any()
        if has_weave or not is_bell_shaped(patches.coefficients[0, self._flattest].reshape(-1, SIDE, SIDE)):
            return 0.0
        return self._share_without_edges(self._flattest, self._plain_power)

    def noise_share_where(self, region: np.ndarray) -> float:
        """The same, by edges alone, for the flattest patches in a region of (H, W). One if too few."""
        patches = self.patches
        inside = np.flatnonzero(patches.usable & (patches.pool(region) > 0.5))
        if len(inside) < patches.least:
            return 1.0
        power, rows = patches.flat_power(patches.energy[inside], 2 * _FLAT_SHARE)
        return self._share_without_edges(inside[rows], power, _BESIDE_STRUCTURE)

    def _share_without_edges(self, rows: np.ndarray, power: np.ndarray, allowance: float = 1.0) -> float:
        whitened = self.patches.coefficients[0, rows] * self.patches.band(*_DIRECTIONAL) / np.sqrt(power)
        return noise_share(whitened.reshape(-1, SIDE, SIDE), allowance)

    def typical(self, variance: np.ndarray) -> float:
        """The median of a map over the flattest patches."""
        return float(np.nanmedian(self.patches.pool(variance)[self._flattest]))

    def on_grid(self) -> np.ndarray:
        """E|fft2 ε|²/HW, on the planes' own grid."""
        logarithm = np.log(self._without_scene()).reshape(SIDE, SIDE)
        logarithm = gaussian_filter(logarithm, _SMOOTHING, mode="nearest")
        axes = (2 * SIDE * np.abs(np.fft.fftfreq(side)) for side in self._planes.shape[1:])
        places = np.meshgrid(*axes, indexing="ij")
        return np.exp(map_coordinates(logarithm, places, np.float32, order=1, mode="nearest"))

    def _without_scene(self) -> np.ndarray:
        """Even the flattest patches hold slopes, so the lowest frequencies are held to the trend above."""
        frequency, power = self.patches.frequency, self.power.copy()
        if self._is_blue():  # a power law through its two highest bands, with a fifth more for their scatter
            slope = np.log(self.band(*_HIGH) / self.band(*_MIDDLE)) / np.log(_HIGH_CENTRE / np.mean(_MIDDLE))
            law = self.band(*_MIDDLE) * (frequency.clip(1 / (2 * SIDE)) / np.mean(_MIDDLE)) ** slope
            return np.minimum(power, 1.2 * law)
        near, far = (np.exp(np.log(power[self.patches.band(*band)]).mean()) for band in (_NEAR, _FAR))
        at_near, at_far = (np.mean(band) ** _EXPONENT for band in (_NEAR, _FAR))
        trend = near * max(near / far, 1) ** ((at_near - frequency**_EXPONENT) / (at_far - at_near))
        power[0] = power[[1, SIDE]].mean()  # a patch's mean is the scene's brightness
        return np.where(frequency < _NEAR[0], np.minimum(power, trend), power)
