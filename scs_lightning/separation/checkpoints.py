"""What a separation adds to a Lightning checkpoint, beside x̂ and the optimiser."""

from pathlib import Path
from typing import Any

import torch

from ..errors import InputError
from ..methods.base import Stages
from ..noise import GaussianNoise, NoiseSum
from ..representations.wavelets.representation import WaveletRepresentation
from ..restorers.trained.denoiser import TrainedDenoiser, digest_of

FORMAT_VERSION = 3
_KEY = "scs_lightning"
_PROBES = 64  # values of an array that stand for all of it
_SAME_SIGMA = 0.05  # a σ measured on samples varies a little with the device that draws them
_SAME_STATISTICS = 0.01  # and so does φ(y), with the device's rounding
_STEPS = ("stages", "steps", "correction_steps")  # these are compared as the ends of the stages
_OF_WAVELETS = ("scales", "angles", "classes", "periodic", "cross")


def _signature(stages: Stages) -> dict[str, Any]:
    """All that must be the same when a run is resumed."""
    problem, method = stages.work.problem.as_observed(), stages.method
    observation, representation = problem.observation, problem.representation
    noise = problem.model.whole_noise
    parts = {"noise": noise, "method": method, "representation": representation}
    own = {name: value for name, value in vars(method).items() if not (name in _STEPS or callable(value))}
    settings: dict[str, Any] = {f"the method's {name}": repr(value) for name, value in own.items()}
    settings |= {name: type(part).__name__ for name, part in parts.items()}
    settings |= {"shape": list(observation.shape), "steps": stages.ends, "seed": problem.seed}
    settings |= {"optimizer": stages.optimizer is None, "tracer": observation.tracer is not None}
    settings["stokes"] = observation.stokes
    if isinstance(denoiser := getattr(method, "denoiser", None), TrainedDenoiser):
        settings["the denoiser"] = digest_of(denoiser)
    if isinstance(noise, GaussianNoise):
        settings["color"] = noise.color
    if isinstance(noise, NoiseSum):
        settings["parts"] = [f"{type(each).__name__} {getattr(each, 'color', None)}" for each in noise.parts]
    settings["the spectra of E and B"] = [
        [f"{share:.2e}" for share in polarised.mean.flat]
        for term in problem.model.terms
        if (polarised := term.model.polarised)
    ]
    signature = {"settings": settings, "probes": _probes(observation.pixels), "sigma": problem.sampler.sigma}
    if isinstance(representation, WaveletRepresentation):
        settings |= {key: getattr(representation, key) for key in _OF_WAVELETS}
    else:  # any other φ is known by what it makes of y
        signature["statistics"] = torch.cat([_probes(values.abs()) for values in problem.target.values()])
    return signature


def _probes(values: torch.Tensor) -> torch.Tensor:
    return values.cpu().flatten()[torch.linspace(0, values.numel() - 1, _PROBES, dtype=torch.float64).long()]


def check_file(path: str | Path) -> None:
    try:
        is_ours = _KEY in torch.load(path, map_location="cpu", weights_only=True, mmap=True)
    except FileNotFoundError:
        raise InputError(f"The checkpoint {path} does not exist. Check the path.") from None
    except Exception:  # each kind of wrong file has its own type
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} is not a checkpoint of a separation. Give a .ckpt file that one saved.")


def store(
    checkpoint: dict[str, Any],
    stages: Stages,
    history: list[dict[str, float]],
    origin: Any,
    instrument: dict[str, Any],
) -> None:
    """`origin` says how an earlier release began this run, so that it can be resumed so again."""
    checkpoint[_KEY] = {
        "format_version": FORMAT_VERSION,
        "signature": _signature(stages),
        "stages": stages.snapshot(),
        "history": list(history),
        "origin": origin,
        "instrument": instrument,
    }


def read(checkpoint: dict[str, Any], instrument: dict[str, Any]) -> dict[str, Any]:
    """What `store` added, if that was for the same beam and mixing."""
    stored = checkpoint.get(_KEY)
    if stored is None:
        raise InputError("This checkpoint is not of a SeparationModule. Give one that a separation saved.")
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"This checkpoint has format {stored['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade scs-lightning."
        )
    _refuse([key for key, value in instrument.items() if stored.get("instrument", {}).get(key) != value])
    return stored


def resume(stored: dict[str, Any], stages: Stages) -> list[dict[str, float]]:
    """Puts `stages` back as they were, and gives the history."""
    then, now = stored["signature"], _signature(stages)
    changed = [key for key, value in then["settings"].items() if now["settings"].get(key) != value]
    if not torch.allclose(then["probes"].cpu(), now["probes"], atol=1e-4):
        changed.append("pixels")
    if abs(then["sigma"] - now["sigma"]) > _SAME_SIGMA * now["sigma"]:
        changed.append("sigma")
    if not changed and (former := then.get("statistics")) is not None:
        is_alike = former.shape == now["statistics"].shape
        if not (is_alike and (former.cpu() - now["statistics"]).norm() <= _SAME_STATISTICS * former.norm()):
            changed.append("the representation's settings or weights")
    _refuse(changed)
    stages.resume(stored["stages"])
    return list(stored["history"])


def _refuse(changed: list[str]) -> None:
    if changed:
        raise InputError(
            f"This checkpoint is of another image, noise or method: it differs in {', '.join(changed)}. "
            "Use the settings that it was saved with, or start afresh."
        )
