"""What we need of jsonargparse beyond its documented interface: its options, and the sense of its errors.

A message that no pattern here matches is passed on in the parser's own words.
"""

import difflib
import inspect
import re
from collections.abc import Iterable
from typing import Any

from ..errors import OTHER_LIGHTNING

_TYPE_WORDS = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "str": "text",
    "NoneType": "null",
}


def options_of(parser: Any) -> set[str]:
    """Those of the parser and of its subcommands, without dashes."""
    commands = (one for action in parser._actions for one in getattr(action, "_name_parser_map", {}).values())
    return {action.dest for each in (parser, *commands) for action in each._actions}


def shorten(message: str, options: Iterable[str], bases: dict[str, type]) -> str:
    """jsonargparse's message, of up to twenty lines, as the option, the cause and the remedy.

    Args:
        message: What the parser said.
        options: The known options, without dashes, to suggest the nearest.
        bases: For each option that names a class, the base of its choices.
    """
    key = ".".join(re.findall(r'Parser key "([^"]+)"', message))
    detail = re.sub(r'Parser key "[^"]+"( element \d+)?:', "", message).strip()
    if re.search(r"(?<![\w.])lightning\.pytorch", detail):
        return f"--{key}: {OTHER_LIGHTNING}"
    if found := re.search(r"(?:unrecognized arguments: -*|does not accept option ')([^\s'=]+)", detail):
        return f"there is no option `{found[1]}`. {_nearest(found[1], options, '--')}See `scs fit --help`."
    if found := re.search(r"Option '(.+?)' is not accepted", detail):
        names = {name for choice in _choices(bases.get(key)) for name in inspect.signature(choice).parameters}
        return (
            f"the class of --{key} has no argument {found[1]}. {_nearest(found[1], names - {found[1]})}"
            f"Name the class before its arguments; `--{key}.help CLASS` lists them."
        )
    if found := re.search(r"arguments are required: (?:fit\.)?(.+)", detail):
        missing = [f"--{key}.{name}" if key else f"--{name}" for name in found[1].split(", ")]
        return f"{' and '.join(missing)} must be given."
    if found := re.search(r"Expected a dot import path string: (.+)", detail):
        names = {choice.__name__ for choice in _choices(bases.get(key))}
        listed = f"Choose from {', '.join(sorted(names))}, or give" if 0 < len(names) < 10 else "Give"
        return f"--{key}: there is no class {found[1]}. {_nearest(found[1], names)}{listed} module.Class."
    if found := re.search(r"argument (--[\w.]+)\S*: expected one argument", detail):
        return f"an option that starts with {found[1]} has no value. Give it one."
    if found := re.search(r"Problem with given class_path '(.+)':\s+(.+)", detail):
        return (
            f"--{key}: cannot load {found[1]}: {found[2]}. Its module must be installed, or in this folder."
        )
    if values := re.findall(r"(?:Given|Got) value: (.+)", detail):
        return f"--{key} cannot be {values[-1]}. It takes {_expected(detail)}."
    return f"--{key}: {' '.join(detail.split())}" if key else " ".join(detail.split())


def _expected(detail: str) -> str:
    kinds = []
    for name in re.findall(r"Expected an? (?:<class '([^']+)'>|typing.Literal\[(.+?)\])", detail):
        kinds.append(name[1] or _TYPE_WORDS.get(name[0], "a list"))
    return ", or ".join(dict.fromkeys(kinds)) or "another kind of value; see `scs fit --help`"


def _nearest(word: str, known: Iterable[str], prefix: str = "") -> str:
    """A name that only lacks its first parts is the nearest, as `sigma` is to `model.noise.sigma`."""
    known, word = list(known), word.replace("-", "_")
    last = word.rpartition(".")[2]
    matches = [name for name in known if name != word and (name.endswith(f".{last}") or name == last)]
    matches = matches or difflib.get_close_matches(word, sorted(known), n=1, cutoff=0.75)
    by_last = {name.rpartition(".")[2]: name for name in reversed(known)}
    matches = matches or [by_last[name] for name in difflib.get_close_matches(last, by_last, n=1)]
    return f"Did you mean {prefix}{matches[0]}? " if matches else ""


def _choices(base: type | None) -> list[type]:
    children: list[type] = [] if base is None else base.__subclasses__()
    family = [member for child in children for member in (child, *_choices(child))]
    public = [member for member in family if not member.__name__.startswith(("_", "LazyInstance"))]
    return [member for member in public if not inspect.isabstract(member)]
