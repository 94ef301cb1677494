"""The restorer under a noise that is described in E and B. It works on the maps of I, E and B.

Q and U each hold half of a CMB's strong E, so a denoiser of theirs takes the signal's B away with it. In
the maps of E and B the two noises are apart. Those maps need the whole field, so holes and margins are first
filled with a constrained realisation (Hoffman and Ribak, 1991): a smooth fill would turn E into B.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..fields.arrays import squared
from ..noise.covariance import Covariance
from ..noise.gaussian import GaussianNoise
from ..noise.gaussian_model import GaussianModel
from ..noise.gaussian_part import GaussianPart
from ..noise.matrices import diagonal
from ..noise.observation_model import ObservationModel
from ..noise.sampler import Sampler
from ..optimising.conjugate import solve
from .axes import FAINTEST, turn
from .base import Denoise, Restorer
from .modes import Modes

_STEPS, _TOLERANCE = 60, 1e-3  # of conjugate gradients
_DRAWS = 4  # for the noise's spectrum in the fill


@dataclass(frozen=True)
class InEAndB(Restorer):
    """`inner` restores the maps of (I,) E and B as scalar fields, on the grid of the modes."""

    inner: Restorer
    fills_holes = True

    def prepare(self, device: torch.device) -> None:
        self.inner.prepare(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        bins, (into, back), known = modes.bins, modes.axes, _where_known(sampler, modes)
        noise = [_in_planes(term, sampler, modes, known) for term in sampler.terms]
        noise.append(Covariance(into.new_full((len(into), 1, 1), FAINTEST), None))  # BB may be zero
        pilots = bins.inverse(modes.transform(pilot))

        def denoise(image: Tensor) -> Tensor:
            laid = turn(into, modes.lay(image))
            whole = laid if known.all() else _completed(laid, known, _of(laid, noise, sampler), modes)
            spectra = bins.to_e_and_b(whole, 1)
            maps = bins.inverse(spectra)
            own = _of(maps, noise, sampler)
            own_modes = Modes(own, periodic=True, tries_e_and_b=False, keeps_channels=True)
            restored = self.inner.fit(pilots, maps, own, own_modes)(maps)
            if not sampler.observation.geometry.has_rows:
                # A sky's transform itself turns a little E into B, which only the real noise's draws show.
                own_modes = modes if known.all() else _without_holes(sampler, turn(back, whole))
            # Patches improve on Wiener's filter only where signal and noise are of a like power.
            gains = torch.stack([plane.wiener for plane in own_modes.planes])
            beyond = bins.transform(restored - bins.inverse(gains * spectra))
            spectra = gains * spectra + (gains * (1 - gains)).sqrt() * beyond
            return image + turn(back, modes.crop(bins.from_e_and_b(spectra, 1) - laid))

        return denoise


def _where_known(sampler: Sampler, modes: Modes) -> Tensor:
    """(planes, *grid): false in holes and margins."""
    good = sampler.observation.good
    good = torch.ones_like(sampler.observed) if good is None else good.to(sampler.observed)
    return _on_grid(turn(modes.axes[0].abs(), good), modes) > 0


def _on_grid(planes: Tensor, modes: Modes) -> Tensor:
    height, width = modes.bins.shape
    return F.pad(planes, (0, width - planes.shape[2], 0, height - planes.shape[1]))


def _in_planes(term: Covariance, sampler: Sampler, modes: Modes, known: Tensor) -> Covariance:
    """One term of the noise in the maps of (I,) E and B. A plain one gives both the mean of Q's and U's."""
    observation, into = sampler.observation, modes.axes[0]
    if (polarised := term.polarised) is None:
        term = term.by_channel()
        variance, power = term.level.square(), term.power
    else:
        variance = (term.level / observation.tensor(polarised.sigma)).square()
        power = observation.tensor(diagonal(polarised.spectra).copy())
    variance = turn(into.square(), variance)
    if power is not None:
        power = power.expand(observation.shape)[into.abs().argmax(1)]
        if polarised is None:
            shares = variance[-2:].mean((1, 2), keepdim=True) + 1e-30
            power[-2:] = (shares * power[-2:]).sum(0) / shares.sum()
        if observation.geometry.has_rows:
            power = observation.geometry.flat_power(power, modes.bins.shape)
    variance[-2:] = variance[-2:].mean(0)
    if term.is_map:
        variance = _on_grid(variance, modes)
        usual = (variance * known).sum((1, 2), keepdim=True) / known.sum((1, 2), keepdim=True)
        variance = variance.where(known, usual)
    if power is None:
        return Covariance(variance.sqrt(), None)
    mean = power.mean((1, 2), keepdim=True)
    return Covariance((variance * mean).sqrt(), (power / mean).where(mean > 0, 1))


def _of(maps: Tensor, noise: list[Covariance], sampler: Sampler) -> Sampler:
    """For whole scalar maps under those terms, which are in their own units."""
    ones, none = np.ones((len(maps), 1, 1)), np.zeros(len(maps), bool)
    observation = replace(sampler.observation, pixels=maps, good=None, offset=0 * ones, scale=ones)
    observation = replace(observation, constant=none, blank=none, exposures=None, stokes=False, tracer=None)

    def part(term: Covariance) -> GaussianPart:
        power = None if term.power is None else term.power.cpu().numpy()
        model = GaussianModel(term.level.cpu().double().numpy(), power)
        place = observation.geometry, observation.shape
        return GaussianPart(GaussianNoise(), *place, model=model, color=None, level_name="sigma")

    return Sampler(ObservationModel(tuple(map(part, noise))), observation, sampler.seed, by_channel=False)


def _without_holes(sampler: Sampler, filled: Tensor) -> Modes:
    observation = replace(sampler.observation, pixels=filled, good=None)
    return Modes(Sampler(sampler.model, observation, sampler.seed), periodic=True, tries_e_and_b=True)


def _completed(laid: Tensor, known: Tensor, noise: Sampler, modes: Modes) -> Tensor:
    """A draw of a Gaussian (I,) Q and U with y's spectra C in E and B, that equals y where y is known.

    It is a free draw plus the z of least zᵀC⁻¹z that makes up the difference from y.
    """
    bins, generator = modes.bins, noise.generator("holes")
    noises = squared(bins.transform(noise.draw(_DRAWS, generator))).mean(0)
    seen = float(known.float().mean())
    powers = (plane.signal / seen + bins.mean(each) for plane, each in zip(modes.planes, noises, strict=True))
    root = torch.stack([bins.at_modes(np.log(power) / 2).exp() for power in powers])

    def filtered(fields: Tensor, gains: Tensor) -> Tensor:
        return bins.from_e_and_b(bins.to_e_and_b(fields, 1) * gains, 1)

    def in_holes(fields: Tensor, gains: Tensor) -> Tensor:
        # A sky's transform is not quite orthogonal, and only a filter applied twice is sure to be positive.
        is_exact = noise.observation.geometry.has_rows
        return (filtered(fields, gains**2) if is_exact else filtered(filtered(fields, gains), gains)) * ~known

    drawn = filtered(modes.white(generator), root)
    pull = -in_holes((laid - drawn) * known, 1 / root)
    change = solve(lambda z: in_holes(z, 1 / root), lambda z: in_holes(z, root), pull, _STEPS, _TOLERANCE)
    return laid.where(known, drawn + change)
