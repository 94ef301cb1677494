"""One description of every noise that is near enough to Gaussian to be restored in closed form."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from .clipping import Clipping
from .polarised import Polarised
from .response import Response


class Doubt(Enum):
    """What an estimate could not settle. The user hears of it once."""

    SPECTRUM = auto()  # the flattest parts hold what may be faint texture, or correlated noise
    TEXTURE = auto()  # they hold the scene, which hides the noise
    LEVELS = auto()  # some parts have more white detail than the rest, which may be more noise
    STRIPES = auto()  # they may be the scene's
    SHARED = auto()  # all exposures have finest detail in common, which may be a fixed pattern
    DRAWING = auto()  # there is no noise to see
    GAPS = auto()  # too few good pixels adjoin to show more than a white level
    BANDS = auto()  # a combination of bands may keep other components; only its description says so
    FEW_BANDS = auto()  # the bands are too few to tell those from their own noise
    SIZE = auto()  # the image is too small for that; only its description says so


_PERHAPS: dict[Doubt | None, str] = {
    Doubt.LEVELS: "uneven",
    Doubt.STRIPES: "striped",
    Doubt.SHARED: "with a fixed pattern",
    Doubt.BANDS: "with other components",
    Doubt.FEW_BANDS: "with other components",
}


@dataclass(frozen=True)
class GaussianModel:
    """ε = mixing × (level × √response(brightness) × white noise filtered by √power), then clipped.

    The bracket holds C independent sources. Without `mixing` they are the channels, and each follows its own
    brightness. With it, all follow the mean of the channels.

    `polarised` and `correlation` tie the sources together. `level` and `power` are then those of each source
    on its own, and the draws are exact.
    """

    level: np.ndarray  # (1 or C, 1, 1), or a map
    power: np.ndarray | None = None  # (1 or C, H, W) with a mean of one; None if white
    mixing: np.ndarray | None = None  # (channel, source)
    responses: tuple[Response | None, ...] = ()  # by source; empty if none has one
    clipping: Clipping | None = None
    uncertainty: float = 0.0  # the relative standard error of an estimated power
    alternative: "GaussianModel | None" = None  # a stronger noise that explains the image too
    traits: tuple[str, ...] = ()  # of the spectrum, in words
    doubt: Doubt | None = None
    polarised: Polarised | None = None  # the spectra of T, E and B, which the white noise is filtered by
    correlation: np.ndarray | None = None  # (C, C, H, W) or (C, C, 1, 1): rows of length one that mix it

    @property
    def follows_signal(self) -> bool:
        return bool(self.responses) or self.clipping is not None

    def on(self, brightness: np.ndarray | None, is_blurred: bool = False) -> "LocalGaussian":
        """This noise on a signal of (C, H, W). If `is_blurred`, that is the observation's local mean."""
        if not self.follows_signal:
            return LocalGaussian(self, self.level)
        assert brightness is not None
        level = self._levels_at(brightness)
        if self.clipping is None:
            return LocalGaussian(self, level, brightness)
        sigma = self.channel_sigma(level)
        signal = self.clipping.signal(brightness, sigma) if is_blurred else brightness
        shift, left = self.clipping.effect(signal, sigma)
        left = left if self.mixing is None else left.mean(0, keepdims=True)
        return LocalGaussian(self, level * np.sqrt(left), brightness, shift, sigma)

    def channel_sigma(self, level: np.ndarray) -> np.ndarray:
        if self.mixing is None:
            return level
        if self.correlation is not None:
            return np.sqrt((self._roots(level) ** 2).sum(1))
        variances = np.broadcast_to(level, (len(self.mixing), *level.shape[1:])) ** 2
        return np.sqrt(np.einsum("ck,khw->chw", self.mixing**2, variances))

    def averaged(self, exposures: int) -> "GaussianModel":
        """The noise of the mean of so many independent exposures."""
        clipping = self.clipping and replace(self.clipping, exposures=self.clipping.exposures * exposures)
        alternative = self.alternative and self.alternative.averaged(exposures)
        return replace(self, level=self.level / exposures**0.5, clipping=clipping, alternative=alternative)

    def scaled(self, factor: float | np.ndarray) -> "GaussianModel":
        """With its standard deviation multiplied by that."""
        alternative = self.alternative and self.alternative.scaled(factor)
        return replace(self, level=self.level * factor, alternative=alternative)

    def _roots(self, level: np.ndarray) -> np.ndarray:
        """(C, C, …): what takes white noise to the channels at each pixel."""
        assert self.mixing is not None
        tied = np.eye(len(self.mixing))[..., None, None] if self.correlation is None else self.correlation
        return np.tensordot(self.mixing, level[:, None] * tied, 1)

    def _levels_at(self, brightness: np.ndarray) -> np.ndarray:
        if not self.responses:
            return self.level
        drivers = brightness if self.mixing is None else [brightness.mean(0)] * len(brightness)
        variances = [
            np.ones_like(driver) if response is None else response.variance(driver)
            for response, driver in zip(self.responses, drivers, strict=True)
        ]
        return self.level * np.sqrt(variances)


@dataclass(frozen=True)
class LocalGaussian:
    """A model on one signal, where it is Gaussian noise with a map of levels and a shift."""

    model: GaussianModel
    level: np.ndarray  # of each source, after any clipping
    brightness: np.ndarray | None = None
    shift: np.ndarray | None = None  # what clipping adds to the mean
    unclipped: np.ndarray | None = None  # each channel's σ before clipping

    @property
    def sigma(self) -> np.ndarray:
        """Of each channel, before any clipping."""
        return self.model.channel_sigma(self.level) if self.unclipped is None else self.unclipped

    def sample(
        self, count: int, shape: tuple[int, ...], generator: torch.Generator, geometry: Geometry
    ) -> Tensor:
        noise = torch.randn(count, *shape, generator=generator, dtype=torch.float32, device=generator.device)
        power, level, mixing = self._tensors
        if self.model.correlation is not None:
            rows = torch.from_numpy(self.model.correlation).to(noise)
            noise = torch.stack([(row * noise).sum(1) for row in rows], 1)
        if self.model.polarised is not None:
            noise = self.model.polarised.colour(noise, geometry)
        elif power is not None:
            noise = geometry.colour(noise, power)
        noise = noise.to(level.dtype).mul_(level.to(noise.device))
        return noise if mixing is None else (mixing.to(noise) @ noise.flatten(2)).view_as(noise)

    def describe(self) -> str:
        """One plain line."""
        model, sigma = self.model, self.sigma
        sigma = sigma[sigma.any(axis=(1, 2))] if sigma.any() else sigma
        typical, (low, high) = np.sqrt(np.mean(sigma**2)), np.percentile(sigma[:, ::4, ::4], [2, 98])
        where = "time" if model.level.shape[1] == 1 else "place"
        causes = ["brightness"] * bool(model.responses) + [where] * (model.level.shape[1:] != (1, 1))
        parts = [*(model.traits or ["white"]), f"sigma {typical:.3g}"]
        if high > 1.2 * low:
            parts[-1] += f" ({low:.3g} to {high:.3g} with {' and '.join(causes or ['the channel'])})"
        parts += ["correlated between channels"] * (model.mixing is not None or model.correlation is not None)
        parts += ["clipped"] * (model.clipping is not None)
        if model.alternative is not None:
            parts += [f"perhaps {_PERHAPS.get(model.doubt, 'correlated')}"]
        parts += ["too few pixels to tell more"] * (model.doubt in (Doubt.GAPS, Doubt.SIZE))
        return ", ".join(parts)

    @cached_property
    def _tensors(self) -> tuple[Tensor | None, Tensor, Tensor | None]:
        power, mixing = self.model.power, self.model.mixing
        size = self.level.max() * (1 if mixing is None else np.abs(mixing).max())
        dtype = torch.float64 if 0 < size < 1e-30 or size > 1e30 else torch.float32
        return (
            None if power is None else torch.from_numpy(power),
            torch.tensor(self.level, dtype=dtype),
            None if mixing is None else torch.tensor(mixing, dtype=dtype),
        )
