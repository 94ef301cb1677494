"""The error of the picture at each pixel, and samples of the signal, from the bootstrap's own errors."""

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import squared
from ..restorers.local_power import LocalPower
from .bootstrap import Bootstrap, Replica
from .truths import LIKELIEST

_ENVELOPE_BLUR = 1.5  # pixels, in the finest octave


def pixel_error(bootstrap: Bootstrap, draws: int, progress: bool) -> np.ndarray:
    """(C, H, W). Each kind of replica weighs the same. So few need the help of the neighbouring pixels.

    An impulse's error is unlike its neighbours', and is known.
    """
    observation, replicas = bootstrap.observation, bootstrap.replicas(draws, progress)
    squares, own = np.zeros(observation.shape), bootstrap.model.variance_of_impulses
    for group in replicas.values():
        for each in group:
            squares += ((each.truth - each.denoised) / observation.scale) ** 2 / len(group) / len(replicas)
    has_error = squares > 0  # neither a bad pixel, nor an exact one
    counts = has_error & (own == 0)
    sums, shares = (observation.geometry.blur(each) for each in (np.where(counts, squares, 0), 1.0 * counts))
    return np.sqrt(np.where(has_error, sums / shares.clip(1e-9), squares) * observation.scale**2 + own)


def draw_samples(bootstrap: Bootstrap, count: int, draws: int, progress: bool) -> list[np.ndarray]:
    """The picture, plus random fields that have the spectrum and the envelope of its error.

    A replica's own error would not do: part of it is detail that the picture already has.
    """
    observation, on_scale = bootstrap.observation, bootstrap.observation.on_scale
    if not any(observation.geometry.scales(observation.shape[1:])):
        raise InputError(
            f"The image is too small for samples. Give at least {observation.geometry.smallest}."
        )
    replicas = bootstrap.replicas(draws, progress)["plausible"]
    with bootstrap.truths() as truths:
        sampler, local = truths.problem.sampler, truths.local
        if local is None:  # there is no noise
            return [observation.planes(bootstrap.signal)] * count

        def error(replica: Replica) -> Tensor:
            # The x̂ of the paper's methods has noise in its pixels, so it is no centre for samples.
            if bootstrap.denoised is not None:
                return truths.seen_part(on_scale(replica.truth) - on_scale(replica.denoised))
            noisy, beam = on_scale(replica.noisy) - sampler.mean, truths.problem.deconvolution
            return truths.seen_part(on_scale(replica.truth)) - local.shrunk(
                beam.sharpened(noisy) if beam else noisy
            )

        errors = [local.modes.transform(error(each)) for each in replicas]
        posterior = _Posterior(local, errors, truths.seen_part(truths.signal))
        seen = (posterior.draw(sampler.generator("samples", n)) for n in range(count))
        return [observation.planes(truths.with_unseen(each, n, LIKELIEST)) for n, each in enumerate(seen)]


class _Posterior:
    """Gaussian about the picture, with the spectrum and each octave's local power of some errors' spectra."""

    def __init__(self, local: LocalPower, errors: list[Tensor], signal: Tensor) -> None:
        self._local, modes, bins, spreads = local, local.modes, local.modes.bins, []
        measured = sum(map(squared, errors), torch.zeros(())) / len(errors)
        images = (squared(modes.transform(each)) for each in (local.picture, signal))
        for plane, *powers in zip(modes.planes, measured, *images, strict=True):
            error, kept, own = map(bins.mean, powers)
            # Where the noise is the stronger, what the picture lacks is known better than its error.
            # The smooth fit to the spectrum and `signal` each estimate the whole.
            lost, whole = plane.noise / (plane.signal + plane.noise), (plane.signal + own) / 2
            lacking = lost * (whole - kept).clip(0) + (1 - lost) * error
            # No good picture errs by more than Wiener's filter.
            spreads.append(bins.at_modes(np.sqrt(np.minimum(lacking, lost * whole))))
        self._spread = torch.stack(spreads)
        self._envelopes = []
        for octave, window in enumerate(local.octaves.windows):
            squares = sum((bins.inverse(each * window).square() for each in errors), torch.zeros(()))
            power = bins.blur(squares, _ENVELOPE_BLUR * 2**octave).clamp_min(0)
            self._envelopes.append((power / power.mean((1, 2), keepdim=True).clamp_min(1e-30)).sqrt())

    def draw(self, generator: torch.Generator) -> Tensor:
        local, bins = self._local, self._local.modes.bins
        spectra = bins.transform(local.modes.white(generator)) * self._spread
        octaves = zip(local.octaves.windows, self._envelopes, strict=True)
        change = sum(
            (bins.inverse(spectra * window) * envelope for window, envelope in octaves), torch.zeros(())
        )
        return local.picture + local.as_change(change)
