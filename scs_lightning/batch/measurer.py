"""One image of `scs statistics`: φ as it is, with no noise, no Trainer and no separation."""

import time
from typing import Any

from ..errors import InputError
from ..fields.choice import geometry_named
from ..fields.observation import Observation
from ..reporting.previews import picture_preview
from ..representations.base import settled, statistics_of
from .inputs import Inputs
from .separator import Outcome, Separator, edges_of

_OF_A_SEPARATION = ("reference", "initial", "repeats", "tracer", "add_noise")


class Measurer(Separator):
    pictures = ()

    def check(self) -> None:
        if given := next((name for name in _OF_A_SEPARATION if getattr(self.data, name)), None):
            raise InputError(f"--data.{given} is for a separation. Leave it out, or use `scs fit`.")
        self.model.representation.prepare()

    def _module(self, inputs: Inputs) -> Observation:
        options = {name: inputs.options[name] for name in ("data_range", "stokes")}
        return Observation.of(inputs.observed, geometry=geometry_named(inputs.options["geometry"]), **options)

    def _fit_one(self, inputs: Inputs, module: Any, options: Any) -> Outcome:
        start, geometry = time.perf_counter(), module.geometry
        representation = settled(self.model.representation, module)
        statistics = statistics_of(representation, module.to(self.trainers.device))
        return Outcome(
            {},
            {"seconds": time.perf_counter() - start},
            None,
            lambda: picture_preview(geometry, {"image": module.planes(module.pixels)}),
            statistics,
            edges=edges_of(representation, geometry),
        )
