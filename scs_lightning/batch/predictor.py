"""One image of `scs predict`: as in `scs fit`, but the picture alone."""

import time
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.arrays import as_planes
from ..fields.choice import geometry_named
from ..methods import Refined
from ..reporting.previews import picture_preview
from ..results.similarity import psnr_of, with_ssim
from ..separation.picture import Restoration
from .inputs import Inputs, Reader
from .separator import Extras, Outcome, Separator
from .trainers import ImageTrainers


class Predictor(Separator):
    """Unless the user `names_representation`, each image's edges decide whether it is periodic."""

    has_statistics = False

    def __init__(
        self, reader: Reader, trainers: ImageTrainers, extras: Extras, names_representation: bool
    ) -> None:
        super().__init__(reader, trainers, extras)
        self._representation = self.model.representation if names_representation else None

    def check(self) -> None:
        if self.data.bands or self.data.initial:
            raise InputError("--data.bands and --data.initial are for a separation. Use `scs fit`.")
        super().check()

    def _module(self, inputs: Inputs) -> Restoration:
        start, method = time.perf_counter(), self.model.method
        assert isinstance(method, Refined)
        options = inputs.options | {"reference": None}
        restoration = Restoration(inputs.observed, inputs.noise, method, self._representation, **options)
        # The estimate of the noise may be most of the work, so it counts.
        self._seconds_to_prepare = time.perf_counter() - start
        return restoration

    def _fit_one(self, inputs: Inputs, module: Any, options: dict[str, Any]) -> Outcome:
        start = time.perf_counter() - self._seconds_to_prepare
        restored = module.run(self.trainers.device, **options)
        values = {"seconds": time.perf_counter() - start, "sigma": restored.sigma}
        geometry, data_range = geometry_named(inputs.options["geometry"]), inputs.options["data_range"]
        images = {"noisy": restored.observed, "denoised": restored.picture}

        def planes() -> dict[str, np.ndarray]:
            return {
                name: as_planes(each, name, geometry) for name, each in images.items() if each is not None
            }

        pictures = {"denoised": restored.picture}
        pictures |= {"residual": restored.residual} if self.extras.residual else {}
        outcome = Outcome(pictures, values, restored.noise, lambda: picture_preview(geometry, planes()))
        images["BM3D"] = self._add_baseline(outcome, inputs, restored.observed)
        if (reference := inputs.options["reference"]) is not None:
            scored, clean = planes(), as_planes(reference, "The reference", geometry)
            values |= {
                f"psnr_{name.lower()}": psnr_of(each, clean, data_range) for name, each in scored.items()
            }
            outcome.values = with_ssim(values, geometry, scored | {"clean": clean}, data_range)
        images |= {"clean": reference, "residual": restored.residual}
        return outcome
