"""One image of `scs predict`: as in `scs fit`, but the picture alone."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.arrays import as_planes
from ..fields.choice import geometry_named
from ..methods import Refined
from ..reporting.previews import picture_preview
from ..results.similarity import psnr_of, with_ssim
from ..separation.picture import Restoration
from .inputs import Inputs
from .separator import Outcome, Separator, edges_of


class Predictor(Separator):
    pictures, has_statistics = ("denoised",), False

    def check(self) -> None:
        if self.data.bands or self.data.initial:
            raise InputError("--data.bands and --data.initial are for a separation. Use `scs fit`.")
        super().check()

    def _module(self, inputs: Inputs) -> Restoration:
        start, method = time.perf_counter(), self.model.method
        assert isinstance(method, Refined)
        options = inputs.options | {"reference": None}
        restoration = Restoration(inputs.observed, inputs.noise, method, self.model.representation, **options)
        # The estimate of the noise may be most of the work, so it counts.
        self._seconds_to_prepare = time.perf_counter() - start
        return restoration

    def _fit_one(self, inputs: Inputs, module: Any, options: Callable[[], dict[str, Any]]) -> Outcome:
        start = time.perf_counter() - self._seconds_to_prepare
        restored = module.run(self.trainers.device, **options())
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
        outcome.edges = edges_of(module.representation, geometry)
        images["BM3D"] = self._add_baseline(outcome, inputs, restored.observed)
        if (reference := inputs.options["reference"]) is not None:
            scored, clean = planes(), as_planes(reference, "The reference", geometry)
            values |= {
                f"psnr_{name.lower()}": psnr_of(each, clean, data_range) for name, each in scored.items()
            }
            outcome.values = with_ssim(values, geometry, scored | {"clean": clean}, data_range)
        images |= {"clean": reference, "residual": restored.residual}
        return outcome
