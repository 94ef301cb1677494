"""Beams and bands, applied without the package."""

import numpy as np
from scipy.signal import fftconvolve

import scs_lightning as scs

FWHM = np.sqrt(8 * np.log(2))


def gaussian_kernel(deviation: float, side: int = 25) -> np.ndarray:
    lags = np.arange(side) - side // 2
    kernel = np.exp(-(lags[:, None] ** 2 + lags**2) / (2 * deviation**2))
    return kernel / kernel.sum()


def lorentzian_kernel(side: int = 15) -> np.ndarray:
    lags = np.arange(side) - side // 2
    kernel = 1 / (1 + lags[:, None] ** 2 + lags**2)
    return kernel / kernel.sum()


def convolved(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Periodically, by a kernel of as many axes with its centre at n // 2."""
    wide = np.pad(image, [(n - 1 - n // 2, n // 2) for n in kernel.shape], "wrap")
    return fftconvolve(wide, kernel / kernel.sum(), "valid")


def radius(shape: tuple[int, ...]) -> np.ndarray:
    return np.sqrt(sum(each**2 for each in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")))


def filtered(image: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return np.fft.ifftn(np.fft.fftn(image) * gain).real


def blurred(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Periodically, by a Gaussian."""
    return filtered(image, np.exp(-2 * (np.pi * fwhm / FWHM * radius(image.shape)) ** 2))


def ring_power(image: np.ndarray) -> np.ndarray:
    """At each mode, the image's own mean power in the ring of width one that it lies in."""
    ring = np.rint(radius(image.shape) * min(image.shape)).astype(int)
    power = abs(np.fft.fftn(image - image.mean(), norm="ortho")) ** 2
    return (np.bincount(ring.ravel(), power.ravel()) / np.bincount(ring.ravel()).clip(1))[ring]


def wiener(
    y: np.ndarray, power: np.ndarray, noise: np.ndarray | float, kernel: np.ndarray | None = None
) -> np.ndarray:
    """For a periodic image whose spectra are known. It keeps the mean."""
    point = np.zeros(y.shape)
    point.flat[0] = 1
    transfer = np.fft.fftn(point if kernel is None else convolved(point, kernel))
    return y.mean() + filtered(
        y - y.mean(), np.conj(transfer) * power / (abs(transfer) ** 2 * power + noise + 1e-30)
    )


def cmb_like(shape: tuple[int, ...], slope: float = 2.0, damping: float = 0.3) -> np.ndarray:
    """A steep spectrum with a mean of one."""
    frequency = radius(shape)
    power = (frequency**2 + 0.01**2) ** (-slope / 2) * np.exp(-((frequency / damping) ** 2)) * (frequency > 0)
    return power / power.mean()


def under_a_cmb(
    signal: np.ndarray, mixing: np.ndarray, power: np.ndarray, sigma: np.ndarray, seed: int = 0
) -> tuple[np.ndarray, scs.Noise]:
    """Bands that share a contaminant of that spectrum, each with a white noise; and all that noise."""
    rng = np.random.default_rng(seed)
    shared = filtered(rng.standard_normal(signal.shape), power**0.5)
    bands = [
        a * signal + shared + own * rng.standard_normal(signal.shape)
        for a, own in zip(mixing, sigma, strict=True)
    ]
    covariance = np.full((len(mixing), len(mixing)), power.mean())
    return np.stack(bands), scs.GaussianNoise(spectrum=power, covariance=covariance) + scs.GaussianNoise(
        list(sigma)
    )


def least_squares(
    bands: np.ndarray, mixing: np.ndarray, power: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best linear map from those bands, and the spectrum of its noise."""
    weights = np.linalg.inv(power[..., None, None] + np.diag(sigma**2)) @ mixing
    variance = 1 / (weights @ mixing)
    return np.sum(list(map(filtered, bands, np.moveaxis(weights, -1, 0) * variance)), 0), variance


def gain(clean: np.ndarray, before: np.ndarray, after: np.ndarray) -> float:
    """In dB, over the pixels that `after` has."""
    errors = (np.mean((each - clean)[~np.isnan(after)] ** 2) for each in (after, before))
    return float(np.diff(10 * np.log10(list(errors)))[0])
