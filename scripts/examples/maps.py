"""Write the generated maps and series that the shipped configs and the manual's examples run on."""

import argparse
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.io import wavfile
from tests.synthetic.fields import filaments, galaxies, gaussian_field, polarised, pulses, rumble, sky
from tests.synthetic.instruments import blurred

from scs_lightning.formats.values import HEALPIX_UNSEEN


def maps(size: int) -> dict[str, np.ndarray]:
    shape, rng = (size, size), np.random.default_rng(1)
    q_and_u, dust = polarised(shape), filaments(shape)
    first, second = q_and_u + rng.standard_normal((2, *shape)) + 1j * rng.standard_normal((2, *shape))
    return {
        "polarised_clean": q_and_u,
        "polarised": (first + second) / 2,
        "polarised_half_1": first,
        "polarised_half_2": second,
        "intensity": 3 + q_and_u.real + 0.5 * dust,
        "dust_clean": dust,
        "dust": dust + galaxies(shape, 2),
        "contaminant": galaxies(shape, 3),
        "hydrogen": 1e20 * (4 + 0.9 * dust + 0.44 * gaussian_field(shape, 3, seed=4)[0]),
    }


def write_skies(folder: Path, nside: int) -> None:
    clean = sky(nside)
    noisy = clean + 0.5 * np.random.default_rng(1).standard_normal(clean.shape)
    noisy[int(0.46 * noisy.size) : int(0.54 * noisy.size)] = HEALPIX_UNSEEN  # a cut along the equator
    header = fits.Header({"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": nside, "COORDSYS": "G"})
    for name, values in (("sky", noisy), ("sky_clean", clean)):
        table = fits.BinTableHDU.from_columns([fits.Column("TEMPERATURE", "E", "K", array=values)], header)
        table.writeto(folder / f"{name}.fits", overwrite=True)


def write_blurred(folder: Path, size: int) -> None:
    """The middle of a larger map, under a beam of three pixels of 1.5 arcminutes."""
    whole, middle = filaments((2 * size, 2 * size)), np.s_[size // 2 : -size // 2, size // 2 : -size // 2]
    noisy = blurred(whole, 3)[middle] + 0.03 * np.random.default_rng(1).standard_normal((size, size))
    header = fits.Header({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CDELT1": -0.025, "CDELT2": 0.025})
    for name, values in (("blurred", noisy), ("blurred_clean", whole[middle])):
        fits.writeto(folder / f"{name}.fits", values.astype(np.float32), header, overwrite=True)


def write_series(folder: Path, length: int) -> None:
    clean = pulses(length, spacing=2000)
    series = {"record": clean + rumble(length, 1), "record_clean": clean, "quiet": rumble(4 * length, 2)}
    for name, values in series.items():
        wavfile.write(folder / f"{name}.wav", 100, np.rint(500 * values).astype(np.int16))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("maps"), help="the folder to write to")
    parser.add_argument("--size", type=int, default=128, help="the side of the maps")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    for name, values in maps(options.size).items():
        np.save(options.output / f"{name}.npy", values)
    write_skies(options.output, options.size // 2)
    write_blurred(options.output, options.size)
    write_series(options.output, options.size**2)
    print(*sorted(options.output.iterdir()), sep="\n")


if __name__ == "__main__":
    main()
