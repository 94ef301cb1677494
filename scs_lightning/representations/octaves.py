"""Where the wavelets' bands lie: each an octave below the last."""

from math import pi


def central_frequency(scale: int) -> float:
    """In radians a pixel."""
    return 0.85 * pi / 2**scale


def wavelength(scale: int) -> float:
    """At the centre of that scale's band, in pixels."""
    return 2 * pi / central_frequency(scale)
