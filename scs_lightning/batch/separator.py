"""One image, from its file to the content of its result files."""

import io
import time
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pytorch_lightning import seed_everything

from .. import __version__
from ..data import Entry, Sample
from ..errors import InputError, InputWarning
from ..errors.warning_filters import filtered
from ..fields.choice import geometry_named
from ..fields.geometry import Geometry
from ..fields.plane import require_plane
from ..formats.reading import ALL
from ..noise import Noise
from ..noise.sum import parts_of
from ..reporting.previews import Preview, draw_preview
from ..representations import Representation
from ..results.result import Result, fields_of
from ..results.similarity import with_ssim
from ..separation.module import SeparationModule
from ..separation.training import fit_module
from . import baseline as bm3d
from .inputs import Inputs, Reader
from .trainers import ImageTrainers

# Pictures that have the input's units, but not its offset or range.
_DIFFERENCES = "residual", "pixel_error", "components/"


@dataclass
class Case:
    """A file, as one image or as the planes of a stack. The first is made ready at once."""

    entry: Entry
    sample: Sample
    parts: list[slice]
    inputs: Inputs
    module: Any


@dataclass
class Outcome:
    """Of a stack, the noise and the preview are those of its middle plane."""

    pictures: dict[str, np.ndarray]
    """By the folder that each goes to."""
    values: dict[str, float]
    noise: Noise | None
    preview: Callable[[], Preview]
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    check: str = ""
    edges: str = ""


class Extras(NamedTuple):
    """What a run saves beside `signal`, `denoised` and the statistics."""

    baseline: str | None = None
    residual: bool = False
    samples: int = 0
    components: bool = False
    noisy: bool = False
    clean: bool = False

    @property
    def copies(self) -> list[str]:
        """The folders for the images as they were prepared."""
        return list(compress(("noisy", "clean"), (self.noisy, self.clean)))


class Separator:
    pictures: tuple[str, ...] = ("signal", "denoised")
    has_statistics = True

    def __init__(self, reader: Reader, trainers: ImageTrainers, extras: Extras) -> None:
        self.reader, self.trainers, self.extras = reader, trainers, extras
        self.model, self.data = reader.model, reader.data
        self._ready: dict[Entry, tuple[Case, list[warnings.WarningMessage]]] = {}

    def picture_names(self, sample: Sample) -> dict[str, str]:
        """Of the files of each kind that there may be, within the run folder."""
        extras = self.extras
        kinds = [*self.pictures, *filter(None, [extras.baseline]), *extras.copies]
        kinds += [f"samples/{n}" for n in range(extras.samples)]
        differences = list(compress(_DIFFERENCES, (extras.residual, extras.samples)))
        # The noise may gain a Gaussian part, and impulses.
        differences += [
            f"components/{n}" for n in range(len(parts_of(self.model.noise)) + 2) if extras.components
        ]
        names = {kind: self._model_for(sample, kind).output_name for kind in kinds}
        names |= {kind: self._model_for(sample, kind).residual_name for kind in differences}
        return {kind: f"{kind}/{name}" for kind, name in names.items()}

    def encode_picture(self, sample: Sample, kind: str, picture: np.ndarray) -> bytes:
        sample, method = self._model_for(sample, kind), type(self.model.method).__name__
        history = ascii(f"scs-lightning {__version__}: {kind}, of a run with {method}")[1:-1]
        sample = replace(sample, like=replace(sample.like, history=history))
        picture = np.stack([picture.real, picture.imag]) if np.iscomplexobj(picture) else picture
        encode = sample.encode_residual if kind.startswith(_DIFFERENCES) else sample.encode
        return encode(picture.reshape(sample.image.shape))

    def _model_for(self, sample: Sample, kind: str) -> Sample:
        """With bands, only y, the residual and its components have a channel for each."""
        if self.model.mixing is not None:
            is_of_bands = kind.startswith(("noisy", "residual", "components"))
            sample = sample.with_channels(len(self.model.mixing) if is_of_bands else 1)
        # Integers would round and clip an added noise.
        is_unfit = kind == "noisy" and self.data.add_noise and sample.like.data_range is not None
        return sample.as_array(len(sample.image)) if is_unfit else sample

    def check(self) -> None:
        """Refuse, before any work, what would fail for every image."""
        self.trainers.check(self.model.method)
        self.model.method.check(self.model.noise, self.model.representation)
        self.reader.check()
        if self.extras.clean and not (self.data.add_noise or self.data.reference):
            raise InputError("--clean needs a clean image. Give --data.reference or --data.add_noise true.")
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
        sample, parts = self.reader.open(entry)
        return Case(entry, sample, parts, *self._made_ready(entry, sample, parts[0]))

    def fit(self, case: Case, trainer_options: Callable[[int], dict[str, Any]]) -> Outcome:
        """`trainer_options` are those of each part, by its number."""
        sample, values, notes, checks, edges = case.sample, [], [], [], set()
        # A plane may lack the impulses that another has.
        pictures: dict[str, np.ndarray] = defaultdict(lambda: 0 * sample.image)
        statistics: dict[str, np.ndarray] = {}
        for index, part in enumerate(case.parts):
            inputs, module = (
                self._made_ready(case.entry, sample, part) if index else (case.inputs, case.module)
            )
            outcome = self._fit_one(inputs, module, partial(trainer_options, index))
            copies = {"noisy": inputs.observed, "clean": inputs.options["reference"]}
            outcome.pictures |= {kind: copies[kind] for kind in self.extras.copies}
            if self.model.beam and (beyond := sample.beyond_range(outcome.pictures["denoised"])):
                outcome.notes.append(
                    f"The sharpened image does not fit the file's integers: values as far as {beyond:.6g} "
                    "are clipped there, though not in the statistics. Give the input as floats."
                )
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
            checks.append(outcome.check)
            edges.add(outcome.edges)
            if index == len(case.parts) // 2:
                shown = outcome
        totals = {
            key: (np.sum if key.startswith("seconds") else np.mean)(
                [each[key] for each in values if key in each]
            )
            for key in values[0]
        }
        means, check = (
            {key: float(total) for key, total in totals.items()},
            "failed" if "failed" in checks else checks[0],
        )
        return Outcome(
            dict(pictures),
            means,
            shown.noise,
            shown.preview,
            statistics,
            notes,
            check,
            " and ".join(sorted(edges)),
        )

    def _made_ready(self, entry: Entry, sample: Sample, part: slice) -> tuple[Inputs, Any]:
        inputs = self.reader.inputs(entry, sample, part)
        # For a user's class that draws from the global generators.
        seed_everything(inputs.options["seed"], verbose=False)
        with filtered("ignore", InputWarning, "The first axis is taken"):  # The file's layout is settled.
            return inputs, self._module(inputs)

    def _module(self, inputs: Inputs) -> Any:
        method, representation = self.model.method, self.model.representation
        return SeparationModule(inputs.observed, inputs.noise, method, representation, **inputs.options)

    def _fit_one(self, inputs: Inputs, module: Any, options: Callable[[], dict[str, Any]]) -> Outcome:
        start = time.perf_counter()
        fit_module(module, progress=False, **options())
        result: Result = module.result()
        values = {"seconds": time.perf_counter() - start, "sigma": result.sigma, **result.metrics}
        values |= {} if result.tracer_gain is None else {"tracer_gain": result.tracer_gain}
        errors = {f"{name}_error": error for name, error in result.statistics_error.items()}
        pictures = {"signal": result.signal, "denoised": result.denoised}
        pictures |= {"residual": result.residual} if self.extras.residual else {}
        if self.extras.components:
            pictures |= {f"components/{n}": each for n, each in enumerate(result.components)}
        outcome = Outcome(
            pictures, values, result.noise, partial(draw_preview, result), result.statistics | errors
        )
        outcome.check = "passed" if result.check else "failed"
        outcome.edges = edges_of(result.representation, geometry_named(inputs.options["geometry"]))
        if self.extras.samples:
            _add_samples(outcome, result, self.extras.samples)
        baseline = self._add_baseline(outcome, inputs, result.observed)
        has_covariance = "covariance" in outcome.statistics.keys() - result.statistics
        outcome.preview = partial(draw_preview, result, baseline, "pixel_error" in pictures, has_covariance)
        if result.reference is not None:
            if baseline is not None:
                values |= {f"{key}_bm3d": value for key, value in module.score(baseline).items()}
            geometry, fields = fields_of(result, baseline, truth="clean")
            fields.setdefault("denoised", fields["signal"])
            outcome.values = with_ssim(values, geometry, fields, inputs.options["data_range"])
        return outcome

    def _add_baseline(self, outcome: Outcome, inputs: Inputs, observed: Any) -> np.ndarray | None:
        if not self.extras.baseline or outcome.noise is None:
            return None
        start, options = time.perf_counter(), inputs.options
        try:
            require_plane(geometry_named(options["geometry"]), "BM3D", "no --baseline")
            picture = bm3d.run_bm3d(observed, outcome.noise, options["seed"], options["data_range"])
        except InputError as error:
            outcome.notes.append(f"No baseline: {error}")  # The separation is still worth keeping.
            return None
        outcome.pictures["bm3d"], outcome.values["seconds_bm3d"] = picture, time.perf_counter() - start
        return picture


def edges_of(representation: Representation | None, geometry: Geometry) -> str:
    periodic = getattr(representation, "periodic", None)
    return "" if periodic is None or not geometry.wraps(True) else "periodic" if periodic else "open"


def _add_samples(outcome: Outcome, result: Result, count: int) -> None:
    start = time.perf_counter()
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
