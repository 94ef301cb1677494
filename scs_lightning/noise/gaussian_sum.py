"""The closed form of several Gaussian or Poisson noises together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .gaussian_model import GaussianModel, LocalGaussian
from .response import Photons


def fewest_terms(terms: Sequence[LocalGaussian]) -> tuple[LocalGaussian, ...]:
    """Even white noise beside counts is their read noise, so Anscombe's transform still serves the sum."""
    counts = [term for term in terms if _is_of_counts(term)]
    others = [term for term in terms if not _is_of_counts(term)]
    if len(counts) != 1 or not others or not all(map(_is_even_and_white, others)):
        return tuple(terms)
    laws = [law for law in counts[0].model.responses if isinstance(law, Photons)]
    added = np.broadcast_to(sum(term.level.ravel() ** 2 for term in others), len(laws))
    noisier = (replace(law, read=(law.read**2 + more) ** 0.5) for law, more in zip(laws, added, strict=True))
    return (replace(counts[0].model, responses=tuple(noisier)).on(counts[0].brightness),)


def described_as_one(terms: Sequence[LocalGaussian]) -> LocalGaussian:
    """Of several it has only each channel's σ, and any doubt. `Covariance.sum` keeps their spectra."""
    if len(terms) == 1:
        return terms[0]
    sigma = np.sqrt(sum(term.model.channel_sigma(term.level) ** 2 for term in terms))
    doubt = next((term.model.doubt for term in terms if term.model.doubt), None)
    return LocalGaussian(GaussianModel(sigma, doubt=doubt), sigma)


def _is_of_counts(term: LocalGaussian) -> bool:
    model = term.model
    is_plain = model.power is None and model.mixing is None and model.clipping is None
    are_photons = bool(model.responses) and all(isinstance(law, Photons) for law in model.responses)
    return is_plain and are_photons and bool((model.level == 1).all())


def _is_even_and_white(term: LocalGaussian) -> bool:
    return term.model.power is None and term.model.mixing is None and term.level.shape[1:] == (1, 1)
