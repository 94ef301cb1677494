"""To an image whose noise is even and has no bias, and back.

Counts go through Anscombe's transform and its unbiased inverse (Mäkitalo and Foi, 2013).
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy
from torch import Tensor

from ..noise.response import Photons
from ..noise.sampler import Sampler

_RATES = np.concatenate([[0], np.geomspace(0.005, 100, 80)])  # beyond them, the tables are flat
_COUNTS = np.arange(180)
_CHANCES = np.exp(xlogy(_COUNTS, _RATES[:, None]) - _RATES[:, None] - gammaln(_COUNTS + 1))
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(11)


class Stabilised:
    def __init__(self, sampler: Sampler) -> None:
        assert sampler.gaussian is not None
        assert sampler.covariance is not None
        self._local, self._observation = local, observation = sampler.gaussian, sampler.observation
        self._transforms, level = {}, sampler.covariance.level.clone()
        for channel, law in enumerate(local.model.responses):
            if isinstance(law, Photons) and sampler.variance[channel] > 0 and local.brightness is not None:
                transform = self._transforms[channel] = Anscombe(law)
                others = local.level[channel] / np.sqrt(law.variance(local.brightness[channel]))
                level[channel] = observation.tensor(others * transform.spread(local.brightness[channel]))
        self.covariance, self._plain = replace(sampler.covariance, level=level), sampler.covariance

    def draw(self, noise: Tensor) -> Tensor:
        """A draw of the noise, with the level that it has after `forward`."""
        return (
            noise * (self.covariance.level / self._plain.level).nan_to_num(0) if self._transforms else noise
        )

    def forward(self, image: Tensor) -> Tensor:
        image, observation = image.clone(), self._observation
        for channel, transform in self._transforms.items():
            values = observation.offset[channel] + observation.scale[channel] * image[channel].cpu().numpy()
            image[channel] = observation.tensor(transform.forward(values))
        return image

    def inverse(self, means: Tensor) -> Tensor:
        """The signal whose observations have these means after `forward`."""
        observation, clipping = self._observation, self._local.model.clipping
        if not self._transforms and clipping is None:
            return means
        planes = observation.offset + observation.scale * means.cpu().numpy()
        for channel, transform in self._transforms.items():
            planes[channel] = transform.inverse(means[channel].cpu().double().numpy())
        planes = planes if clipping is None else clipping.signal(planes, self._local.sigma)
        return observation.tensor((planes - observation.offset) / observation.scale)


class Anscombe:
    def __init__(self, law: Photons) -> None:
        self._law, self._read = law, law.read / law.gain
        self._knee = self._read**2 + 3 / 8
        values = self._of_counts(_COUNTS[:, None] + self._read * _NODES)
        chances = _CHANCES[..., None] * _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        self._means = (chances * values).sum((1, 2))
        self._spreads = np.sqrt((chances * (values - self._means[:, None, None]) ** 2).sum((1, 2)))

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._of_counts((values - self._law.offset) / self._law.gain)

    def spread(self, brightness: np.ndarray) -> np.ndarray:
        """The transformed noise's standard deviation: one, but for the fewest counts."""
        return np.interp(self._law.counts(brightness), _RATES, self._spreads)

    def inverse(self, means: np.ndarray) -> np.ndarray:
        """The signal whose transformed counts have these means."""
        bias = np.interp(means, self._means, _RATES - self._to_counts(self._means))
        return self._law.offset + self._law.gain * (self._to_counts(means) + bias)

    def _of_counts(self, counts: np.ndarray) -> np.ndarray:
        """Zero at zero, and straight below it, where the root would end."""
        return 2 * counts / (np.sqrt(np.maximum(counts, 0) + self._knee) + np.sqrt(self._knee))

    def _to_counts(self, values: np.ndarray) -> np.ndarray:
        return values * np.sqrt(self._knee) + np.maximum(values, 0) ** 2 / 4
