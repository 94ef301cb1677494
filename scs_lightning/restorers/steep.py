"""The restorer under a steep noise, such as the CMB.

Patches take the noise in each of them as white, so here they work on a whitened y. What is left of a steep
noise is a few large modes, where patches know less than Wiener's filter. So their picture is blended with
Wiener's, ring by ring, by Stein's unbiased estimate of the risk (Blu and Luisier, 2007), for which a second
run on y plus a little noise shows how far the patches follow the noise (Ramani, Blu and Unser, 2008).

The numbers were tuned on dust, large-scale structure and a photograph, under CMBs and power laws.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from ..fields.bins import Bins, Misfit, Stiffness
from ..fields.plane import PLANE
from ..noise.gaussian_model import Doubt
from ..noise.sampler import Sampler
from .base import Denoise, Restorer
from .modes import Modes, PlaneSpectra
from .patch_restorer import PatchRestorer
from .resolution import PlaneNoise

_LARGE, _MIDDLE = (0.015, 0.035), (0.15, 0.2)  # cycles per pixel
_STEEP = 8.5  # the noise's power in the first of those bands over that in the second; pink noise has 6.5
_STRIPED = 10.0  # its peak over its median in the second
_ESTIMATED = 0.2  # a relative error of the power: that of a spectrum which was estimated from y alone
_FAINT = 1e-2  # of the signal's power: a weaker noise is not whitened, which would only enlarge the signal
_PROBE = 0.3  # of a draw of the noise
# Of the patches' share in each ring. Where Stein's estimate says little, it is drawn to the usual one.
_USUAL_SHARE, _STIFFNESS = 0.3, Stiffness(bend=10, twist=1e4, turn=1e4, tilt=10, size=1.5)
_FEW_MODES = 5  # in a ring
_MODE_POWERS = {0.3: 0.12, 1.0: 0.8, 3.0: 0.05, 10.0: 0.02, 30.0: 0.01}  # over its ring's, with their chances


def is_steep(sampler: Sampler) -> bool:
    """Whether a noise that was described keeps rising to large scales. An estimate says little of those."""
    observation, covariance = sampler.observation, sampler.covariance
    # No one filter whitens channels that share their noise, or a sum whose parts have their own maps.
    if covariance is None or covariance.power is None or covariance.mixing is not None or covariance.terms:
        return False
    models = [term.model for term in sampler.model.terms]
    if any(model.follows_signal or model.uncertainty > _ESTIMATED for model in models):
        return False
    if any(model.doubt in (Doubt.BANDS, Doubt.FEW_BANDS) for model in models):
        return True  # what an ILC leaves is smooth, and the patches' own rules for that are made for cameras
    frequency, power = (
        observation.geometry.frequencies(observation.shape[1:]),
        covariance.power.mean(0).cpu().numpy(),
    )
    large, middle = (power[(low < frequency) & (frequency < high)] for low, high in (_LARGE, _MIDDLE))
    if not (large.size and middle.size):
        return False
    at_large, usual = np.median(large), np.median(middle)
    return bool(at_large > _STEEP * usual and middle.max() < _STRIPED * (usual + 1e-3 * at_large))


@dataclass(frozen=True)
class SteepRestorer(Restorer):
    patches: PatchRestorer

    def prepare(self, device: torch.device) -> None:
        self.patches.prepare(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        bins, atlas = modes.bins, sampler.observation.geometry.atlas(modes.bins.shape)
        wiener = torch.stack([plane.wiener for plane in modes.planes])
        levels = [np.maximum(plane.noise, _FAINT * plane.signal) for plane in modes.planes]
        whitening = torch.stack([bins.at_modes(-0.5 * np.log(each)).exp() for each in levels])
        variances = atlas.cut(modes.relative_variance)
        powers = [
            _on_a_chart(bins, plane.noise / each, variances.shape[-2:]).to(noisy)
            for plane, each in zip(modes.planes, levels, strict=True)
        ]

        def both(spectra: Tensor) -> tuple[Tensor, Tensor]:
            """The picture that goes mode by mode, and what the patches would change in it."""
            whitened = spectra * whitening
            charts, pilots = (atlas.cut(bins.inverse(each)) for each in (whitened, whitened * wiener.sqrt()))
            for chart, own, variance in zip(charts, pilots, variances, strict=True):
                noises, sigmas = zip(*(PlaneNoise.of(variance, each) for each in powers), strict=True)
                sigma, guide = torch.stack(sigmas)[:, None, None], torch.eye(len(chart))[0].to(noisy)
                chart[...] = sigma * self.patches.of_planes(chart / sigma, own / sigma, list(noises), guide)
            by_mode = torch.stack([_shrunk(bins, *each) for each in zip(spectra, modes.planes, strict=True)])
            return by_mode, bins.transform(atlas.join(charts)) / whitening - by_mode

        def denoise(image: Tensor) -> Tensor:
            drawn = sampler.draw(1, sampler.generator("probe"))[0]
            spectra, probe = modes.transform(image), modes.transform(drawn)
            (by_mode, change), (_, nudged) = both(spectra), both(spectra + _PROBE * probe)
            lost, response = spectra - by_mode, (nudged - change) / _PROBE
            shares = torch.stack(
                [_best_share(bins, *each) for each in zip(change, lost, probe, response, strict=True)]
            )
            # A CMB has no monopole and no dipole.
            move = (shares * change - lost) * torch.stack([plane.has_noise for plane in modes.planes])
            move[:, 0, 0] = 0
            return image + modes.inverse(move, fades=False)

        return denoise


def _shrunk(bins: Bins, spectrum: Tensor, plane: PlaneSpectra) -> Tensor:
    """Wiener's filter, where a mode may have far more power than its ring, as the Galaxy's quadrupole has."""
    signal, noise = (bins.at_modes(np.log(each + 1e-30)).exp() for each in (plane.signal, plane.noise))
    factors, chances = (
        signal.new_tensor(each)[:, None, None] for each in zip(*_MODE_POWERS.items(), strict=True)
    )
    total = factors * signal + noise
    odds = (chances.log() - squared(spectrum) / total - total.log()).softmax(0)
    return spectrum * (1 - (odds * noise / total).sum(0))


def _on_a_chart(bins: Bins, values: np.ndarray, size: torch.Size) -> Tensor:
    """Of each ring's mean, as `fft2` lays it out."""
    has_modes = bins.modes.sum(1) > 1
    frequency, means = (
        bins.by_ring(each)[has_modes, 0][::-1] for each in (bins.mean(bins.frequency), values)
    )
    return torch.from_numpy(np.interp(PLANE.frequencies((size[0], size[1])), frequency, means))


def _best_share(bins: Bins, change: Tensor, lost: Tensor, probe: Tensor, response: Tensor) -> Tensor:
    """Of the `change` to the picture w. It is ⟨x − w, change⟩/|change|², and ⟨x, ·⟩ is ⟨y, ·⟩ − ⟨ε, ·⟩."""

    def product(first: Tensor, second: Tensor) -> np.ndarray:
        return bins.by_ring(bins.mean((first * second.conj()).real))

    size = product(change, change) + 1e-30
    best = (product(lost, change) - product(probe, response)) / size
    variance = (
        product(probe, probe)
        * (size + product(response, response))
        / size**2
        / bins.modes.mean(1, keepdims=True)
    )

    def misfit(excess: np.ndarray) -> Misfit:
        return Misfit(best - _USUAL_SHARE - excess, np.ones_like(excess), variance + 1e-6 + 0 * excess)

    share, modes = _USUAL_SHARE + bins.fit(misfit, np.zeros(1), _STIFFNESS), bins.modes.sum(1, keepdims=True)
    return bins.at_modes(share.clip(0, 1) * modes / (modes + _FEW_MODES))
