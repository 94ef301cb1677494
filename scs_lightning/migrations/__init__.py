"""All that this release does for the sake of data that earlier ones stored.

A checkpoint or a run folder finishes under the settings that it began with, even where a default has changed.

Format 1: a noise with nothing given was estimated as white, and `Refined` had one set of counts.
Formats 1 and 2: the noise was estimated by other rules, repeats were not matched, and Stokes parameters were
guessed from the number of channels. No impulses were looked for. The default statistics were periodic.
"""

from copy import copy

from ..noise import Noise

FIRST_COUNTS = {"samples": 8, "steps": 20, "correction_steps": 10}  # of `Refined` in format 1


def with_color(noise: Noise, color: str) -> Noise:
    other = copy(noise)
    vars(other)["color"] = color
    return other
