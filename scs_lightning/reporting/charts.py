"""The charts of one image in the report: spectra, convergence, and statistics with their error bars."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from ..fields.geometry import Geometry
from ..results.drawing import draw_curve, draw_statistics
from ..results.result import Result

_COLORS = {
    "noisy": "0.6",
    "signal": "C0",
    "denoised": "C2",
    "BM3D": "C1",
    "clean": "black",
    "residual": "C3",
}


def draw_charts(result: Result, geometry: Geometry, images: dict[str, np.ndarray]) -> bytes:
    """A PNG file. `images` are (C, H, W), by their captions."""
    # Fixed margins: a layout engine would draw everything twice.
    figure = Figure(figsize=(12, 5.4))
    margins = {"left": 0.065, "right": 0.99, "wspace": 0.3}
    curves = [name for name in ("loss", "psnr") if result.history and name in result.history[0]]
    spectra, *panels = figure.subplots(
        1, 1 + len(curves), squeeze=False, gridspec_kw={"top": 0.95, "bottom": 0.59, **margins}
    )[0]
    _draw_spectra(spectra, geometry, images | {"residual": images["noisy"] - images["signal"]})
    for axes, name in zip(panels, curves, strict=True):
        draw_curve(axes, result.history, name)
    classes = figure.subplots(
        1, min(4, len(result.statistics)), squeeze=False, gridspec_kw={"top": 0.43, "bottom": 0.09, **margins}
    )[0]
    draw_statistics(list(classes), result.statistics, result.statistics_error)
    classes[0].set_ylabel("signal ± one standard error")
    for axes in figure.axes:
        _label_plainly(axes)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _draw_spectra(axes: Axes, geometry: Geometry, images: dict[str, np.ndarray]) -> None:
    for name, image in images.items():
        frequency, power = geometry.spectrum(image)
        style = "--" if name == "clean" else "-"
        axes.plot(frequency[power > 0], power[power > 0], style, color=_COLORS[name], label=name, lw=1.2)
    if any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.set(xscale="log", yscale="log")
    axes.set_xlabel("cycles per pixel")
    axes.set_title("power spectra", fontsize=10)
    axes.legend(fontsize=8, loc="best", frameon=False, ncols=2)


def _label_plainly(axes: Axes) -> None:
    """Typesetting powers of ten, and minor ticks, would take most of the figure's time."""
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
