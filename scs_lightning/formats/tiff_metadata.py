"""What gives a TIFF's pixels their meaning: axes, pixel size and units, for ImageJ, OME or any reader."""

from dataclasses import dataclass
from math import prod
from typing import Any
from xml.etree import ElementTree

from .picture import Placement

# These describe the old file's layout, and tifffile writes them anew.
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_IMAGEJ_BY_PLANE = ("Labels", "LUTs", "Ranges", "mode")
_IMAGEJ_BY_PIXEL = ("ROI", "Overlays", "xorigin", "yorigin")
_MICRONS_IN = {"nm": 1e-3, "mm": 1e3} | dict.fromkeys(
    ("um", "µm", "μm", "\\u00B5m", "micron", "microns"), 1.0
)
_OME_PIXELS = ("PhysicalSize", "TimeIncrement")
_OME_CHANNEL = ("Name", "Color", "Fluor", "EmissionWavelength", "ExcitationWavelength")


@dataclass(frozen=True)
class Metadata:
    flavour: str | None  # imagej, ome or shaped
    axes: str  # those that count the pages
    lengths: tuple[int, ...]
    fields: dict[str, Any]
    resolution: tuple[float, float] | None  # pixels to a unit, across and down
    unit: int

    @classmethod
    def of(cls, tiff: Any, page: Any, series: Any) -> "Metadata":
        flavour = next((name for name in ("imagej", "ome", "shaped") if getattr(tiff, f"is_{name}")), None)
        inner = 0 if series is None else len(series.axes) - len(page.axes)
        axes, lengths = ("", ()) if series is None else (series.axes[:inner], tuple(series.shape[:inner]))
        fields = {}
        if flavour == "imagej":
            fields = {key: value for key, value in tiff.imagej_metadata.items() if key not in _IMAGEJ_LAYOUT}
        elif flavour == "ome":
            fields = _ome_fields(tiff.ome_metadata)
        has_resolution = "XResolution" in page.tags and "YResolution" in page.tags and all(page.resolution)
        resolution = tuple(page.resolution) if has_resolution else None
        return cls(flavour, axes, lengths, fields, resolution, int(page.resolutionunit))

    def pixel_micron(self) -> tuple[float, float] | None:
        """Down and across, from OME or ImageJ. A plain resolution is that of a print."""
        sides, unit = [0.0, 0.0], self.fields.get("unit", self.fields.get("PhysicalSizeXUnit", "um"))
        if self.flavour == "ome":
            sides = [float(self.fields.get(f"PhysicalSize{axis}", 0)) for axis in "YX"]
        elif "unit" in self.fields and self.resolution:
            sides = [1 / each for each in self.resolution[::-1]]
        down, across = (side * _MICRONS_IN.get(unit, 0) for side in sides)
        return (down, across) if down and across else None

    def options(
        self, pages: int, page_axes: str, placement: Placement | None, transposed: bool
    ) -> tuple[tuple[int, ...], dict[str, Any]]:
        """The shape of the pages in the file, and what tifffile needs to describe them."""
        is_whole, fields = pages == prod(self.lengths), dict(self.fields)
        axes, lengths = (self.axes, self.lengths) if is_whole else ("", ()) if pages == 1 else ("Q", (pages,))
        options: dict[str, Any] = {"metadata": None}
        zoom = None if placement is None else placement.zoom[::-1]
        if self.resolution and zoom:
            across, down = self.resolution[::-1] if transposed else self.resolution
            options |= {"resolution": (across * zoom[0], down * zoom[1]), "resolutionunit": self.unit}
        for index, key in enumerate(("PhysicalSizeX", "PhysicalSizeY")):
            if (size := fields.pop(key, None)) and zoom:
                fields[key] = float(size) / zoom[index]
        of_planes = () if is_whole else (*_IMAGEJ_BY_PLANE, "Channel")
        stale = of_planes + (() if placement == Placement() else _IMAGEJ_BY_PIXEL)
        fields = {key: value for key, value in fields.items() if key not in stale}
        if self.flavour in ("imagej", "ome") and "Q" not in axes:
            options |= {self.flavour: True, "metadata": fields | {"axes": axes + page_axes}}
        elif self.flavour == "shaped" and lengths:
            options["metadata"] = {"axes": axes + page_axes}
        return lengths, options


def _ome_fields(xml: str) -> dict[str, Any]:
    image = ElementTree.fromstring(xml).find("{*}Image")
    pixels = None if image is None else image.find("{*}Pixels")
    if image is None or pixels is None:
        return {}
    fields: dict[str, Any] = {key: text for key, text in pixels.attrib.items() if key.startswith(_OME_PIXELS)}
    channels = [channel.attrib for channel in pixels.findall("{*}Channel")]
    keys = [key for key in (channels[0] if channels else ()) if key.startswith(_OME_CHANNEL)]
    shared = [key for key in keys if all(key in each for each in channels)]
    fields |= {"Channel": {key: [each[key] for each in channels] for key in shared}} if shared else {}
    return fields | ({"Name": image.attrib["Name"]} if "Name" in image.attrib else {})
