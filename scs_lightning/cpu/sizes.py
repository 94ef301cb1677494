"""The lengths that the FFT kernels take. Grids have them on any machine, with or without the kernels."""

from math import prod

GRAIN = 16  # divides every side, so that results do not depend on a machine's lanes
RADICES = (4, 2, 3, 5, 7)


def factors(length: int) -> list[int]:
    found = []
    for radix in RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found


def fast_length(least: int, multiple: int = GRAIN) -> int:
    """The first length from `least` on that the kernels take and that `multiple` divides."""
    length = -(-least // multiple) * multiple
    while prod(factors(length)) != length:
        length += multiple
    return length
