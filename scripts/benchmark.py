"""Time the loss beside pywph and the FFT unit, and whole jobs beside BM3D. Run it on an idle machine.

It needs the `bm3d` and `dev` extras. Parts: loss, paper, jobs and sizes; and, if named, scattering, which
needs `pip install foscat`.
"""

import argparse
import multiprocessing
import sys
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
import yaml
from fields import filaments

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.cpu.threads import torch_threads
from scs_lightning.fields.observation import Observation
from scs_lightning.methods.problem import Problem
from scs_lightning.noise import add_noise
from scs_lightning.representations.encoder import distance
from scs_lightning.representations.wph.encoder import WPHEncoder
from scs_lightning.representations.wph.plain import PlainTransform

WHITE = scs.GaussianNoise(sigma=1)
FAST_CONFIG = Path(__file__).parent.parent / "configs" / "fast.yaml"


def best(job: Callable[[], Any], repeats: int) -> float:
    return min(timeit.repeat(job, number=1, repeat=repeats))


def fft_unit() -> float:
    """The best of 1,000 timings of a 256² complex64 FFT on one thread."""
    image = torch.randn(256, 256, dtype=torch.complex64)
    with torch_threads(1):
        return best(lambda: torch.fft.fft2(image), 1000)


def noisy_field(shape: tuple[int, int] = (256, 256)) -> np.ndarray:
    return filaments(shape) + np.random.default_rng(1).standard_normal(shape, np.float32)


def fast_settings() -> dict[str, Any]:
    model = yaml.safe_load(FAST_CONFIG.read_text(encoding="utf-8"))["model"]
    return {part: getattr(scs, spec["class_path"])(**spec["init_args"]) for part, spec in model.items()}


def job_time(image: np.ndarray, noise: scs.Noise = WHITE, repeats: int = 3, **settings: Any) -> float:
    return best(lambda: scs.separate(image, noise, progress=False, accelerator="cpu", **settings), repeats)


def _timed_job(image: np.ndarray, settings: dict[str, Any]) -> tuple[float, float]:
    warm_up()
    seconds = job_time(image, repeats=1, **settings)
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would count the parent's peak too
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return seconds, psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_fresh_process(image: np.ndarray, **settings: Any) -> tuple[float, float]:
    """The seconds of one job, and the process's peak memory in GB, imports included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_timed_job, (image, settings))


def warm_up() -> None:
    warnings.simplefilter("ignore", scs.InputWarning)
    job_time(noisy_field((32, 32)), repeats=1, method=scs.Refined(steps=1))


def row(name: str, *figures: str) -> None:
    print(f"| {name} | {' | '.join(figures)} |", flush=True)


def time_tuned(problem: Problem, count: int = 16) -> float:
    """The seconds of the loss and its gradient, for one sample of a batch."""
    point = problem.start(None).requires_grad_()
    noise, weights = list(problem.sampler.chunks(count, "benchmark")), problem.weights(problem.target)
    with problem.at_work():
        return (
            best(lambda: problem.encoder.misfit(point, noise, problem.target, weights).backward(), 30) / count
        )


def time_scattering(unit: float) -> None:
    from foscat.scat_cov2D import funct

    image, operator = noisy_field(), funct(NORIENT=4)
    problem = Problem(Observation.of(image), WHITE, scs.ScatteringCovariance(), seed=0)
    point, target = torch.from_numpy(image).requires_grad_(), operator.eval(filaments()[None], edge=False)
    print(f"S4 has {problem.target['S4'].numel()} coefficients, and FOSCAT's {target.S4.numel()}.")

    def with_foscat(count: int) -> None:
        values = operator.eval(point + torch.randn(count, *image.shape), edge=False)
        errors = [
            (getattr(values, key) - getattr(target, key)).abs().square().sum() for key in problem.target
        ]
        torch.stack(errors).sum().backward()

    for count in (1, 8):
        ours, peer = time_tuned(problem, count), best(partial(with_foscat, count), 3) / count
        figures = f"{ours * 1e3:.2f} ms", f"FOSCAT {peer * 1e3:.0f} ms", f"{peer / ours:.0f}× as fast"
        row(f"Loss and gradient of the scattering covariance, for one sample of {count}", *figures)


def time_loss(unit: float) -> None:
    import pywph

    image = noisy_field()
    problem = Problem(Observation.of(image), WHITE, scs.WPH(), seed=0)
    point, tuned = problem.start(None).requires_grad_(), time_tuned(problem)
    noise, weights = list(problem.sampler.chunks(1, "benchmark")), problem.weights(problem.target)

    encoder, wph = problem.encoder, scs.WPH()
    assert isinstance(encoder, WPHEncoder)
    plain_form = PlainTransform(encoder.frame, True, point)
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
    small = job_time(noisy_field((384, 384)))
    large, peak = in_fresh_process(noisy_field((1216, 1216)))
    row(
        "1216², Refined()",
        f"{large:.1f} s",
        f"{large / small * (384 / 1216) ** 2:.2f}× 384² for each pixel",
        f"{peak:.2f} GB",
    )


PARTS = {"loss": time_loss, "paper": time_paper, "jobs": time_jobs, "sizes": time_sizes}
OPTIONAL = {"scattering": time_scattering}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parts, known = parser.parse_args().parts, PARTS | OPTIONAL
    if unknown := set(parts) - set(known):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(known)}")
    warm_up()
    unit = fft_unit()
    print(f"One FFT unit: {unit * 1e3:.3f} ms. Threads: {torch.get_num_threads()}.")
    for part in parts:
        known[part](unit)


if __name__ == "__main__":
    main()
