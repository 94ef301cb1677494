"""The gradient of a loss on the WPH coefficients: `analysis`, run backwards by hand.

The slope of a complex value is ∂/∂Re + i ∂/∂Im, as in torch.
"""

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.fft import scatter, scatter_zeros
from ...cpu.lanes import CELL, conj, imag, load, load_complex, pack, real, splat, sqrt, store
from ..wavelets.passes import TINY_SQUARE, along, pull_filter, pull_image, widen
from ..wavelets.strips import ACROSS, DOWN, FORWARD, INVERSE, Plan, Workspace
from .analysis import S00, S01, S11, cross_start, narrow


@part
def _spread_cross_slopes(
    plan: Plan, work: Workspace, scale: int, angle: int, index: int, slopes: np.ndarray
) -> None:
    """Leave in `work.spare_strip` the slope of one strip of FFT(|w₁| + i|w₂|) X̄."""
    scales, angles = len(plan.sizes), plan.angles
    fine_height, fine_width = plan.sizes[scale]
    strip, filters = work.spare_strip, plan.filters
    for row in range(fine_width):
        store(strip, row * CELL, pack(0.0, 0.0))
    for coarse in range(scale + 1, scales):
        height, width = plan.sizes[coarse]
        own = narrow(index, fine_height // LANES, height // LANES)
        if own < 0:
            break
        at = cross_start(scales, angles, scale, coarse, angle)
        for other in range(angles):
            if not (plan.live[coarse, other, own] or plan.live[coarse, angles + other, own]):
                continue
            first = slopes[at + other]
            second = slopes[at + angles + other] if angle + 1 < angles else 0j
            direct, reflected = 0.5 * (first + 1j * second), 0.5 * np.conj(first - 1j * second)
            gains = plan.filter_starts[coarse] + (other * height + own * LANES) * width
            reflected_gains = gains + angles * height * width
            for row in range(width):
                to = widen(row, width, fine_width) * CELL
                slope = load_complex(strip, to) + load(filters, gains + row * LANES) * direct
                store(strip, to, slope + load(filters, reflected_gains + row * LANES) * reflected)


@part
def _pull_moduli(plan: Plan, work: Workspace, scale: int, angle: int, start: int, slopes: np.ndarray) -> None:
    """Pass C01's slopes to X, and half-way to the two moduli, in `work.grid`."""
    height, width = plan.sizes[scale]
    top_height, top_width = plan.sizes[0]
    down, across = plan.places[scale, DOWN, INVERSE, :height], plan.places[scale, ACROSS, INVERSE]
    strip, spare, moduli = work.strip, work.spare_strip, work.moduli
    spectrum, gradient = work.spectrum, work.spectrum_gradient
    for index in range(height // LANES):
        if not plan.shared[scale, index]:
            scatter_zeros(index, work.grid, 0, down, width // LANES)
            continue
        _spread_cross_slopes(plan, work, scale, angle, index, slopes)
        source = widen(index, height // LANES, top_height // LANES) * top_width * CELL
        for row in range(width):
            slope, at = load_complex(spare, row * CELL), source + widen(row, width, top_width) * CELL
            modulus = load_complex(moduli, start + (index * width + row) * CELL)
            store(gradient, at, load_complex(gradient, at) + conj(slope) * modulus)
            store(strip, across[row], slope * load_complex(spectrum, at))
        along(plan, work, scale, ACROSS, strip, 0)
        scatter(strip, index, work.grid, 0, down, plan.every[: width // LANES])


@part
def _pull_wavelet(
    plan: Plan,
    work: Workspace,
    weights: np.ndarray,
    scale: int,
    angle: int,
    scratch: int,
    correlated: bool,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Pass the slopes of one wavelet's moments and modulus to X. Overwrites `work.moduli` at `scratch`."""
    height, width = plan.sizes[scale]
    down, across = plan.places[scale, DOWN, FORWARD], plan.places[scale, ACROSS, FORWARD, :width]
    strip, coefficients, grid, moduli = work.strip, work.coefficients, work.grid, work.moduli
    live = plan.live[scale, angle, : height // LANES]
    wavelets, at = len(plan.sizes) * plan.angles, scale * plan.angles + angle
    mean_modulus = np.sqrt(max((values[S11 * wavelets + at] - values[S00 * wavelets + at]).real, 0.0))
    by_square = splat(2 * (slopes[S11 * wavelets + at] + slopes[S00 * wavelets + at]).real)
    by_mean = splat(-2 * mean_modulus * slopes[S00 * wavelets + at].real)
    by_phase = pack(slopes[S01 * wavelets + at].real, slopes[S01 * wavelets + at].imag)
    start, half = work.coefficient_starts[scale, angle], angle % 2 * LANES
    for index in range(width // LANES):
        first = index * height
        if correlated and half == 0:
            along(plan, work, scale, DOWN, grid, first * CELL)
        pixels = plan.starts[scale] + first * LANES
        for row in range(height):
            w = load_complex(coefficients, start + (first + row) * CELL)
            modulus = sqrt(real(w) * real(w) + imag(w) * imag(w) + TINY_SQUARE)
            by_modulus = by_mean + real(by_phase * w)
            if correlated:
                by_modulus += load(grid, (first + row) * CELL + half)
            slope = w * (by_square + by_modulus / modulus) + conj(by_phase) * modulus
            store(strip, down[row], slope * load(weights, pixels + row * LANES))
        along(plan, work, scale, DOWN, strip, 0)
        scatter(strip, index, moduli, scratch, across, live)
    pull_filter(plan, work, scale, angle, scratch)


@kernel
def pull_back(
    plan: Plan,
    work: Workspace,
    weights: np.ndarray,
    cross: bool,
    pairs: tuple[int, int],
    values: np.ndarray,
    slopes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Through a range of pairs that `analyse` has left in `work`. After the first, `out` has the gradient."""
    scales, angles = len(plan.sizes), plan.angles
    # Coarse to fine: what `analyse` wrote last is still in the cache.
    for pair in range(pairs[1] - 1, pairs[0] - 1, -1):
        scale, first = pair // ((angles + 1) // 2), pair % ((angles + 1) // 2) * 2
        correlated, moduli = cross and scale + 1 < scales, work.moduli_starts[scale, first // 2]
        if correlated:
            _pull_moduli(plan, work, scale, first, moduli, slopes)
        for angle in range(first, min(first + 2, angles)):
            _pull_wavelet(plan, work, weights, scale, angle, moduli, correlated, values, slopes)
    if pairs[0] == 0:
        pull_image(plan, work, out)
