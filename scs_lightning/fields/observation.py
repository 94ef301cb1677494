"""The entrance: units, layout and bad pixels are settled here, once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import finite_number
from ..errors.limits import check_size
from .arrays import Style, arranged, as_floats, integer_range, planes_like
from .domain import Domain, FieldShape
from .exposures import Exposures, combine, read_repeats
from .geometry import Geometry, LinearMap
from .plane import PLANE

_CRUSHED = 1e-5  # the typical step between neighbours, in standard deviations


@dataclass(frozen=True)
class Observation:
    """y on the standardised scale, where the algorithms work. The user's is `offset + scale × pixels`."""

    pixels: Tensor  # float32 (C, H, W); each channel is centred and has variance 1; 0 where bad
    good: Tensor | None  # bool (C, H, W), or None if every pixel is
    offset: np.ndarray  # float64 (C, 1, 1)
    scale: np.ndarray  # float64 (C, 1, 1)
    constant: np.ndarray  # bool (C,): the channels that hold a single value
    data_range: float | None  # the full range of an integer image
    style: Style
    blank: np.ndarray  # bool (C,): the channels without a good pixel, which come back as NaN
    is_crushed: bool  # whether extreme values leave float32 too few digits for the rest
    exposures: Exposures | None = None  # on this scale, if `pixels` is the mean of several
    findings: tuple[str, ...] = ()  # how repeats differed from y, in words
    stokes: bool | None = None  # whether the channels are Q and U, or I, Q and U; None if nobody has said
    tracer: Tensor | None = None  # (1 or C, H, W), standardised and without gaps

    @classmethod
    def of(
        cls,
        image: Any,
        mask: Any = None,
        data_range: float | None = None,
        geometry: Geometry = PLANE,
        repeats: Any = None,
        stokes: bool | None = None,
        matches_repeats: bool = True,
        clean: Callable[[np.ndarray], None] | None = None,
    ) -> "Observation":
        """The arguments are those of `separate`. Only an old checkpoint turns `matches_repeats` off.

        `clean` takes noise out of each exposure, in place, before extreme values can set the scale.
        """
        name = "The image"
        given = arranged(image, name, geometry)
        check_size(given.shape)
        style = Style.of(image, geometry)
        stokes = _declared_stokes(stokes, style, len(given))
        planes = as_floats(given, name)
        others = read_repeats(repeats, planes, geometry)
        if mask is not None:
            flags = planes_like(mask, planes.shape, "The mask", geometry, shared=True)
            for each in (planes, *others):
                each[np.broadcast_to(flags != 0, planes.shape)] = np.nan
        if clean is not None:
            for each in (planes, *others):
                clean(each)
        planes, exposures, findings = combine(planes, others, geometry, as_given=not matches_repeats)
        blank = np.isnan(planes).all(axis=(1, 2))
        if blank.all():
            raise InputError(
                "The image has no good pixel: all are NaN, infinite or masked. "
                "Check the data, and that the mask is true only where pixels are bad."
            )
        planes[blank] = 0
        if exposures is not None:
            exposures.stack[:, blank] = 0
        good = ~np.isnan(planes)
        if data_range is not None and finite_number("data_range", data_range) <= 0:
            raise InputError(
                f"data_range is {data_range}. Give the largest value of the format, such as 255."
            )
        offset, scale, constant = _levels(planes)
        if stokes:
            offset = np.where(constant[:, None, None], offset, geometry.stokes_centres(offset, scale))

        def on_scale(values: np.ndarray) -> Tensor:
            return torch.from_numpy(np.where(good, (values - offset) / scale, 0).astype(np.float32))

        return cls(
            pixels=on_scale(planes),
            good=None if good.all() else torch.from_numpy(good),
            offset=offset,
            scale=scale,
            constant=constant,
            data_range=data_range or integer_range(image),
            style=style,
            blank=np.asarray(blank),
            is_crushed=_is_crushed(planes, scale),
            exposures=exposures and replace(exposures, stack=on_scale(exposures.stack).numpy()),
            findings=findings,
            stokes=stokes,
        )

    @property
    def shape(self) -> FieldShape:
        channels, height, width = self.pixels.shape
        return channels, height, width

    @property
    def device(self) -> torch.device:
        return self.pixels.device

    @property
    def geometry(self) -> Geometry:
        return self.style.geometry

    @cached_property
    def domain(self) -> Domain:
        units = self.offset, self.scale, self.data_range, self.style.is_complex
        return Domain(self.geometry, self.shape, self.good, self.device, torch.float32, *units)

    @property
    def fill(self) -> LinearMap:
        return self.domain.fill

    @cached_property
    def has_equal_channels(self) -> bool:
        """Equal to rounding, and but for their means."""
        same_scale = np.ptp(self.scale) < 1e-6 * self.scale.max()
        return bool(self.shape[0] > 1 and same_scale and (self.pixels - self.pixels[:1]).abs().max() < 1e-5)

    def local_mean(self) -> np.ndarray:
        """In the user's units, without gaps: a first guess at the signal's brightness."""
        return self.offset + self.scale * self.geometry.blur(self.fill(self.pixels[None])[0].cpu().numpy())

    def to(self, device: torch.device) -> "Observation":
        good = None if self.good is None else self.good.to(device)
        tracer = None if self.tracer is None else self.tracer.to(device)
        return replace(self, pixels=self.pixels.to(device), good=good, tracer=tracer)

    def with_tracer(self, tracer: Any) -> "Observation":
        name = "The tracer"
        planes = planes_like(tracer, self.shape, name, self.geometry, shared=True)
        good = ~np.isnan(planes)
        if not good.any(axis=(1, 2)).all():
            raise InputError("The tracer has no good pixel. Check it, or leave it out.")
        offset, scale, _ = _levels(planes)
        pixels = self.tensor(np.where(good, (planes - offset) / scale, 0))
        if len(pixels) == len(self.pixels) and _are_alike(pixels, self.pixels):
            raise InputError(
                "The tracer is the image itself, noise and all. Give a map with a noise of its own."
            )
        filled = pixels if good.all() else self.geometry.filler(torch.from_numpy(good))(pixels[None])[0]
        return replace(self, tracer=filled)

    def tensor(self, values: np.ndarray) -> Tensor:
        return self.domain.tensor(values)

    def normalise(self, image: Any, name: str) -> Tensor:
        """Another image of the same scene, on this one's scale, with NaN where it is bad."""
        planes = planes_like(image, self.shape, name, self.geometry)
        planes[self.blank] = 0
        return self.tensor((planes - self.offset) / self.scale)

    def refuse_gaps(self, gaps: np.ndarray, name: str) -> None:
        """What goes with the image may lack values only where the image is bad."""
        gaps = gaps & ~self.blank[:, None, None]
        if unknown := int((gaps if self.good is None else gaps & self.good.cpu().numpy()).sum()):
            raise InputError(
                f"{name} has no value at {unknown} pixels where the image has one. "
                "Fill them in, or mark them as bad with a mask."
            )

    def planes(self, pixels: Tensor) -> np.ndarray:
        """Float64 (C, H, W) in the user's units, with NaN at the bad pixels."""
        planes = self.offset + self.scale * pixels.detach().cpu().numpy()
        if self.good is not None:
            planes[~self.good.cpu().numpy()] = np.nan
        planes[self.blank] = np.nan
        return planes

    def on_scale(self, planes: np.ndarray) -> Tensor:
        """Undoes `planes`."""
        return self.tensor(np.nan_to_num((planes - self.offset) / self.scale))

    def give_back(self, pixels: Tensor) -> Any:
        return self.style.image(self.planes(pixels))


def _are_alike(first: Tensor, second: Tensor) -> bool:
    """But for their units, and for the impulses that one of them has lost."""
    steps = [each.flatten().diff()[:: 1 + each.numel() // 100_000] for each in (first, second)]
    ratios = (steps[0] / steps[1])[steps[1].abs() > 1e-3 * steps[1].abs().mean()]
    is_scaled = (
        len(ratios) > 0 and ratios.median() > 0 and (ratios / ratios.median() - 1).abs().median() < 1e-4
    )
    return bool(is_scaled or (first - second).abs().max() < 1e-5)


def _declared_stokes(stokes: bool | None, style: Style, channels: int) -> bool | None:
    """Only the user can say so: with `stokes`, or by giving a complex map."""
    is_surface = style.geometry.dimensions == 2
    if stokes not in (None, True, False):
        raise InputError(f"stokes is {stokes!r}. Give True or False.")
    if stokes and not (is_surface and channels in (2, 3)):
        raise InputError(
            f"stokes needs maps of Q and U, or of I, Q and U, but there are {channels} channel(s) on "
            f"{style.geometry.place}. Leave it out."
        )
    return True if stokes is None and style.is_complex and is_surface else stokes


def _is_crushed(planes: np.ndarray, scale: np.ndarray) -> bool:
    rows = planes[:, :: 1 + planes[0].size // 100_000]
    steps = (each[each > 0] for each in np.abs(np.diff(rows / scale)))
    return any(each.size and np.median(each) < _CRUSHED for each in steps)


def _levels(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    low, high = (reduce(planes, axis=(1, 2), keepdims=True) for reduce in (np.nanmin, np.nanmax))
    constant = low == high
    # Dividing by the span first keeps squares in range for any units.
    span = np.where(constant, np.where(low == 0, 1, np.abs(low)), high - low)
    unit = (planes - low) / span
    offset = low + span * np.nanmean(unit, axis=(1, 2), keepdims=True)
    scale = span * np.where(constant, 1, np.nanstd(unit, axis=(1, 2), keepdims=True))
    return offset, scale, constant.ravel()
