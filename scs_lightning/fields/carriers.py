"""What an array carries beside its numbers: astropy's unit, or xarray's coordinates and attributes."""

import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning


def is_from(library: str, value: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(value).__mro__)


def unit_of(value: Any) -> Any:
    """Astropy's unit, or the text of xarray's `units`. None if there is neither."""
    if is_from("xarray", value):
        return unit_of(value.data) or value.attrs.get("units")
    return getattr(value, "unit", None) if is_from("astropy", value) else None


@dataclass(frozen=True, eq=False)
class Carrier:
    """The work is on bare numbers in y's unit. This brings other arguments to that unit, and results back."""

    unit: Any = None
    is_quantity: bool = False
    labelled: Any = None  # a DataArray with y's coordinates

    @classmethod
    def of(cls, image: Any) -> "Carrier":
        unit = unit_of(image)
        if is_from("xarray", image):
            hollow = image.copy(deep=False, data=np.broadcast_to(np.False_, image.shape))
            return cls(unit, unit_of(image.data) is not None, hollow)
        return cls(unit, unit is not None and isinstance(image, np.ndarray))

    def factor(self, unit: Any, name: str, power: int = 1) -> float:
        """From `unit` to that power of y's. Where either is unknown, numbers are taken as they stand."""
        if unit is None or self.unit is None or (isinstance(unit, str) and unit == self.unit):
            return 1.0
        units = import_module("astropy.units")
        own, base = (units.Unit(each, parse_strict="silent") for each in (unit, self.unit))
        if isinstance(own, units.UnrecognizedUnit) or isinstance(base, units.UnrecognizedUnit):
            message = (
                f"A unit is unknown: {name[0].lower()}{name[1:]} is in {unit}, and the image in {self.unit}."
            )
            warnings.warn(f"{message} Neither is converted.", InputWarning, stacklevel=2)
            return 1.0
        try:
            wanted = base**power
            # A spectrum on the sky may be written with or without its steradians.
            return float(own.to(wanted * units.sr if own.is_equivalent(wanted * units.sr) else wanted))
        except ValueError as error:
            wanted = f"({self.unit})^{power}" if power != 1 else self.unit
            raise InputError(
                f"{name} is in {unit}, which cannot be converted to {wanted}, as the image needs. "
                "Convert it yourself, or give it as bare numbers."
            ) from error

    def aligned(self, value: Any) -> Any:
        """With its axes in the order of y's, if both have names for them."""
        if self.labelled is None or not is_from("xarray", value):
            return value
        order = [name for name in self.labelled.dims if name in value.dims]
        is_alike = list(value.dims[value.ndim - len(order) :]) == order
        return value if is_alike or len(order) < 2 else value.transpose(..., *order)

    def converted(self, value: Any, name: str, power: int = 1) -> Any:
        """`value` itself, unless it or something in it has another unit than y."""
        value = self.aligned(value)
        if (self.unit is None and self.labelled is None) or isinstance(value, int | float):
            return value
        if isinstance(value, list | tuple | dict):
            given = list(value.values() if isinstance(value, dict) else value)
            items = [self.converted(each, name, power) for each in given]
            if all(new is old for new, old in zip(items, given, strict=True)):
                return value
            return dict(zip(value, items, strict=True)) if isinstance(value, dict) else type(value)(items)
        if (factor := self.factor(unit_of(value), name, power)) == 1 and np.ndim(value):
            return value
        return value if unit_of(value) is None else with_its_mask(value) * factor

    def dressed(self, image: Any, is_stack: bool = False) -> Any:
        """An image, or a stack of them on a first axis, as the kind of array that y was."""
        if image is None:
            return None
        if self.is_quantity and np.ma.isMaskedArray(image):
            image = import_module("astropy.utils.masked").Masked(image.data << self.unit, mask=image.mask)
        elif self.is_quantity:
            image = image << self.unit
        if (model := self.labelled) is None:
            return image
        if image.ndim - is_stack < model.ndim:  # the one signal of several bands
            rests = {name: model.shape[:n] + model.shape[n + 1 :] for n, name in enumerate(model.dims)}
            bands = next(name for name, rest in rests.items() if rest == image.shape[is_stack:])
            model = model.isel({bands: 0}, drop=True)
        if is_stack:
            model = model.expand_dims({"draw" if "sample" in model.dims else "sample": len(image)})
        return model.copy(data=image)


def with_its_mask(array: Any) -> np.ndarray:
    """The bare numbers. Astropy's NDData, CCDData and Masked have a mask, which `np.asarray` would drop."""
    if not is_from("astropy", array):
        return np.asarray(array)
    inner = array if isinstance(array, np.ndarray) else getattr(array, "data", array)
    values, mask = np.asarray(getattr(array, "unmasked", inner)), getattr(array, "mask", None)
    if mask is None:
        return values
    return np.ma.array(values, mask=np.broadcast_to(np.asarray(mask) != 0, values.shape))
