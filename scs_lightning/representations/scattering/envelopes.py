"""S1, S2 and the spectra of the envelopes (|w| − S1) × roots, two to a complex FFT; and their adjoint."""

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.fft import scatter
from ...cpu.lanes import CELL, imag, load, load_complex, pack, real, splat, sqrt, store, total
from ..wavelets.passes import TINY_SQUARE, along, filter_across, pull_across, pull_filter
from ..wavelets.strips import ACROSS, DOWN, FORWARD, Plan, Workspace


@part
def _take_moments(
    plan: Plan, work: Workspace, weights: np.ndarray, scale: int, angle: int, moments: np.ndarray
) -> None:
    height, width = plan.sizes[scale]
    start, coefficients, pixels = work.coefficient_starts[scale, angle], work.coefficients, plan.starts[scale]
    filter_across(plan, work, scale, angle)
    for top in range(0, width // LANES * height, height):
        along(plan, work, scale, DOWN, coefficients, start + top * CELL)
        mean, power = splat(0.0), splat(0.0)
        for row in range(top, top + height):
            w, weight = load_complex(coefficients, start + row * CELL), load(weights, pixels + row * LANES)
            square = real(w) * real(w) + imag(w) * imag(w)
            mean += sqrt(square) * weight
            power += square * weight
        moments[0, scale, angle] += total(mean)
        moments[1, scale, angle] += total(power)


@kernel
def take_envelopes(
    plan: Plan, work: Workspace, weights: np.ndarray, roots: np.ndarray, scale: int, moments: np.ndarray
) -> None:
    height, width = plan.sizes[scale]
    down, across = plan.places[scale, DOWN, FORWARD], plan.places[scale, ACROSS, FORWARD, :width]
    strip, coefficients = work.strip, work.coefficients
    for first in range(0, plan.angles, 2):
        last, target = min(first + 2, plan.angles), work.moduli_starts[scale, first // 2]
        for angle in range(first, last):
            _take_moments(plan, work, weights, scale, angle, moments)
        for index in range(width // LANES):
            if last == first + 1:
                strip[:] = 0
            pixels = plan.starts[scale] + index * height * LANES
            for angle in range(first, last):
                start = work.coefficient_starts[scale, angle] + index * height * CELL
                mean, half = splat(moments[0, scale, angle]), angle % 2 * LANES
                for row in range(height):
                    w = load_complex(coefficients, start + row * CELL)
                    centred = sqrt(real(w) * real(w) + imag(w) * imag(w)) - mean
                    store(strip, down[row] + half, centred * load(roots, pixels + row * LANES))
            along(plan, work, scale, DOWN, strip, 0)
            scatter(strip, index, work.moduli, target, across, plan.every[: height // LANES])
        for index in range(height // LANES):
            along(plan, work, scale, ACROSS, work.moduli, target + index * width * CELL)


@part
def _pull_spectrum(
    plan: Plan, work: Workspace, roots: np.ndarray, scale: int, slopes: np.ndarray, start: int
) -> complex:
    """Leaves the slopes of two centred moduli in `work.grid`, gives their sums, and clears `slopes`."""
    height, width = plan.sizes[scale]
    grid, pixels, sums = work.grid, plan.starts[scale], 0j
    pull_across(plan, work, scale, slopes, start)
    for top in range(0, width // LANES * height, height):
        along(plan, work, scale, DOWN, grid, top * CELL)
        running = pack(0.0, 0.0)
        for row in range(top, top + height):
            slope = load_complex(grid, row * CELL) * load(roots, pixels + row * LANES)
            store(grid, row * CELL, slope)
            running += slope
        sums += complex(total(real(running)), total(imag(running)))
    return sums


@kernel
def pull_envelopes(
    plan: Plan,
    work: Workspace,
    weights: np.ndarray,
    roots: np.ndarray,
    scale: int,
    moment_slopes: np.ndarray,
    moduli_slopes: np.ndarray,
) -> None:
    """Passes the slopes of one scale to the image's spectrum. Overwrites that scale's `work.moduli`."""
    height, width = plan.sizes[scale]
    down, across = plan.places[scale, DOWN, FORWARD], plan.places[scale, ACROSS, FORWARD, :width]
    strip, grid, coefficients, pixels = work.strip, work.grid, work.coefficients, plan.starts[scale]
    for first in range(0, plan.angles, 2):
        own = work.moduli_starts[scale, first // 2]
        sums = _pull_spectrum(plan, work, roots, scale, moduli_slopes, own)
        for angle in range(first, min(first + 2, plan.angles)):
            start, half = work.coefficient_starts[scale, angle], angle % 2 * LANES
            by_mean = splat(moment_slopes[0, scale, angle] - (sums.imag if half else sums.real))
            by_square = splat(2 * moment_slopes[1, scale, angle])
            for index in range(width // LANES):
                for row in range(height):
                    at = index * height + row
                    w = load_complex(coefficients, start + at * CELL)
                    weight = load(weights, pixels + at * LANES)
                    modulus = sqrt(real(w) * real(w) + imag(w) * imag(w) + TINY_SQUARE)
                    by_modulus = load(grid, at * CELL + half) + by_mean * weight
                    store(strip, down[row], w * (by_modulus / modulus + by_square * weight))
                along(plan, work, scale, DOWN, strip, 0)
                scatter(strip, index, work.moduli, own, across, plan.live[scale, angle, : height // LANES])
            pull_filter(plan, work, scale, angle, own)
