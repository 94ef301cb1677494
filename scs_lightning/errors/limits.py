"""How large an image may be, judged from its shape alone."""

from math import isqrt
from pathlib import Path

import psutil

from . import InputError

MAX_PIXELS = 64_000_000

# Peak memory of a separation by the default method. Skies need the most for each pixel.
BASE_BYTES = 1_000_000_000
BYTES_PER_PIXEL = 380
BYTES_PER_CHANNEL_PIXEL = 60

# Peak memory of decoding a file and resampling it in double precision.
READING_BYTES_PER_VALUE = 40

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def check_size(shape: tuple[int, ...], name: str = "the image") -> None:
    """Refuse an image of shape (C, H, W) that is too large to separate."""
    remedy = "Resize or crop it (--data.resize, --data.crop)"
    _check(shape, name, BYTES_PER_PIXEL + shape[0] * BYTES_PER_CHANNEL_PIXEL, remedy)


def check_readable(shape: tuple[int, ...], name: str = "the image") -> None:
    """Refuse an array of shape (planes, H, W) that is too large even to load."""
    remedy = "Save a smaller part of it"
    _check(shape, name, shape[0] * READING_BYTES_PER_VALUE, remedy)


def memory_bytes() -> int:
    """The machine's memory, or the limit of this container or batch job if that is lower."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _check(shape: tuple[int, ...], name: str, bytes_per_pixel: int, remedy: str) -> None:
    planes, height, width = (int(length) for length in shape)
    pixels, nside, unit = height * width, isqrt(width // 12), "megapixels"
    size, smaller = (
        f"{name} is {height}×{width} pixels ({pixels / 1e6:.1f} {unit})",
        "Save it smaller, or in tiles",
    )
    if height == 1 and width == 12 * nside**2:
        size = f"{name} is a sky of nside {nside} ({pixels / 1e6:.1f} {unit})"
        smaller = remedy = "Lower its nside, as with healpy's ud_grade"
    elif height == 1:
        size, unit = f"{name} is {width:,} samples long, with any gaps", "million samples"
        smaller = remedy = "Save it in shorter pieces"
    if pixels > MAX_PIXELS:
        raise InputError(f"{size}, over the limit of {MAX_PIXELS / 1e6:g} {unit}. {smaller}.")
    needed, memory = BASE_BYTES + pixels * bytes_per_pixel, memory_bytes()
    if needed > memory:
        limit = max(memory - BASE_BYTES, 0) / bytes_per_pixel
        raise InputError(
            f"{size} in {planes} plane{'s' * (planes != 1)} and needs about {needed / 1e9:.1f} GB. With the "
            f"{memory / 1e9:.1f} GB of memory here, the limit is {limit / 1e6:.3g} {unit}. "
            f"{remedy}, or use a machine with more memory."
        )


def _cgroup_limits() -> list[int]:
    """The memory limits of this process's control groups and of their parents."""
    files = []
    for line in _text(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        if not controllers:  # version 2
            files += [_CGROUP_ROOT / folder / "memory.max" for folder in (own, *own.parents)]
        elif "memory" in controllers.split(","):
            root = _CGROUP_ROOT / "memory"
            files += [root / folder / "memory.limit_in_bytes" for folder in (own, *own.parents)]
    return [int(text) for text in map(_text, files) if text.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:  # not Linux, or no limit at this level
        return ""
