"""WPH bound to one observation: a fast frame for the loss, and an exact one for what is reported."""

from contextlib import nullcontext
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...cpu.fft import fast_length
from ...cpu.threads import thread_count, torch_threads
from ...fields.geometry import Shape
from ...fields.observation import Observation
from ..encoder import Encoder, Statistics
from .frame import Frame, exact_size, fast_size
from .plain import PlainTransform
from .tuned import TunedTransform
from .wavelets import Pyramid

SMALLEST_POWER = 1e-12  # on the scale of an image of unit variance: rounding error lies below


def normalisation(power: Tensor) -> Statistics:
    """The paper's divisor of each coefficient, from S11 of shape (…, J, L)."""
    fine, coarse = torch.triu_indices(power.shape[-2], power.shape[-2], 1, device=power.device)
    cross = power[..., fine, :, None].sqrt() * power[..., coarse, None, :].sqrt()
    return {"S11": power, "S00": power, "S01": power, "C01": cross}


def loss_weights(power: Tensor, noise_power: Tensor) -> Statistics:
    """The paper's normalisation, squared and inverted, from the S11 of the target and of the noise."""
    # A band with far less power than the noise, as in a clean synthetic image, must not swamp the loss.
    divisors = normalisation(torch.maximum(power, 0.1 * noise_power + SMALLEST_POWER))
    return {key: divisor**-2 for key, divisor in divisors.items()}


def centred(statistics: Statistics, frame: Frame) -> Statistics:
    """S01 and C01 as covariances. Over a whole periodic image w has no mean, but over a part it has."""
    if frame.is_whole:
        return statistics
    modulus, mean = (statistics["S11"] - statistics["S00"]).clamp_min(1e-30).sqrt(), statistics["mean"].conj()
    result = {**statistics, "S01": statistics["S01"] - modulus * mean}
    if "C01" in statistics:
        fine, coarse = torch.triu_indices(mean.shape[-2], mean.shape[-2], 1, device=mean.device)
        result["C01"] = statistics["C01"] - modulus[..., fine, :, None] * mean[..., coarse, None, :]
    return result


class WPHEncoder(Encoder):
    pixels_at_once = 2**17
    ignores_mean = True
    per_channel = True

    def __init__(
        self,
        wph: torch.nn.Module,
        observation: Observation,
        scales: int,
        angles: int,
        classes: tuple[str, ...],
        periodic: bool,
    ) -> None:
        super().__init__(wph, observation)
        self.scales, self.angles, self.classes, self.periodic = scales, angles, classes, periodic
        self._shape = observation.shape[1:]
        self.has_own_threads = observation.device.type == "cpu"
        self.frame = self.new_frame(fast_size(self._shape, periodic))

    def new_frame(self, size: Shape, oversampling: int = 0) -> Frame:
        pyramid = Pyramid(size, self.scales, self.angles, oversampling)
        return Frame(self.observation.geometry, self._shape, pyramid, self.periodic, self.observation.good)

    def _transform_on(self, frame: Frame) -> PlainTransform | TunedTransform:
        cross = "C01" in self.classes
        if self.has_own_threads and all(fast_length(side) == side for side in frame.pyramid.shape):
            return TunedTransform(frame, cross)
        return PlainTransform(frame, cross, self.observation.pixels)

    @cached_property
    def _transform(self) -> PlainTransform | TunedTransform:
        return self._transform_on(self.frame)

    @cached_property
    def _exact(self) -> tuple[Frame, PlainTransform | TunedTransform]:
        frame = self.new_frame(exact_size(self._shape, self.scales, self.periodic), oversampling=1)
        return frame, self._transform_on(frame)

    def release(self) -> None:
        if isinstance(self._transform, TunedTransform):
            self._transform.release()

    def embed(self, images: Tensor) -> Tensor:
        return self.frame.embed(images)

    def encode(self, embedded: Tensor) -> Statistics:
        statistics = self._transform(embedded)
        # S11 is always kept, because it normalises the other classes.
        return {key: statistics[key] for key in dict.fromkeys(("S11", *self.classes))}

    def measure(self, embedded: Tensor) -> Statistics:
        return self.encode(embedded) if self.has_own_threads else super().measure(embedded)

    def fitted(self, statistics: Statistics) -> Statistics:
        return {key: statistics[key] for key in self.classes}

    def weights(self, target: Statistics, noise: Tensor) -> Statistics:
        return self.fitted(loss_weights(target["S11"], self.of(noise)["S11"]))

    def _add_misfit(
        self, embedded: Tensor, noise: Tensor, target: Statistics, weights: Statistics, gradient: Tensor
    ) -> Tensor:
        if isinstance(self._transform, TunedTransform):
            return self._transform.add_misfit(embedded, noise, target, weights, gradient)
        return super()._add_misfit(embedded, noise, target, weights, gradient)

    @torch.no_grad()
    def report(self, image: Tensor) -> Statistics:
        frame, transform = self._exact
        # The plain form's FFTs of awkward sizes are slow enough to be worth torch's own threads.
        with torch_threads(thread_count()) if isinstance(transform, PlainTransform) else nullcontext():
            statistics = centred(transform(frame.embed(image[None])), frame)
        return {key: statistics[key][0] for key in dict.fromkeys(("S11", *self.classes))}

    def to_units(self, values: np.ndarray) -> np.ndarray:
        return values * self.observation.scale.reshape(-1, *[1] * (values.ndim - 1)) ** 2
