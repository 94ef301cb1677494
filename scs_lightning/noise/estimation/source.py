"""One independent source of noise: a channel, or a direction in colour."""

from dataclasses import dataclass, replace

import numpy as np

from ..response import Curve, Photons, Response

STRIPES = ("striped along rows", "striped along columns")


@dataclass(frozen=True)
class Source:
    variance: np.ndarray  # (1, 1), or a map
    power: np.ndarray | None = None  # with a mean of one, as the geometry lays it out
    response: Response | None = None
    traits: tuple[str, ...] = ()
    uncertainty: float = 0.0  # what the scene's own detail adds to the relative error of its power
    is_a_guess: bool = False  # whether a power law was taken from its floor, for want of better evidence

    @property
    def is_even_and_white(self) -> bool:
        return self.response is None and self.power is None and self.variance.size == 1

    def times(self, factor: float) -> "Source":
        """With that many times the power. A law of counts keeps it in its gain, which must be true."""
        if isinstance(self.response, Photons):
            return replace(self, response=replace(self.response, gain=self.response.gain * factor))
        return replace(self, variance=self.variance * factor)

    def on(self, brightness: np.ndarray) -> np.ndarray:
        """The variance at each pixel, or (1, 1) if that is even."""
        return self.variance * (1 if self.response is None else self.response.variance(brightness))

    def with_even_noise(self, power: np.ndarray, brightness: np.ndarray) -> "Source":
        """Plus a noise of that spectrum that is alike everywhere, and so evens out the levels."""
        law, own = self.response, float(self.on(brightness).mean())
        total = own * (1 if self.power is None else self.power) + power
        level = float(total.mean())
        kept = own / level
        if isinstance(law, Curve):
            law = replace(law, variances=kept * law.variances / law.variance(brightness).mean() + 1 - kept)
        place = level * (kept * self.variance / (self.variance.mean() + 1e-60) + 1 - kept)
        return Source(place, (total / level).astype(np.float32), law, (*self.traits, "correlated"))

    def with_stripes(self, stripes: list[float], brightness: np.ndarray) -> "Source":
        """Plus offsets of those variances in each row and in each column."""
        if not any(stripes):
            return self
        (height, width), own = brightness.shape, float(self.on(brightness).mean())
        power = own * (np.ones((height, width)) if self.power is None else self.power)
        power[:, 0] += width * stripes[0]
        power[0] += height * stripes[1]
        return replace(
            self,
            variance=self.variance * power.mean() / own if own else np.full((1, 1), power.mean()),
            power=(power / power.mean()).astype(np.float32),
            traits=(*self.traits, *(words for words, found in zip(STRIPES, stripes, strict=True) if found)),
        )
