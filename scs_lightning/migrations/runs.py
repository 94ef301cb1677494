"""Lets a job go on with a run folder of format 1 or 2."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from ..formats.maps import split_selector
from ..methods import Method, Refined
from ..noise import Noise
from ..noise.gaussian import is_estimated_in_full
from ..representations import Representation
from . import FIRST_COUNTS, with_color

# Options that came later than a release, with the value that gives its behaviour. They count as not set.
_LATER_OPTIONS: dict[str, Any] = {
    "residual": False,
    "samples": 0,
    "components": False,
    "model.representation.cross": False,
}
_LATER_OPTIONS |= {"command": "fit", "noisy": False, "clean": False}


def without_later_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if _LATER_OPTIONS.get(key, ...) != value}


def upgraded_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """Format 1 left a noise's file relative if it named an image in brackets."""
    if manifest["format_version"] == 1:
        for key, value in manifest["settings"].items():
            if key.startswith("model.noise.") and isinstance(value, str) and split_selector(value)[1]:
                manifest["settings"][key] = os.path.abspath(os.path.expanduser(value))
    return manifest


class StoredRun(NamedTuple):
    manifest: dict[str, Any]
    has_results: Callable[[], bool]

    def former_counts(self, method: Method) -> dict[str, int]:
        """The counts that this run took as defaults, and that the method leaves open."""
        counts = FIRST_COUNTS.items() if isinstance(method, Refined) else ()
        taken = {name: n for name, n in counts if self.manifest["settings"].get(f"model.method.{name}") == n}
        return {name: n for name, n in taken.items() if getattr(method, name) is None}

    def was_periodic(self, representation: Representation) -> bool:
        """Whether this run took periodic statistics as the default, where the image's edges now decide."""
        is_open = getattr(representation, "periodic", True) is None and self.manifest["format_version"] < 3
        return is_open and self.manifest["settings"].get("model.representation.periodic") is True

    def former_noise(self, noise: Noise, settings_with: Callable[[Noise], dict[str, Any]]) -> Noise | None:
        """The white estimate, if a job with the default noise would go on with a run of format 1."""
        if self.manifest["format_version"] != 1 or not is_estimated_in_full(noise):
            return None
        white = with_color(noise, "white")
        return white if self.manifest["settings"] == settings_with(white) or self.has_results() else None
