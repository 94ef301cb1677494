"""A trained denoiser's folder: the weights as safetensors, and the rest as JSON. Nothing is unpickled."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import safetensors.torch

from ... import __version__
from ...errors import InputError
from ...formats.configs import FORMAT_VERSION, check_format_version
from .unet import UNet

WEIGHTS, DESCRIPTION = "weights.safetensors", "denoiser.json"
_REMEDY = "Give the folder that `scs train` or TrainedDenoiser.save wrote."


def encode_weights(network: UNet) -> bytes:
    return safetensors.torch.save(
        {name: each.cpu().contiguous() for name, each in network.state_dict().items()}
    )


def digest_of(weights: bytes) -> str:
    return hashlib.sha256(weights).hexdigest()


def write(folder: Path, network: UNet, trained_on: dict[str, Any]) -> None:
    weights = encode_weights(network)
    description = {
        "format_version": FORMAT_VERSION,
        "written_by": f"scs-lightning {__version__}",
        "network": {"width": network.width, "sha256": digest_of(weights)},
        "trained_on": trained_on,
    }
    files = {WEIGHTS: weights, DESCRIPTION: json.dumps(description, indent=1).encode()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / f".{name}").write_bytes(content)
        for name in files:  # only now, so that a full disk leaves a former denoiser whole
            os.replace(folder / f".{name}", folder / name)
    except OSError as error:
        raise InputError(
            f"The denoiser cannot be saved in {folder}: {error.strerror}. Choose another folder."
        ) from error


def read(folder: Path) -> tuple[UNet, dict[str, Any]]:
    if not (folder / DESCRIPTION).is_file():
        is_unfinished = (folder / "checkpoints").is_dir()
        remedy = "Its training is unfinished: run the same `scs train` again." if is_unfinished else _REMEDY
        raise InputError(f"{folder} holds no trained denoiser. {remedy}")
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        check_format_version(description["format_version"], folder)
        weights = (folder / WEIGHTS).read_bytes()
        if digest_of(weights) != description["network"]["sha256"]:
            raise ValueError(f"{WEIGHTS} is not the file that was saved")
        network, trained_on = UNet(description["network"]["width"]), description["trained_on"]
        network.assign(safetensors.torch.load(weights))
        trained_on["ranges"] = {
            name: [float(low), float(high)] for name, (low, high) in trained_on["ranges"].items()
        }
    except InputError:
        raise
    except Exception as error:  # each kind of damage has its own type
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise InputError(f"The denoiser in {folder} is damaged: {cause}. {_REMEDY}") from error
    return network, trained_on
