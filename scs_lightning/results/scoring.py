"""The metrics of one separation, against its reference."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torchmetrics.metric import Metric

from ..errors import InputError
from ..methods.problem import Problem
from ..metrics import PSNR, FeatureRMSE, WPHError
from ..representations import WPH, ConvNet
from ..representations.base import encoder_for
from ..representations.encoder import Encoder, Statistics
from ..representations.wavelets.representation import WaveletRepresentation
from ..representations.wph.encoder import WPHEncoder
from ..representations.wph.representation import wph_encoder


class Scorer:
    """Takes images on the observation's own scale. Only pixels good in both images count."""

    def __init__(self, problem: Problem, reference: Tensor) -> None:
        observation, representation = problem.observation, problem.representation
        reference = reference.to(observation.device)
        good = ~reference.isnan() if observation.good is None else observation.good & ~reference.isnan()
        if not good.flatten(1).any(1).all():
            raise InputError("The reference has no good pixel where the image has one. Give the clean image.")
        self._observed, shared = observation.pixels, observation
        if problem.model.taken_out:  # a larger impulse would overflow the statistics' squares
            self._observed = observation.on_scale(problem.model.as_given(observation)).clamp(-1e8, 1e8)
        if not (good.all() if observation.good is None else good.equal(observation.good)):
            shared = replace(observation, good=good)

        # One unit for all channels, near enough to one for float32.
        unit = float(observation.scale.max())
        self._gain = observation.tensor(observation.scale / unit)
        self._shift = observation.tensor((observation.offset - observation.offset.mean()) / unit)
        self._reference = (reference * self._gain + self._shift).where(good, torch.nan)
        self._reference[torch.from_numpy(observation.blank)] = torch.nan
        # Each rank scores its own images, so nothing may be pooled across ranks.
        self._psnr = PSNR(observation.data_range and observation.data_range / unit, sync_on_compute=False)

        self._wph: WPHError | None = None
        self._features: FeatureRMSE | None = None
        reference = reference.where(good, 0)
        if any(observation.geometry.scales(observation.shape[1:])):
            periodic = not isinstance(representation, WaveletRepresentation) or representation.periodic
            wph = representation if isinstance(representation, WPH) else WPH(periodic=periodic)
            is_own = isinstance(problem.encoder, WPHEncoder) and not problem.encoder.cross
            reusable = shared is observation and is_own
            self._wph_encoder: Encoder = problem.encoder if reusable else wph_encoder(wph, shared.domain)
            self._wph = WPHError(wph, sync_on_compute=False)
            self._truth, self._noisy = map(self._wph_encoder.report, (reference, observation.pixels))
        if isinstance(representation, ConvNet):
            self._features_encoder = encoder_for(representation, shared.domain)
            self._features = FeatureRMSE(representation, sync_on_compute=False)
            self._true_features = self._features_encoder.report(reference)

    @torch.no_grad()
    def __call__(self, image: Tensor) -> dict[str, float]:
        scores = {"psnr": _once(self._psnr, image * self._gain + self._shift, self._reference)}
        if self._wph is not None:
            errors = _once(self._wph, self._wph_encoder.report(image), self._truth, self._noisy)
            scores |= {f"error_{key}": error for key, error in errors.items()}
        if self._features is not None:
            features = self._features_encoder.report(image)
            scores["rmse_features"] = _once(self._features, features, self._true_features)
        return {name: float(score) for name, score in scores.items()}

    def summary(self, signal: Tensor, denoised: Tensor | None) -> dict[str, float]:
        before, after = self(self._observed), self(signal)
        psnr = {"psnr_noisy": before.pop("psnr"), "psnr_signal": after.pop("psnr")}
        psnr["psnr_denoised"] = psnr["psnr_signal"] if denoised is None else self(denoised)["psnr"]
        return psnr | after | {f"{name}_noisy": score for name, score in before.items()}


def _once(metric: Metric, *inputs: Tensor | Statistics) -> Any:
    metric.reset()
    metric.update(*inputs)
    return metric.compute()
