"""Score polarisation, tracers, the scattering covariance and synthesised banks, for docs/several-maps.md."""

import argparse
import warnings
from typing import Any

import numpy as np
from tests.synthetic.fields import filaments, galaxies, gaussian_field, polarised, streaks

import scs_lightning as scs
from scs_lightning.noise import add_noise

from .quality import print_table

Shape = tuple[int, int]


def gain(clean: np.ndarray, noisy: np.ndarray, estimate: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(noisy - clean) / np.linalg.norm(estimate - clean)))


def denoised(noisy: np.ndarray, noise: scs.Noise, **options: Any) -> np.ndarray:
    return scs.separate(noisy, noise, progress=False, **options).denoised


def e_and_b_spectra(q_and_u: np.ndarray) -> np.ndarray:
    """EE, BB and EB in twelve rings."""
    down, across = np.meshgrid(*map(np.fft.fftfreq, q_and_u.shape), indexing="ij")
    both = np.fft.ifft2(np.exp(-2j * np.arctan2(down, across)) * np.fft.fft2(q_and_u))
    e, b = np.fft.fft2([both.real, both.imag], norm="ortho")
    radius, edges = np.hypot(down, across), np.geomspace(4 / len(q_and_u), 1 / 2, 13)
    products = [(one * other.conj()).real for one, other in ((e, e), (b, b), (e, b))]
    return np.array([np.histogram(radius, edges, weights=each)[0] for each in products])


def score_polarisation(shape: Shape) -> None:
    rows, rng = {}, np.random.default_rng(0)
    for share, sigma in ((2, 0.7), (40, 0.7), (40, 0.2)):
        clean = polarised(shape, 1 / share)
        noisy, *others = (clean + sigma * rng.standard_normal((*shape, 2)) @ (1, 1j) for _ in range(61))
        signal = scs.separate(noisy, scs.GaussianNoise(sigma), progress=False).signal
        scatter = np.std([e_and_b_spectra(each) for each in others], 0)
        errors = (e_and_b_spectra(signal) - e_and_b_spectra(clean)) / scatter
        rows[f"BB = EE/{share}, σ = {sigma}"] = [f"{each:.2f}" for each in np.mean(errors**2, 1) ** 0.5]
    print_table("Error of `signal`", ["EE", "BB", "EB"], rows)


def score_tracers(shape: Shape) -> None:
    clean, other, noise = filaments(shape), filaments(shape, 1), scs.GaussianNoise(1)
    noisy, correlated = add_noise(clean, noise, 0), 0.9 * clean + 0.436 * other
    radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    tracers = {
        "Correlation 0.9": correlated,
        "Slope by place": correlated * (1 + 0.7 * np.sin(np.arange(shape[1]) * 2 * np.pi / shape[1])),
        "Slope by scale": np.fft.ifft2(np.fft.fft2(correlated) / (1 + (radius / 0.04) ** 2)).real,
        "Unrelated": gaussian_field(shape, 3, seed=2)[0],
    }
    alone, rows = denoised(noisy, noise), {}
    for name, tracer in tracers.items():
        best = np.polyval(np.polyfit(tracer.ravel(), clean.ravel(), 1), tracer)
        estimates = alone, best + denoised(noisy - best, noise), denoised(noisy, noise, tracer=tracer)
        rows[name] = [f"{gain(clean, noisy, each):+.2f} dB" for each in estimates]
    print_table("Gain of `denoised`", ["No tracer", "Its best multiple taken out", "`tracer`"], rows)


def score_scattering(shape: Shape) -> None:
    representation, noise, rows = scs.ScatteringCovariance(), scs.GaussianNoise(0.7), {}
    clean = filaments(shape)
    noisy, truth = add_noise(clean, noise, 0), representation.statistics(clean)
    before = representation.statistics(noisy)
    for name, method in (("Refined()", scs.Refined()), ("Vanilla(samples=8)", scs.Vanilla(8))):
        after = scs.separate(
            noisy, noise, method=method, representation=representation, progress=False
        ).statistics
        left = [
            np.linalg.norm(after[key] - truth[key]) / np.linalg.norm(before[key] - truth[key])
            for key in truth
        ]
        rows[name] = [f"{each:.2f}" for each in left]
    print_table("Error over that of y", list(truth), rows)


def score_banks(shape: Shape) -> None:
    clean, rows = filaments(shape), {}
    crosses = scs.CrossesNoise(0.01)
    contaminants = {
        "Crosses": np.stack([add_noise(0 * clean, crosses, seed) for seed in range(25)]),
        "Streaks": streaks(25, shape, 0),
        "Blurred points": np.stack([galaxies(shape, seed) for seed in range(25)]),
    }
    for name, (own, *samples) in contaminants.items():
        banks = scs.NoiseBank(np.stack(samples)), scs.NoiseBank(samples[0], synthesise=24)
        real, made = (gain(clean, clean + own, denoised(clean + own, bank)) for bank in banks)
        rows[name] = [f"{real:+.2f} dB", f"{made:+.2f} dB", f"{made / real:.2f}"]
    print_table("Gain of `denoised`", ["24 real samples", "24 synthesised from one", "Ratio"], rows)


PARTS = {
    "polarisation": score_polarisation,
    "tracers": score_tracers,
    "scattering": score_scattering,
    "banks": score_banks,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=list(PARTS), help=f"of {', '.join(PARTS)}; by default, all"
    )
    parser.add_argument("--size", type=int, default=192, help="the side of the generated maps")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", scs.InputWarning)
    for part in options.parts:
        PARTS[part]((options.size, options.size))


if __name__ == "__main__":
    main()
