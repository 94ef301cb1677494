"""Lightning's argument parser, with short errors and with classes that start from their own defaults."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml
from jsonargparse import Namespace
from pytorch_lightning import Callback
from pytorch_lightning.cli import LightningArgumentParser
from pytorch_lightning.loggers import Logger

from ..errors import InputError, InputWarning
from ..formats.configs import parse_config, read_config
from ..internals.jsonargparse import options_of, shorten
from ..methods import Method
from ..noise import Noise
from ..representations import Representation
from .help import everyday_options
from .shipped import config_named

PARTS = ("noise", "method", "representation")
"""The options of `model` that name a class."""

_BASES: dict[str, type] = {
    "model.noise": Noise,
    "model.method": Method,
    "model.representation": Representation,
    "trainer.logger": Logger,
    "trainer.callbacks": Callback,
}


class Parser(LightningArgumentParser):
    def parse_path(self, path: Any, *args: Any, **kwargs: Any) -> Namespace:
        return self._parse_options(read_config(Path(path)), str(path), **kwargs)

    def parse_string(self, content: str, *args: Any, **kwargs: Any) -> Namespace:
        return self._parse_options(parse_config(content, "--config"), "--config", **kwargs)

    def _parse_options(self, options: dict[str, Any], source: str, **kwargs: Any) -> Namespace:
        for section in (options, options.get("fit")):
            if isinstance(section, dict):
                _start_classes_afresh(section)
        try:
            return super().parse_string(yaml.safe_dump(options, sort_keys=False), **kwargs)
        except InputError as error:
            raise InputError(f"in {source}: {error}") from error

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        if not self.exit_on_error:
            super().error(message, ex)  # The parser of a class's arguments, which reports to ours.
        raise InputError(shorten(message, [*everyday_options(), *options_of(self)], _BASES)) from ex


def prepare_arguments(arguments: Sequence[str]) -> list[str]:
    """The command line, amended where the parser would do what nobody means."""
    prepared: list[str] = []
    for word in arguments:
        former = prepared[-1] if prepared else ""
        if re.fullmatch(r"-[\d.]+[eE][-+]?\d+", word) and re.fullmatch(r"--[^=]+", former):
            prepared[-1] += f"={word}"  # Or -1e-5 passes for an option.
        elif word == "--help-all":
            prepared.append("--help")
        elif former in ("--config", "-c") or word.startswith("--config="):
            option, _, given = word.partition("=") if former not in ("--config", "-c") else ("", "", word)
            prepared += [*filter(None, [option]), config_named(given)]
        elif former in ("--model", "--data", "--trainer") and os.path.isfile(word):
            prepared[-1:] = ["--config", yaml.safe_dump({former[2:]: read_config(Path(word))})]
        elif named := re.match(rf"--model\.({'|'.join(PARTS)})(?:\.class_path)?(?==|$)", word):
            option = f"--model.{named[1]}"
            if dropped := [each.partition("=")[0] for each in prepared if each.startswith(f"{option}.")]:
                message = (
                    f"{option} starts from the class's defaults: {dropped[0]}, given before it, is dropped."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
            # Left alone, jsonargparse hands the former class's arguments on to the new one.
            prepared.append(f"{option}:discard{word[named.end() :]}")
        else:
            prepared.append(word)
    return prepared


def _start_classes_afresh(options: dict[str, Any]) -> None:
    model = options.get("model")
    places = [(options, f"model.{part}") for part in PARTS]
    places += [(model, part) for part in PARTS] if isinstance(model, dict) else []
    for section, key in places:
        if isinstance(section.get(key), str) and not os.path.isfile(section[key]):
            section[key] = {"class_path": section[key]}
        if isinstance(section.get(key), dict) and "class_path" in section[key]:
            if not isinstance(section[key]["class_path"], str):
                raise InputError(
                    f"the class_path of `{key}` is not a name. Name a class, or remove the line."
                )
            section[key].setdefault("prior_init_args", "discard")
