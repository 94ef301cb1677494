"""Generated images, skies and series."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from scs_lightning.fields.sphere.transform import transform_for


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


def _on_the_sphere(nside: int, slope: float, count: int, seed: int) -> np.ndarray:
    """Coefficients whose power falls as ℓ to the `slope`."""
    transform = transform_for(nside)
    white = np.random.default_rng(seed).standard_normal((count, 12 * nside**2), np.float32)
    return transform.analyse(white) * (transform.degree + 3.0) ** (-slope / 2)


def sky(nside: int = 64, seed: int = 0) -> np.ndarray:
    """A log-normal HEALPix map in RING order, with a mean of zero and a variance of one."""
    field = transform_for(nside).synthesise(_on_the_sphere(nside, 3, 1, seed))[0]
    cloud = np.exp(0.6 * field / field.std())
    return (cloud - cloud.mean()) / cloud.std()


def polarised_sky(nside: int = 64, b_power: float = 0.5, seed: int = 0) -> np.ndarray:
    """Gaussian Q and U in RING order, whose B has that share of the power of E."""
    both = transform_for(nside).synthesise_polarised(
        _on_the_sphere(nside, 3, 2, seed) * [[1], [b_power**0.5]]
    )
    return both / both.std()


def pulses(length: int = 16384, seed: int = 0, spacing: int = 300) -> np.ndarray:
    """Bumps and ringing decays, at random times and about `spacing` apart, with an RMS of one."""
    rng, series, time = np.random.default_rng(seed), np.zeros(length + 512), np.arange(512)
    for start in rng.integers(0, length, max(1, length // spacing)):
        width = rng.uniform(5, 30)
        bump = np.exp(-(((time - 3 * width) / width) ** 2))
        ringing = np.exp(-time / (2 * width)) * np.sin(time / rng.uniform(2, 8))
        series[start : start + 512] += (
            rng.choice([-1, 1]) * rng.uniform(1, 3) * (bump, ringing)[rng.integers(2)]
        )
    return series[:length] / np.sqrt(np.mean(series[:length] ** 2))


def rumble(length: int = 16384, seed: int = 0) -> np.ndarray:
    """A seismometer's background, of about unit variance: slow swell, a resonance and hiss."""
    frequency = np.fft.rfftfreq(2 * length)
    power = 100 / (1 + (frequency / 0.003) ** 4) + 3 / (1 + ((frequency - 0.12) / 0.005) ** 2) + 0.25
    white = np.random.default_rng(seed).standard_normal(2 * length)
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(power / power.mean()))[:length]


def galaxies(shape: tuple[int, int], seed: int) -> np.ndarray:
    """A contaminant: blurred points of heavy-tailed brightness."""
    rng = np.random.default_rng(seed)
    return gaussian_filter((rng.random(shape) < 0.02) * rng.exponential(15, shape), 1, mode="wrap")


def streaks(count: int, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Slanted lines of eleven pixels, with heavy-tailed brightness."""
    rng = np.random.default_rng(seed)
    starts = (rng.random((count, *shape)) < 0.003) * rng.exponential(2, (count, *shape))
    return np.sum([np.roll(starts, (step // 3, step), (1, 2)) for step in range(11)], axis=0)
