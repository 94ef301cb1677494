"""The picture alone: no `signal`, no statistics and no error bars."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..cpu.threads import torch_threads
from ..errors.checks import instance_of
from ..fields.carriers import Carrier
from ..fields.choice import geometry_named
from ..fields.observation import Observation
from ..methods import Refined
from ..noise import GaussianNoise, Noise
from ..noise.observation_model import ObservationModel
from ..noise.sampler import Sampler
from ..noise.units import noise_for
from ..representations import Representation
from ..restorers.external import Denoiser
from ..restorers.trained.denoiser import TrainedDenoiser, observed_for, restored_by
from .module import SeparationModule
from .training import fit_module


class Restored(NamedTuple):
    """Images are of y's kind, layout and units."""

    picture: Any
    observed: Any
    residual: Any
    noise: Noise
    sigma: float


def denoise(
    y: Any,
    noise: Noise | None = None,
    denoiser: TrainedDenoiser | Denoiser | None = None,
    *,
    mask: Any = None,
    seed: int = 0,
    repeats: Any = None,
    geometry: str = "plane",
) -> Any:
    """The picture of least error, as floats of y's kind and layout. The arguments are those of `separate`.

    A `TrainedDenoiser` makes it many times as fast. Without any, this is the `denoised` of `separate`.

    Example:
        >>> bool(np.std(scs.denoise(y, scs.GaussianNoise(0.5)) - x) < np.std(y - x) / 2)
        True
    """
    noise = GaussianNoise() if noise is None else noise
    instance_of("noise", noise, Noise, "GaussianNoise(sigma=25)")
    method, inputs = Refined(denoiser=denoiser), {"mask": mask, "repeats": repeats, "geometry": geometry}
    return Carrier.of(y).dressed(Restoration(y, noise, method, seed=seed, **inputs).run().picture)


class Restoration:
    """With the arguments of `SeparationModule`."""

    def __init__(
        self,
        y: Any,
        noise: Noise,
        method: Refined,
        representation: Representation | None = None,
        **options: Any,
    ) -> None:
        self._module: SeparationModule | None = None
        self.representation: Representation | None = None  # a network needs none
        self._denoiser, self._seed = method.denoiser, options.get("seed", 0)
        mask, geometry = options.get("mask"), geometry_named(options.get("geometry", "plane"))
        is_plain = all(options.get(name) is None for name in ("beam", "tracer"))
        if isinstance(method.denoiser, TrainedDenoiser) and is_plain:
            with torch_threads(1):
                given: dict[str, Any] = {
                    name: options.get(name) for name in ("data_range", "repeats", "stokes")
                }
                given["repeats"] = Carrier.of(y).converted(given["repeats"], "A repeat")
                mask = Carrier.of(y).aligned(mask)
                self._observation, self._model = observed_for(
                    method.denoiser, y, noise_for(y, noise), mask, geometry, **given
                )
                self.total_steps = 0
            return
        self._module = SeparationModule(y, noise, method, representation, **options)
        self.representation = self._module._work.problem.representation
        *pilots, _ = self._module._stages.ends
        self.total_steps = sum(pilots)

    def run(self, device: torch.device | None = None, **trainer_options: Any) -> Restored:
        """`device` is for a trained denoiser, which needs no Trainer. By default it is that of y."""
        if (module := self._module) is None:
            return self._by_the_network(device or self._observation.style.device or torch.device("cpu"))
        if self.total_steps:
            fit_module(module, progress=False, **trainer_options | {"max_steps": self.total_steps})
        problem, picture = module._work.problem, module._picture()
        sigma = problem.as_observed().sampler.sigma
        return _restored(problem.observation, problem.model, picture, problem.blurred(picture), sigma)

    def _by_the_network(self, device: torch.device) -> Restored:
        assert isinstance(self._denoiser, TrainedDenoiser)
        with torch_threads(1), torch.no_grad():
            sampler = Sampler(self._model, self._observation.to(device), self._seed)
            picture = restored_by(self._denoiser, sampler, self._model)
            return _restored(self._observation, self._model, picture, picture, sampler.sigma)


def _restored(
    observation: Observation, model: ObservationModel, picture: Tensor, seen: Tensor, sigma: float
) -> Restored:
    """`seen` is the picture behind the beam, if there is one."""
    image, observed = observation.give_back(picture), observation.style.image(model.as_given(observation))
    residual = observed - (image if seen is picture else observation.give_back(seen))
    return Restored(image, observed, residual, model.whole_noise, sigma)
