"""Pictures and charts of one result, for the report and for W&B."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from PIL import Image, ImageDraw

from ..fields.arrays import as_planes
from ..fields.geometry import Geometry
from ..results.result import Result, components_of, fields_of, is_polarised, pictures_of, residual_of

SAMPLE_SIZE = 6
"""So many images of a set are shown."""
_LONGEST_SIDE = 768
_TRACE_WIDTH = 1800
_ERROR = "pixel error"

Item = TypeVar("Item")


def choose_sample(items: Sequence[Item]) -> list[Item]:
    """Evenly spread, so that a set in class folders shows more than its first class."""
    count = min(len(items), SAMPLE_SIZE)
    return [items[index * len(items) // count] for index in range(count)]


@dataclass
class Preview:
    pictures: dict[str, np.ndarray]
    """(H, W, 3) uint8, by their captions."""
    charts: bytes
    """A PNG file."""
    shape: tuple[int, ...]
    """Of the whole image."""
    stokes: str = ""
    """The letters of the maps that each picture holds, if they are Stokes parameters."""
    geometry: str = "plane"

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(
            buffer,
            captions=list(self.pictures),
            pictures=np.stack(list(self.pictures.values())),
            charts=np.frombuffer(self.charts, np.uint8),
            shape=self.shape,
            stokes=self.stokes,
            geometry=self.geometry,
        )
        return buffer.getvalue()

    @classmethod
    def read(cls, path: Path) -> "Preview":
        with np.load(path) as saved:
            pictures = dict(zip(saved["captions"].tolist(), saved["pictures"], strict=True))
            charts, shape = saved["charts"].tobytes(), tuple(saved["shape"].tolist())
            stokes = str(saved.get("stokes", "QU" * bool(saved.get("polarised"))))  # as in format 2
            return cls(pictures, charts, shape, stokes, str(saved.get("geometry", "plane")))

    @property
    def is_cropped(self) -> bool:
        area = next(iter(self.pictures.values()))[..., 0].size
        return self.geometry == "plane" and area < max(1, len(self.stokes)) * self.shape[1] * self.shape[2]

    def side_by_side(self) -> Image.Image:
        axis = 0 if self.geometry == "line" else 1
        return Image.fromarray(np.concatenate(list(self.pictures.values()), axis))


def draw_preview(
    result: Result,
    baseline: np.ndarray | None = None,
    has_samples: bool = False,
    has_covariance: bool = False,
) -> Preview:
    from .charts import draw_charts  # Matplotlib is slow to import: most ranks never need it.

    geometry, fields = fields_of(result, baseline, truth="clean")
    stokes, shown = "IQU"[-len(fields["noisy"]) :] * is_polarised(result), dict(fields)
    if has_samples:
        drawn = {"sample": result.samples(1, progress=False)[0], _ERROR: result.pixel_error(progress=False)}
        shown |= {name: as_planes(image, name, geometry) for name, image in drawn.items()}
    components = {f"component {n}": field for n, field in enumerate(components_of(result).values())}
    shown |= {name: field[: len(fields["noisy"])] for name, field in components.items()}  # of the first band
    shown |= {} if geometry.dimensions == 1 else {"residual": residual_of(result, fields)}
    if stokes:  # each on a scale of its own
        maps = [{name: field[n, None] for name, field in shown.items()} for n in range(len(stokes))]
        panels = [_pictures(geometry, each, list(components)) for each in maps]
        pictures = {name: _labelled([each[name] for each in panels], stokes, geometry) for name in panels[0]}
    else:
        pictures = _pictures(geometry, shown, list(components))
    charts = draw_charts(result, geometry, fields, has_covariance)
    return Preview(pictures, charts, fields["noisy"].shape, stokes, geometry.name)


def picture_preview(geometry: Geometry, fields: dict[str, np.ndarray]) -> Preview:
    """Where there is no `signal`, and so nothing to chart."""
    return Preview(_pictures(geometry, fields, []), b"", next(iter(fields.values())).shape, "", geometry.name)


def _labelled(maps: list[np.ndarray], letters: str, geometry: Geometry) -> np.ndarray:
    """Flat maps side by side. Skies go two to a row, with their letters in the corners that they leave."""
    if geometry.has_rows:
        return np.concatenate(maps, 1)
    height, width, _ = maps[0].shape
    sheet = Image.new("RGB", (2 * width, (len(maps) - 1) * height), "white")
    corners = [(width // 2, 0)] * (len(maps) - 2) + [(n * width, sheet.height - height) for n in (0, 1)]
    for picture, letter, corner in zip(maps, letters, corners, strict=True):
        sheet.paste(Image.fromarray(picture), corner)
        ImageDraw.Draw(sheet).text(
            (corner[0] + width // 20, corner[1]), letter, "black", font_size=height // 10
        )
    return np.asarray(sheet)


def _pictures(
    geometry: Geometry, shown: dict[str, np.ndarray], components: list[str]
) -> dict[str, np.ndarray]:
    from ..results.drawing import display_limits
    from ..results.traces import trace_pictures

    parts = pictures_of(geometry, shown, _LONGEST_SIDE)
    if geometry.dimensions == 1:
        traces = {name: part[0, 0] for name, part in parts.items()}
        pictures = trace_pictures(traces, _TRACE_WIDTH, own_scale=[_ERROR, *components])
    else:
        error, differences = (
            parts.pop(_ERROR, None),
            {name: parts.pop(name) for name in ("residual", *components) if name in parts},
        )
        low, high = display_limits(
            parts[next(name for name in ("signal", "denoised", *parts) if name in parts)]
        )
        pictures = {name: _to_rgb(part, low, high) for name, part in parts.items()}
        for name, difference in differences.items():
            spread = max(map(abs, display_limits(difference)))
            pictures[name] = _to_rgb(difference, -spread, spread)
        pictures |= {} if error is None else {_ERROR: _to_rgb(error, 0, display_limits(error)[1])}
    return pictures


def _to_rgb(image: np.ndarray, low: float, high: float) -> np.ndarray:
    outside, image = np.ma.getmaskarray(image)[0], np.ma.getdata(image)
    levels = (image - low) / (high - low) if high > low else np.sign(image - low) + 0.5
    rgb = np.repeat(np.moveaxis(levels, 0, -1), 3 // len(image), axis=-1)
    rgb[np.isnan(rgb).any(axis=-1)] = (0.55, 0.1, 0.35)  # Bad pixels, in a colour that no grey level has.
    rgb[outside] = 1  # of the sky
    return np.round(255 * rgb.clip(0, 1)).astype(np.uint8)
