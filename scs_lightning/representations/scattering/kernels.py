"""The loops between the FFTs of the scattering covariance. Complex arrays come as pairs of floats."""

import numpy as np

from ...cpu.lanes import summing_kernel

BLOCK = 512  # values; their sums are taken in single precision, and all rows of them fit the cache


@summing_kernel
def envelope(w: np.ndarray, weights: np.ndarray, roots: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """(|w| − ⟨|w|⟩) × roots into `out`. Gives ⟨|w|⟩ and ⟨|w|²⟩."""
    mean, power = 0.0, 0.0
    for start in range(0, len(out), BLOCK):
        pairs, shares, moduli = w[2 * start :], weights[start:], out[start : start + BLOCK]
        first, second = np.float32(0), np.float32(0)
        for i in range(len(moduli)):
            square = pairs[2 * i] * pairs[2 * i] + pairs[2 * i + 1] * pairs[2 * i + 1]
            moduli[i] = modulus = np.sqrt(square)
            first += modulus * shares[i]
            second += square * shares[i]
        mean, power = mean + float(first), power + float(second)
    centre = np.float32(mean)
    for i in range(len(out)):
        out[i] = (out[i] - centre) * roots[i]
    return mean, power


@summing_kernel
def envelope_back(
    w: np.ndarray, weights: np.ndarray, roots: np.ndarray, slopes: np.ndarray, of_mean: float, of_power: float
) -> None:
    """Turns `w` into its gradient, given half the `slopes` against the envelope's doubled values."""
    total = np.float32(0)
    for i in range(len(slopes)):
        total += slopes[i] * roots[i]
    half, tiny = np.float32(0.5), np.float32(1e-30)
    linear, quadratic = np.float32(of_mean) - half * total, np.float32(2 * of_power)
    for i in range(len(slopes)):
        modulus = np.sqrt(w[2 * i] * w[2 * i] + w[2 * i + 1] * w[2 * i + 1] + tiny)
        factor = (half * slopes[i] * roots[i] + linear * weights[i]) / modulus + quadratic * weights[i]
        w[2 * i] *= factor
        w[2 * i + 1] *= factor


@summing_kernel
def _gather(
    spectra: np.ndarray,
    origins: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    start: int,
    block: np.ndarray,
) -> int:
    """`origins` holds each row's start in `spectra`, and its row of `places`. Gives the block's length."""
    real, imaginary = gains[0, start : start + BLOCK], gains[1, start : start + BLOCK]
    for row in range(len(origins)):
        values, at = spectra[origins[row, 0] :], places[origins[row, 1], start:]
        x, y = block[row, 0], block[row, 1]
        for i in range(len(real)):
            x[i], y[i] = values[at[i]] * real[i], values[at[i] + np.uint32(1)] * imaginary[i]
    return len(real)


@summing_kernel
def gram(
    spectra: np.ndarray,
    origins: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
) -> None:
    out[:] = 0
    for start in range(0, gains.shape[1], BLOCK):
        count = _gather(spectra, origins, places, gains, start, block)
        for a in range(len(origins)):
            ax, ay = block[a, 0], block[a, 1]
            for b in range(a, len(origins)):
                bx, by, real, imaginary = block[b, 0], block[b, 1], np.float32(0), np.float32(0)
                for i in range(count):
                    real += ax[i] * bx[i] + ay[i] * by[i]
                    imaginary += ay[i] * bx[i] - ax[i] * by[i]
                out[a, b] += complex(real, imaginary)
    for a in range(len(origins)):
        for b in range(a):
            out[a, b] = out[b, a].conjugate()


@summing_kernel
def _both_ways(slopes: np.ndarray, a: int, b: int) -> tuple[np.float32, np.float32]:
    slope = slopes[a, b] + slopes[b, a].conjugate() if b < len(slopes) else 0j
    return np.float32(slope.real), np.float32(slope.imag)


@summing_kernel
def gram_back(
    spectra: np.ndarray,
    origins: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    block: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Adds to `gradient`, which is laid out as `spectra` is. The last row of `block` is spare."""
    x, y = block[-1, 0], block[-1, 1]
    for start in range(0, gains.shape[1], BLOCK):
        count = _gather(spectra, origins, places, gains, start, block)
        real, imaginary = gains[0, start:], gains[1, start:]
        for a in range(len(origins)):
            p, q = _both_ways(slopes, a, 0)
            bx, by = block[0, 0], block[0, 1]
            for i in range(count):
                x[i], y[i] = p * bx[i] - q * by[i], p * by[i] + q * bx[i]
            for b in range(1, len(origins), 2):  # two at a time, since storing is what takes the time
                c = min(b + 1, len(origins) - 1)
                (p, q), bx, by = _both_ways(slopes, a, b), block[b, 0], block[b, 1]
                (r, s), cx, cy = _both_ways(slopes, a, b + 1), block[c, 0], block[c, 1]
                for i in range(count):
                    x[i], y[i] = (
                        x[i] + p * bx[i] - q * by[i] + r * cx[i] - s * cy[i],
                        y[i] + p * by[i] + q * bx[i] + r * cy[i] + s * cx[i],
                    )
            values, at = gradient[origins[a, 0] :], places[origins[a, 1], start:]
            for i in range(count):
                values[at[i]] += x[i] * real[i]
                values[at[i] + np.uint32(1)] += y[i] * imaginary[i]
