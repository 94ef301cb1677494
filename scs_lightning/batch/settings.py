"""The part of a configuration that decides the results. A resumed job must match it."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..errors.checks import as_list
from ..formats.configs import command_of
from ..formats.maps import split_selector
from ..migrations.runs import without_later_defaults
from ..noise import GaussianNoise, Noise
from ..restorers.trained.storage import WEIGHTS

_DATA_PATHS = ("input", "reference", "initial", "mask", "repeats", "tracer", "bands")

_DECISIVE_OPTIONS = ("baseline", "residual", "components", "samples", "noisy", "clean", "denoiser")
_DECISIVE_TRAINER_OPTIONS = (
    "precision",
    "fast_dev_run",
    "max_epochs",
    "min_epochs",
    "max_steps",
    "min_steps",
    "max_time",
    "limit_train_batches",
    "overfit_batches",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "gradient_clip_algorithm",
)


def with_absolute_paths(config: dict[str, Any], noise: Noise) -> dict[str, Any]:
    """A copy that means the same from any working directory."""
    config = deepcopy(config)
    config["output"] = _absolute(config["output"])
    for key in _DATA_PATHS:
        if (value := config["data"][key]) is not None:
            config["data"][key] = list(map(_absolute, value)) if isinstance(value, list) else _absolute(value)
    sources = [Path(_absolute(path)) for path in noise.source_files()]
    sections = list(_noise_arguments(config["model"].get("noise", {})))
    # A dict of spectra may name a file for each.
    for arguments in sections + [
        each["spectrum"] for each in sections if isinstance(each.get("spectrum"), dict)
    ]:
        for key, value in arguments.items():
            file = _absolute(split_selector(value)[0]) if isinstance(value, str) and value else None
            if file and any(source.is_relative_to(file) for source in sources):
                arguments[key] = _absolute(value)
    for key, value in _beam_files(config).items():
        absolute = list(map(_absolute, value)) if isinstance(value, list) else _absolute(value)
        config["model"]["beam"]["init_args"][key] = absolute
    for section, key in _denoiser_places(config):
        section[key] = _absolute(section[key])
    for key, path in _representation_files(config).items():
        config["model"]["representation"]["init_args"][key] = _absolute(path)
    return config


def naming_color(config: dict[str, Any], noise: Noise) -> dict[str, Any]:
    """A copy that names the colour which the noise took, so that naming it or not is one setting."""
    config = deepcopy(config)
    arguments = config["model"].get("noise", {}).get("init_args", {})
    if isinstance(noise, GaussianNoise) and "color" in arguments:
        arguments["color"] = arguments["color"] or noise.color
    return config


def data_paths(config: dict[str, Any]) -> list[Path]:
    denoisers = [Path(section[key]) for section, key in _denoiser_places(config)]
    return denoisers + [Path(path) for key in _DATA_PATHS for path in as_list(config["data"][key])]


def shared_files(config: dict[str, Any], noise: Noise) -> list[Path]:
    """The files that bear on every image: the mask, and those of the model."""
    mask = [config["data"]["mask"]] if config["data"]["mask"] else []
    named = [*mask, *noise.source_files(), *_representation_files(config).values()]
    named += [path for value in _beam_files(config).values() for path in as_list(value)]
    named += [Path(section[key], WEIGHTS) for section, key in _denoiser_places(config)]
    return [Path(split_selector(_absolute(path))[0]) for path in named]


def decisive_settings(config: dict[str, Any], files: Iterable[Path]) -> dict[str, Any]:
    """The settings by their option names, and a digest of the content of each shared file."""
    callbacks = as_list(config["trainer"]["callbacks"])
    settings = {
        "seed_everything": int(config["seed_everything"]),
        "command": command_of(config),
        **{key: config.get(key) for key in _DECISIVE_OPTIONS},
        "model": config["model"],
        "data": {
            key: value
            for key, value in config["data"].items()
            if key != "limit" or command_of(config) == "train"
        },
        "trainer": {key: config["trainer"][key] for key in _DECISIVE_TRAINER_OPTIONS},
        "trainer.callbacks": [spec for spec in callbacks if "EarlyStopping" in spec["class_path"]],
    }
    flat = without_later_defaults(_flatten(settings))
    for path in files:
        try:
            with path.open("rb") as file:
                flat[f"the content of {path}"] = hashlib.file_digest(file, "sha256").hexdigest()[:12]
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    # As they come back from the manifest, where a tuple is a list.
    return json.loads(json.dumps({key: value for key, value in flat.items() if value not in (None, [])}))


def describe_differences(former: dict[str, Any], present: dict[str, Any]) -> str:
    changed = [key for key in {**former, **present} if former.get(key) != present.get(key)]
    # Another class has other arguments, which need no mention.
    changed = [key for key in changed if not any(key.startswith(f"{other}.") for other in changed)]
    shown = [f"{k} was {former.get(k, 'unset')} and is now {present.get(k, 'unset')}" for k in changed]
    return "; ".join(shown[:3]) + (f"; and {len(shown) - 3} more" if len(shown) > 3 else "")


def _absolute(path: str | Path) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _noise_arguments(noise: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Those of a noise, and of each part if it is a sum."""
    yield (arguments := noise.get("init_args", {}))
    for part in filter(_is_a_class, as_list(arguments.get("parts"))):
        yield from _noise_arguments(part)


def _is_a_class(value: Any) -> bool:
    return isinstance(value, dict) and "class_path" in value


def _beam_files(config: dict[str, Any]) -> dict[str, Any]:
    """By argument: a file, or a list of them."""
    arguments = (config["model"].get("beam") or {}).get("init_args", {})
    return {
        key: value
        for key, value in arguments.items()
        if any(isinstance(each, str) for each in as_list(value))
    }


def _denoiser_places(config: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """The sections and the keys that name the folder of a trained denoiser."""
    named = config["model"].get("method", {}).get("init_args", {}).get("denoiser")
    is_trained = _is_a_class(named) and named["class_path"].endswith(".TrainedDenoiser")
    return [(config, "denoiser")] * bool(config.get("denoiser")) + (
        [(named["init_args"], "path")] if is_trained else []
    )


def _representation_files(config: dict[str, Any]) -> dict[str, Path]:
    arguments = (config["model"].get("representation") or {}).get("init_args", {})
    names = {key: value for key, value in arguments.items() if isinstance(value, str)}
    return {key: Path(name) for key, name in names.items() if os.path.isfile(name)}


def _flatten(section: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in section.items():
        if key == "class_path":
            # The package's own classes may move between its modules.
            flat[prefix[:-1]] = value.rpartition(".")[2] if value.startswith("scs_lightning.") else value
        elif isinstance(value, dict):
            flat |= _flatten(value, prefix if key == "init_args" else f"{prefix}{key}.")
        elif key == "parts" and isinstance(value, list) and all(map(_is_a_class, value)):
            flat |= _flatten({str(index): part for index, part in enumerate(value)}, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
