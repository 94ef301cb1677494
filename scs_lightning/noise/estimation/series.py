"""The noise of a time series: white, or the spectrum that the series has at most times."""

import numpy as np
import scipy  # its subpackages load on first use
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from ...errors import InputError
from ...fields.line import LINE
from ..gaussian_model import GaussianModel
from .evidence import Evidence
from .floor import Floor, scene_share

# Windows along the series, for a median that passes over transients; their samples.
_WINDOWS, _FEWEST_WINDOWS, _NARROWEST, _WIDEST = 12, 7, 16, 8192
_DEGREES = 200  # of freedom behind each value of a spectrum, for an error of a tenth
# Samples; bands; the relative error of a median of n powers, times √n.
_WIDEST_FOR_A_FLOOR, _FLOOR_BANDS, _MEDIAN_SCATTER = 256, 15, 2.0
_BELOW_THE_FLOOR, _MIDDLE_OF_THE_FLOOR = ((0.04, 0.1), (0.1, 0.2), (0.2, 0.3)), 0.42  # cycles per sample
_TREND = 16  # samples: it leaves the lowest of those bands as it is
_BANDS = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5)  # cycles per sample
# The ratio between two bands that white noise stays under, beside their scatter.
_UNEVEN, _UNEVEN_IN_PURE_NOISE = 2.0, 1.1


class SeriesSpectra:
    """Of each channel of a evidence, as (C, 1, T) on its own scale. `level` is divided out first."""

    def __init__(self, evidence: Evidence, level: np.ndarray | float = 1.0) -> None:
        self._pure, (channels, _, self._length) = evidence.is_pure, evidence.observation.shape
        self.power = np.zeros((channels, 1, self._length), np.float32)
        detail = evidence.detail / np.broadcast_to(level, self.power.shape)[evidence.channels]
        spectra = [_typical_spectrum(series, self._pure) for series in detail[:, :, 0].swapaxes(0, 1)]
        self.is_measurable = all(spectrum is not None for spectrum in spectra)
        for channel, spectrum in zip(evidence.channels, spectra, strict=True):
            self.power[channel, 0] = 0 if spectrum is None else spectrum

    def refuse_if_short(self) -> None:
        if not self.is_measurable:
            raise InputError(
                f'color="auto" needs {_NARROWEST * (_FEWEST_WINDOWS + 1) // 2} samples or more between gaps. '
                "Give the noise's spectrum, or a recording of it."
            )

    @property
    def is_coloured(self) -> bool:
        """Unless the noise is seen alone, only the two highest bands count: the signal fills others."""
        frequency, power = np.fft.rfftfreq(self._length), self.power[:, 0, : self._length // 2 + 1]
        counts = np.histogram(frequency, _BANDS)[0]
        used = slice(None if self._pure else -2, None)
        sums = np.array([np.histogram(frequency, _BANDS, weights=each)[0] for each in power])
        bands = (sums / counts)[:, used]
        limit = (_UNEVEN_IN_PURE_NOISE if self._pure else _UNEVEN) * np.exp(5 / np.sqrt(counts[used].min()))
        return self.is_measurable and bool((bands.max(1) > limit * bands.min(1)).any())

    def model(self, scale: np.ndarray, uncertainty: float) -> GaussianModel:
        variance = self.power.mean(2, keepdims=True)
        level = np.sqrt(variance) * scale
        return GaussianModel(level, self.shape(), traits=("correlated",), uncertainty=uncertainty)

    def shape(self) -> np.ndarray:
        variance = self.power.mean(2, keepdims=True)
        return np.divide(self.power, variance, out=np.ones_like(self.power), where=variance > 0)


def plateau_level(series: np.ndarray) -> float:
    """The variance of white noise in (T,): the level that the lowest plateau of its spectrogram has."""
    if (powers := _spectrogram(series[None], _WIDEST_FOR_A_FLOOR)) is None:
        raise InputError("The series has too few samples between gaps to estimate its noise. Give its sigma.")
    bands = np.array_split(np.arange(powers.shape[1]), max(1, min(_FLOOR_BANDS, powers.size // _DEGREES)))
    levels = np.array([np.median(powers[:, band]) for band in bands]) / np.log(2)
    scatter = _MEDIAN_SCATTER / np.sqrt(powers.size / len(bands))
    low = np.sort(levels)[: -(-len(levels) // 3)]
    highest = low[-1] * (1 + 3 * scatter)
    plateau = np.concatenate([band for band, level in zip(bands, levels, strict=True) if level <= highest])
    return float(np.median(powers[:, plateau]) / np.log(2))


def careful_floor(series: np.ndarray, level_in_time: np.ndarray | None = None) -> Floor:
    """Of (T,). The signal's share of it is that of a random walk, and at most that of pink noise.

    Sampling folds such a spectrum into a power of sin(πf), which ends on a floor too. Lower bands bound it.
    The floor is in units of the `level_in_time`, if that changes.
    """
    if level_in_time is not None:  # without the trend, which the level's steps would spread over all bands
        trend = gaussian_filter1d(LINE.filled(series[None, None])[0, 0], _TREND)
        series = (series - trend) / level_in_time
    variance, powers = plateau_level(series), _spectrogram(series[None], _WIDEST_FOR_A_FLOOR)
    assert powers is not None
    frequency = np.arange(1, powers.shape[1] + 1) / (2 * powers.shape[1] + 2)

    def level(band: np.ndarray, errors: float) -> float:
        values = powers[:, band]
        return float(np.median(values) / np.log(2) * np.exp(errors * _MEDIAN_SCATTER / np.sqrt(values.size)))

    # A short series has no plateau apart from its whole spectrum.
    variance, shares = min(variance, level(frequency >= _BELOW_THE_FLOOR[-1][1], errors=2)), []
    for low, high in _BELOW_THE_FLOOR:
        if (band := (frequency >= low) & (frequency < high)).any():
            fall = float(np.sin(np.pi * frequency[band].mean()) / np.sin(np.pi * _MIDDLE_OF_THE_FLOOR))
            likely = scene_share(variance, level(band, 0), fall**2)
            shares.append((likely, scene_share(variance, level(band, 2), fall)))
    likely, most = np.min(shares, axis=0).tolist()
    return Floor(variance, likely, most, is_even=True, is_plateau=False)


def _spectrogram(series: np.ndarray, widest: int) -> np.ndarray | None:
    """Of (draws, T): periodograms, less their end bins, of the windows with no gap or silence."""
    width = min(widest, max(_NARROWEST, 2 ** int(np.log2(series.shape[1] / _WINDOWS))))
    while _NARROWEST <= width <= series.shape[1]:
        windows = sliding_window_view(series, width, axis=1)[:, :: width // 2].reshape(-1, width)
        windows = windows[np.ptp(windows, axis=1) > 0]
        if len(windows) >= _FEWEST_WINDOWS:
            taper = np.hanning(width + 2)[1:-1]
            return np.abs(np.fft.rfft(scipy.signal.detrend(windows) * taper)[:, 1:-1]) ** 2 / (taper**2).sum()
        width //= 2
    return None


def _typical_spectrum(series: np.ndarray, pure: bool) -> np.ndarray | None:
    """Of (draws, T), by Welch's method. The median over the windows passes over transients."""
    if (powers := _spectrogram(series, _WIDEST)) is None:
        return None
    length, width = series.shape[1], 2 * (powers.shape[1] + 1)
    power = powers.mean(0) if pure else np.median(powers, 0) / np.log(2)
    bins = np.arange(len(power))
    reach = np.minimum(bins // 6, _DEGREES // len(powers))
    low, high = bins - reach, np.minimum(bins + reach + 1, len(power))
    sums = np.append(np.cumsum(power[::-1].astype(float))[::-1], 0)  # from the faint end
    smoothed = (sums[low] - sums[high]) / (high - low)
    return np.interp(np.abs(np.fft.fftfreq(length)), (bins + 1) / width, smoothed)
