"""The charts of one image in the report: spectra, convergence, the noise, and the statistics."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..fields.geometry import Geometry
from ..results.drawing import draw_curve, draw_statistics, label_plainly
from ..results.noise_panels import draw_noise
from ..results.result import Result, is_polarised, truths_behind_a_beam, without_found
from ..results.spectrum_panels import draw_power


def draw_charts(
    result: Result, geometry: Geometry, images: dict[str, np.ndarray], with_covariance: bool
) -> bytes:
    """A PNG file. `images` are (C, H, W), by their captions."""
    # Fixed margins: a layout engine would draw everything twice.
    figure = Figure(figsize=(12, 8))

    def row(place: int, count: int, right: float = 0.99) -> list[Axes]:
        margins = {"left": 0.065, "right": right, "top": 0.965 - place / 3, "bottom": 0.73 - place / 3}
        return list(figure.subplots(1, count, squeeze=False, gridspec_kw={"wspace": 0.3, **margins})[0])

    curves = [name for name in ("loss", "psnr") if result.history and name in result.history[0]]
    spectra = 2 + is_polarised(result)
    panels = row(0, spectra + len(curves))
    noise, rest = without_found(result, images)
    draw_power(panels[:spectra], noise, geometry, images, is_polarised(result), truths_behind_a_beam(result))
    for axes, name in zip(panels[spectra:], curves, strict=True):
        draw_curve(axes, result.history, name)
    if noise is not None:
        draw_noise(row(1, 4, right=0.95), noise, geometry, rest)
    classes = row(2, min(4, len(result.statistics)) + with_covariance)
    if with_covariance:
        _draw_correlations(classes.pop(), result)
    draw_statistics(classes, result.statistics, result.statistics_error)
    classes[0].set_ylabel("signal ± one standard error")
    label_plainly(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _draw_correlations(axes: Axes, result: Result) -> None:
    """Of the errors of the first class."""
    name = next(iter(result.statistics))
    covariance = result.covariance(name)
    errors = np.sqrt(covariance.diagonal()).clip(1e-300)
    axes.imshow(covariance / errors / errors[:, None], cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_title(f"correlations of {name}", parse_math=False)
