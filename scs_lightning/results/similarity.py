"""How near a picture is to the clean image. Images are (C, H, W) in the user's units, with NaN where bad."""

import numpy as np
import torch
from scipy.ndimage import maximum_filter
from torch import Tensor
from torch.nn import functional as F

from ..fields.geometry import Geometry
from ..metrics import PSNR

_WINDOW = 11  # pixels: the side of SSIM's
_ROWS, _STRIPS = 512, 5  # rows are taken so many at once, to bound the memory
_FAR_OFFSET = 4.0  # peaks: a mean that is further from zero would cost float32 the local variances


def psnr_of(image: np.ndarray, clean: np.ndarray, data_range: float | None) -> float:
    clean = np.where(np.isnan(image), np.nan, clean)
    return float(PSNR(data_range, sync_on_compute=False)(torch.from_numpy(image), torch.from_numpy(clean)))


def ssim_of(image: np.ndarray, clean: np.ndarray, data_range: float | None) -> float:
    """That of Wang et al. (2004), by torchmetrics, over the windows that hold no bad pixel."""
    bad = np.isnan(image) | np.isnan(clean)
    peak = data_range or float(np.ptp(clean[~bad])) or 1.0
    pair = torch.from_numpy(np.where(bad, 0, np.stack([image, clean]) / peak))
    pair = pair if pair[1].abs().max() > _FAR_OFFSET else pair.float()
    reach = _WINDOW // 2
    pair = F.pad(pair, [0, 0, reach, reach], "reflect")  # as torchmetrics would
    tops = range(0, image.shape[1], _ROWS)
    similarity = torch.cat(
        [_similarity(pair[:, :, top : top + _ROWS + 2 * reach]) for top in tops], 1
    ).numpy()
    counted = similarity[~maximum_filter(bad, (1, _WINDOW, _WINDOW))] if bad.any() else similarity
    return float(counted.mean(dtype=float)) if counted.size else np.nan


def _similarity(pair: Tensor) -> Tensor:
    """At each pixel of (2, C, H, W), but for its margins above and below.

    Strips of it are given as further channels, and last in memory: the convolution is vectorised over those.
    """
    from torchmetrics.functional.image import structural_similarity_index_measure  # slow to import

    reach, (_, channels, height, width) = _WINDOW // 2, pair.shape
    rows = -(-(height - 2 * reach) // _STRIPS)
    pair = F.pad(pair, [0, 0, 0, _STRIPS * rows + 2 * reach - height])
    strips = pair.unfold(2, rows + 2 * reach, rows).transpose(3, 4).flatten(1, 2)
    preds, target = strips.contiguous(memory_format=torch.channels_last).split(1)
    _, full = structural_similarity_index_measure(preds, target, data_range=1.0, return_full_image=True)
    return full[0, :, reach:-reach].reshape(channels, -1, width)[:, : height - 2 * reach]


def with_ssim(
    scores: dict[str, float], geometry: Geometry, fields: dict[str, np.ndarray], data_range: float | None
) -> dict[str, float]:
    """`ssim_<kind>` after each `psnr_<kind>`, for flat images. `fields` has the kinds, and `clean`."""
    clean, images = fields["clean"], {name.lower(): image for name, image in fields.items()}
    if geometry.axes != 2 or min(clean.shape[1:]) < _WINDOW:
        return scores
    extended = {}
    for column, score in scores.items():
        extended[column] = score
        if column.startswith("psnr_"):
            extended[f"ssim{column[4:]}"] = ssim_of(images[column[5:]], clean, data_range)
    return extended
