"""Impulses, lines, and the star fields that they are tried on."""

import numpy as np
from scipy import ndimage


def with_impulses(noisy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From one pixel in a thousand to one in fifty: stuck above all others, or off by several spreads."""
    hit = rng.random(noisy.shape) < np.exp(rng.uniform(np.log(0.001), np.log(0.02)))
    if rng.random() < 0.5:
        return np.where(hit, noisy.max() + noisy.std(), noisy)
    return noisy + hit * noisy.std() * rng.uniform(3, 30, noisy.shape)


def lines(shape: tuple[int, ...], amplitude: float, rng: np.random.Generator) -> np.ndarray:
    """A fundamental and its third harmonic. In a series its frequency drifts, as that of the mains does."""
    frequencies = rng.uniform(0.08, 0.2, len(shape)) * rng.choice([-1, 1], len(shape))
    cycles = np.tensordot(frequencies, np.indices(shape), 1) + rng.random()
    if len(shape) == 1:
        cycles += rng.uniform(0, 0.3) * np.sin(np.linspace(0, rng.uniform(2, 8), shape[0]))
    return amplitude * (np.sin(2 * np.pi * cycles) + 0.3 * np.sin(6 * np.pi * cycles + 1))


def star_field(seed: int, width: float = 1.2, side: int = 128) -> tuple[np.ndarray, np.ndarray]:
    """Stars over a range of 250 in flux on a sky of 100 counts, and their counts with a read noise."""
    rng = np.random.default_rng(seed)
    fluxes = (rng.random((side, side)) < 0.002) * 150 * 250 ** rng.random((side, side))
    clean = 100 + ndimage.gaussian_filter(fluxes, width)
    return clean, rng.poisson(clean) + 3 * rng.standard_normal(clean.shape)


def tracks(shape: tuple[int, int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Of particles: 3 to 16 pixels long, under a pixel wide, and uneven along their length."""
    fine = np.zeros((5 * shape[0], 5 * shape[1]))
    for _ in range(count):
        start, angle, steps = (
            rng.uniform(100, np.array(fine.shape) - 100),
            rng.uniform(0, 7),
            rng.integers(15, 80),
        )
        places = (start[:, None] + np.arange(steps) * np.array([[np.cos(angle)], [np.sin(angle)]])).astype(
            int
        )
        fine[tuple(places)] += rng.uniform(150, 500) * rng.gamma(2, 0.5, steps)
    return ndimage.gaussian_filter(fine, 1).reshape(shape[0], 5, shape[1], 5).sum((1, 3))
