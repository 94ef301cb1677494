"""Gives a restored picture the power that it lacks, at each scale and direction, where its structure is.

A denoiser keeps too little power wherever the noise is strong. For each plane of `Modes`, in Fourier space:

1. The missing power, in each bin of frequency and direction, is that of y less the noise's and the picture's.
2. A source of texture is made, whose phases are the best known. It is the picture's own weakened detail, plus
   a share of the residual y − picture that is large beside edges and small in a blank sky.
3. The texture is gain × source, with a gain that is fitted, smoothly over the bins, so that the sum of the
   two has the right power. Power that does not stand out from its own scatter is not added.
4. Power that is clearly too high, as a user's denoiser may leave it, is taken away. On a sky, a sharp
   end of the spectrum is then followed (`band_edges.py`). Sparse noise gets neither this nor the residual.

W is Wiener's gain, S/(S + N), for the signal's and the noise's power S and N. The numbers below were tuned
for the PSNR and the unfitted statistics of `signal`, on the images of docs/quality.md.
"""

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import map_planes
from ..fields.arrays import squared
from ..fields.bins import Bins, Misfit, Stiffness
from .band_edges import with_band_edges
from .modes import Modes, PlaneSpectra

_STRUCTURE_BLUR = 3.0  # pixels, over which the squared slope is averaged
_SMOOTH = 0.02  # of its mean: a part with less is smooth, and gets little texture
_LEAST_STRUCTURE = 0.01  # so that no pixel is held quite still
_LOCAL_BLUR = 0.7  # pixels, over which the local power of the finest octave is averaged
_CONTRAST = 1.5  # a restorer evens out the local power, which this exponent undoes
# The weights of the picture's own detail in the source: by scale alone, and by scale and place.
_OWN_BY_SCALE, _OWN_BY_PLACE = 0.6, 0.5
_USUAL_GAIN, _MOST_GAIN = 0.7, 2.0  # a bin whose data say little is drawn to the first
_STIFFNESS = Stiffness(bend=10, twist=200, turn=15, tilt=3, size=1)
_HALF_BELIEVED = 2.0  # the squared signal-to-noise ratio of a missing power of which half is added
_CLEARLY_TOO_MUCH = 9.0  # the same for an excess, which must be three standard errors high to count


def add_texture(picture: Tensor, modes: Modes, uses_residual: bool) -> tuple[Tensor, Tensor]:
    """The picture of (C, H, W) with texture, and its structure: (1, H, W), from 0 if smooth to 1 at edges.

    `uses_residual` is false for a sparse noise, whose residual holds that noise's shapes and no signal.
    """
    spectra, bins = modes.transform(picture), modes.bins
    energy = structure_of(spectra, modes, _STRUCTURE_BLUR)
    is_rough = energy / (energy + _SMOOTH)

    def texture(index: int) -> Tensor:
        own, plane = spectra[index], modes.planes[index]
        source = own * (1 - plane.wiener).square()
        if uses_residual:
            source = _OWN_BY_SCALE * source + _local_source(own, plane, bins)
        source = bins.transform(bins.inverse(source) * is_rough) * plane.is_smooth
        source[0, 0] = 0
        return _texture(own, source, plane, modes, uses_residual)

    textures = map_planes(texture, range(len(spectra)), energy.numel() * energy.is_cpu)
    structure = modes.crop(energy[None]) + _LEAST_STRUCTURE
    return picture + modes.inverse(torch.stack(textures)), structure / (1 + structure)


def structure_of(spectra: Tensor, modes: Modes, blur: float) -> Tensor:
    """The squared slope of all planes, averaged over so many pixels, with a mean of one."""
    bins = modes.bins
    slopes = bins.inverse(spectra * torch.sin(np.pi * bins.frequency.clamp_max(0.5)))
    energy = bins.blur(slopes.square().sum(0), blur).clamp_min(0)
    return energy / modes.crop(energy[None]).mean().clamp_min(1e-30)


def _local_source(picture: Tensor, plane: PlaneSpectra, bins: Bins) -> Tensor:
    """Step 2: what a Wiener filter loses, octave by octave, if S is the signal's power about each pixel."""
    residual = (plane.observed - picture) * plane.is_smooth
    noises, signals = bins.at_modes(plane.noise), bins.at_modes(plane.signal)
    source = torch.zeros(bins.shape, dtype=torch.float32, device=picture.device)
    for octave in range(bins.octaves):
        window = bins.octave(octave, bins.octaves)
        noise, signal = (bins.average(window.square() * each) + 1e-18 for each in (noises, signals))
        detail = bins.inverse(picture * window)
        kept = bins.blur(detail.square(), _LOCAL_BLUR * 2**octave).clamp_min(0) / noise
        # The filter keeps S²/(S + N). So 2S/N = k + √(k² + 4k), scaled below to the signal's mean.
        local = (kept + kept.sqrt() * (kept + 4).sqrt()) ** _CONTRAST
        lost = 1 / (1 + local / local.mean().clamp_min(1e-15) * (signal / noise))  # 1 − W
        root = (1 - lost).sqrt()
        # With this share of the residual the filter's gain rises from W to √W, which keeps all of S.
        source += root / (1 + root) * bins.inverse(residual * window) + _OWN_BY_PLACE * lost * detail
    return bins.transform(source)


def _texture(
    picture: Tensor, source: Tensor, plane: PlaneSpectra, modes: Modes, uses_residual: bool
) -> Tensor:
    """Steps 1, 3 and 4: the spectrum to add to the picture's."""
    bins = modes.bins
    own, observed = (bins.mean(squared(each) * plane.is_smooth) for each in (picture, plane.observed))
    missing = observed - plane.noise - own
    variance = 2 * plane.noise * (plane.noise + 2 * plane.signal) / bins.modes + 1e-60  # of `missing`
    if not uses_residual:
        # Made of few events, this draw may be stronger than the mean at all scales. The best estimate of
        # that excess, in the noise's own shape, is no texture.
        shares = plane.noise / variance * plane.level_variance
        missing = missing - plane.noise * (shares * missing).sum() / (1 + (shares * plane.noise).sum())
    ring_variance = bins.by_ring(variance * bins.modes) / bins.modes.sum(1, keepdims=True)
    texture = source * bins.at_modes(_gain(bins, source, picture, missing, variance, ring_variance))
    if not uses_residual:
        return texture
    excess = bins.by_ring(-missing).clip(0)
    excess *= (1 - _CLEARLY_TOO_MUCH * ring_variance / (excess**2 + 1e-60)).clip(0)
    texture -= picture * bins.at_modes(1 - np.sqrt((1 - excess / (bins.by_ring(own) + 1e-30)).clip(0)))
    texture[0, 0] = 0
    return with_band_edges(picture + texture, plane, modes) - picture if bins.has_band_edges else texture


def _gain(
    bins: Bins,
    source: Tensor,
    picture: Tensor,
    missing: np.ndarray,
    variance: np.ndarray,
    ring_variance: np.ndarray,
) -> np.ndarray:
    """The g of each bin. g × source adds the power g (2 cross + g power), which should be `missing`."""
    power, cross = bins.mean(squared(source)), bins.mean((source * picture.conj()).real)

    def added(gain: np.ndarray) -> np.ndarray:
        return gain * (2 * cross + gain * power)

    def misfit(logarithm: np.ndarray) -> Misfit:
        gain = _USUAL_GAIN * np.exp(logarithm)
        return Misfit(missing - added(gain), 2 * gain * (cross + gain * power), variance)

    fitted = added(_USUAL_GAIN * np.exp(bins.fit(misfit, np.zeros(1), _STIFFNESS))).clip(0)
    evidence = bins.by_ring(fitted) ** 2 / ring_variance
    wanted = fitted * evidence / (evidence + _HALF_BELIEVED)
    return ((np.sqrt(cross**2 + wanted * power) - np.abs(cross)) / (power + 1e-30)).clip(0, _MOST_GAIN)
