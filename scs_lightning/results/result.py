"""What a separation gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..errors.checks import as_list, one_of, whole_number
from ..fields.arrays import as_numpy, as_planes
from ..fields.carriers import Carrier
from ..fields.geometry import Geometry
from ..fields.plane import PLANE
from ..noise import Noise
from ..noise.found import FoundNoise
from ..noise.sum import parts_of, sum_of
from ..representations import Representation
from ..representations.base import wavelet_classes
from ..representations.tables import Sampling, table_of
from .bootstrap import Bootstrap
from .check import Check
from .measuring import measure
from .samples import draw_samples, pixel_error
from .uncertainty import FEWEST_TRUTHS, covariance
from .view import View

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_DRAWS = 8
_MOST_COVARIED = 8192  # their matrix takes half a gigabyte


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
        check: Whether `signal` plus the noise looks like y: it has `passed`, and prints where it does not.
        representation: The one that was used. Its `periodic` says how the edges were taken.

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
    check: Check | None = None
    representation: Representation | None = None
    _geometry: Geometry = PLANE
    _is_polarised: bool = False
    _view: View | None = None  # None without a beam or bands
    _carrier: Carrier = field(default_factory=Carrier)
    _bootstrap: Bootstrap | str = "This result was not made by a separation. Use separate()."  # or why not

    def __repr__(self) -> str:
        scores = "".join(f", {name}={value:.2f}" for name, value in self.metrics.items() if "psnr" in name)
        shape, classes = tuple(self.signal.shape), list(self.statistics)
        return f"Result(shape={shape}, sigma={self.sigma:.4g}, statistics={classes}{scores})"

    @property
    def residual(self) -> Any:
        """y − A `denoised`: the noise, or a record without the transients that were taken as its signal."""
        return self.observed - (
            self.denoised if self._view is None else self._carrier.dressed(self._view.explained)
        )

    @cached_property
    def components(self) -> tuple[Any, ...]:
        """One image for each part of `noise`, in order. They add up to `residual`."""
        if self.noise is None or len(parts_of(self.noise)) == 1:
            return (self.residual,)
        return tuple(map(self._carrier.dressed, self._drawn().components))

    def measure(
        self, function: Callable[[Any], Any], draws: int = 8, progress: bool = True, covariance: bool = False
    ) -> tuple[Any, Any]:
        """Any statistic of the clean signal, with its bias taken out, and one standard error.

        Args:
            function: From an image like `signal`, without any unit or coordinates, to a number or an array.
            draws: How many plausible truths are given noise and separated again: four at the least.
                Later calls reuse them, and so do `samples` and `pixel_error`.
            progress: Whether to show a progress bar.
            covariance: In place of the errors, give the covariance of the flattened entries.
        """
        return measure(self._drawn(), function, draws, progress, covariance)

    def samples(self, count: int = 8, progress: bool = True) -> Any:
        """Clean signals that y could have come from, stacked on a new first axis."""
        bootstrap, count = self._drawn(), whole_number("count", count)
        stack = bootstrap.observation.style.stack(draw_samples(bootstrap, count, _DRAWS, progress))
        return self._carrier.dressed(stack, is_stack=True)

    def pixel_error(self, draws: int = 8, progress: bool = True) -> Any:
        """One standard error of `denoised` at each pixel. If complex, its parts are those of Q and U."""
        planes = pixel_error(self._drawn(), draws, progress)
        return self._carrier.dressed(self._drawn().observation.style.image(planes))

    def covariance(self, classes: Sequence[str] | str | None = None) -> Any:
        """Of the errors of `statistics`, with the squares of `statistics_error` on its diagonal.

        The classes follow each other, each flattened, and a complex one as its real and then its imaginary
        parts. `classes` chooses them and their order.
        """
        bootstrap, known = self._drawn(), list(self.statistics)
        names = known if classes is None else [one_of("classes", name, known) for name in as_list(classes)]
        values = (as_numpy(self.statistics[name], name, may_be_complex=True) for name in names)
        size = sum(each.size * (1 + np.iscomplexobj(each)) for each in values)
        if not 0 < size <= _MOST_COVARIED:
            raise InputError(
                f"These classes have {size} numbers, and a covariance takes 1 to {_MOST_COVARIED}. "
                "Choose others."
            )
        rows, errors = bootstrap.statistics_misses, self.statistics_error
        parts = ((rows[name], as_numpy(errors[name], name)) for name in names)
        return bootstrap.observation.style.array(covariance(parts))

    def table(self) -> "Table":
        """`statistics` and their errors as an astropy table, with a row for each coefficient."""
        classes = None if self.representation is None else wavelet_classes(self.representation)
        shape = self._geometry.arrange(as_numpy(self.signal, "signal", True), "signal").shape
        return table_of(self.statistics, self.statistics_error, classes, Sampling.on(self._geometry, shape))

    def _repr_html_(self) -> str:
        from .notebook import ShownFigure, as_html  # Matplotlib is slow to import

        figure = ShownFigure(figsize=(12, sum(heights := self._heights())), layout="constrained")
        self._draw_pictures(list(figure.subfigures(len(heights), squeeze=False)[:, 0]))
        facts: dict[str, Any] = {
            "check": self.check,
            "noise": self.noise,
            "representation": self.representation,
        }
        facts |= {name: f"{value:.2f} dB" for name, value in self.metrics.items() if "psnr" in name}
        return as_html({name: str(fact) for name, fact in facts.items() if fact is not None}, figure)

    def _heights(self) -> list[float]:
        """Of each row of pictures, in inches."""
        height = 7 if self._geometry.dimensions == 1 else 4 if self._geometry.has_rows else 2.2
        return [height] * (len(fields_of(self)[1]["noisy"]) if self._is_polarised else 1)

    def _draw_pictures(self, rows: list[Any]) -> None:
        from .drawing import draw_images
        from .traces import draw_traces

        geometry, fields = fields_of(self)
        if self._is_polarised:
            for channel, (row, letter) in enumerate(zip(rows, "IQU"[-len(rows) :], strict=True)):
                pictures = {name: geometry.picture(each[channel, None]) for name, each in fields.items()}
                draw_images(row, pictures, {} if channel else self.metrics, f"{letter}: ")
        elif geometry.dimensions == 1:
            traces = {name: row[0, 0] for name, row in pictures_of(geometry, fields).items()}
            draw_traces(rows[0], traces, self.metrics)
        else:
            draw_images(rows[0], pictures_of(geometry, fields), self.metrics)

    def _drawn(self) -> Bootstrap:
        if isinstance(self._bootstrap, str):
            raise InputError(self._bootstrap)
        return self._bootstrap

    def plot(self) -> "Figure":
        """The images, any components, the statistics with their errors, spectra, the loss and the noise."""
        from .component_panels import draw_components  # Matplotlib is slow to import
        from .drawing import draw_curve, draw_statistics, label_plainly
        from .noise_panels import draw_noise
        from .notebook import ShownFigure
        from .spectrum_panels import draw_power

        (geometry, fields), parts, heights = fields_of(self), components_of(self), self._heights()
        heights += [min(heights[0], 3.5)] * bool(parts) + [3, 3, 3]
        figure = ShownFigure(figsize=(14, sum(heights)), layout="constrained")
        rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        *images, statistics, spectra, noise = (figure.add_subfigure(rows[row]) for row in range(len(heights)))
        if parts:
            draw_components(images.pop(), geometry, parts)
        self._draw_pictures(images)
        classes = statistics.subplots(1, min(len(self.statistics), 5), squeeze=False)[0]
        draw_statistics(list(classes), self.statistics, self.statistics_error)
        *power, loss = spectra.subplots(1, 3 + self._is_polarised)
        separated, rest = without_found(self, fields)
        draw_power(power, separated, geometry, fields, self._is_polarised, truths_behind_a_beam(self))
        draw_curve(loss, self.history, "loss")
        if separated is not None:
            draw_noise(list(noise.subplots(1, 4)), separated, geometry, rest)
            noise.suptitle(f"Noise: {separated}", fontsize=10, parse_math=False)
        label_plainly(figure)
        return figure


def new_result(
    geometry: Geometry,
    bootstrap: Bootstrap | str,
    is_polarised: bool,
    view: View | None,
    carrier: Carrier,
    **fields: Any,
) -> Result:
    images = {name: carrier.dressed(fields[name]) for name in ("signal", "denoised", "observed", "reference")}
    images["denoised"] = images["signal" if fields["denoised"] is fields["signal"] else "denoised"]
    fields |= {"_geometry": geometry, "_is_polarised": is_polarised, "_view": view, "_carrier": carrier}
    return Result(_bootstrap=bootstrap, **fields | images)


def residual_of(result: Result, fields: dict[str, np.ndarray]) -> np.ndarray:
    """That of the map which `fields_of` shows."""
    return fields["noisy"] - (
        result._view.blurred if result._view else fields.get("denoised", fields["signal"])
    )


def truths_behind_a_beam(result: Result) -> list[np.ndarray]:
    """A few plausible signals, as (C, H, W), whose spread is a spectrum's error. Empty without a beam."""
    bootstrap = result._bootstrap
    if isinstance(bootstrap, str) or bootstrap.model.beam is None:
        return []
    with bootstrap.truths() as truths:
        scenarios = truths.scenarios(range(FEWEST_TRUTHS), bootstrap.model)
        scenarios += truths.scenarios([0], bootstrap.model, is_sharpest=True)
    return [bootstrap.observation.planes(each.truth) for each in scenarios]


def is_polarised(result: Result) -> bool:
    return result._is_polarised


def components_of(result: Result) -> dict[str, np.ndarray]:
    """As (C, H, W), by their captions. Empty for a noise of one part, which has only the residual."""
    parts = () if result.noise is None else parts_of(result.noise)
    pairs = enumerate(zip(parts, result.components, strict=True)) if len(parts) > 1 else ()
    return {f"{n}: {part}": as_planes(image, "A component", result._geometry) for n, (part, image) in pairs}


def without_found(
    result: Result, fields: dict[str, np.ndarray]
) -> tuple[Noise | None, dict[str, np.ndarray]]:
    """The noise and the fields without any impulses and lines, which would hide the rest of the noise.

    Behind a beam the picture is blurred again, so that it leaves the noise.
    """
    if (view := result._view) is not None:
        return view.noise, fields | {"noisy": view.separated, "denoised": view.blurred}
    parts = () if result.noise is None else parts_of(result.noise)
    found = [n for n, part in enumerate(parts) if isinstance(part, FoundNoise)]
    if not 0 < len(found) < len(parts):
        return result.noise, fields
    noisy = fields["noisy"] - sum(
        as_planes(result.components[n], "A component", result._geometry) for n in found
    )
    return sum_of([part for n, part in enumerate(parts) if n not in found]), fields | {"noisy": noisy}


def pictures_of(
    geometry: Geometry, fields: dict[str, np.ndarray], longest: int | None = None
) -> dict[str, np.ndarray]:
    """The three colours of a flat image, or else the first that is not blank."""
    (filled,) = np.nonzero(~np.isnan(first := next(iter(fields.values()))).all(axis=(1, 2)))
    shown = filled if len(filled) == len(first) == 3 and geometry.axes == 2 else filled[:1]
    return {name: geometry.picture(each[shown], longest) for name, each in fields.items()}


def fields_of(
    result: Result, baseline: Any = None, truth: str = "reference"
) -> tuple[Geometry, dict[str, np.ndarray]]:
    """The images that are worth showing, as (C, H, W) by their captions. Bands are shown combined."""
    denoised = None if result.denoised is result.signal else result.denoised
    images = {"noisy": result.observed, "signal": result.signal, "denoised": denoised}
    images |= {"BM3D": baseline, truth: result.reference}
    shown = {name: image for name, image in images.items() if image is not None}
    fields = {name: as_planes(image, name, result._geometry) for name, image in shown.items()}
    has_bands = result._view and len(fields["noisy"]) != len(fields["signal"])
    return result._geometry, fields | (
        {"noisy": result._view.separated} if result._view and has_bands else {}
    )
