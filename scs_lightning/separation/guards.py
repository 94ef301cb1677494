"""Refusing a Trainer that cannot run a separation, before it starts any process."""

import sys
from typing import Any

from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.strategies import Strategy

from ..errors import InputError
from ..methods import Method

OTHER_LIGHTNING = "lightning.pytorch is a second copy of Lightning. Import from pytorch_lightning instead."


class GuardedModule(LightningModule):
    """`Trainer.fit` offers no hook that is early enough, so these two look at who is reading them."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """The other Lightning's isinstance reads this, and would only say that this is no LightningModule."""
        if sys._getframe(1).f_globals.get("__name__") == "lightning.pytorch.utilities.compile":
            raise InputError(f"This Trainer cannot be used: {OTHER_LIGHTNING}")
        return type(self)

    @property
    def _compiler_ctx(self) -> Any:
        """All that is read of a module before DDP's processes are launched."""
        strategy = sys._getframe(1).f_locals.get("strategy")
        if isinstance(strategy, Strategy):
            _check_strategy(strategy)
        return vars(self).get("_compiled_with")

    @_compiler_ctx.setter
    def _compiler_ctx(self, context: Any) -> None:
        self._compiled_with = context


def _check_strategy(strategy: Strategy) -> None:
    devices = getattr(strategy, "parallel_devices", None) or [strategy.root_device]
    if (ranks := max(len(devices), getattr(strategy, "world_size", 1))) > 1:
        raise InputError(
            f"A SeparationModule is one image on one device, and this Trainer has {ranks} ranks. "
            "Give it devices=1, or use `scs fit` to spread many images over devices."
        )
    if devices[0].type == "mps":
        raise InputError(
            'Apple\'s GPUs lack operations that a separation needs. Give the Trainer accelerator="cpu".'
        )


def check_trainer(trainer: Trainer, method: Method) -> None:
    """Refuses the options that would spoil a result without a word."""
    _check_strategy(trainer.strategy)
    if trainer.precision != "32-true" or trainer.accumulate_grad_batches != 1:
        raise InputError(
            "A separation runs in float32, one batch to a step. "
            "Leave the Trainer's precision and accumulate_grad_batches at their defaults."
        )
    if trainer.gradient_clip_val and getattr(method, "optimizer", None) is None:
        raise InputError(
            "L-BFGS needs true gradients for its line search. "
            "Leave gradient_clip_val out, or give the method another optimizer."
        )
