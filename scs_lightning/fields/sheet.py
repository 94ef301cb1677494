"""An observation's fields on a periodic grid, where they have Fourier modes."""

import torch
from torch import Tensor

from ..cpu.fft import fast_length
from .observation import Observation
from .polar import Polar

_MARGIN = 32


class Sheet:
    """Holes and margins are filled by one linear map, which every field goes through alike."""

    def __init__(self, observation: Observation, periodic: bool) -> None:
        self._observation = observation
        height, width = shape = observation.shape[1:]
        size = shape if periodic else (fast_length(height + _MARGIN), fast_length(width + _MARGIN))
        self._canvas = observation.geometry.canvas(shape, size, periodic, observation.good)
        self.real = torch.from_numpy(self._canvas.weights.any(0)).to(observation.device)
        self.polar = Polar(size, observation.device)

    def lay(self, image: Tensor) -> Tensor:
        return self._canvas.spread(self._canvas.level(image[None]))[0]

    def crop(self, laid: Tensor) -> Tensor:
        _, height, width = self._observation.shape
        return laid[..., :height, :width]

    def masked(self, image: Tensor) -> Tensor:
        return image if self._observation.good is None else image * self._observation.good
