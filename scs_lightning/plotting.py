"""Matplotlib drawings of images and statistics. Nothing here touches pyplot's global state."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .arrays import as_numpy, as_planes

if TYPE_CHECKING:
    from .result import Result

_MOST_POINTS = 400
_AXIS_LABELS = {"C01": "pair of scales, then angles", "power": "band", "features": "feature map"}


def _numpy(values: Any) -> np.ndarray:
    return as_numpy(abs(values), "A statistic") if _is_complex(values) else as_numpy(values, "A statistic")


def _is_complex(values: Any) -> bool:
    return "complex" in str(values.dtype)


def display_limits(image: Any) -> tuple[float, float]:
    planes = as_planes(image, "The image")
    low, high = np.nanpercentile(planes if len(planes) == 3 else planes[0], [0.5, 99.5])
    return (float(low), float(high)) if low < high else (float(np.nanmin(planes)), float(np.nanmax(planes)))


def draw_image(axes: Axes, image: Any, limits: tuple[float, float], title: str) -> None:
    """Three channels are drawn as RGB; of any other number, the first."""
    planes = (as_planes(image, "The image") - limits[0]) / (limits[1] - limits[0] or 1)
    if len(planes) == 3:
        axes.imshow(np.nan_to_num(np.moveaxis(planes, 0, 2), nan=1).clip(0, 1))
    else:
        axes.imshow(planes[0], cmap="magma", vmin=0, vmax=1)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def draw_statistics(axes: Sequence[Axes], statistics: Mapping[str, Any], errors: Mapping[str, Any]) -> None:
    """One class on each of `axes`, with bars of one standard error; complex values by their modulus."""
    for panel, (key, values) in zip(axes, statistics.items(), strict=False):
        heights, bars = _numpy(values), _numpy(errors[key])
        is_wph = key in ("S11", "S00", "S01", "C01")
        has_channels = (is_wph and heights.ndim == 3 + (key == "C01")) or (
            key == "power" and heights.ndim == 2
        )
        curves = list(zip(heights, bars, strict=True))[:4] if has_channels else [(heights, bars)]
        for channel, (height, bar) in enumerate(curves):
            height, bar = height.ravel()[:_MOST_POINTS], bar.ravel()[:_MOST_POINTS]
            # Angles share out the unit interval after their scale.
            per_unit = int(np.prod(heights.shape[1 + has_channels :])) if is_wph else 1
            color = ("tab:red", "tab:green", "tab:blue")[channel] if len(curves) == 3 else f"C{channel}"
            size = 2 if len(height) > 100 else 4
            panel.errorbar(
                np.arange(len(height)) / per_unit, height, bar, fmt=".", ms=size, lw=0.7, color=color
            )
        if heights.size and np.nanmin(heights) > 0:
            panel.set_yscale("log")
            panel.set_ylim(bottom=np.nanmin(heights) / 2)
        panel.set_title(f"|{key}|" if _is_complex(values) else key, fontsize=10, parse_math=False)
        panel.set_xlabel(_AXIS_LABELS.get(key, "scale, then angle" if is_wph else "coefficient"))
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def plot_result(result: "Result") -> Figure:
    images = {"noisy": result.observed, "signal": result.signal}
    if result.denoised is not result.signal:
        images["denoised"] = result.denoised
    if result.reference is not None:
        images["reference"] = result.reference
    classes = min(len(result.statistics), 5)
    figure = Figure(figsize=(14, 7), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=(4, 3))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    limits = display_limits(result.signal if result.reference is None else result.reference)
    for axes, (name, image) in zip(top.subplots(1, len(images)), images.items(), strict=True):
        psnr = result.metrics.get(f"psnr_{name}")
        draw_image(axes, image, limits, name if psnr is None else f"{name}, {psnr:.2f} dB")
    *panels, curve = bottom.subplots(1, classes + 1)
    draw_statistics(panels, result.statistics, result.statistics_error)
    losses = [row["loss"] for row in result.history]
    for _, stage in groupby(result.history, key=lambda row: row["stage"]):  # each has a loss of its own
        curve.plot(*zip(*((row["step"], row["loss"]) for row in stage), strict=True), color="C0")
    curve.set(xlabel="step", yscale="log" if losses and min(losses) > 0 else "linear")
    curve.set_title("loss", fontsize=10)
    return figure
