"""How near a picture is to the clean image. Images are (C, H, W) in the user's units, with NaN where bad."""

import numpy as np
import torch
from scipy.ndimage import maximum_filter
from torchmetrics.functional.image import structural_similarity_index_measure

from ..fields.geometry import Geometry
from ..metrics import PSNR

_WINDOW = 11  # pixels: the side of SSIM's
_ROWS = 512  # taken at once, to bound the memory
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
    rows, reach = [], _WINDOW // 2
    for top in range(0, image.shape[1], _ROWS):
        start = max(0, min(top - reach, image.shape[1] - _WINDOW))
        preds, target = pair[:, None, :, start : top + _ROWS + reach]
        _, full = structural_similarity_index_measure(preds, target, data_range=1.0, return_full_image=True)
        rows.append(full[0, :, top - start :][:, :_ROWS])
    similarity = torch.cat(rows, 1).numpy()
    counted = similarity[~maximum_filter(bad, (1, _WINDOW, _WINDOW))] if bad.any() else similarity
    return float(counted.mean(dtype=float)) if counted.size else np.nan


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
