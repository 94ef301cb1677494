"""Statistics of a (H, W) field that no representation of the package holds."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

import scs_lightning as scs
from scs_lightning.noise import add_noise

from .fields import gaussian_field

_LAGS = (1, 2, 4)


def ring_powers(field: np.ndarray, rings: int = 16) -> np.ndarray:
    """From 1/32 to 1/2 cycles per pixel."""
    radius = np.hypot(np.fft.fftfreq(field.shape[0])[:, None], np.fft.fftfreq(field.shape[1]))
    edges, power = np.geomspace(1 / 32, 1 / 2, rings + 1), np.abs(np.fft.fft2(field, norm="ortho")) ** 2
    counts, sums = (np.histogram(radius, edges, weights=weights)[0] for weights in (None, power))
    return sums[counts > 0] / counts[counts > 0]


def steps(field: np.ndarray, lag: int) -> np.ndarray:
    return np.append(field[lag:] - field[:-lag], field[:, lag:] - field[:, :-lag])


def perimeters(field: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Of the regions above each level."""
    return np.array([np.count_nonzero(steps((field > level).astype(np.int8), 1)) for level in levels])


def peaks(field: np.ndarray, levels: np.ndarray) -> np.ndarray:
    heights = field[field == ndimage.maximum_filter(field, 3)]
    return (heights[:, None] > levels).sum(0)


def euler_numbers(field: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Regions less holes, above each level."""
    return np.array([ndimage.label(field > level)[1] - ndimage.label(field <= level)[1] for level in levels])


def _mismatch(values: np.ndarray, truth: np.ndarray) -> float:
    """The earth mover's distance between two samples, in mean deviations of the second."""
    ordered, true = np.sort(values.ravel()), np.sort(truth.ravel())
    return float(np.abs(ordered - true).sum() / np.abs(true - true[len(true) // 2]).sum())


def errors(estimate: np.ndarray, clean: np.ndarray) -> dict[str, float]:
    """Relative to the clean field's own values."""
    levels = np.percentile(clean, [10, 30, 50, 70, 90])

    def counted(count: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        truth = count(clean, levels)
        return float(np.linalg.norm(count(estimate, levels) - truth) / np.linalg.norm(truth))

    return {
        "Histogram": _mismatch(estimate, clean),
        "Increments": float(np.mean([_mismatch(steps(estimate, lag), steps(clean, lag)) for lag in _LAGS])),
        "Perimeters": counted(perimeters),
        "Peaks": counted(peaks),
        "Euler numbers": counted(euler_numbers),
    }


def families(clean: np.ndarray) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Twenty-three numbers, for `Result.measure`."""
    levels = np.percentile(clean, [20, 60, 90])
    return {
        "Ring powers": lambda field: ring_powers(field, 8),
        "Increments": lambda field: np.array(
            [np.mean(abs(steps(field, lag)) ** k) for lag in _LAGS for k in (1, 3)]
        ),
        "Perimeters": lambda field: perimeters(field, levels),
        "Peaks": lambda field: peaks(field, levels),
        "Euler numbers": lambda field: euler_numbers(field, levels),
    }


def spectrum_error(estimate: np.ndarray, clean: np.ndarray, noise: scs.Noise) -> float:
    """In units of what is left by subtracting the noise's power from y's."""
    scatter = np.std([ring_powers(add_noise(clean, noise, 1000 + seed)) for seed in range(60)], 0)
    return float(np.sqrt(np.mean(((ring_powers(estimate) - ring_powers(clean)) / scatter) ** 2)))


def behind_wiener(size: int, slope: float, sigma: float) -> float:
    """In dB, on a Gaussian field whose spectrum the filter is told."""
    clean, power = gaussian_field((size, size), slope)
    noisy = add_noise(clean, scs.GaussianNoise(sigma), 0)
    best = np.fft.irfft2(np.fft.rfft2(noisy) * power / (power + sigma**2), clean.shape)
    ours = scs.separate(noisy, scs.GaussianNoise(sigma), progress=False).denoised
    return float(20 * np.log10(np.linalg.norm(ours - clean) / np.linalg.norm(best - clean)))
