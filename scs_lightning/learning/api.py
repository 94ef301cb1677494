"""The short way to a trained denoiser."""

import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer

from ..errors import InputError
from ..errors.checks import as_list, instance_of, whole_number
from ..errors.progress import tqdm
from ..noise import GaussianNoise, Noise
from ..noise.bank import synthesis_progress
from ..restorers.trained.denoiser import TrainedDenoiser
from ..separation.training import quiet_trainer
from .examples import Arrays
from .module import DenoiserTraining, Recipe

_LIMITS, _DEFAULT_TIME = ("max_time", "max_steps", "max_epochs"), {"minutes": 10}


def train(
    images: Sequence[Any],
    noise: Noise | None = None,
    clean: bool = False,
    *,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> TrainedDenoiser:
    """Train one network for a set of flat images. It takes ten minutes, unless it is given a limit.

    Args:
        images: A list of arrays as `separate` takes them, of any sizes, or anything with a length and items.
        noise: The noise, in the images' units. By default Gaussian noise, estimated in each.
        clean: Whether the images are simulations without the noise.
        seed: With `max_steps`, the same images and seed give the same weights on one machine.
        progress: Whether to show a progress bar.
        options: `width`, `batch`, `crop`, `learning_rate` and `pool_megabytes`, as `scs train` has them;
            those of Lightning's Trainer, such as `max_time`; and `ckpt_path` to resume from a checkpoint.

    Example:
        >>> noise = scs.GaussianNoise(0.5)
        >>> denoiser = scs.train([y], noise, max_steps=150, width=16, batch=4, progress=False)
        >>> bool(np.std(scs.denoise(y, noise, denoiser) - x) < np.std(y - x) / 1.5)
        True
    """
    noise = GaussianNoise() if noise is None else noise
    instance_of("noise", noise, Noise, "GaussianNoise(sigma=25)")
    is_list = (
        hasattr(images, "__len__") and hasattr(images, "__getitem__") and not isinstance(images, str | Path)
    )
    if not is_list or getattr(images, "ndim", 3) < 3 or not len(images):
        raise InputError("images must be a list of one or more arrays. For files, use `scs train`.")
    recipe = Recipe(**{each.name: options.pop(each.name) for each in fields(Recipe) if each.name in options})
    seed = whole_number("seed", seed, least=-(2**63))
    module = DenoiserTraining(Arrays(images, noise, clean, seed), noise, clean, recipe, seed)
    with synthesis_progress(progress):
        fit_network(module, progress, options)
    return module.denoiser()


def fit_network(module: DenoiserTraining, progress: bool, options: dict[str, Any]) -> Trainer:
    """`options` are the Trainer's, and `ckpt_path`."""
    options = {name: value for name, value in options.items() if value is not None}
    if all(options.get(name, -1) == -1 for name in _LIMITS):
        options["max_time"] = _DEFAULT_TIME
    if (checkpoint := options.pop("ckpt_path", None)) not in (None, "last") and not Path(
        checkpoint
    ).is_file():
        raise InputError(f"The checkpoint {checkpoint} does not exist. Check the path.")
    options["callbacks"] = [*as_list(options.get("callbacks")), *[_Bar()] * progress]
    with quiet_trainer({"num_sanity_val_steps": 0, "inference_mode": False} | options) as trainer:
        trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
    return trainer


class _Bar(Callback):
    """Over the whole schedule, be that one of steps or of time."""

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self._bar = tqdm(
            total=1000,
            desc="training",
            disable=not trainer.is_global_zero,
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone{postfix}",
            mininterval=0.2 if sys.stderr.isatty() else 10,  # A log file keeps every redrawing.
            miniters=0,
        )

    def on_train_batch_end(self, trainer: Trainer, module: Any, *args: Any) -> None:
        self._bar.update(int(1000 * module.progress) - self._bar.n)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        scores = {name: f"{value:.4g}" for name, value in trainer.callback_metrics.items() if "val" in name}
        self._bar.set_postfix(scores, refresh=False)

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        vars(self).pop("_bar").close()
