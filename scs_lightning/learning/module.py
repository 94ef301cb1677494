"""One network for a set, as a LightningModule. Under DDP each rank has its own images."""

import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.callbacks import Timer
from torch import Tensor

from ..errors import InputError, InputWarning
from ..errors.checks import finite_number, whole_number
from ..formats.configs import FORMAT_VERSION, check_format_version
from ..noise import Noise
from ..noise.streams import new_generator
from ..restorers.trained.denoiser import TrainedDenoiser, denoiser_of
from ..restorers.trained.traits import TRAITS, no_ranges
from ..restorers.trained.unet import BLOCK, UNet
from .crops import Crops, crops_of
from .examples import ImageSet
from .muon import Muon
from .pool import Pool
from .validation import Exam

EPOCH = 250  # steps, after which the lessons are renewed and the network is scored and saved
_WARM_UP, _DECAY = 30, 0.7  # steps; the last share of the schedule, over which the rates fall to zero
_ADAMS_SHARE = 0.07  # of Muon's rate
# The loss is the logarithm of each crop's error plus this, so that it follows the mean PSNR over images.
_LEAST_ERROR = 0.1
# The pixels trained on, for each one of new lessons: at first, and once that has risen by one in each epoch.
_REUSE = 8, 40
_FIRST_LESSONS, _LATER_LESSONS = 0.1, 0.25  # the most of `max_time` that they take, and of the time so far
_CLOSING = 0.01  # of `max_time`: it is left for the last validation and checkpoint
_EXAMS, _ENOUGH_TO_HOLD_OUT = 4, 100  # images


@dataclass
class Recipe:
    """The network and its training. The defaults suit a CPU.

    Args:
        width: The network's channels. The time for an image grows with its square.
        batch: The crops of each step, on each rank.
        crop: Their side in pixels, a multiple of 4.
        learning_rate: The angle by which a step turns the hidden weights, at its peak.
        pool_megabytes: The memory of each rank for the images in hand.
    """

    width: int = 64
    batch: int = 16
    crop: int = 56
    learning_rate: float = 0.008
    pool_megabytes: int = 256

    def __post_init__(self) -> None:
        for name, least in (("width", 4), ("batch", 1), ("crop", 16), ("pool_megabytes", 1)):
            whole_number(name, getattr(self, name), least)
        if self.crop % BLOCK:
            raise InputError(f"crop is {self.crop}. Give a multiple of {BLOCK}.")
        if not 0 < finite_number("learning_rate", self.learning_rate) < 1:
            raise InputError(
                f"learning_rate is {self.learning_rate}. Give a number between 0 and 1, such as 0.008."
            )


class DenoiserTraining(LightningModule):
    """Minimises E log ‖network(x̃ + ε) − ε‖² over crops, where x̃ is an estimate of an image's signal.

    The rates fall to zero at the Trainer's `max_steps`, `max_epochs` or `max_time`, whichever comes first.
    """

    def __init__(self, images: ImageSet, noise: Noise, are_clean: bool, recipe: Recipe, seed: int) -> None:
        super().__init__()
        if are_clean and not noise.describes_level():
            raise InputError("Clean images do not show the noise. Give it, as in GaussianNoise(sigma=25).")
        self.images, self.are_clean, self.recipe, self.seed = images, are_clean, recipe, seed % 2**32
        self.network = UNet(recipe.width, new_generator(seed, "network"))
        self.progress = 0.0
        self._noise = str(noise) if noise.describes_level() else "a noise estimated in each"
        self._state: dict[str, Any] = {"format_version": FORMAT_VERSION, "ranges": no_ranges(), "steps": 0}
        self._state |= {
            "position": 0,
            "pixels": 0,
            "seconds_of_lessons": 0.0,
            "left_out": 0,
            "val_error": None,
        }

    def get_extra_state(self) -> dict[str, Any]:
        return self._state

    def set_extra_state(self, state: dict[str, Any]) -> None:
        check_format_version(state["format_version"], "The checkpoint")
        self._state = state

    def denoiser(self) -> TrainedDenoiser:
        state, known = self._state, zip(TRAITS, self._state["ranges"].tolist(), strict=True)
        if (state["val_error"] or 0) >= 1:
            message = (
                "The denoiser has not learned enough: it leaves its own images worse. Train it for longer."
            )
            warnings.warn(message, InputWarning, stacklevel=3)
        trained_on = {
            "images": len(self.images) - state["left_out"],
            "clean": self.are_clean,
            "noise": self._noise,
        }
        trained_on |= {"steps": state["steps"], "val_error": state["val_error"]}
        return denoiser_of(self.network, trained_on | {"ranges": {k: v for k, v in known if isfinite(v[0])}})

    def configure_optimizers(self) -> Muon:
        rate = self.recipe.learning_rate
        return Muon(self.network.hidden_weights(), self.network.parameters(), rate, _ADAMS_SHARE * rate)

    def setup(self, stage: str) -> None:
        if self.trainer.precision not in ("32-true", "bf16-mixed", "16-mixed"):
            raise InputError(f"precision is {self.trainer.precision}. Leave it out, or give a mixed one.")
        order = np.random.default_rng(self.seed).permutation(len(self.images))
        self._examined, self._exams = order[-_EXAMS:].tolist(), list[Exam]()
        order = order[:-_EXAMS] if len(order) >= _ENOUGH_TO_HOLD_OUT else order
        ranks = self.trainer.world_size
        share = (
            order[self.global_rank :: ranks] if len(order) >= 2 * ranks else np.roll(order, self.global_rank)
        )
        self._pool = Pool(
            self.images, share.tolist(), self.are_clean, self.recipe.pool_megabytes * 2**20, self.seed
        )
        self._timer = next((each for each in self.trainer.callbacks if isinstance(each, Timer)), None)  # type: ignore[attr-defined]

    def on_train_start(self) -> None:
        self._pool.position, self._steps = self._state["position"], self.trainer.estimated_stepping_batches

    def train_dataloader(self) -> "_Epoch":
        return _Epoch(self)

    def batches(self) -> Iterator[Crops]:
        self._renew_lessons()
        chance = np.random.default_rng([self.seed, self.global_rank, self.global_step])
        self._started, self._crops = time.monotonic(), 0
        for _ in range(EPOCH):
            yield crops_of(
                self._pool.choose(self.recipe.batch, chance), self.recipe.crop, self.are_clean, chance
            )

    def _renew_lessons(self) -> None:
        state, recipe, start = self._state, self.recipe, time.monotonic()
        reuse = min(_REUSE[0] + self.current_epoch, _REUSE[1])
        pixels = min(EPOCH, self._steps) * recipe.batch * recipe.crop**2 / reuse
        elapsed, limit = self._clock()
        seconds = _FIRST_LESSONS * limit + _LATER_LESSONS * elapsed - state["seconds_of_lessons"]
        if not self._pool:  # after a checkpoint, as many as there were
            pixels, seconds = max(pixels, state["pixels"]), _FIRST_LESSONS * limit
        self._pool.renew(pixels, seconds, self.network if self.global_step else None, self.device)
        state["seconds_of_lessons"] += time.monotonic() - start
        state |= {"position": self._pool.position, "pixels": self._pool.pixels}

    def _clock(self) -> tuple[float, float]:
        """The seconds that have gone, with those before a checkpoint, and all that there are."""
        if self._timer is None or (left := self._timer.time_remaining()) is None:
            return 0.0, inf
        elapsed = self._timer.time_elapsed()
        return elapsed, (1 - _CLOSING) * (elapsed + left)

    def on_train_batch_start(self, batch: Crops, batch_idx: int) -> None:
        elapsed, limit = self._clock()
        # One clock serves all ranks, or their weights would drift apart.
        by_time = self.trainer.strategy.broadcast(elapsed / limit) if isfinite(limit) else 0.0
        self.progress = min(1.0, max(by_time, self.global_step / self._steps))
        self._share = min((self.global_step + 1) / _WARM_UP, 1, (1 - self.progress) / _DECAY)
        self.trainer.optimizers[0].set_rates(self._share)  # type: ignore[attr-defined]

    def training_step(self, batch: Crops, batch_idx: int) -> Tensor:
        errors = (self.network(batch.signal + batch.noise, batch.level, batch.shift) - batch.noise).square()
        errors = (errors if batch.good is None else errors * batch.good).mean((1, 2, 3))
        variances = 1 if batch.level is None else batch.level.square().mean((1, 2, 3)).clamp_min(1e-6)
        self._crops += len(errors) * self.trainer.world_size
        speed = self._crops / (time.monotonic() - self._started)
        self.log_dict(
            {"train_error": (errors / variances).mean(), "rate": self._share, "crops_per_second": speed}
        )
        return (errors / variances + _LEAST_ERROR).log().mean()

    def on_train_batch_end(self, outputs: Any, batch: Crops, batch_idx: int) -> None:
        self._state["steps"] = self.global_step
        if self.progress >= 1 or self.global_step >= self._steps:
            self.trainer.should_stop, self.progress = True, 1.0  # a stop that is asked for is validated

    def val_dataloader(self) -> list[int]:
        return [0]

    def validation_step(self, batch: int, batch_idx: int) -> None:
        """Every rank scores the same few images."""
        while self._examined:
            with suppress(InputError):  # the pool names an image that cannot be used
                self._exams.append(
                    Exam.of(self.images.examples(self._examined.pop())[0], self.seed, self.device)
                )
        scores = [exam.scores(self.network) for exam in self._exams]
        means = {
            name: float(np.mean([each[name] for each in scores])) for name in (scores[0] if scores else ())
        }
        self.log_dict(means, batch_size=1, sync_dist=True)
        self._state["val_error"] = means.get("val_error")

    def on_train_epoch_end(self) -> None:
        if not all(each.isfinite().all() for each in self.network.parameters()):
            raise InputError("The training became NaN or infinite. Lower its learning_rate.")
        state, reduce = self._state, self.trainer.strategy.reduce
        ends = torch.stack([state["ranges"].cpu(), self._pool.ranges]) * (signs := torch.tensor([-1, 1]))
        state["ranges"] = reduce(ends.amax(0).to(self.device), reduce_op="max").cpu() * signs
        left_out = reduce(torch.tensor(len(self._pool.left_out), device=self.device), reduce_op="sum")
        state["left_out"] = max(state["left_out"], min(int(left_out), len(self.images) - 1))


class _Epoch:
    """A DataLoader would copy the pool to its workers, and draw from torch's global generator."""

    def __init__(self, module: DenoiserTraining) -> None:
        self._module = module

    def __len__(self) -> int:
        return EPOCH

    def __iter__(self) -> Iterator[Crops]:
        return self._module.batches()

    # Crops are drawn at random, so nothing is saved. These tell Lightning that resuming is safe.
    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
