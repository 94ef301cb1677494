"""What a separation adds to a Lightning checkpoint, beside x̂ and the optimiser."""

from typing import Any

import torch

from .errors import InputError
from .methods.base import Stages
from .problem import Problem

FORMAT_VERSION = 1
_KEY = "scs_lightning"
_PROBES = 64


def _signature(problem: Problem, stages: Stages) -> dict[str, Any]:
    pixels = problem.observation.pixels.cpu()
    probes = pixels.flatten()[torch.linspace(0, pixels.numel() - 1, _PROBES, dtype=torch.float64).long()]
    return {"shape": list(pixels.shape), "probes": probes, "ends": stages.ends, "sigma": problem.sigma}


def store(
    checkpoint: dict[str, Any], problem: Problem, stages: Stages, history: list[dict[str, float]]
) -> None:
    checkpoint[_KEY] = {
        "format_version": FORMAT_VERSION,
        "signature": _signature(problem, stages),
        "stages": stages.snapshot(),
        "history": list(history),
    }


def load(checkpoint: dict[str, Any], problem: Problem, stages: Stages) -> list[dict[str, float]]:
    """Puts `stages` back as they were, and gives the history."""
    stored = checkpoint.get(_KEY)
    if stored is None:
        raise InputError("This checkpoint is not of a SeparationModule. Give one that a separation saved.")
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"This checkpoint has format {stored['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade scs-lightning."
        )
    then, now = stored["signature"], _signature(problem, stages)
    same_image = then["shape"] == now["shape"] and torch.allclose(
        then["probes"].cpu(), now["probes"], atol=1e-4
    )
    # A σ measured on samples varies a little with the device that draws them.
    if (
        not same_image
        or then["ends"] != now["ends"]
        or abs(then["sigma"] - now["sigma"]) > 0.05 * now["sigma"]
    ):
        raise InputError(
            "This checkpoint is of another image, noise or method. "
            "Build the module as it was when the checkpoint was saved, or start afresh."
        )
    stages.resume(stored["stages"])
    return list(stored["history"])
