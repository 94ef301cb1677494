"""Series, which are drawn as curves where a surface is drawn as a picture."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from .drawing import COLORS, caption

_MOST_COLUMNS, _CLOSE_UP = 1500, 1024


def draw_trace(axes: Axes, series: np.ndarray, name: str, start: int = 0) -> None:
    """A long one by its extremes in each column, which looks the same."""
    step = -(-len(series) // _MOST_COLUMNS)
    firsts, color = np.arange(0, len(series), step), COLORS.get(name, COLORS["residual"])
    if step > 2:
        extremes = np.stack([reduce.reduceat(series, firsts) for reduce in (np.fmin, np.fmax)], 1)
        axes.plot(start + firsts.repeat(2), extremes.ravel(), color=color, lw=0.6)
    else:
        axes.plot(start + np.arange(len(series)), series, color=color, lw=0.7)
    axes.set_xlim(start, start + len(series) - 1)


def with_residual(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    estimate = series.get("denoised", series.get("signal"))
    return dict(series) if estimate is None else {**series, "residual": series["noisy"] - estimate}


def draw_traces(row: SubFigure, series: Mapping[str, np.ndarray], metrics: Mapping[str, float]) -> None:
    """One above another, and beside each a close-up of the estimate's largest event."""
    series, length = with_residual(series), len(series["noisy"])
    panels = row.subplots(len(series), 2, sharex="col", width_ratios=(3, 1))
    estimate, width = series.get("denoised", series["signal"]), min(_CLOSE_UP, length // 4)
    steps = np.nan_to_num(np.abs(estimate[width // 16 + 1 :] - estimate[: -(width // 16 + 1)]))
    start = int(np.clip(steps.argmax() - width // 2, 0, length - width))
    for (whole, close), (name, values) in zip(panels, series.items(), strict=True):
        draw_trace(whole, values, name)
        draw_trace(close, values[start : start + width], name, start)
        whole.axvspan(start, start + width, color="0.92", zorder=0)
        whole.set_title(caption(name, metrics), fontsize=10, loc="left", pad=2)
    for column in panels.T:
        limits = [axes.get_ylim() for axes in column[:-1]]
        for axes in column[:-1]:  # the residual may lie about zero, and keeps its own scale
            axes.set_ylim(np.min(limits), np.max(limits))
        column[-1].set_xlabel("sample")


def trace_pictures(
    series: Mapping[str, np.ndarray], width: int, own_scale: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """(h, w, 3) uint8 for each, and for the residual. All but that and those named share one scale."""
    limits, pictures = None, {}
    for name, values in with_residual(series).items():
        canvas = FigureCanvasAgg(Figure(figsize=(12, 3.6), dpi=width / 12))
        axes = canvas.figure.add_axes((0.06, 0.08, 0.92, 0.89))
        axes.tick_params(labelsize=8)
        draw_trace(axes, values, name)
        limits = limits or axes.get_ylim()
        axes.set_ylim(axes.get_ylim() if name in ("residual", *own_scale) else limits)
        canvas.draw()
        pictures[name] = np.array(canvas.buffer_rgba())[..., :3]
    return pictures
