"""Brings a checkpoint of format 1 or 2, and the problem that resumes it, into agreement."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from ..fields.observation import Observation
from ..methods import Method, Refined
from ..methods.problem import Problem
from ..noise import GaussianNoise, Noise
from ..noise.gaussian import is_estimated_in_full
from ..noise.gaussian_part import GaussianPart
from ..noise.observation_model import ObservationModel
from . import FIRST_COUNTS, with_color

Observe = Callable[..., tuple[Observation, ObservationModel]]
"""Makes the observation again from the user's inputs, given a noise and options of `observe`."""

_SAME_HYPOTHESIS = 1.25  # a ratio of two σ: a white and a correlated estimate differ by more
_WORTH_A_WARNING = 0.05  # a relative change of σ
_WRAPPERS = ("_Mean", "_Rearranged", "Windows")  # private classes, whose names were stored for the noise's


def upgraded(checkpoint: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """`stored`, which is our part of the checkpoint, in today's names, with its `origin` for the rest."""
    goal, settings = dict(stored["stages"]["goal"]), stored["signature"]["settings"]
    goal["preconditioner"] = goal.pop("freedom", None)
    settings = {key: value for key, value in settings.items() if value not in _WRAPPERS}
    for state in checkpoint["optimizer_states"][0]["state"].values():
        if "pairs" in state:
            state.setdefault("unit", 1.0)  # L-BFGS kept its gradients unscaled in format 1
    signature = stored["signature"] | {"settings": settings}
    origin = {"format_version": stored["format_version"], "signature": signature}
    return stored | origin | {"stages": stored["stages"] | {"goal": goal}, "origin": origin}


def former_method(origin: dict[str, Any], method: Method) -> Method:
    """With the counts of format 1, where the method names none and the checkpoint has those."""
    if not isinstance(method, Refined):
        return method
    ends = origin["signature"]["settings"]["steps"]
    lengths = zip(("correction_steps", "steps"), reversed(np.diff([0, *ends])), strict=False)
    left_open = {name: int(length) for name, length in lengths if getattr(method, name) is None}
    counts: dict[str, Any] = {name: n for name, n in left_open.items() if n == FIRST_COUNTS[name]}
    return replace(method, **counts)


def former_problem(
    origin: dict[str, Any], problem: Problem, noise: Noise, observe: Observe, follows_edges: bool
) -> Problem:
    """The problem as the release that saved the checkpoint set it up. `noise` is the user's."""
    now, signature = problem.observation, origin["signature"]
    is_sky, channels = not now.geometry.has_rows, now.shape[0]
    # Three skies passed for I, Q and U, and two crossed maps for Q and U. Two skies were centred so.
    was_polarised = (is_sky and channels == 3) or (problem.encoder.cross and channels == 2)
    was_polarised = was_polarised and now.geometry.dimensions == 2
    representation = problem.representation
    if follows_edges:
        vars(representation := copy(representation))["periodic"] = signature["settings"].get("periodic", True)
    matches = signature.get("matches_repeats", False)
    if now.findings and not matches:
        _warn("took the repeats as they were given")

    def under(noise: Noise) -> Problem:
        stokes = was_polarised or (is_sky and channels == 2)
        observation, model = observe(noise, stokes=stokes, matches_repeats=matches, adds_impulses=False)
        observation = replace(observation, stokes=was_polarised).to(now.device)
        model = model.fitted_to(observation)
        return Problem(observation, model, representation, problem.seed).as_observed()

    if origin["format_version"] == 1 and is_estimated_in_full(noise):
        return under(with_color(noise, "white"))
    former, sigma = under(noise), signature["sigma"]
    is_estimated = isinstance(noise, GaussianNoise) and noise.color in (None, "auto")
    if not is_estimated or sigma <= 0 or isclose(sigma, today := former.sampler.sigma, rel_tol=1e-6):
        return former
    # x̂ was fitted under that σ. Of today's estimates, the nearest is scaled to it.
    choices = [former]
    for color in () if today / _SAME_HYPOTHESIS < sigma < today * _SAME_HYPOTHESIS else ("white", "auto"):
        with suppress(InputError):  # the image may be too small to show a spectrum
            choices.append(under(with_color(noise, color)))
    nearest = min(choices, key=lambda each: abs(each.sampler.sigma - sigma) / (each.sampler.sigma + sigma))
    (part,) = nearest.model.parts
    if not (isinstance(part, GaussianPart) and part.model and nearest.sampler.sigma):
        return former
    if abs(sigma - today) > _WORTH_A_WARNING * sigma:
        _warn(f"estimated σ as {sigma:.3g}, where it is now {today:.3g}")
    part = replace(part, source=noise, model=part.model.scaled(sigma / nearest.sampler.sigma))
    model = replace(former.model, parts=(part,))
    return Problem(former.observation, model, former.representation, former.seed).as_observed()


def _warn(what: str) -> None:
    message = f"The checkpoint is of an earlier release: that {what}, and so does the rest of this run."
    warnings.warn(f"{message} Start afresh for the better result.", InputWarning, stacklevel=1)
