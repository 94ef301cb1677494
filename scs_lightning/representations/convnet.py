"""The energy of a pretrained network's first feature maps (the paper's section 3.3)."""

from pathlib import Path

import torch
from torch import Tensor, nn

from ..errors import InputError
from ..errors.checks import one_of, size_text
from ..fields.domain import Domain
from ..fields.geometry import Geometry
from ..fields.plane import require_plane
from .base import Representation
from .encoder import Encoder, Statistics

_IMAGENET_MEAN, _IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_RESNET_REPOSITORY = "timm/resnet18.a1_in1k"
# The modules of torchvision's models, up to the second ReLU.
_LAYERS = {
    "vgg19_bn": [f"features.{index}" for index in range(6)],
    "resnet18": ["conv1", "bn1", "relu", "maxpool", "layer1.0.conv1", "layer1.0.bn1", "layer1.0.relu"],
}


class ConvNet(Representation):
    """The mean square of each of 64 feature maps, under the key `features`.

    Floats are read as 0–1, and integers by their full range. A grey image is repeated on three channels.

    Args:
        network: `vgg19_bn`, as in the paper, or `resnet18`.
        weights: A state dict with torchvision's names, as `.pth` or `.safetensors`. None downloads one.

    Example:
        >>> scs.ConvNet("resnet18").statistics(x)["features"].shape  # doctest: +SKIP
        (64,)
    """

    def __init__(self, network: str = "vgg19_bn", weights: str | Path | None = None) -> None:
        super().__init__()
        self.network, self.weights = one_of("network", network, list(_LAYERS)), weights
        self.layers = nn.Sequential()

    def prepare(self) -> None:
        if not self.layers:
            with torch.inference_mode(False):
                state = _download(self.network) if self.weights is None else _read(Path(self.weights))
                self.layers = _first_layers(self.network, state)

    def forward(self, images: Tensor) -> Statistics:
        if images.shape[1] not in (1, 3):
            raise InputError(
                f"ConvNet takes grey or RGB images, and this one is {size_text(images.shape[1:])}. "
                "Separate its channels one by one, or use WPH."
            )
        self.prepare()
        mean, std = (images.new_tensor(values)[:, None, None] for values in (_IMAGENET_MEAN, _IMAGENET_STD))
        inputs = ((images - mean) / std).contiguous(memory_format=torch.channels_last)
        # In training mode, batch norm would use the batch's own statistics.
        return {"features": self.layers.to(inputs).eval()(inputs).square().mean((-2, -1))}

    def _check_geometry(self, geometry: Geometry) -> None:
        require_plane(geometry, "ConvNet, which was trained on photographs,", "WPH or ScatteringCovariance")

    def _encoder(self, domain: Domain) -> Encoder:
        encoder = Encoder(self, domain, unit=domain.data_range or 1.0)
        encoder.pixels_at_once = 2**17
        return encoder


def _first_layers(network: str, state: dict[str, Tensor]) -> nn.Sequential:
    from torchvision.models import get_model

    with torch.device("meta"):  # no memory, and no draw from the global generator
        model = get_model(network)
    layers = nn.Sequential(*(model.get_submodule(name) for name in _LAYERS[network]))
    for name, layer in zip(_LAYERS[network], layers, strict=True):
        own = {key.removeprefix(f"{name}."): state[key] for key in state if key.startswith(f"{name}.")}
        if isinstance(layer, nn.BatchNorm2d):
            own.setdefault("num_batches_tracked", torch.tensor(0))
        try:
            layer.load_state_dict({key: value.clone() for key, value in own.items()}, assign=True)
        except RuntimeError as error:
            raise InputError(
                f"The weights do not fit layer {name} of {network}. Give a state dict of "
                f"torchvision.models.{network}, or name the network that they belong to."
            ) from error
    return layers.float().requires_grad_(False)


def _read(path: Path) -> dict[str, Tensor]:
    from safetensors.torch import load_file

    if not path.is_file():
        raise InputError(f"The weights file {path} does not exist. Check the path, or leave weights out.")
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # each kind of damage has its own type
        raise InputError(
            f"{path} is not a readable state dict. Save one with torch.save(model.state_dict(), path)."
        ) from error


def _download(network: str) -> dict[str, Tensor]:
    from huggingface_hub import hf_hub_download
    from torchvision.models import VGG19_BN_Weights

    vgg = VGG19_BN_Weights.IMAGENET1K_V1
    try:
        if network == "vgg19_bn":
            return dict(vgg.get_state_dict(check_hash=True, weights_only=True))
        return _read(Path(hf_hub_download(_RESNET_REPOSITORY, "model.safetensors")))
    except Exception as error:  # the network's, the hub's and the disk's errors share no base
        of_resnet = f"model.safetensors at huggingface.co/{_RESNET_REPOSITORY}"
        source = vgg.url if network == "vgg19_bn" else of_resnet
        other = next(name for name in _LAYERS if name != network)
        raise InputError(
            f"The weights of {network} could not be downloaded ({error}). Fetch {source} on another "
            f'machine and give its path as weights, or try network="{other}".'
        ) from error
