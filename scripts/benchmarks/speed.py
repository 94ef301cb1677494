"""Time whole jobs beside BM3D, and the loss beside pywph and the FFT unit. Run it on an idle machine.

It needs the `bm3d` and `dev` extras. Parts: everyday, memory, first-run, loss, paper, jobs, sizes,
operations, line and statistics; and, if named, large and sphere, which are long, and scattering and
sphere-loss, which need `pip install foscat`.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tests.counting import operations_and_transfers
from tests.synthetic.fields import filaments, pulses, sky

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.cpu.compiling import LANES
from scs_lightning.fields.choice import geometry_named
from scs_lightning.methods.problem import Problem
from scs_lightning.noise import add_noise
from scs_lightning.representations.encoder import distance
from scs_lightning.representations.wph.encoder import WPHEncoder
from scs_lightning.representations.wph.plain import PlainTransform

from .everyday import AS_AVX2, time_everyday, time_first_run, time_large
from .statistics import time_statistics
from .timing import (
    WHITE,
    best,
    fast_settings,
    fft_unit,
    in_fresh_process,
    job_time,
    noisy_field,
    row,
    time_tuned,
    warm_up,
    with_noise,
)


def _squared_error(values: Any, target: Any) -> torch.Tensor:
    """Between two of FOSCAT's scattering covariances."""
    errors = (getattr(values, key) - getattr(target, key) for key in ("S1", "S2", "S3", "S4"))
    return torch.stack([error.abs().square().sum() for error in errors]).sum()


def time_scattering(unit: float) -> None:
    from foscat.scat_cov2D import funct

    image, operator = noisy_field(), funct(NORIENT=4)
    problem = Problem.of(image, WHITE, scs.ScatteringCovariance())
    point, target = torch.from_numpy(image).requires_grad_(), operator.eval(filaments()[None], edge=False)
    print(f"S4 has {problem.target['S4'].numel()} coefficients, and FOSCAT's {target.S4.numel()}.")

    def with_foscat(count: int) -> None:
        _squared_error(operator.eval(point + torch.randn(count, *image.shape), edge=False), target).backward()

    for count in (1, 8):
        ours, peer = time_tuned(problem, count), best(partial(with_foscat, count), 3) / count
        figures = f"{ours * 1e3:.2f} ms", f"FOSCAT {peer * 1e3:.0f} ms", f"{peer / ours:.0f}× as fast"
        row(f"Loss and gradient of the scattering covariance, for one sample of {count}", *figures)


def time_loss(unit: float) -> None:
    import pywph

    image = noisy_field()
    problem = Problem.of(image, WHITE, scs.WPH())
    point, tuned = problem.start(None).requires_grad_(), time_tuned(problem)
    noise, weights = list(problem.sampler.chunks(1, "benchmark")), problem.weights(problem.target)

    encoder, wph = problem.encoder, scs.WPH()
    assert isinstance(encoder, WPHEncoder)
    plain_form = PlainTransform(encoder.layout, True, point)
    plain = best(lambda: distance(plain_form(point + noise[0][:1]), problem.target, weights).backward(), 20)

    operator = pywph.WPHOp(256, 256, 7, L=wph.angles, device="cpu")
    operator.load_model(list(wph.classes))
    target = operator(torch.from_numpy(image))

    def with_pywph() -> None:
        data, chunks = operator.preconfigure(point.detach()[0] + noise[0][0, 0], requires_grad=True)
        for chunk in range(chunks):
            values, places = operator.apply(data, chunk, ret_indices=True)
            (values - target[places]).abs().square().sum().backward(retain_graph=True)

    peer = best(with_pywph, 3)
    for name, seconds in (("tuned", tuned), ("plain", plain), (f"pywph, {len(target)} coefficients", peer)):
        figures = (
            f"{seconds * 1e3:.2f} ms",
            f"{seconds / unit:.1f} FFT units",
            f"{peer / seconds:.0f}× pywph",
        )
        row(f"Loss and gradient of one sample, {name}", *figures)


def time_paper(unit: float) -> None:
    for samples, steps in ((100, 30), (2000, 1)):
        seconds, peak = in_fresh_process(noisy_field(), method=scs.Vanilla(samples, steps))
        cost = f"{seconds / (samples * steps) / unit:.1f} FFT units a step and sample"
        row(f"Vanilla(samples={samples}, steps={steps})", f"{seconds:.1f} s", cost, f"{peak:.2f} GB")


def time_jobs(unit: float) -> None:
    image, crosses = noisy_field(), scs.CrossesNoise(density=0.01)
    baseline = best(lambda: run_bm3d(image, WHITE), 3)
    jobs: dict[str, Callable[[], float]] = {
        "BM3D": lambda: baseline,
        "Refined()": lambda: job_time(image),
        "Refined(), pink noise": lambda: job_time(image, scs.GaussianNoise(1, "pink")),
        "configs/fast.yaml": lambda: job_time(image, **fast_settings()),
        "Refined(), crosses": lambda: job_time(add_noise(filaments(), crosses, 1), crosses, 1),
        "Vanilla(samples=8)": lambda: job_time(image, method=scs.Vanilla(8)),
        "Diffusive(samples=8, steps=10)": lambda: job_time(
            image, repeats=1, method=scs.Diffusive(None, 8, 10)
        ),
        "Perturbative()": lambda: job_time(image, repeats=1, method=scs.Perturbative()),
        "BiasCorrected(samples=32, steps=20)": lambda: job_time(image, method=scs.BiasCorrected(4, 32, 20)),
    }
    for name, job in jobs.items():
        seconds = job()
        row(name, f"{seconds:.2f} s", f"{seconds / baseline:.2f}× BM3D")


def time_sizes(unit: float) -> None:
    square, odd = (job_time(noisy_field(shape), method=scs.Vanilla(8)) for shape in ((256, 256), (211, 337)))
    row(
        "211×337, Vanilla(samples=8)",
        f"{odd:.2f} s",
        f"{odd / square * 256**2 / (211 * 337):.2f}× 256² for each pixel",
    )


def _time_growth(name: str, small: np.ndarray, large: np.ndarray, geometry: str) -> None:
    each = job_time(small, repeats=2, geometry=geometry) / small.size
    row(f"{small.size:,} {name}", f"{each * small.size:.1f} s")
    seconds, peak = in_fresh_process(large, geometry=geometry)
    cost = f"{seconds / large.size / each:.2f}× for each"
    row(f"{large.size:,} {name}", f"{seconds:.1f} s", cost, f"{peak:.2f} GB")


def _scattering_problem(values: np.ndarray, geometry: str) -> Problem:
    return Problem.of(values, WHITE, scs.ScatteringCovariance(), geometry=geometry_named(geometry))


def time_line(unit: float) -> None:
    for length in (4096, 65536):
        seconds = time_tuned(_scattering_problem(with_noise(pulses(length)), "line"), 1)
        row(f"Loss and gradient of the scattering covariance, {length:,} samples", f"{seconds * 1e3:.1f} ms")
    _time_growth("samples", with_noise(pulses(2**16)), with_noise(pulses(10**6)), "line")


def time_sphere(unit: float) -> None:
    _time_growth("pixels of a sky", with_noise(sky(128)), with_noise(sky(512)), "sphere")


def time_sphere_loss(unit: float) -> None:
    from foscat.scat_cov import funct

    values, operator = with_noise(sky(128)), funct(NORIENT=4)
    problem = _scattering_problem(values, "sphere-nested")
    point, target = torch.from_numpy(values).requires_grad_(), operator.eval(values[None])

    def with_foscat() -> None:
        _squared_error(operator.eval(point + torch.randn(1, len(values))), target).backward()

    ours, peer = time_tuned(problem, 1), best(with_foscat, 2)
    figures = f"{ours * 1e3:.1f} ms", f"FOSCAT {peer:.2f} s", f"{peer / ours:.0f}× as fast"
    row("Loss and gradient of the scattering covariance at nside 128", *figures)


def count_operations(unit: float) -> None:
    operations, transfers = operations_and_transfers(
        lambda: scs.separate(noisy_field((64, 64)), progress=False, accelerator="cpu")
    )
    row(
        "The default at 64², on the plain path",
        f"{operations:,} operations",
        f"{transfers} transfers to the host",
    )


PARTS = {"loss": time_loss, "paper": time_paper, "jobs": time_jobs, "sizes": time_sizes}
PARTS |= {"operations": count_operations, "line": time_line, "statistics": time_statistics}
OPTIONAL = {"scattering": time_scattering, "sphere": time_sphere, "sphere-loss": time_sphere_loss}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["everyday", "memory", "first-run", *PARTS])
    parser.add_argument("--photos", type=Path, nargs="+", default=[None], help="clean; by default generated")
    parser.add_argument(
        "--former", type=Path, help="a clone of another version, for first-run to compare with"
    )
    options = parser.parse_args()
    photos = options.photos
    known: dict[str, Callable[[float], None]] = {
        "everyday": lambda unit: time_everyday(photos),
        "memory": lambda unit: time_large(photos[0], "grey", (1536, 2048)),
        "large": lambda unit: time_large(photos[0], "colour", (3000, 4000)),
        "first-run": lambda unit: time_first_run(options.former),
        **PARTS,
        **OPTIONAL,
    }
    if unknown := set(options.parts) - set(known):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(known)}")
    warm_up()
    unit = fft_unit()
    print(
        f"One FFT unit: {unit * 1e3:.3f} ms. Threads: {torch.get_num_threads()}. Lanes: {LANES}.", flush=True
    )
    for part in options.parts:
        known[part](unit)
    if LANES == 16 and "everyday" in options.parts:
        print("Again, held to AVX2:", flush=True)
        named = ["--photos", *map(str, photos)] if photos[0] else []
        environment = os.environ | AS_AVX2 | {"SCS_LANES": "8"}
        subprocess.run([sys.executable, "-m", __spec__.name, "everyday", *named], env=environment, check=True)


if __name__ == "__main__":
    main()
