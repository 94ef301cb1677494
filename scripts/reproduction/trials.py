"""The unit of work: one estimate of one image, under one draw of the noise."""

import hashlib
import json
import time
import warnings
import zlib
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

import scs_lightning as scs
from scs_lightning.batch.baseline import require_bm3d, run_bm3d
from scs_lightning.noise import add_noise
from scs_lightning.separation.training import fit_module

from .images import CleanImage
from .settings import Part

Estimator = Part | Literal["noisy", "BM3D"]


@dataclass(frozen=True)
class Outcome:
    scores: dict[str, float]
    picture: np.ndarray | None


@dataclass(frozen=True)
class Trial:
    """Trials that differ only in their estimator see the same noisy image."""

    image: CleanImage
    noise: Part
    representation: Part
    estimator: Estimator
    realisation: int = 0
    keep_picture: bool = False

    @property
    def label(self) -> str:
        return self.estimator if isinstance(self.estimator, str) else self.estimator.class_path

    def settings(self) -> dict[str, Any]:
        """All that the outcome depends on. Files count by their content, so that they can be moved."""
        representation = self.representation
        if weights := representation.init_args.get("weights"):
            representation = representation.changed(weights=_digest(Path(weights)))
        return {
            "version": scs.__version__,
            "image": _digest(self.image.path),
            "protocol": self.image.protocol,
            "noise": asdict(self.noise),
            "representation": asdict(representation),
            "estimator": self.estimator if isinstance(self.estimator, str) else asdict(self.estimator),
            "realisation": self.realisation,
            "keep_picture": self.keep_picture,
        }

    def check(self) -> None:
        """Raises `InputError` now, and not an hour into the run."""
        try:
            representation = _prepared(json.dumps(asdict(self.representation)))
        except scs.InputError as error:
            raise scs.InputError(f"{error} Here, use --weights FILE or --network resnet18.") from error
        if isinstance(self.estimator, Part):
            self.estimator.build().check(self.noise.build(), representation)
        elif self.estimator == "BM3D":
            try:
                require_bm3d()
            except scs.InputError as error:
                raise scs.InputError(f"{error} Or add --no-baseline.") from error

    def run(self) -> Outcome:
        clean, noise = self.image.pixels, self.noise.build()
        seed = zlib.crc32(f"{_digest(self.image.path)}/{self.realisation}".encode())
        noisy = add_noise(clean, noise, seed)
        problem = {
            "noise": noise,
            "representation": _prepared(json.dumps(asdict(self.representation))),
            "data_range": self.image.sample.data_range,
            "seed": seed,
        }
        start = time.process_time()
        with warnings.catch_warnings():
            # The paper takes photographs as periodic too.
            warnings.filterwarnings("ignore", "The image jumps across its edges", scs.InputWarning)
            # How far each of the paper's methods strays is what these trials measure.
            warnings.filterwarnings("ignore", "`signal` plus the noise", scs.InputWarning)
            judge = scs.SeparationModule(noisy, method=scs.Vanilla(), reference=clean, **problem)
            if isinstance(self.estimator, Part):
                # Without the reference, which would be scored against at every step.
                module = scs.SeparationModule(noisy, method=self.estimator.build(), **problem)
                fit_module(module, progress=False)
                estimate = module.result().signal
            elif self.estimator == "BM3D":
                estimate = run_bm3d(noisy, noise, seed, self.image.sample.data_range)
            else:
                estimate = noisy
        scores = judge.score(estimate) | {"cpu_seconds": time.process_time() - start}
        return Outcome(scores, estimate if self.keep_picture else None)


@cache
def _prepared(part: str) -> scs.Representation:
    """One instance for all trials, so that a network's weights load once."""
    representation = Part(**json.loads(part)).build()
    representation.prepare()
    return representation


def _digest(path: Path) -> str:
    if not path.is_file():
        raise scs.InputError(f"{path} does not exist. Check the path.")
    status = path.stat()
    return _digest_of_version(path, status.st_size, status.st_mtime_ns)


@cache
def _digest_of_version(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
