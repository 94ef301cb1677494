"""The components of the residual, side by side."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
from matplotlib.figure import SubFigure
from scipy import ndimage

from ..fields.geometry import Geometry
from .traces import draw_trace

_LONGEST_SIDE = 512
_SPARSE = 0.02  # the share of the pixels under which each is drawn larger, or none would be seen


def draw_components(row: SubFigure, geometry: Geometry, components: Mapping[str, np.ndarray]) -> None:
    """The first channel of each that is not blank, on a scale of its own."""
    is_series, count = geometry.dimensions == 1, len(components)
    panels = row.subplots(*((count, 1) if is_series else (1, count)), sharex=is_series, squeeze=False).ravel()
    for axes, (name, field) in zip(panels, components.items(), strict=True):
        plane = geometry.picture(field[~np.isnan(field).all(axis=(1, 2))][:1], _LONGEST_SIDE)[0]
        if is_series:
            draw_trace(axes, plane[0], name)
            axes.set_title(f"component {name}", fontsize=10, loc="left", pad=2, parse_math=False)
            continue
        values = np.nan_to_num(np.ma.filled(plane, np.nan))
        limit = np.percentile(np.abs(values[values != 0]), 95) if values.any() else 1
        if np.mean(values != 0) < _SPARSE:
            plane = (
                plane * 0
                + ndimage.maximum_filter(values.clip(0), 2)
                + ndimage.minimum_filter(values.clip(max=0), 2)
            )
        row.colorbar(
            axes.imshow(plane, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="antialiased"),
            shrink=0.8,
        )
        axes.set_title(fill(f"component {name}", 130 // count), fontsize=10, parse_math=False)
        axes.set_axis_off()
