"""The error of the picture at each pixel, and samples of the signal, from the bootstrap's own errors."""

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import squared
from ..fields.observation import Observation
from ..restorers.modes import Modes
from .bootstrap import Bootstrap, Kind, Replica

_ENVELOPE_BLUR = 1.5  # pixels, in the finest octave


def pixel_error(observation: Observation, replicas: dict[Kind, list[Replica]]) -> np.ndarray:
    """(C, H, W). Each kind of replica weighs the same. So few need the help of the neighbouring pixels."""
    squares = sum(
        ((each.truth - each.denoised) / observation.scale) ** 2 / len(group) / len(replicas)
        for group in replicas.values()
        for each in group
    ) + np.zeros(observation.shape)
    counts = (squares > 0).astype(float)  # neither a bad pixel, nor an exact one
    sums, shares = (observation.geometry.blur(each) for each in (np.nan_to_num(squares), counts))
    return np.where(counts, np.sqrt(sums / shares.clip(1e-9)), squares) * observation.scale


def draw_samples(bootstrap: Bootstrap, replicas: list[Replica], count: int) -> list[np.ndarray]:
    """The picture, plus random fields that have the spectrum and the envelope of its error.

    A replica's own error would not do: part of it is detail that the picture already has.
    """
    observation, on_scale = bootstrap.observation, bootstrap.observation.on_scale
    with bootstrap.truths() as truths:
        sampler, local = truths.problem.sampler, truths.local
        if not sampler.variance.any():
            return [observation.planes(bootstrap.signal)] * count
        if local is None:
            raise InputError(f"The image is too small for samples. Give at least {observation.geometry.smallest}.")
        # The x̂ of the paper's methods has noise in its pixels, so it is no centre for samples.
        pictures = (
            local.shrunk(on_scale(each.noisy) - sampler.mean) if bootstrap.denoised is None else on_scale(each.denoised)
            for each in replicas
        )
        errors = [local.modes.transform(on_scale(each.truth) - own) for each, own in zip(replicas, pictures, strict=True)]
        fields = _ErrorFields(local.modes, errors)
        draws = (fields.draw(sampler.generator("samples", index)) for index in range(count))
        return [observation.planes(local.picture + local.as_change(each)) for each in draws]


class _ErrorFields:
    """Gaussian fields whose spectrum, and whose local power in each octave, are those of some errors."""

    def __init__(self, modes: Modes, errors: list[Tensor]) -> None:
        self._bins = bins = modes.bins
        power = sum(map(squared, errors), torch.zeros(())) / len(errors)
        # No good picture errs by more than Wiener's filter. What truths have beyond that, y merely allows.
        spectra = (
            np.minimum(bins.mean(own), plane.signal * plane.noise / (plane.signal + plane.noise))
            for own, plane in zip(power, modes.planes, strict=True)
        )
        self._gain = torch.stack([bins.at_modes(each) for each in spectra]).sqrt()
        self._octaves = []
        for octave in range(bins.octaves):
            window = bins.octave(octave, bins.octaves)
            squares = sum((bins.inverse(each * window).square() for each in errors), torch.zeros(()))
            local = bins.blur(squares, _ENVELOPE_BLUR * 2**octave).clamp_min(0)
            self._octaves.append((window, (local / local.mean((1, 2), keepdim=True).clamp_min(1e-30)).sqrt()))

    def draw(self, generator: torch.Generator) -> Tensor:
        bins = self._bins
        white = torch.randn(len(self._gain), *bins.shape, generator=generator, device=generator.device)
        spectra = bins.transform(white) * self._gain
        return sum((bins.inverse(spectra * window) * envelope for window, envelope in self._octaves), 0 * white)
