"""Matplotlib drawings of images and statistics. Nothing here touches pyplot's global state."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ..fields.arrays import as_numpy, as_planes
from ..fields.geometry import Geometry

COLORS = {"noisy": "0.6", "signal": "C0", "denoised": "C2", "BM3D": "C1", "residual": "C3"}
COLORS |= {"clean": "black", "reference": "black", "noise": "C4", "sample": "C9", "pixel error": "C5"}
_MOST_POINTS = 400
_MORE_AXES = {"C01": 1, "S3": 1, "S4": 2}  # than scale and angle
_AXIS_LABELS = {"S3": "pair of scales, then angles", "S4": "three scales, then angles"}
_AXIS_LABELS |= {"C01": "pair of scales, then angles", "power": "band", "features": "feature map"}


def _is_complex(values: Any) -> bool:
    return "complex" in str(values.dtype)


def _numpy(values: Any) -> np.ndarray:
    return as_numpy(abs(values) if _is_complex(values) else values, "A statistic")


def display_limits(image: Any) -> tuple[float, float]:
    planes = as_planes(image, "The image")
    good = (planes if len(planes) == 3 else planes[0]).ravel()
    good = good[~np.isnan(good)]
    low, high = np.percentile(good, [0.5, 99.5]) if good.size else (0, 0)
    return (float(low), float(high)) if low < high or not good.size else (good.min(), good.max())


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
        is_wph = key in ("S11", "S00", "S01", "C01", "S1", "S2", "S3", "S4")
        axes_with_channels = 3 + _MORE_AXES.get(key, 0) if is_wph else 2 if key == "power" else None
        has_channels = heights.ndim == axes_with_channels
        every = zip(heights, bars, strict=True) if has_channels else [(heights, bars)]
        curves = [curve for curve in every if not (has_channels and np.isnan(curve[0]).all())][:4]
        for channel, (height, bar) in enumerate(curves):
            height, bar = height.ravel()[:_MOST_POINTS], bar.ravel()[:_MOST_POINTS]
            # Angles share out the unit interval after their scale.
            per_unit = int(np.prod(heights.shape[1 + has_channels :])) if is_wph else 1
            color = ("tab:red", "tab:green", "tab:blue")[channel] if len(curves) == 3 else f"C{channel}"
            size = 2 if len(height) > 100 else 4
            places = np.arange(len(height)) / per_unit
            panel.errorbar(places, height, bar, fmt=".", ms=size, lw=0.7, color=color)
        if heights.size and np.nanmin(heights) > 0:
            panel.set_yscale("log")
            panel.set_ylim(bottom=np.nanmin(heights) / 2)
        panel.set_title(f"|{key}|" if _is_complex(values) else key, fontsize=10, parse_math=False)
        panel.set_xlabel(_AXIS_LABELS.get(key, "scale, then angle" if is_wph else "coefficient"))
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def line_style(name: str) -> str:
    return "--" if name in ("clean", "reference", "noise") else "-"


def draw_spectra(axes: Axes, geometry: Geometry, fields: Mapping[str, np.ndarray], title: str) -> None:
    for name, field in fields.items():
        frequency, power = geometry.spectrum(field)
        shown = power > 0
        axes.plot(frequency[shown], power[shown], line_style(name), color=COLORS[name], label=name, lw=1.2)
    if any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.set(xscale="log", yscale="log")
    axes.set_xlabel(geometry.spectrum_axis)
    axes.set_title(title, fontsize=10)
    axes.legend(fontsize=8, loc="best", frameon=False, ncols=2)


def draw_curve(axes: Axes, history: Sequence[dict[str, float]], name: str) -> None:
    for _, stage in groupby(history, key=lambda row: row["stage"]):  # each has a loss of its own
        axes.plot(*zip(*((row["step"], row[name]) for row in stage), strict=True), ".-", color="C0", ms=3)
    if name == "loss" and history and all(0 < row[name] < np.inf for row in history):
        axes.set_yscale("log")
    if name == "psnr":  # or a change of a thousandth of a dB would fill the axis
        low, high = axes.get_ylim()
        axes.set_ylim(low - 0.05, high + 0.05)
    axes.set_xlabel("step")
    axes.set_title("PSNR (dB)" if name == "psnr" else name, fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def draw_images(
    row: SubFigure, images: Mapping[str, np.ndarray], metrics: Mapping[str, float], prefix: str = ""
) -> None:
    limits = display_limits(images.get("reference", images["signal"]))
    for axes, (name, image) in zip(row.subplots(1, len(images)), images.items(), strict=True):
        draw_image(axes, image, limits, prefix + caption(name, metrics))


def caption(name: str, metrics: Mapping[str, float]) -> str:
    psnr = metrics.get(f"psnr_{name}")
    return name if psnr is None else f"{name}, {psnr:.2f} dB"


def label_plainly(figure: Figure) -> None:
    """Powers of ten on minor ticks overlap, and typesetting them would take most of the figure's time."""
    for axes in figure.axes:
        limits = (axes.xaxis, axes.get_xlim(), 30), (axes.yaxis, axes.get_ylim(), 100)
        for axis, (low, high), span in limits:
            if axis.get_scale() == "log":
                axis.set_major_formatter("{x:g}")
                axis.set_minor_locator(NullLocator())
                if high < span * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
