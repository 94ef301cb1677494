"""Score the sphere and the line beside a Wiener filter that is told the true spectrum, for their two pages.

With no file it scores generated data. It needs the `dev` extra.
"""

import argparse
import warnings
from pathlib import Path

import healpy as hp
import numpy as np
from scipy.ndimage import uniform_filter1d
from tests.synthetic.fields import pulses, rumble, sky

import scs_lightning as scs

from .quality import print_table

WINDOW = 2048


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def with_white_noise(clean: np.ndarray, sigma: float, draw: int = 0) -> np.ndarray:
    return clean + sigma * np.random.default_rng(7 + draw).standard_normal(clean.shape)


def lead(error: np.ndarray, other_error: np.ndarray) -> str:
    return f"{20 * np.log10(rms(other_error) / rms(error)):+.2f} dB"


def score_sky(clean: np.ndarray, sigma: float, draws: int) -> list[str]:
    """Over several draws of the noise: in one, the error of C_ℓ is that of a single band, and mostly luck."""
    nside, true = hp.get_nside(clean), hp.anafast(clean)
    noisy = [with_white_noise(clean, sigma, draw) for draw in range(draws)]
    results = [scs.separate(y, scs.GaussianNoise(sigma), geometry="sphere", progress=False) for y in noisy]
    gain = true / (true + sigma**2 * hp.nside2pixarea(nside))
    wiener = np.array([hp.alm2map(hp.almxfl(hp.map2alm(y), gain), nside) for y in noisy])
    bands = np.unique(np.geomspace(4, 3 * nside, 13).astype(int))[:-1]
    # Measured, since near ℓ = 3 nside anafast does not give white noise its nominal level.
    noises = sigma * np.random.default_rng(0).standard_normal((40, clean.size))
    floor = np.mean([hp.anafast(noise) for noise in noises], 0)
    kept, subtracted = (
        rms(np.add.reduceat(spectra, bands, 1) / np.add.reduceat(true, bands) - 1)
        for spectra in ([hp.anafast(each.signal) for each in results], [hp.anafast(y) - floor for y in noisy])
    )
    places = np.array(hp.pix2xyf(nside, np.arange(clean.size))[:2])
    edge = np.minimum(places, nside - 1 - places).min(0) < 2
    errors = np.array([each.denoised for each in results]) - clean, wiener - clean
    seam, wiener_seam = (rms(error[:, edge]) / rms(error[:, ~edge]) for error in errors)
    return [lead(*errors), f"{kept / subtracted:.2f}", f"{seam / wiener_seam:.2f}"]


def score_series(clean: np.ndarray, sigma: float) -> list[str]:
    noisy = with_white_noise(clean, sigma)
    result = scs.separate(noisy, geometry="line", progress=False)
    power = uniform_filter1d(abs(np.fft.rfft(clean)) ** 2 / len(clean), 33)
    wiener = np.fft.irfft(np.fft.rfft(noisy) * power / (power + sigma**2), len(clean))
    return [lead(result.denoised - clean, wiener - clean), f"{result.sigma:.3f}"]


def transients() -> dict[str, np.ndarray]:
    """Shapes with a peak of about one, in the middle of a window."""
    time = (np.arange(WINDOW) - WINDOW / 2) / 40
    return {
        "none": 0 * time,
        "bump": np.exp(-(time**2)),
        "ringing": (time > 0) * np.exp(-abs(time) / 2) * np.sin(8 * time),
        "box": 1.0 * (abs(time) < 2),
        "decay": (time > 0) * np.exp(-abs(time) / 2),
        "Ricker": (1 - 2 * time**2) * np.exp(-(time**2)),
        "chirp": np.exp(-((time / 3) ** 2)) * np.sin(10 * time + time**2),
    }


def score_transients(quiet: np.ndarray, trials: int) -> dict[str, list[str]]:
    """Each shape, ten times the background's RMS high, on windows that are left out of the bank."""
    rows = {}
    for name, shape in transients().items():
        left = []
        for index in np.linspace(0, len(quiet) - 1, trials).astype(int):
            clean, bank = 10 * rms(quiet[index]) * shape, scs.NoiseBank(np.delete(quiet, index, 0))
            result = scs.separate(clean + quiet[index], bank, geometry="line", progress=False)
            left.append(rms(result.denoised - clean) / rms(quiet[index]))
        rows[name] = [f"{np.median(left):.2f}", f"{max(left):.2f}"]
    return rows


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sky", type=Path, nargs="+", default=[], help="clean RING maps, as .npy")
    parser.add_argument("--series", type=Path, nargs="+", default=[], help="clean series, as .npy")
    parser.add_argument("--quiet", type=Path, help=f"windows of background, as an (N, {WINDOW}) .npy")
    parser.add_argument("--sigma", type=float, default=0.3, help="of the added noise, over the data's own")
    parser.add_argument("--trials", type=int, default=5, help="draws for a sky, windows for a transient")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scs.InputWarning)
    skies, series = ({path.stem: np.load(path) for path in paths} for paths in (options.sky, options.series))
    quiet = np.load(options.quiet) if options.quiet else None
    if not skies and not series and quiet is None:
        skies, series = {"generated": sky()}, {"generated": pulses()}
        quiet = rumble(32 * WINDOW).reshape(32, WINDOW)
    if skies:
        rows = {
            name: score_sky(standardised(each), options.sigma, options.trials) for name, each in skies.items()
        }
        print_table("Sky", ["`denoised` over Wiener", "C_ℓ of `signal`", "Seams"], rows)
    if series:
        rows = {name: score_series(standardised(each), options.sigma) for name, each in series.items()}
        print_table("Series", ["`denoised` over Wiener", "σ found"], rows)
    if quiet is not None:
        print_table("Background left", ["Median", "Worst"], score_transients(quiet, options.trials))


if __name__ == "__main__":
    main()
