"""The charts of one image in the report: spectra, convergence, and statistics with their error bars."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy import fft

from ..plotting import draw_statistics
from ..result import Result

_COLORS = {"noisy": "0.6", "signal": "C0", "denoised": "C2", "BM3D": "C1", "clean": "black", "residual": "C3"}
_RINGS = 24
_LONGEST_SIDE = 1024


def draw_charts(result: Result, images: dict[str, np.ndarray]) -> bytes:
    """A PNG file. `images` are (C, H, W), by their captions."""
    # Fixed margins: a layout engine would draw everything twice.
    figure = Figure(figsize=(12, 5.4))
    margins = {"left": 0.065, "right": 0.99, "wspace": 0.3}
    curves = [name for name in ("loss", "psnr") if result.history and name in result.history[0]]
    spectra, *panels = figure.subplots(
        1, 1 + len(curves), squeeze=False, gridspec_kw={"top": 0.95, "bottom": 0.59, **margins}
    )[0]
    _draw_spectra(spectra, images | {"residual": images["noisy"] - images["signal"]})
    for axes, name in zip(panels, curves, strict=True):
        _draw_curve(axes, result.history, name)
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


def ring_spectrum(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the mean power in a ring about each: σ² for white noise. `image` is (C, H, W)."""
    top, left = (max(0, side - _LONGEST_SIDE) // 2 for side in image.shape[1:])
    image = image[:4, top : top + _LONGEST_SIDE, left : left + _LONGEST_SIDE].astype(np.float64)
    height, width = image.shape[1:]
    good = np.isfinite(image)
    if not good.any():
        return np.empty(0), np.empty(0)
    # The window keeps the jump at the edges out of the spectrum.
    window = good * np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
    image = np.where(good, image, 0)
    image -= image.sum((1, 2), keepdims=True) / good.sum((1, 2), keepdims=True).clip(1)
    power = (np.abs(fft.rfft2(image * window)) ** 2).sum(0) / (window**2).sum()
    radius = np.hypot(fft.fftfreq(height)[:, None], fft.rfftfreq(width))
    edges = np.geomspace(min(0.25, 1.5 / min(height, width)), 0.5, _RINGS + 1)
    counts, radii, powers = (np.histogram(radius, edges, weights=w)[0] for w in (None, radius, power))
    filled = counts > 0
    return radii[filled] / counts[filled], powers[filled] / counts[filled]


def _draw_spectra(axes: Axes, images: dict[str, np.ndarray]) -> None:
    for name, image in images.items():
        frequency, power = ring_spectrum(image)
        style = "--" if name == "clean" else "-"
        axes.plot(frequency[power > 0], power[power > 0], style, color=_COLORS[name], label=name, lw=1.2)
    if any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.set(xscale="log", yscale="log")
    axes.set_xlabel("cycles per pixel")
    axes.set_title("power spectra", fontsize=10)
    axes.legend(fontsize=8, loc="best", frameon=False, ncols=2)


def _draw_curve(axes: Axes, history: Sequence[dict[str, float]], name: str) -> None:
    # Each stage has a loss of its own, so no line joins two stages.
    for stage in sorted({row["stage"] for row in history}):
        rows = [row for row in history if row["stage"] == stage]
        axes.plot([row["step"] for row in rows], [row[name] for row in rows], ".-", color="C0", ms=3, lw=1.2)
    if name == "loss" and all(0 < row[name] < np.inf for row in history):
        axes.set_yscale("log")
    axes.set_xlabel("step")
    axes.set_title("PSNR (dB)" if name == "psnr" else name, fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def _label_plainly(axes: Axes) -> None:
    """Typesetting powers of ten, and minor ticks, would take most of the figure's time."""
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
