"""YAML configurations: reading them as people save them, and the one that a run folder keeps."""

import codecs
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import get_loader

from .. import __version__
from ..errors import InputError

FORMAT_VERSION = 3
"""Of config.yaml and of the run folder's records. Raise it when an older scs would misread them."""

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_config(path: Path) -> dict[str, Any]:
    """The options in a YAML or JSON file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}.") from error
    return parse_config(_decode(content, path), str(path))


def parse_config(text: str, source: str) -> dict[str, Any]:
    """The options in YAML or JSON text. `source` names it in messages."""
    try:
        _refuse_repeated_keys(yaml.compose(text, yaml.SafeLoader), source, set())
        options = get_loader("yaml")(text)  # Unlike plain YAML 1.1, it reads 1e-5 as a number.
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line} is not valid YAML: {error.problem}.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{source} is not valid YAML: {str(error).splitlines()[0]}.") from error
    if not isinstance(options, dict):
        raise InputError(f"{source} holds no options. `scs fit --print_config` shows a configuration.")
    check_format_version(options.pop("format_version", FORMAT_VERSION), source)
    return options


def format_config(options: dict[str, Any]) -> str:
    """The text of a run folder's config.yaml."""
    body = yaml.safe_dump({"format_version": FORMAT_VERSION, **options}, sort_keys=False, allow_unicode=True)
    return f"# Written by scs-lightning {__version__}\n{body}"


def command_of(config: dict[str, Any]) -> str:
    """Of a whole configuration, by the options that it has."""
    if config["model"].keys() == {"representation"}:
        return "statistics"
    return "predict" if "denoiser" in config else "train" if "clean" in config["data"] else "fit"


def check_format_version(version: object, source: object) -> None:
    if not isinstance(version, int):
        raise InputError(f"{source}: format_version must be a whole number, not {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} was written by a newer scs-lightning (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade scs-lightning."
        )


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    # YAML's own rule: UTF-16 without a mark shows in the zero byte of its first character.
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line} is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error


def _refuse_repeated_keys(node: yaml.Node | None, source: str, visited: set[int]) -> None:
    # PyYAML keeps the last of two `model:` sections and drops the first without a word.
    if not isinstance(node, yaml.MappingNode) or id(node) in visited:
        return
    visited.add(id(node))
    seen = set()
    for key, value in node.value:
        if str(key.value) in seen:
            raise InputError(f"{source}, line {key.start_mark.line + 1} repeats `{key.value}`. Keep one.")
        seen.add(str(key.value))
        _refuse_repeated_keys(value, source, visited)
