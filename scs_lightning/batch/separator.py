"""One image, from its file to the content of its result files."""

import hashlib
import io
import os
import time
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import seed_everything

from ..data import Entry, ImageDataModule, Sample
from ..errors import InputError, InputWarning
from ..formats.reading import noise_map_hint
from ..methods import Method, Refined
from ..noise import GaussianNoise, Noise, add_noise
from ..noise.sampler import without_added
from ..representations import WPH, Representation
from ..results.result import Result
from ..separation.module import SeparationModule
from ..separation.training import fit_module
from . import baseline as bm3d
from .trainers import ImageTrainers


@dataclass
class Model:
    """What is fitted to each image.

    Args:
        noise: The noise in the images.
        method: The algorithm.
        representation: The statistics to recover.
    """

    noise: Noise = field(default_factory=GaussianNoise)
    method: Method = field(default_factory=Refined)
    representation: Representation = field(default_factory=WPH)


@dataclass
class Case:
    sample: Sample
    seed: int
    module: SeparationModule


@dataclass
class Outcome:
    result: Result
    pictures: dict[str, np.ndarray]
    """By the folder that each goes to."""
    values: dict[str, float]
    notes: list[str]


class Separator:
    def __init__(
        self, model: Model, data: ImageDataModule, trainers: ImageTrainers, seed: int, baseline: str | None
    ) -> None:
        self.model, self.data, self.trainers = model, data, trainers
        self.seed, self.baseline = seed, baseline
        self._ready: dict[Entry, tuple[Case, list[warnings.WarningMessage]]] = {}

    @property
    def picture_folders(self) -> list[str]:
        return ["signal", "denoised", *([self.baseline] if self.baseline else [])]

    def check(self) -> None:
        """Refuse, before any work, what would fail for every image."""
        self.trainers.check(self.model.method)
        self.model.method.check(self.model.noise, self.model.representation)
        if self.data.add_noise and not self.model.noise.describes_level():
            raise InputError("--data.add_noise needs the level to add. Give it with --model.noise.sigma.")
        if self.baseline:
            bm3d.require_bm3d()
        self.model.representation.prepare()

    def prepare(self, entry: Entry) -> None:
        """Raises now what `open` would. The work and the warnings are kept for it."""
        with warnings.catch_warnings(record=True) as caught:
            self._ready[entry] = self.open(entry), caught

    def open(self, entry: Entry) -> Case:
        if entry in self._ready:
            case, caught = self._ready.pop(entry)
            for each in caught:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
            return case
        sample = self.data.load(entry)
        observed, reference = _squeeze(sample.image), _squeeze(sample.reference)
        noise = self.model.noise
        hint = None if self.data.add_noise else noise_map_hint(entry.path, self.data.select)
        if hint and entry.path.resolve() not in (path.resolve() for path in noise.source_files()):
            warnings.warn(f"The file's own noise map is not used: {hint}", InputWarning, stacklevel=1)
        if self.data.add_noise:
            reference, added = observed, self._seed_for("added noise", entry.name)
            observed = add_noise(reference, noise, added)
            noise = without_added(noise, sample.image.shape, added)
        # A lone file gets what `separate` gives. In a set, a shared seed would leave the same imprint
        # of the noise samples on every image, which a stack of the results would show.
        alone = Path(self.data.input).expanduser() == entry.path
        seed = self.seed if alone else self._seed_for("fit", entry.name)
        seed_everything(seed, verbose=False)  # For a user's class that draws from the global generators.
        module = SeparationModule(
            observed,
            noise=noise,
            method=self.model.method,
            representation=self.model.representation,
            reference=reference,
            initial=_squeeze(sample.initial),
            seed=seed,
            data_range=sample.data_range,
            repeats=[_squeeze(repeat) for repeat in sample.repeats] or None,
        )
        return Case(sample, seed, module)

    def fit(self, case: Case, trainer_options: dict[str, Any]) -> Outcome:
        start = time.perf_counter()
        fit_module(case.module, progress=False, **trainer_options)
        result = case.module.result()
        values = {"seconds": time.perf_counter() - start, "sigma": result.sigma, **result.metrics}
        outcome = Outcome(result, {"signal": result.signal, "denoised": result.denoised}, values, [])
        if self.baseline:
            self._add_baseline(case, outcome)
        return outcome

    def _add_baseline(self, case: Case, outcome: Outcome) -> None:
        start, result = time.perf_counter(), outcome.result
        try:
            assert result.noise is not None
            outcome.pictures["bm3d"] = bm3d.run_bm3d(
                result.observed, result.noise, case.seed, case.sample.data_range
            )
        except InputError as error:
            outcome.notes.append(f"No baseline: {error}")  # The separation is still worth keeping.
            return
        outcome.values["seconds_bm3d"] = time.perf_counter() - start
        if result.reference is not None:
            scores = case.module.score(outcome.pictures["bm3d"])
            outcome.values.update({f"{key}_bm3d": value for key, value in scores.items()})

    def _seed_for(self, purpose: str, name: str) -> int:
        digest = hashlib.sha256(os.fsencode(f"{self.seed}/{purpose}/{name}")).digest()
        return int.from_bytes(digest[:4])


def encode_picture(sample: Sample, picture: np.ndarray) -> bytes:
    return sample.encode(picture.reshape(sample.image.shape))


def encode_statistics(result: Result) -> bytes:
    errors = {f"{name}_error": error for name, error in result.statistics_error.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would take a key named "file" for its own
        for name, values in (result.statistics | errors).items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    return buffer.getvalue()


def _squeeze(image: Any) -> Any:
    """A single channel as (H, W), so that its statistics have no channel axis."""
    return image[0] if image is not None and len(image) == 1 else image
