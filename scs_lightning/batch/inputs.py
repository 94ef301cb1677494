"""From one input file to the arguments of its separation: its planes, partners, noise and seed."""

import hashlib
import os
import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..data import Entry, ImageDataModule, Sample
from ..data.partners import check_setting
from ..errors import InputError, InputWarning
from ..fields.choice import geometry_named
from ..formats import is_image_name
from ..formats.maps import setting_of
from ..formats.picture import LINE, PLANE, Setting
from ..formats.reading import noise_map_hint
from ..instrument.beam import Beam, with_pixel_size
from ..methods import Method, Refined
from ..noise import GaussianNoise, Noise, add_noise
from ..noise.observation_model import without_added
from ..noise.sum import parts_of
from ..representations import WPH, Representation
from ..representations.tables import Sampling
from ..separation.instrument import as_seen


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
    representation: Representation = field(default_factory=partial(WPH, periodic=None))
    beam: Beam | None = None
    mixing: list[float] | None = None


def sampling_of(sample: Sample) -> Sampling:
    geometry, frame = sample.like.geometry, sample.like.frame
    if geometry == LINE:
        return Sampling(hertz=float(frame.split()[0]) if frame else None)
    if geometry == PLANE:
        return Sampling(sample.pixel_arcmin, sample.pixel_micron)
    return Sampling.on(geometry_named(geometry), sample.image.shape)


class Inputs(NamedTuple):
    observed: Any
    noise: Noise
    options: dict[str, Any]  # the other arguments of a `SeparationModule`


@dataclass
class Reader:
    model: Model
    data: ImageDataModule
    seed: int

    def check(self) -> None:
        if self.data.add_noise and not self.model.noise.describes_level():
            raise InputError(
                "--data.add_noise needs the level to add. Give it with --model.noise.sigma, and leave out "
                "any ImpulseNoise or PeriodicNoise."
            )

    def open(self, entry: Entry) -> tuple[Sample, list[slice]]:
        """With the channels of each image in it: a stack has several."""
        sample = self.data.load(entry, self.model.mixing is not None)
        for path, setting in self._noise_settings.items():
            check_setting(setting, str(path), sample.like)
        hint = None if self.data.add_noise else noise_map_hint(entry.path, self.data.select)
        if hint and entry.path.resolve() not in (path.resolve() for path in self.model.noise.source_files()):
            warnings.warn(f"The file's own noise map is not used: {hint}", InputWarning, stacklevel=1)
        size = sample.group or len(sample.image)
        parts = [slice(start, start + size) for start in range(0, len(sample.image), size)]
        return sample, [part for part in parts if not np.isnan(sample.image[part]).all()]

    @cached_property
    def _noise_settings(self) -> dict[Path, Setting]:
        """Of the first file of each part of the noise: those of a bank are alike."""
        first = [path for part in parts_of(self.model.noise) for path in part.source_files()[:1]]
        return {path: setting_of(path) for path in first if is_image_name(path.name)}

    def inputs(self, entry: Entry, sample: Sample, part: slice) -> Inputs:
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
        stokes, tracer = self._stokes(sample), sample.tracer
        if sample.bands:
            observed = as_given(np.concatenate([sample.image, *sample.bands]))
        if (beam := self.model.beam) and beam.arcmin is not None:
            beam = with_pixel_size(beam, sample.pixel_arcmin)
        if self.data.add_noise:
            reference, added = observed, self._seed_for("added noise", entry.name, part)
            seen = as_seen(reference, beam, self.model.mixing, geometry, self.model.representation, stokes)
            observed = add_noise(seen, noise, added, geometry.name)
            noise = without_added(noise, seen, added, geometry)
        options = {
            "reference": reference,
            "initial": cut(sample.initial),
            "seed": self._seed(entry, part),
            "data_range": sample.data_range,
            "repeats": [cut(repeat) for repeat in sample.repeats] or None,
            "tracer": None if tracer is None else as_given(tracer if len(tracer) == 1 else tracer[part]),
            "geometry": geometry.name,
            "stokes": stokes,
            "beam": beam,
            "mixing": self.model.mixing,
        }
        return Inputs(observed, noise, options)

    def _stokes(self, sample: Sample) -> bool | None:
        is_named = sample.like.is_stokes and sample.group is None
        return (is_named or None) if self.data.stokes is None else self.data.stokes

    def _seed(self, entry: Entry, part: slice) -> int:
        # A lone file gets what `separate` gives. In a set, a shared seed would leave the same imprint
        # of the noise samples on every image, which a stack of the results would show.
        is_alone = Path(self.data.input).expanduser() == entry.path and not part.start
        return self.seed if is_alone else self._seed_for("fit", entry.name, part)

    def _seed_for(self, purpose: str, name: str, part: slice) -> int:
        name += f"[{part.start}]" if part.start else ""
        digest = hashlib.sha256(os.fsencode(f"{self.seed}/{purpose}/{name}")).digest()
        return int.from_bytes(digest[:4])
