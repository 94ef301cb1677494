"""Generated test images, so that the demo and the benchmarks need no data."""

import numpy as np
from scipy.ndimage import map_coordinates


def _spectrum(shape: tuple[int, int], slope: float) -> np.ndarray:
    radius = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    # Flat beyond 128 pixels, so that the texture is the same at any size.
    return (radius**2 + 128.0**-2) ** (-slope / 2)


def _power_law(shape: tuple[int, int], slope: float, rng: np.random.Generator) -> np.ndarray:
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) * _spectrum(shape, slope) ** 0.5, shape)
    return (field - field.mean()) / field.std()


def gaussian_field(shape: tuple[int, int], slope: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A periodic field of about unit variance, and its true spectrum as `rfft2` lays it out."""
    power = _spectrum(shape, slope)
    power /= np.fft.irfft2(power, shape)[0, 0]
    white = np.random.default_rng(seed).standard_normal(shape)
    return np.fft.irfft2(np.fft.rfft2(white) * power**0.5, shape), power


def filaments(shape: tuple[int, int] = (256, 256), seed: int = 0) -> np.ndarray:
    """A periodic log-normal cloud, stirred into filaments, with a mean of zero and a variance of one."""
    rng = np.random.default_rng(seed)
    down, across = np.gradient(np.pad(_power_law(shape, 7, rng), 1, "wrap"))
    flow = np.stack([across, -down])[:, 1:-1, 1:-1]
    flow /= flow.std()
    places = np.indices(shape, float)
    for _ in range(12):
        places += np.stack([map_coordinates(part, places, order=1, mode="grid-wrap") for part in flow])
    cloud = np.exp(0.6 * map_coordinates(_power_law(shape, 3.5, rng), places, mode="grid-wrap"))
    return ((cloud - cloud.mean()) / cloud.std()).astype(np.float32)


def polarised(shape: tuple[int, int] = (256, 256), b_power: float = 0.5, seed: int = 0) -> np.ndarray:
    """Q + iU, whose E is `filaments` and whose B is others, with that share of its power."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    both = filaments(shape, seed) + 1j * b_power**0.5 * filaments(shape, seed + 1000)
    return np.fft.ifft2(np.exp(2j * np.arctan2(down, across)) * np.fft.fft2(both))
