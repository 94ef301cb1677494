"""The resize and the centre crop of the paper's protocol."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ..errors import InputError
from ..formats import Picture, Placement
from ..formats.values import to_integers


@dataclass(frozen=True)
class Resizing:
    """The sizes, as (H, W), that one image goes through. They are those of torchvision's transforms."""

    source: tuple[int, int]
    resized: tuple[int, int]
    final: tuple[int, int]

    @classmethod
    def plan(cls, source: tuple[int, int], resize: int | None, crop: int | None, name: str) -> "Resizing":
        height, width = source
        if resize is not None:
            height, width = (resize * length // min(source) for length in source)
        if crop is not None and crop > min(height, width):
            # torchvision would pad with zeros, which have statistics of their own.
            raise InputError(
                f"{name} is {height}×{width} pixels, too small for a crop of {crop}. "
                f"Lower --data.crop, or add --data.resize {crop}."
            )
        return cls(source, (height, width), (height, width) if crop is None else (crop, crop))

    @property
    def origin(self) -> tuple[int, int]:
        return round((self.resized[0] - self.final[0]) / 2), round((self.resized[1] - self.final[1]) / 2)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Resize and crop (C, H, W) floats. NaN marks bad pixels, which stay out of their neighbours."""
        if self.resized == self.source:
            return self._crop(values)
        bad = np.isnan(values)
        if not bad.any():
            return self._interpolate(values).astype(values.dtype)
        weight, total = self._interpolate(~bad), self._interpolate(np.where(bad, 0, values))
        # A hole keeps its outline, and a lone bad pixel vanishes among the good ones that it is merged with.
        still_bad = self._nearest(bad) & (weight <= 0.5)
        return (total / np.where(still_bad, np.nan, weight)).astype(values.dtype)

    def place(self, picture: Picture) -> Picture:
        """The picture on the final grid, as the model for output files: its alpha and coordinates follow."""
        if self.source == self.resized == self.final:
            return picture
        alpha = picture.alpha
        if alpha is not None:
            moved = self.apply(alpha[None].astype(np.float64))[0]
            alpha = moved.astype(alpha.dtype) if alpha.dtype.kind == "f" else to_integers(moved, alpha.dtype)
        zoom = (self.resized[0] / self.source[0], self.resized[1] / self.source[1])
        return replace(
            picture,
            pixels=self._nearest(picture.pixels),
            bad=None if picture.bad is None else self._nearest(picture.bad),
            alpha=alpha,
            placement=Placement(zoom, self.origin),
        )

    def _crop(self, values: np.ndarray) -> np.ndarray:
        (top, left), (height, width) = self.origin, self.final
        return np.ascontiguousarray(values[:, top : top + height, left : left + width])

    def _interpolate(self, values: np.ndarray) -> np.ndarray:
        from torchvision.transforms import functional  # slow to import, and most runs do not resize

        # In float64, or an offset of 1e8 would swallow the signal.
        planes = torch.from_numpy(values.astype(np.float64))
        return self._crop(functional.resize(planes, list(self.resized), antialias=True).numpy())

    def _nearest(self, values: np.ndarray) -> np.ndarray:
        rows, columns = (
            ((np.arange(start, start + length) + 0.5) * source / resized).astype(int)
            for start, length, source, resized in zip(
                self.origin, self.final, self.source, self.resized, strict=True
            )
        )
        return values[:, rows[:, None], columns]
