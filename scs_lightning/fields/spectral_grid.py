"""An observation's fields laid where they have modes."""

import torch
from torch import Tensor

from .observation import Observation


class SpectralGrid:
    """Holes and margins are filled by one linear map, which every field goes through alike."""

    def __init__(self, observation: Observation, periodic: bool, margin: int = 0) -> None:
        self._observation = observation
        shape, good, device = observation.shape[1:], observation.good, observation.device
        self._padding, self.bins = observation.geometry.modes(shape, periodic, good, device, margin)
        self.real = torch.from_numpy(self._padding.weights.any(0)).to(observation.device)

    def lay(self, image: Tensor) -> Tensor:
        return self._padding.pad(self._padding.detrend(image[None]))[0]

    def pad(self, image: Tensor) -> Tensor:
        """`lay` without taking any trend out, so that `crop` gives the image back."""
        return self._padding.pad(image[None])[0]

    def crop(self, laid: Tensor) -> Tensor:
        _, height, width = self._observation.shape
        return laid[..., :height, :width]

    def masked(self, image: Tensor) -> Tensor:
        return image if self._observation.good is None else image * self._observation.good
