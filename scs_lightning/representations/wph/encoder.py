"""WPH bound to one domain."""

import torch
from torch import Tensor

from ..encoder import Statistics
from ..wavelets.encoder import WaveletEncoder, floored
from ..wavelets.layout import Layout
from ..wavelets.tuned import Tuned
from .plain import PlainTransform


def normalisation(first: Tensor, second: Tensor | None = None) -> Statistics:
    """The paper's divisor of each coefficient, from S11 of shape (…, J, L), or from that of two maps."""
    power = first if second is None or second is first else first.sqrt() * second.sqrt()
    second = first if second is None else second
    fine, coarse = torch.triu_indices(power.shape[-2], power.shape[-2], 1, device=power.device)
    c01 = first[..., fine, :, None].sqrt() * second[..., coarse, None, :].sqrt()
    return {"S11": power, "S00": power, "S01": power, "C01": c01}


def loss_weights(power: Tensor, noise_power: Tensor) -> Statistics:
    """The paper's normalisation, squared and inverted, from the S11 of the target and of the noise."""
    return {key: divisor**-2 for key, divisor in normalisation(floored(power, noise_power)).items()}


def centred(statistics: Statistics, layout: Layout) -> Statistics:
    """S01 and C01 as covariances. Over a whole periodic image w has no mean, but over a part it has."""
    if layout.is_whole:
        return statistics
    modulus, mean = (statistics["S11"] - statistics["S00"]).clamp_min(1e-30).sqrt(), statistics["mean"].conj()
    result = {**statistics, "S01": statistics["S01"] - modulus * mean}
    if "C01" in statistics:
        fine, coarse = torch.triu_indices(mean.shape[-2], mean.shape[-2], 1, device=mean.device)
        result["C01"] = statistics["C01"] - modulus[..., fine, :, None] * mean[..., coarse, None, :]
    return result


class WPHEncoder(WaveletEncoder):
    power_key = "S11"

    def plain(self, layout: Layout, between_channels: bool) -> PlainTransform:
        return PlainTransform(layout, "C01" in self.classes, self.domain.tensor(0), between_channels)

    def tuned(self, layout: Layout) -> Tuned:
        from .tuned import TunedTransform  # needs numba

        return TunedTransform(layout, "C01" in self.classes)

    def divisors(self, first: Tensor, second: Tensor) -> Statistics:
        return normalisation(first, second)

    def reported(self, statistics: Statistics, layout: Layout) -> Statistics:
        return centred(statistics, layout)
