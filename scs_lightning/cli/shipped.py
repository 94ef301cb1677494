"""The configurations that are installed with the package, by name."""

import difflib
import os
from pathlib import Path

from ..errors import InputError

_FOLDER = Path(__file__).parents[1] / "configs"


def shipped_configs() -> dict[str, Path]:
    """By such names as `fast` and `paper/wph-gaussian`."""
    paths = sorted(_FOLDER.rglob("*.yaml"))
    return {path.relative_to(_FOLDER).with_suffix("").as_posix(): path for path in paths}


def config_named(given: str) -> str:
    """A file of that name comes first. A folder does not: `--config photos` goes with one named so."""
    name, shipped = given.removeprefix("configs/").removesuffix(".yaml"), shipped_configs()
    is_text = any(mark in given for mark in (": ", "{", "\n"))  # the options themselves
    if is_text or (os.path.exists(path := os.path.expanduser(given)) and not os.path.isdir(path)):
        return given
    if name in shipped:
        return str(shipped[name])
    near = [each for each in shipped if each.endswith(f"/{name}")] or difflib.get_close_matches(
        name, shipped, 1
    )
    known = ", ".join(each for each in shipped if "/" not in each)
    remedy = f"Did you mean {near[0]}?" if near else f"Check the path, or name one of {known}."
    raise InputError(f"cannot read the configuration {given}: it is no file, nor one of ours. {remedy}")
