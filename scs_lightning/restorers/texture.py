"""Gives a restored picture the power that it lacks, in every ring and direction, where its structure is.

The texture is made of the picture's own detail and of the part of y that it left out, so its phases are
the best known. Its gain is a smooth fit to the power of y less the noise's.
"""

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from ..fields.bins import Bins, Misfit, Stiffness
from .band_edges import with_band_edges
from .modes import Modes, PlaneSpectra

_BLUR = 0.7  # pixels, of the local power in the finest octave
_CONTRAST = 1.5  # a restorer evens out the local power, which this exponent undoes
_FROM_COARSER, _TRUST = 0.3, 4.0  # how far an octave's local power follows that of the next coarser one
_SHARPENING, _LOCAL_SHARPENING = 0.6, 0.5
_GAIN, _GAIN_IN_SPARSE_NOISE, _MOST_GAIN = 0.7, 0.05, 2.0  # the first two are where the fit is drawn to
_STIFFNESS = Stiffness(bend=10, twist=200, turn=15, tilt=3, size=1)
_STRUCTURE_BLUR, _LEAST_STRUCTURE = 3.0, 0.01
_SMOOTH = 0.02  # of the mean squared slope
_DOUBT, _DOUBT_OF_EXCESS = 2.0, 9.0  # in variances of a ring's power


def add_texture(picture: Tensor, modes: Modes, uses_residual: bool) -> tuple[Tensor, Tensor]:
    """Also gives (1, H, W) that is near zero where the picture is smooth, and near one in its structure."""
    spectra, bins = modes.transform(picture), modes.bins
    slopes = bins.inverse(spectra * torch.sin(np.pi * bins.frequency.clamp_max(0.5)))
    energy = bins.blur(slopes.square().sum(0), _STRUCTURE_BLUR).clamp_min(0)
    energy = energy / modes.crop(energy[None]).mean().clamp_min(1e-30)
    gate = energy / (energy + _SMOOTH)
    textures = [
        _texture(own, plane, modes, gate, uses_residual)
        for own, plane in zip(spectra, modes.planes, strict=True)
    ]
    structure = modes.crop(energy[None]) + _LEAST_STRUCTURE
    return picture + modes.inverse(torch.stack(textures)), structure / (1 + structure)


def _texture(picture: Tensor, plane: PlaneSpectra, modes: Modes, gate: Tensor, uses_residual: bool) -> Tensor:
    bins = modes.bins
    source = picture * (1 - plane.wiener).square()
    # The residual of a noise that is far from Gaussian holds that noise's shapes, and no signal.
    if uses_residual:
        source = _SHARPENING * source + _near_structure(picture, plane, bins)
    source = bins.transform(bins.inverse(source) * gate) * plane.is_plain
    source[0, 0] = 0
    own, observed = (bins.mean(squared(each) * plane.is_plain) for each in (picture, plane.observed))
    missing = observed - plane.noise - own
    variance = 2 * plane.noise * (plane.noise + 2 * plane.signal) / bins.modes
    if not uses_residual:
        # Made of few events, this draw may be stronger than the mean at all scales. That is no texture.
        shares = plane.noise / (variance + 1e-60) * plane.level_doubt
        missing = missing - plane.noise * (shares * missing).sum() / (1 + (shares * plane.noise).sum())
    scatter = bins.by_ring(variance * bins.modes) / bins.modes.sum(1, keepdims=True) + 1e-60
    usual = _GAIN if uses_residual else _GAIN_IN_SPARSE_NOISE
    gain = _gain(bins, source, picture, missing, variance + 1e-60, scatter, usual)
    # A user's denoiser may leave noise in.
    excess = bins.by_ring(-missing).clip(0)
    excess *= (1 - _DOUBT_OF_EXCESS * scatter / (excess**2 + 1e-60)).clip(0)
    damping = 1 - np.sqrt((1 - excess / (bins.by_ring(own) + 1e-30)).clip(0))
    damped = picture * bins.at_modes(damping) * uses_residual
    damped[0, 0] = 0
    texture = source * bins.at_modes(gain) - damped
    if bins.has_band_edges and uses_residual:
        return with_band_edges(picture + texture, plane, modes) - picture
    return texture


def _gain(
    bins: Bins,
    source: Tensor,
    picture: Tensor,
    missing: np.ndarray,
    variance: np.ndarray,
    scatter: np.ndarray,
    usual: float,
) -> np.ndarray:
    """Of the source in each bin, to add the missing power as far as it stands out from a ring's scatter."""
    power, cross = bins.mean(squared(source)), bins.mean((source * picture.conj()).real)

    def added(gain: np.ndarray) -> np.ndarray:
        return gain * (2 * cross + gain * power)

    def misfit(logarithm: np.ndarray) -> Misfit:
        gain = usual * np.exp(logarithm)
        return Misfit(missing - added(gain), 2 * gain * (cross + gain * power), variance)

    fitted = added(usual * np.exp(bins.fit(misfit, np.zeros(1), _STIFFNESS))).clip(0)
    evidence = bins.by_ring(fitted) ** 2 / scatter
    wanted = fitted * evidence / (evidence + _DOUBT)
    gain = (np.sqrt(cross**2 + wanted * power) - np.abs(cross)) / (power + 1e-30)
    return gain.clip(0, _MOST_GAIN)


def _near_structure(picture: Tensor, plane: PlaneSpectra, bins: Bins) -> Tensor:
    """Octave by octave, what a local Wiener filter loses: much beside an edge, and nothing in a blank sky."""
    residual = (plane.observed - picture) * plane.is_plain
    noises, signals = bins.at_modes(plane.noise), bins.at_modes(plane.signal)
    source, coarser = torch.zeros(bins.shape, dtype=torch.float32, device=picture.device), None
    for octave in reversed(range(bins.octaves)):
        window = bins.octave(octave, bins.octaves)
        noise, signal = (bins.average(window.square() * each) + 1e-18 for each in (noises, signals))
        detail = bins.inverse(picture * window)
        kept = bins.blur(detail.square(), _BLUR * 2**octave).clamp_min(0) / noise
        local = (kept + kept.sqrt() * (kept + 4).sqrt()) * (noise / signal / 2)  # the filter keeps S²/(S + N)
        if coarser is not None:
            local = local.lerp(coarser, 1 - (1 - _FROM_COARSER) / (1 + noise / (_TRUST * signal)))
        coarser = local / local.mean().clamp_min(1e-30)
        ratio = coarser**_CONTRAST
        lost = 1 / (1 + ratio * (signal / noise / ratio.mean().clamp_min(1e-15)))
        root = (1 - lost).sqrt()
        # With this share of the residual, the filter's gain rises from W to √W.
        source += root / (1 + root) * bins.inverse(residual * window) + _LOCAL_SHARPENING * lost * detail
    return bins.transform(source)
