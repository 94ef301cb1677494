"""One image, from its file to the content of its result files."""

import hashlib
import io
import os
import time
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pytorch_lightning import seed_everything

from ..data import Entry, ImageDataModule, Sample
from ..data.partners import check_setting
from ..errors import InputError, InputWarning
from ..errors.warning_filters import filtered
from ..fields.choice import geometry_named
from ..fields.plane import require_plane
from ..formats import is_image_name
from ..formats.maps import setting_of
from ..formats.picture import Setting
from ..formats.reading import ALL, noise_map_hint
from ..instrument.beam import Beam, with_pixel_size
from ..methods import Method, Refined
from ..noise import GaussianNoise, Noise, add_noise
from ..noise.observation_model import without_added
from ..noise.sum import parts_of
from ..representations import WPH, Representation
from ..results.result import Result
from ..separation.instrument import as_seen
from ..separation.module import SeparationModule
from ..separation.training import fit_module
from . import baseline as bm3d
from .trainers import ImageTrainers

# Pictures that have the input's units, but not its offset or range.
_DIFFERENCES = "residual", "pixel_error", "components/"


@dataclass
class Model:
    """What is fitted to each image.

    Args:
        noise: The noise in the images.
        method: The algorithm.
        representation: The statistics to recover.
        beam: The instrument's blur. Results are those of the signal behind it.
        mixing: The channels are bands that see one signal, each times its number here.
    """

    noise: Noise = field(default_factory=GaussianNoise)
    method: Method = field(default_factory=Refined)
    representation: Representation = field(default_factory=WPH)
    beam: Beam | None = None
    mixing: list[float] | None = None


@dataclass
class Case:
    """A file, as one image or as the planes of a stack. `module` is that of the first, built already."""

    entry: Entry
    sample: Sample
    parts: list[slice]
    module: SeparationModule


@dataclass
class Outcome:
    result: Result
    """Of a stack, that of the plane which the report shows."""
    statistics: dict[str, np.ndarray]
    pictures: dict[str, np.ndarray]
    """By the folder that each goes to."""
    values: dict[str, float]
    notes: list[str]
    passes_check: bool


class Extras(NamedTuple):
    """What a run saves beside `signal`, `denoised` and the statistics."""

    baseline: str | None = None
    residual: bool = False
    samples: int = 0
    components: bool = False


class Separator:
    def __init__(
        self, model: Model, data: ImageDataModule, trainers: ImageTrainers, seed: int, extras: Extras
    ) -> None:
        self.model, self.data, self.trainers, self.seed, self.extras = model, data, trainers, seed, extras
        self._ready: dict[Entry, tuple[Case, list[warnings.WarningMessage]]] = {}

    def picture_names(self, sample: Sample) -> dict[str, str]:
        """Of the files of each kind that there may be, within the run folder."""
        baseline, residual, samples, components = self.extras
        kinds = ["signal", "denoised", *filter(None, [baseline]), *(f"samples/{n}" for n in range(samples))]
        differences = list(compress(_DIFFERENCES, (residual, samples)))
        # The noise may gain a Gaussian part, and impulses.
        differences += [f"components/{n}" for n in range(len(parts_of(self.model.noise)) + 2) if components]
        names = {kind: self._model_for(sample, kind).output_name for kind in kinds}
        names |= {kind: self._model_for(sample, kind).residual_name for kind in differences}
        return {kind: f"{kind}/{name}" for kind, name in names.items()}

    def encode_picture(self, sample: Sample, kind: str, picture: np.ndarray) -> bytes:
        sample = self._model_for(sample, kind)
        picture = np.stack([picture.real, picture.imag]) if np.iscomplexobj(picture) else picture
        encode = sample.encode_residual if kind.startswith(_DIFFERENCES) else sample.encode
        return encode(picture.reshape(sample.image.shape))

    def _model_for(self, sample: Sample, kind: str) -> Sample:
        """With bands, only the residual and its components have a channel for each."""
        if self.model.mixing is None:
            return sample
        return sample.with_channels(
            len(self.model.mixing) if kind.startswith(("residual", "components")) else 1
        )

    @cached_property
    def _noise_settings(self) -> dict[Path, Setting]:
        """Of the first file of each part of the noise: those of a bank are alike."""
        first = [path for part in parts_of(self.model.noise) for path in part.source_files()[:1]]
        return {path: setting_of(path) for path in first if is_image_name(path.name)}

    def check(self) -> None:
        """Refuse, before any work, what would fail for every image."""
        self.trainers.check(self.model.method)
        self.model.method.check(self.model.noise, self.model.representation)
        if self.data.add_noise and not self.model.noise.describes_level():
            raise InputError(
                "--data.add_noise needs the level to add. Give it with --model.noise.sigma, and leave out "
                "any ImpulseNoise or PeriodicNoise."
            )
        if self.extras.samples and self.data.initial:
            raise InputError(
                "--samples separates again, and cannot make the --data.initial of another observation. "
                "Leave one of the two out."
            )
        if self.extras.baseline and (self.model.beam or self.model.mixing):
            raise InputError("--baseline only denoises, and knows no beam or mixing. Leave it out.")
        if self.data.bands and self.model.mixing is None:
            raise InputError(
                "--data.bands needs the signal's strength in each band. Give --model.mixing, as in '[1, 1]'."
            )
        if self.model.mixing and (self.data.select == ALL or self.data.grayscale or self.data.standardize):
            raise InputError(
                "--model.mixing takes the channels for bands, in their own units. "
                "Leave out --data.grayscale, --data.standardize and --data.select all."
            )
        if self.extras.baseline:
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
        sample = self.data.load(entry, self.model.mixing is not None)
        for path, setting in self._noise_settings.items():
            check_setting(setting, str(path), sample.like)
        hint = None if self.data.add_noise else noise_map_hint(entry.path, self.data.select)
        if hint and entry.path.resolve() not in (path.resolve() for path in self.model.noise.source_files()):
            warnings.warn(f"The file's own noise map is not used: {hint}", InputWarning, stacklevel=1)
        size = sample.group or len(sample.image)
        parts = [slice(start, start + size) for start in range(0, len(sample.image), size)]
        parts = [part for part in parts if not np.isnan(sample.image[part]).all()]
        return Case(entry, sample, parts, self._module(entry, sample, parts[0]))

    def fit(self, case: Case, trainer_options: Callable[[int], dict[str, Any]]) -> Outcome:
        """`trainer_options` are those of each part, by its number."""
        sample, shown, values, notes = case.sample, len(case.parts) // 2, [], []
        passes_check = True
        # A plane may lack the impulses that another has.
        pictures: dict[str, np.ndarray] = defaultdict(lambda: 0 * sample.image)
        statistics: dict[str, np.ndarray] = {}
        for index, part in enumerate(case.parts):
            module = self._module(case.entry, sample, part) if index else case.module
            outcome = self._fit_one(module, self._seed(case.entry, part), sample, trainer_options(index))
            if sample.group is None:
                return outcome
            for kind, picture in outcome.pictures.items():
                pictures[kind][part] = picture.reshape(sample.image[part].shape)
            for key, array in outcome.statistics.items():
                shape = (len(sample.image) // sample.group, *array.shape)
                planes = statistics.setdefault(key, np.full(shape, np.nan, array.dtype))
                planes[part.start // sample.group] = array
            values.append(outcome.values)
            notes += outcome.notes
            passes_check &= outcome.passes_check
            if index == shown:
                result = outcome.result
        totals = {
            key: (np.sum if key.startswith("seconds") else np.mean)(
                [each[key] for each in values if key in each]
            )
            for key in values[0]
        }
        means = {key: float(total) for key, total in totals.items()}
        return Outcome(result, statistics, dict(pictures), means, notes, passes_check)

    def _module(self, entry: Entry, sample: Sample, part: slice) -> SeparationModule:
        geometry = geometry_named(sample.like.geometry)

        def as_given(image: np.ndarray) -> np.ndarray:
            """A single channel without that axis, so that its statistics have none."""
            image = image.reshape(len(image), *image.shape[-geometry.axes :])
            return image[0] if len(image) == 1 else image

        def cut(image: np.ndarray | None) -> Any:
            if image is not None and sample.like.is_complex:
                return as_given(image[:1] + 1j * image[1:])
            return None if image is None else as_given(image[part])

        observed, reference, noise = cut(sample.image), cut(sample.reference), self.model.noise
        if sample.bands:
            observed = as_given(np.concatenate([sample.image, *sample.bands]))
        if (beam := self.model.beam) and beam.arcmin is not None:
            beam = with_pixel_size(beam, sample.pixel_arcmin)
        if self.data.add_noise:
            reference, added = observed, self._seed_for("added noise", entry.name, part)
            seen = as_seen(
                reference, beam, self.model.mixing, geometry, self.model.representation, self._stokes(sample)
            )
            observed, noise = (
                add_noise(seen, noise, added, geometry.name),
                without_added(noise, seen, added, geometry),
            )
        seed, tracer = self._seed(entry, part), sample.tracer
        seed_everything(seed, verbose=False)  # For a user's class that draws from the global generators.
        with filtered("ignore", InputWarning, "The first axis is taken"):  # The file's layout is settled.
            return SeparationModule(
                observed,
                noise=noise,
                method=self.model.method,
                representation=self.model.representation,
                reference=reference,
                initial=cut(sample.initial),
                seed=seed,
                data_range=sample.data_range,
                repeats=[cut(repeat) for repeat in sample.repeats] or None,
                tracer=None if tracer is None else as_given(tracer if len(tracer) == 1 else tracer[part]),
                geometry=geometry.name,
                stokes=self._stokes(sample),
                beam=beam,
                mixing=self.model.mixing,
            )

    def _stokes(self, sample: Sample) -> bool | None:
        is_named = sample.like.is_stokes and sample.group is None
        return (is_named or None) if self.data.stokes is None else self.data.stokes

    def _fit_one(
        self, module: SeparationModule, seed: int, sample: Sample, options: dict[str, Any]
    ) -> Outcome:
        start = time.perf_counter()
        fit_module(module, progress=False, **options)
        result = module.result()
        values = {"seconds": time.perf_counter() - start, "sigma": result.sigma, **result.metrics}
        values |= {} if result.tracer_gain is None else {"tracer_gain": result.tracer_gain}
        errors = {f"{name}_error": error for name, error in result.statistics_error.items()}
        pictures = {"signal": result.signal, "denoised": result.denoised}
        pictures |= {"residual": result.residual} if self.extras.residual else {}
        if self.extras.components:
            pictures |= {f"components/{n}": each for n, each in enumerate(result.components)}
        outcome = Outcome(result, result.statistics | errors, pictures, values, [], bool(result.check))
        if self.model.beam and (beyond := sample.beyond_range(result.denoised)):
            outcome.notes.append(
                f"The sharpened image does not fit the file's integers: values as far as {beyond:.6g} are "
                "clipped there, though not in the statistics. Give the input as floats."
            )
        if self.extras.samples:
            _add_samples(outcome, self.extras.samples)
        if self.extras.baseline and result.noise is not None:
            start = time.perf_counter()
            try:
                require_plane(geometry_named(sample.like.geometry), "BM3D", "no --baseline")
                pictures["bm3d"] = bm3d.run_bm3d(result.observed, result.noise, seed, sample.data_range)
            except InputError as error:
                outcome.notes.append(f"No baseline: {error}")  # The separation is still worth keeping.
                return outcome
            values["seconds_bm3d"] = time.perf_counter() - start
            if result.reference is not None:
                values |= {f"{key}_bm3d": value for key, value in module.score(pictures["bm3d"]).items()}
        return outcome

    def _seed(self, entry: Entry, part: slice) -> int:
        # A lone file gets what `separate` gives. In a set, a shared seed would leave the same imprint
        # of the noise samples on every image, which a stack of the results would show.
        is_alone = Path(self.data.input).expanduser() == entry.path and not part.start
        return self.seed if is_alone else self._seed_for("fit", entry.name, part)

    def _seed_for(self, purpose: str, name: str, part: slice) -> int:
        name += f"[{part.start}]" if part.start else ""
        digest = hashlib.sha256(os.fsencode(f"{self.seed}/{purpose}/{name}")).digest()
        return int.from_bytes(digest[:4])


def _add_samples(outcome: Outcome, count: int) -> None:
    result, start = outcome.result, time.perf_counter()
    try:
        samples = result.samples(count, progress=False)
    except InputError as error:
        outcome.notes.append(f"No samples are saved: {error}")  # The separation is still worth keeping.
        return
    outcome.pictures["pixel_error"] = result.pixel_error(progress=False)
    outcome.pictures |= {f"samples/{n}": each for n, each in enumerate(samples)}
    try:
        outcome.statistics.setdefault("covariance", result.covariance())
    except InputError as error:
        outcome.notes.append(f"No covariance is saved: {error}")  # The samples are still worth keeping.
    outcome.values["seconds_samples"] = time.perf_counter() - start


def encode_statistics(statistics: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would take a key named "file" for its own
        for name, values in statistics.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    return buffer.getvalue()
