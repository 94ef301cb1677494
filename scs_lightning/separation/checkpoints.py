"""What a separation adds to a Lightning checkpoint, beside x̂ and the optimiser."""

from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..methods.base import Stages
from ..methods.refined import FULL_COUNTS, Refined
from ..noise import GaussianNoise
from ..representations.wavelets.representation import Wavelets

FORMAT_VERSION = 2
_KEY = "scs_lightning"
_PROBES = 64
SAME_SIGMA = 0.05  # a σ measured on samples varies a little with the device that draws them


def _signature(stages: Stages) -> dict[str, Any]:
    problem = stages.work.problem
    pixels = problem.observation.pixels.cpu()
    probes = pixels.flatten()[torch.linspace(0, pixels.numel() - 1, _PROBES, dtype=torch.float64).long()]
    parts = {"noise": problem.noise, "method": stages.method, "representation": problem.representation}
    settings: dict[str, Any] = {name: type(part).__name__ for name, part in parts.items()}
    settings |= {"shape": list(pixels.shape), "steps": stages.ends, "optimizer": stages.optimizer is None}
    settings["tracer"] = problem.observation.tracer is not None
    if isinstance(problem.noise, GaussianNoise):
        settings["color"] = problem.noise.color
    if isinstance(problem.representation, Wavelets):
        settings |= {
            key: getattr(problem.representation, key)
            for key in ("scales", "angles", "classes", "periodic", "cross")
        }
    return {
        "settings": settings,
        "probes": probes,
        "sigma": problem.sampler.sigma,
        "matches_repeats": problem.observation.matches_repeats,
    }


def check_file(path: str | Path) -> None:
    try:
        is_ours = _KEY in torch.load(path, map_location="cpu", weights_only=True, mmap=True)
    except FileNotFoundError:
        raise InputError(f"The checkpoint {path} does not exist. Check the path.") from None
    except Exception:  # each kind of wrong file has its own type
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} is not a checkpoint of a separation. Give a .ckpt file that one saved.")


def store(checkpoint: dict[str, Any], stages: Stages, history: list[dict[str, float]]) -> None:
    checkpoint[_KEY] = {
        "format_version": FORMAT_VERSION,
        "signature": _signature(stages),
        "stages": stages.snapshot(),
        "history": list(history),
    }


def began_white(checkpoint: dict[str, Any]) -> bool:
    """Whether it is from before the default noise was estimated in full."""
    return checkpoint.get(_KEY, {}).get("format_version") == 1


def took_repeats_as_given(checkpoint: dict[str, Any]) -> bool:
    """Whether it began before repeats were matched to the image."""
    return _KEY in checkpoint and not checkpoint[_KEY]["signature"].get("matches_repeats")


def former_sigma(checkpoint: dict[str, Any], sigma: float) -> float | None:
    """The checkpoint's own σ, if it is not this one."""
    former = checkpoint.get(_KEY, {}).get("signature", {}).get("sigma", sigma)
    return None if isclose(former, sigma, rel_tol=1e-6) else former


def method_with_former_steps(checkpoint: dict[str, Any], stages: Stages) -> Refined | None:
    """If the checkpoint took the first release's defaults where the method names no count."""
    ends = checkpoint.get(_KEY, {}).get("signature", {}).get("settings", {}).get("steps", [])
    if not isinstance(method := stages.method, Refined):
        return None
    lengths = zip(("correction_steps", "steps"), reversed(np.diff([0, *ends])), strict=False)
    former: dict[str, Any] = {
        name: FULL_COUNTS[name]
        for name, length in lengths
        if getattr(method, name) is None and length == FULL_COUNTS[name]
    }
    return replace(method, **former) if former else None


def load(checkpoint: dict[str, Any], stages: Stages) -> list[dict[str, float]]:
    """Puts `stages` back as they were, and gives the history."""
    stored = checkpoint.get(_KEY)
    if stored is None:
        raise InputError("This checkpoint is not of a SeparationModule. Give one that a separation saved.")
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"This checkpoint has format {stored['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade scs-lightning."
        )
    then, now = stored["signature"], _signature(stages)
    changed = [key for key, value in then["settings"].items() if now["settings"].get(key) != value]
    if not torch.allclose(then["probes"].cpu(), now["probes"], atol=1e-4):
        changed.append("pixels")
    if abs(then["sigma"] - now["sigma"]) > SAME_SIGMA * now["sigma"]:
        changed.append("sigma")
    if changed:
        raise InputError(
            f"This checkpoint is of another image, noise or method: it differs in {', '.join(changed)}. "
            "Use the settings that it was saved with, or start afresh."
        )
    stages.resume(stored["stages"])
    return list(stored["history"])
