"""One image of `scs predict`: as in `scs fit`, but the picture alone."""

import time
from functools import partial
from typing import Any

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
        assert isinstance(self.model.method, Refined)
        start, options = time.perf_counter(), inputs.options | {"reference": None}
        restoration = Restoration(
            inputs.observed, inputs.noise, self.model.method, self._representation, **options
        )
        self._seconds_to_prepare = (
            time.perf_counter() - start
        )  # the estimate of the noise is much of the work
        return restoration

    def _fit_one(self, inputs: Inputs, module: Any, options: dict[str, Any]) -> Outcome:
        start = time.perf_counter() - self._seconds_to_prepare
        restored = module.run(self.trainers.device, **options)
        values = {"seconds": time.perf_counter() - start, "sigma": restored.sigma}
        geometry, data_range = geometry_named(inputs.options["geometry"]), inputs.options["data_range"]
        fields: dict[str, Any] = {}
        pictures = {"denoised": restored.picture} | (
            {"residual": restored.residual} if self.extras.residual else {}
        )
        outcome = Outcome(pictures, values, restored.noise, partial(picture_preview, geometry, fields))
        images = {"noisy": restored.observed, "denoised": restored.picture}
        images |= {
            "BM3D": self._add_baseline(outcome, inputs, restored.observed),
            "clean": inputs.options["reference"],
        }
        fields |= {
            name: as_planes(image, name, geometry) for name, image in images.items() if image is not None
        }
        if "clean" in fields:
            values |= {
                f"psnr_{name.lower()}": psnr_of(each, fields["clean"], data_range)
                for name, each in fields.items()
                if name != "clean"
            }
            outcome.values = with_ssim(values, geometry, fields, data_range)
        fields["residual"] = as_planes(restored.residual, "residual", geometry)
        return outcome
