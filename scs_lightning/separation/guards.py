"""Refusing a Trainer that cannot run a separation."""

from pytorch_lightning import Trainer
from pytorch_lightning.strategies import Strategy

from ..errors import InputError
from ..methods import Method


def check_strategy(strategy: Strategy) -> None:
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
    check_strategy(trainer.strategy)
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
