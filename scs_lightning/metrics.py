"""Metrics for any training loop. Each scores every image on its own, and gives the mean over images."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics.metric import Metric

from .errors import InputError
from .errors.checks import instance_of
from .fields.arrays import squared
from .fields.observation import Observation
from .representations import WPH, ConvNet
from .representations.encoder import Statistics
from .representations.gradients import wide_sum
from .representations.wavelets.encoder import SMALLEST_POWER
from .representations.wph.encoder import normalisation
from .representations.wph.representation import wph_encoder

__all__ = ["PSNR", "FeatureRMSE", "WPHError"]


def _batches(*images: Tensor) -> list[Tensor]:
    """Each of (H, W), (C, H, W) or (N, C, H, W), as the last."""
    if images[0].ndim not in (2, 3, 4) or any(image.shape != images[0].shape for image in images):
        shapes = ", ".join(str(tuple(image.shape)) for image in images)
        raise InputError(
            f"The images have shapes {shapes}. Give one shape: (H, W), (C, H, W) or (N, C, H, W)."
        )
    return [torch.as_tensor(image).detach()[(None,) * (4 - image.ndim)] for image in images]


class _MeanOverImages(Metric):
    is_differentiable = False
    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, shape: tuple[int, ...] = (), **options: Any) -> None:
        super().__init__(**options)
        self.add_state("total", torch.zeros(shape), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros(()), dist_reduce_fx="sum")

    def _add(self, score: Tensor) -> None:
        self.total = self.total + score.to(self.total)
        self.count = self.count + 1

    def compute(self) -> Any:
        return self.total / self.count

    def plot(self, val: Any = None, ax: Any = None) -> Any:
        return self._plot(val, ax)


class PSNR(_MeanOverImages):
    """The mean over images of 10 log₁₀(peak²/MSE), as benchmarks report it. torchmetrics' own pools the MSE.

    Args:
        data_range: The peak. None takes each target's max − min.

    Example:
        >>> round(scs.metrics.PSNR(data_range=10)(torch.ones(4, 4), torch.zeros(4, 4)).item())
        20
    """

    higher_is_better = True

    def __init__(self, data_range: float | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.data_range = data_range

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Pixels where the target is NaN are left out."""
        for estimate, truth in zip(*_batches(preds, target), strict=True):
            dtype = torch.promote_types(torch.result_type(estimate, truth), torch.float32)
            estimate, truth = estimate.to(dtype), truth.to(dtype)
            if (unknown := truth.isnan()).any():
                estimate, truth = estimate[~unknown], truth[~unknown]
            peak = self.data_range or truth.max() - truth.min()
            self._add(-10 * (wide_sum(((estimate - truth) / peak).square()) / truth.numel()).log10())


class WPHError(_MeanOverImages):
    """‖φ(preds) − φ(target)‖ / ‖φ(target)‖ for each WPH class. `compute` gives a dict by class.

    Args:
        representation: The WPH to use. None is the default one.

    Example:
        >>> round(scs.metrics.WPHError()(2 * torch.tensor(x), torch.tensor(x))["S11"].item())
        3
    """

    higher_is_better = False

    def __init__(self, representation: WPH | None = None, **options: Any) -> None:
        representation = representation or WPH()
        instance_of("WPHError's representation", representation, WPH, "WPH(), or leave it out")
        classes = [key for key in representation.classes if key != "C01" or representation.scales != 1]
        super().__init__((len(classes),), **options)
        self.representation, self.classes = representation, classes

    def update(
        self,
        preds: Tensor | Statistics,
        target: Tensor | Statistics,
        noisy: Tensor | Statistics | None = None,
    ) -> None:
        """Takes images, or the statistics of one image each. Pixels where the target is NaN are left out.

        Coefficients are normalised by the S11 of `noisy`, as in the paper, or without it by the target's.
        """
        noisy = target if noisy is None else noisy
        if isinstance(preds, dict) and isinstance(target, dict) and isinstance(noisy, dict):
            self._add(self._errors(preds, target, noisy))
            return
        for estimate, truth, observed in zip(*_batches(preds, target, noisy), strict=True):  # type: ignore[arg-type]
            clean = Observation.of(truth).to(truth.device)
            encoder = wph_encoder(self.representation, clean.domain)
            images = (clean.normalise(image, "An image") for image in (estimate, truth, observed))
            self._add(self._errors(*map(encoder.report, images)))

    def _errors(self, estimate: Statistics, truth: Statistics, noisy: Statistics) -> Tensor:
        estimate, truth, noisy = (
            {k: torch.as_tensor(v) for k, v in s.items()} for s in (estimate, truth, noisy)
        )
        power = noisy["S11"]
        divisors = normalisation(power.clamp_min(SMALLEST_POWER * (float(power.max()) or 1)))
        ratios = [
            squared((estimate[key] - truth[key]) / divisors[key]).sum()
            / squared(truth[key] / divisors[key]).sum()
            for key in self.classes
        ]
        return torch.stack(ratios).sqrt()

    def compute(self) -> dict[str, Tensor]:
        return dict(zip(self.classes, super().compute(), strict=True))


class FeatureRMSE(_MeanOverImages):
    """The root mean square error of a ConvNet's 64 features. Floats are read as 0–1.

    Args:
        representation: The ConvNet to use. None is the default one.

    Example:
        >>> scs.metrics.FeatureRMSE()({"features": torch.ones(64)}, {"features": torch.zeros(64)})
        tensor(1.)
    """

    higher_is_better = False

    def __init__(self, representation: ConvNet | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.representation = representation or ConvNet()

    def update(self, preds: Tensor | Statistics, target: Tensor | Statistics) -> None:
        """Takes images, or the statistics of one image each."""
        pairs: Any = [(preds, target)]
        if isinstance(preds, Tensor) and isinstance(target, Tensor):
            images = zip(*_batches(preds, target), strict=True)
            pairs = (map(self.representation.statistics, pair) for pair in images)
        for estimate, truth in pairs:
            self._add(torch.as_tensor(estimate["features"] - truth["features"]).square().mean().sqrt())
