"""What a separation gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..fields.arrays import as_planes
from ..fields.geometry import Geometry
from ..fields.plane import PLANE
from ..noise import Noise
from .measuring import Bootstrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """Images are of the input's kind, layout and units, as unclipped floats, with NaN at bad pixels.

    Attributes:
        signal: x̂, the image whose statistics estimate those of the clean signal.
        denoised: The best picture, pixel by pixel. For the paper's methods it is `signal`.
        statistics: φ(x̂), by class.
        statistics_error: One standard error for each coefficient.
        sigma: The noise's standard deviation, given or estimated; over several channels, its RMS.
        observed: y.
        reference: The clean image, if one was given.
        metrics: With a reference, `psnr_noisy`, `psnr_signal`, `psnr_denoised`, and the errors of
            `signal` (`error_S11`, …) and of y (`error_S11_noisy`, …).
        history: What was logged at each step.
        noise: The noise that was used, with all that was estimated. It serves another image of this size.
        tracer_gain: With a tracer, an estimate of what it gains in PSNR, in dB.

    Example:
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), progress=False)
        >>> value, error = result.measure(np.var, draws=2, progress=False)
        >>> bool(abs(value - np.var(x)) < 4 * error)
        True
    """

    signal: Any
    denoised: Any
    statistics: dict[str, Any]
    statistics_error: dict[str, Any]
    sigma: float
    observed: Any
    reference: Any
    metrics: dict[str, float]
    history: list[dict[str, float]]
    noise: Noise | None = None
    tracer_gain: float | None = None
    _geometry: Geometry = PLANE
    _is_polarised: bool = False
    _bootstrap: Bootstrap | str = "This result was not made by a separation. Use separate()."  # or why not

    def __repr__(self) -> str:
        scores = "".join(f", {name}={value:.2f}" for name, value in self.metrics.items() if "psnr" in name)
        shape, classes = tuple(self.signal.shape), list(self.statistics)
        return f"Result(shape={shape}, sigma={self.sigma:.4g}, statistics={classes}{scores})"

    @property
    def residual(self) -> Any:
        """y − `denoised`: the noise, or a record without the transients that were taken as its signal."""
        return self.observed - self.denoised

    def measure(
        self, function: Callable[[Any], Any], draws: int = 8, progress: bool = True
    ) -> tuple[Any, Any]:
        """Any statistic of the clean signal, with its bias taken out, and one standard error.

        Args:
            function: From an image like `signal` to a number or an array.
            draws: How often `signal` is given fresh noise and separated again. `Refined` adds two from
                `denoised`. Later calls reuse them all.
            progress: Whether to show a progress bar.
        """
        if isinstance(self._bootstrap, str):
            raise InputError(self._bootstrap)
        return self._bootstrap.measure(function, draws, progress)

    def plot(self) -> "Figure":
        """The images, the statistics with their error bars, the spectra, the loss and the noise."""
        from matplotlib.figure import Figure  # slow to import

        from .drawing import draw_curve, draw_images, draw_statistics, label_plainly
        from .noise_panels import draw_noise
        from .spectrum_panels import draw_power
        from .traces import draw_traces

        geometry, fields = fields_of(self)
        stokes = "IQU"[-len(fields["noisy"]) :] if self._is_polarised else ""
        height = 7 if geometry.dimensions == 1 else 4 if geometry.has_rows else 2.2
        heights = (*[height] * max(1, len(stokes)), 3, 3, 3)
        figure = Figure(figsize=(14, sum(heights)), layout="constrained")
        rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        *images, statistics, spectra, noise = (figure.add_subfigure(rows[row]) for row in range(len(heights)))
        if self._is_polarised:
            for channel, (row, letter) in enumerate(zip(images, stokes, strict=True)):
                pictures = {name: geometry.picture(field[channel, None]) for name, field in fields.items()}
                draw_images(row, pictures, {} if channel else self.metrics, f"{letter}: ")
        elif geometry.dimensions == 1:
            traces = {name: row[0, 0] for name, row in pictures_of(geometry, fields).items()}
            draw_traces(images[0], traces, self.metrics)
        else:
            draw_images(images[0], pictures_of(geometry, fields), self.metrics)
        classes = statistics.subplots(1, min(len(self.statistics), 5), squeeze=False)[0]
        draw_statistics(list(classes), self.statistics, self.statistics_error)
        *power, loss = spectra.subplots(1, 3 + self._is_polarised)
        draw_power(power, self.noise, geometry, fields, self._is_polarised)
        draw_curve(loss, self.history, "loss")
        if self.noise is not None:
            draw_noise(list(noise.subplots(1, 4)), self.noise, geometry, fields)
            noise.suptitle(f"Noise: {self.noise}", fontsize=10, parse_math=False)
        label_plainly(figure)
        return figure


def new_result(geometry: Geometry, bootstrap: Bootstrap | str, is_polarised: bool, **fields: Any) -> Result:
    return Result(_geometry=geometry, _bootstrap=bootstrap, _is_polarised=is_polarised, **fields)


def is_polarised(result: Result) -> bool:
    return result._is_polarised


def pictures_of(
    geometry: Geometry, fields: dict[str, np.ndarray], longest: int | None = None
) -> dict[str, np.ndarray]:
    """The three colours of a flat image, or else the first that is not blank."""
    (filled,) = np.nonzero(~np.isnan(fields["noisy"]).all(axis=(1, 2)))
    shown = filled if len(filled) == len(fields["noisy"]) == 3 and geometry.axes == 2 else filled[:1]
    return {name: geometry.picture(field[shown], longest) for name, field in fields.items()}


def fields_of(
    result: Result, baseline: Any = None, truth: str = "reference"
) -> tuple[Geometry, dict[str, np.ndarray]]:
    """The images that are worth showing, as (C, H, W) by their captions."""
    denoised = None if result.denoised is result.signal else result.denoised
    images = {"noisy": result.observed, "signal": result.signal, "denoised": denoised}
    images |= {"BM3D": baseline, truth: result.reference}
    shown = {name: image for name, image in images.items() if image is not None}
    return result._geometry, {name: as_planes(image, name, result._geometry) for name, image in shown.items()}
