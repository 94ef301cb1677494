"""Measure `scs fit` on sets of images. Each figure is taken beside its own baseline, in the same run.

python -m scripts.benchmarks.image_sets                 # all four, on a quiet machine
python -m scripts.benchmarks.image_sets overhead start  # some of them
"""

import argparse
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from scipy.ndimage import gaussian_filter

NOISE = ["--data.add_noise", "true", "--model.noise.sigma", "1", "--trainer.accelerator", "cpu"]
TINY = ["--model.method", "Vanilla", "--model.method.samples", "2", "--model.method.steps", "2"]
# Prints the time at which the imports end, then runs the command.
TIMED_SCS = (
    "import sys, time, scs_lightning.cli.command; from scs_lightning.__main__ import main; "
    "print(time.time(), flush=True); sys.exit(main(sys.argv[1:]))"
)


def make_set(folder: Path, sides: list[int]) -> Path:
    folder.mkdir()
    generator = np.random.default_rng(0)
    for index, side in enumerate(sides):
        field = gaussian_filter(generator.normal(size=(side, side)), 2, mode="wrap")
        np.save(folder / f"{index:06d}.npy", (field / field.std()).astype(np.float32))
    return folder


@contextmanager
def running(
    images: Path, output: Path, options: list[str], *program: str, **variables: str
) -> Iterator[subprocess.Popen]:
    arguments = ["fit", "--data.input", str(images), "--output", str(output), *NOISE, *options]
    command = [
        sys.executable,
        *(program or ("-c", TIMED_SCS)),
        *arguments,
        "--trainer.enable_progress_bar",
        "false",
    ]
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True) as job:
        try:
            yield job
        finally:
            job.kill()


def imports_end(job: subprocess.Popen) -> float:
    assert job.stdout is not None
    return float(job.stdout.readline())


def require_success(job: subprocess.Popen) -> None:
    if job.wait() != 0:
        sys.exit(f"scs fit ended with status {job.returncode}.")


def time_job(images: Path, output: Path, options: list[str], **variables: str) -> float:
    start = time.time()
    with running(images, output, options, "-m", "scs_lightning", **variables) as job:
        require_success(job)
    return time.time() - start


def ranks(scratch: Path, scale: float) -> str:
    """Two ranks against one process on one thread, imports included, on images of mixed sizes."""
    sides = [(96, 128, 192, 256)[index % 4] for index in range(max(2, round(144 * scale)))]
    images = make_set(scratch / "mixed", sides)
    time_job(images, scratch / "warm", ["--data.limit", "1"])  # Fills the cache of compiled kernels.
    one = time_job(images, scratch / "one", [], OMP_NUM_THREADS="1")
    two = time_job(images, scratch / "two", ["--trainer.devices", "2"], OMP_NUM_THREADS="1")
    signals = [
        [np.load(scratch / run / "signal" / path.name) for run in ("one", "two")] for path in images.iterdir()
    ]
    gap = max(np.abs(first - second).max() for first, second in signals)
    return (
        f"{len(sides)} images: one thread {one:.0f} s, two ranks {two:.0f} s, "
        f"{one / two:.2f} times the speed; the results differ by at most {gap:.1g}"
    )


def overhead(scratch: Path, scale: float) -> str:
    """What a job spends on each image beyond what `separate` does, its files and the report included."""
    import scs_lightning as scs

    count = max(3, round(300 * scale))
    images = make_set(scratch / "small", [32] * count)
    method, noise = scs.Vanilla(samples=2, steps=2), scs.GaussianNoise(1)
    times = []
    for path in sorted(images.iterdir())[:100]:
        clean = np.load(path)
        noisy = clean + np.random.default_rng(0).normal(size=clean.shape)
        start = time.perf_counter()
        scs.separate(noisy, noise, method=method, reference=clean, progress=False, accelerator="cpu")
        times.append(time.perf_counter() - start)
    alone = statistics.median(times)
    with running(images, scratch / "run", TINY) as job:
        start = imports_end(job)
        require_success(job)
    each = ((scratch / "run/report.html").stat().st_mtime - start) / count
    return (
        f"{count} images: {1e3 * each:.0f} ms each in a job, {1e3 * alone:.0f} ms with separate(), "
        f"{1e3 * (each - alone):.0f} ms of overhead"
    )


def start(scratch: Path, scale: float) -> str:
    """From the end of the imports to the start of the first image, in a huge folder."""
    count = max(2, round(100_000 * scale))
    images = make_set(scratch / "huge", [32])
    content = (images / "000000.npy").read_bytes()
    for index in range(1, count):
        (images / f"{index:06d}.npy").write_bytes(content)
    with running(images, scratch / "run", TINY) as job:
        imported = imports_end(job)
        while not (scratch / "run/logs").exists():
            if job.poll() is not None:
                require_success(job)
            time.sleep(0.02)
        return f"{count} files: the first image starts {time.time() - imported:.1f} s after the imports"


def memory(scratch: Path, scale: float) -> str:
    """Resident memory early and late in a long job, and the size of its report."""
    count = max(4, round(2000 * scale))
    images = make_set(scratch / "many", [32] * count)
    signals = scratch / "run/signal"
    resident: dict[int, float] = {}
    with running(images, scratch / "run", TINY) as job:
        while job.poll() is None:
            with suppress(FileNotFoundError, psutil.NoSuchProcess):
                resident.setdefault(len(os.listdir(signals)), psutil.Process(job.pid).memory_info().rss / 1e6)
            time.sleep(0.1)
        require_success(job)
    early, late = (min(resident, key=lambda done: abs(done - share * count)) for share in (0.1, 0.98))
    with (scratch / "run/results.csv").open() as file:
        rows = len(list(csv.DictReader(file)))
    return (
        f"{rows} images: {resident[early]:.0f} MB after {early}, {resident[late]:.0f} MB after {late}; "
        f"the report is {(scratch / 'run/report.html').stat().st_size / 1e6:.1f} MB"
    )


def main() -> None:
    measures = {measure.__name__: measure for measure in (ranks, overhead, start, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names", nargs="*", metavar="measure", help=f"of {', '.join(measures)}; all by default"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the size of every set")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - measures.keys():
        parser.error(f"there is no measure {', '.join(unknown)}. Choose from {', '.join(measures)}.")
    for name in arguments.names or measures:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {measures[name](Path(scratch), arguments.scale)}", flush=True)


if __name__ == "__main__":
    main()
