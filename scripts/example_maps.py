"""Write the generated maps that the configs in configs/published run on."""

import argparse
from pathlib import Path

import numpy as np
from fields import filaments, gaussian_field, polarised
from scipy.ndimage import gaussian_filter


def galaxies(shape: tuple[int, int], seed: int) -> np.ndarray:
    """A contaminant: blurred points of heavy-tailed brightness."""
    rng = np.random.default_rng(seed)
    return gaussian_filter((rng.random(shape) < 0.02) * rng.exponential(15, shape), 1, mode="wrap")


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


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("maps"), help="the folder to write to")
    parser.add_argument("--size", type=int, default=128, help="the side of the maps")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    for name, values in maps(options.size).items():
        np.save(options.output / f"{name}.npy", values)
        print(options.output / f"{name}.npy")


if __name__ == "__main__":
    main()
