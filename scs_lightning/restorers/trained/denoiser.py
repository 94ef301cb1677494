"""The user's handle on a trained network."""

import warnings
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import torch
from torch import Tensor

from ...cpu.threads import thread_count, torch_threads
from ...errors import InputError, InputWarning
from ...fields.carriers import Carrier
from ...fields.geometry import Geometry
from ...fields.observation import Observation
from ...fields.plane import PLANE, require_plane
from ...noise import GaussianNoise, Noise
from ...noise.drowned import find_drowned
from ...noise.estimation.plain_white import plainly_white
from ...noise.gaussian import is_estimated_in_full
from ...noise.gaussian_part import GaussianPart
from ...noise.notices import of_impulses, of_the_doubt
from ...noise.observation_model import ObservationModel, observe
from ...noise.sampler import Sampler
from ..base import Denoise, applied
from ..stein import WORSE, share_that_helps
from . import storage
from .traits import differences, knows_only_white, traits_of
from .unet import SHIFTS, UNet
from .units import NoiseUnits

_MOST_REMOVED = 1.3  # times the noise's power: a good denoiser takes out a little less than one


class TrainedDenoiser:
    """A network that `train` or `scs train` made for a set. Give it to `denoise`, or to `Refined`.

    Args:
        path: The folder that it was saved in.

    Attributes:
        trained_on: The number of images, their noise, the steps, and the ranges of what it has seen.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     scs.train([y], scs.GaussianNoise(0.5), max_steps=1, progress=False).save(folder)
        ...     scs.TrainedDenoiser(folder).trained_on["images"]
        1
    """

    def __init__(self, path: str | Path) -> None:
        if not isinstance(path, str | Path):
            raise InputError(f"path is a {type(path).__name__}. Give the folder of a trained denoiser.")
        self._network, self.trained_on = storage.read(Path(path).expanduser())

    def __repr__(self) -> str:
        images, noise, steps = (self.trained_on.get(key) for key in ("images", "noise", "steps"))
        return f"TrainedDenoiser(<{steps} steps on {images} images, under {noise}>)"

    def __call__(self, image: Any) -> Any:
        """The picture, under a noise that is estimated from the image. `denoise` takes any noise."""
        observation, model = observed_for(self, image, GaussianNoise(), None, PLANE)
        picture = restored_by(self, Sampler(model, observation, 0), model)
        return Carrier.of(image).dressed(observation.give_back(picture))

    def save(self, path: str | Path) -> None:
        """Writes `weights.safetensors` and `denoiser.json` in that folder, in place of any there."""
        storage.write(Path(path).expanduser(), self._network, self.trained_on)


def denoiser_of(network: UNet, trained_on: dict[str, Any]) -> TrainedDenoiser:
    denoiser = TrainedDenoiser.__new__(TrainedDenoiser)
    denoiser._network, denoiser.trained_on = deepcopy(network).cpu(), trained_on
    return denoiser


def digest_of(denoiser: TrainedDenoiser) -> str:
    return storage.digest_of(storage.encode_weights(denoiser._network))


def check_geometry(geometry: Geometry) -> None:
    require_plane(geometry, "A trained denoiser", "the built-in one, by leaving it out")


def observed_for(
    denoiser: TrainedDenoiser, image: Any, noise: Noise, mask: Any, geometry: Geometry, **options: Any
) -> tuple[Observation, ObservationModel]:
    """y and its fitted model. The full estimate would take most of the time, so a quick one goes first."""
    check_geometry(geometry)
    if is_estimated_in_full(noise) and knows_only_white(denoiser.trained_on["ranges"]):
        observation, model = observe(image, noise, mask, geometry, adds_impulses=False, **options)
        if white := plainly_white(observation):
            (part,) = cast(tuple[GaussianPart], model.parts)
            return observation, replace(model, parts=(replace(part, model=white).fitted_to(observation),))
    observation, model = observe(image, noise, mask, geometry, **options)
    return observation, model.fitted_to(observation)


@torch.no_grad()
def restored_by(denoiser: TrainedDenoiser, sampler: Sampler, model: ObservationModel) -> Tensor:
    """The picture of a user's y, with the warnings that a separation would give of its noise."""
    for message in filter(None, [*of_impulses(model), of_the_doubt(sampler)]):
        warnings.warn(message, InputWarning, stacklevel=4)
    drowned = find_drowned(sampler)
    return picture_by(denoiser, sampler if drowned is None else drowned.sampler)


def picture_by(denoiser: TrainedDenoiser, sampler: Sampler) -> Tensor:
    """On the standardised scale. Shifts gain 0.1 dB under Gaussian noise, but up to 3 under a sparse one."""
    start = sampler.observation.pixels - sampler.mean
    if not sampler.variance.any():
        return start
    shifts = len(SHIFTS) if sampler.covariance is None else 1
    return applied(lambda _, noisy: _guarded(denoiser, noisy, sampler, shifts), start, sampler)


def warn_if_unlike(denoiser: TrainedDenoiser, noisy: Tensor, sampler: Sampler) -> bool:
    traits = traits_of(NoiseUnits(sampler), noisy)
    found = list(differences(traits, denoiser.trained_on["ranges"], noisy[0].numel()))
    for words in found:
        warnings.warn(f"{words} Train one on images like it, or leave it out.", InputWarning, stacklevel=2)
    return bool(found)


def network_of(denoiser: TrainedDenoiser, device: torch.device) -> UNet:
    return denoiser._network if device.type == "cpu" else deepcopy(denoiser._network).to(device)


def _guarded(denoiser: TrainedDenoiser, noisy: Tensor, sampler: Sampler, shifts: int) -> Denoise:
    """The network under that noise. If it would leave `noisy` worse, only the share that helps is taken."""
    denoise = as_denoise(network_of(denoiser, noisy.device), sampler, shifts)
    is_unlike, picture, share = warn_if_unlike(denoiser, noisy, sampler), denoise(noisy), 1.0
    removed = (noisy - picture).square().mean((1, 2))
    if is_unlike or (removed > _MOST_REMOVED * sampler.variance).any():
        helps = share_that_helps(lambda y: denoise(y) - y, noisy, noisy, picture - noisy, sampler)
        if helps < WORSE:
            share = max(helps, 0)
            message = f"The denoiser would leave the image worse: so only {share:.0%} of its change is made."
            warnings.warn(
                f"{message} Train one on images like it, or leave it out.", InputWarning, stacklevel=2
            )
    return lambda image: unclipped(image.lerp(picture if image is noisy else denoise(image), share), sampler)


def as_denoise(network: UNet, sampler: Sampler, shifts: int) -> Denoise:
    """Its estimate is of y's mean, which clipping may have moved from x."""
    units = NoiseUnits(sampler)

    def denoise(image: Tensor) -> Tensor:
        with torch_threads(thread_count()):
            return image - units.back(network.in_tiles(units.into(image), units.level, shifts))

    return denoise


def unclipped(means: Tensor, sampler: Sampler) -> Tensor:
    local, observation = sampler.gaussian, sampler.observation
    if local is None or local.model.clipping is None:
        return means
    planes = local.model.clipping.signal(
        observation.offset + observation.scale * means.cpu().numpy(), local.sigma
    )
    return observation.tensor((planes - observation.offset) / observation.scale)
