"""The WPH coefficients of one image, on the CPU.

With X the image's spectrum, w = IFFT(ψX), and m the weight of each pixel:

    S11 = Σ m|w|²    S00 = S11 − (Σ m|w|)²    S01 = Σ m|w| w̄    C01 = Σ FFT(m|w₁|) ψ₂ X̄

Two real moduli share one complex FFT. Summing it against ψ₂(k) gives C + iC′, and against
ψ₂(−k) gives C̄ + iC̄′, from which both follow.
"""

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.fft import scatter
from ...cpu.lanes import CELL, conj, imag, load, load_complex, pack, real, splat, sqrt, store, total
from ..wavelets.passes import along, filter_across, take_spectrum, widen
from ..wavelets.strips import ACROSS, DOWN, FORWARD, Plan, Workspace

# A vector of coefficients holds these four for each wavelet, then C01.
S11, S00, S01, MEAN, MOMENTS = range(5)


@part
def narrow(index: int, count: int, narrower: int) -> int:
    """The place of a frequency on a coarser grid, or −1 if it has none."""
    if 2 * index < narrower:
        return index
    index -= count - narrower
    return index if 2 * index >= narrower else -1


@part
def cross_start(scales: int, angles: int, fine: int, coarse: int, angle: int) -> int:
    """Where C01[(fine, coarse), angle, :] starts in the vector of coefficients."""
    pair = fine * (2 * scales - fine - 1) // 2 + coarse - fine - 1
    return MOMENTS * scales * angles + (pair * angles + angle) * angles


@part
def _take_moments(
    plan: Plan, work: Workspace, weights: np.ndarray, scale: int, angle: int, index: int, out: np.ndarray
) -> None:
    """Finish one strip of w, add up its moments, and leave m|w| in one half of `work.strip`."""
    height = plan.sizes[scale, DOWN]
    down, strip, coefficients = plan.places[scale, DOWN, FORWARD], work.strip, work.coefficients
    start = work.coefficient_starts[scale, angle] + index * height * CELL
    pixels, half = plan.starts[scale] + index * height * LANES, angle % 2 * LANES
    along(plan, work, scale, DOWN, coefficients, start)
    power, mean_modulus, phase, mean = splat(0.0), splat(0.0), pack(0.0, 0.0), pack(0.0, 0.0)
    for row in range(height):
        w, weight = load_complex(coefficients, start + row * CELL), load(weights, pixels + row * LANES)
        square = real(w) * real(w) + imag(w) * imag(w)
        modulus = sqrt(square) * weight
        power += square * weight
        mean_modulus += modulus
        phase += w * modulus
        mean += w * weight
        store(strip, down[row] + half, modulus)
    wavelets = len(plan.sizes) * plan.angles
    at = scale * plan.angles + angle
    out[S11 * wavelets + at] += total(power)
    out[S00 * wavelets + at] += total(mean_modulus)  # becomes S00 once the sum is whole
    out[S01 * wavelets + at] += complex(total(real(phase)), -total(imag(phase)))
    out[MEAN * wavelets + at] += complex(total(real(mean)), total(imag(mean)))


@part
def _correlate(
    plan: Plan, work: Workspace, scale: int, angle: int, index: int, start: int, out: np.ndarray
) -> None:
    """Add one strip's share of C01, for the moduli of `angle` and the next."""
    scales, angles = len(plan.sizes), plan.angles
    fine_height, fine_width = plan.sizes[scale]
    top_height, top_width = plan.sizes[0]
    strip, filters, moduli, spectrum = work.strip, plan.filters, work.moduli, work.spectrum
    source = widen(index, fine_height // LANES, top_height // LANES) * top_width * CELL
    for coarse in range(scale + 1, scales):
        height, width = plan.sizes[coarse]
        own = narrow(index, fine_height // LANES, height // LANES)
        if own < 0:
            break
        for row in range(width):
            modulus = load_complex(moduli, start + widen(row, width, fine_width) * CELL)
            value = load_complex(spectrum, source + widen(row, width, top_width) * CELL)
            store(strip, row * CELL, modulus * conj(value))
        at = cross_start(scales, angles, scale, coarse, angle)
        for other in range(angles):
            if not (plan.live[coarse, other, own] or plan.live[coarse, angles + other, own]):
                continue
            gains = plan.filter_starts[coarse] + (other * height + own * LANES) * width
            reflected_gains = gains + angles * height * width
            direct, reflected = pack(0.0, 0.0), pack(0.0, 0.0)
            for row in range(width):
                product = load_complex(strip, row * CELL)
                direct += product * load(filters, gains + row * LANES)
                reflected += product * load(filters, reflected_gains + row * LANES)
            plus, minus = (direct + conj(reflected)) * 0.5, (direct - conj(reflected)) * 0.5
            out[at + other] += complex(total(real(plus)), total(imag(plus)))
            if angle + 1 < angles:
                out[at + angles + other] += complex(total(imag(minus)), -total(real(minus)))


@kernel
def analyse(
    plan: Plan,
    work: Workspace,
    weights: np.ndarray,
    image: np.ndarray,
    noise: np.ndarray,
    cross: bool,
    pairs: tuple[int, int],
    out: np.ndarray,
) -> None:
    """Add the sums of `image + noise` to `out`, and keep in `work` what the adjoint needs.

    That is for a range of pairs of angles, counted through all scales. An empty image repeats the last.
    """
    scales, angles = len(plan.sizes), plan.angles
    if len(image):
        take_spectrum(plan, work, image, noise)
    for pair in range(pairs[0], pairs[1]):
        scale, first = pair // ((angles + 1) // 2), pair % ((angles + 1) // 2) * 2
        height, width = plan.sizes[scale, DOWN], plan.sizes[scale, ACROSS]
        across, shared = plan.places[scale, ACROSS, FORWARD, :width], plan.shared[scale, : height // LANES]
        correlated, last = cross and scale + 1 < scales, min(first + 2, angles)
        moduli = work.moduli_starts[scale, first // 2]
        for angle in range(first, last):
            filter_across(plan, work, scale, angle)
        for index in range(width // LANES):
            for row in range(height if last == first + 1 else 0):
                store(work.strip, row * CELL, pack(0.0, 0.0))
            for angle in range(first, last):
                _take_moments(plan, work, weights, scale, angle, index, out)
            if correlated:
                along(plan, work, scale, DOWN, work.strip, 0)
                scatter(work.strip, index, work.moduli, moduli, across, shared)
        for index in range(height // LANES):
            if correlated and shared[index]:
                start = moduli + index * width * CELL
                along(plan, work, scale, ACROSS, work.moduli, start)
                _correlate(plan, work, scale, first, index, start, out)
