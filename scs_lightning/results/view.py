"""How the instrument saw a result: what its residual and its figures need behind a beam, or with bands."""

from typing import Any, NamedTuple

import numpy as np

from ..noise import Noise


class View(NamedTuple):
    """Arrays are (C, H, W) in the user's units.

    Attributes:
        explained: A `denoised`, laid out as y is.
        separated: The map that was separated: y without impulses and lines, or the bands' combination.
        blurred: `denoised` under that map's beam.
        noise: Of that map.
    """

    explained: Any
    separated: np.ndarray
    blurred: np.ndarray
    noise: Noise
