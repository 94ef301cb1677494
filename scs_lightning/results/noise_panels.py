"""The noise that was used, beside the residual y − `denoised`. If the noise is right, the two look alike."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from ..fields.geometry import Geometry
from ..noise import Noise
from ..noise.observation_model import ObservationModel
from ..noise.streams import new_generator
from .drawing import COLORS, draw_spectra

_BINS, _CELLS = 12, 32
_MOST_CHANNELS, _MOST_VALUES = 4, 500_000


def draw_noise(
    axes: Sequence[Axes], noise: Noise, geometry: Geometry, fields: Mapping[str, np.ndarray]
) -> None:
    """On four axes: the spectra, the levels against the brightness, and a map of each level."""
    picture = fields.get("denoised", fields["signal"])
    residual = fields["noisy"] - picture
    model = ObservationModel.of(noise, geometry, residual.shape)
    sample = model.sample_noise(1, new_generator(0, "figure"))[0].double().numpy()
    pair = {"noise": np.where(np.isnan(residual), np.nan, sample), "residual": residual}
    shown = np.flatnonzero(~np.isnan(residual).all(axis=(1, 2)))[:_MOST_CHANNELS]
    pair = {name: field[shown] - np.nanmean(field[shown]) for name, field in pair.items()}
    draw_spectra(axes[0], geometry, pair, "spectrum of the noise")
    for row, channel in enumerate(shown):
        _draw_levels(axes[1], picture[channel], {name: field[row] for name, field in pair.items()})
    axes[1].set(ylim=(0, 1.1 * axes[1].get_ylim()[1]), xlabel="brightness")
    axes[1].set_title("σ of the noise", fontsize=10)
    maps = {name: _local_level(np.ma.getdata(geometry.picture(field))) for name, field in pair.items()}
    highest = max(np.nanpercentile(level, 99) for level in maps.values()) or 1
    for panel, (name, level) in zip(axes[2:], maps.items(), strict=True):
        panel.set_title(f"local σ of the {name}", fontsize=10)
        if geometry.dimensions == 1:
            panel.plot(np.linspace(0, residual.shape[2], level.size), level[0], color=COLORS[name], lw=1.2)
            panel.set(ylim=(0, 1.2 * highest), xlabel="sample")
            panel.locator_params("x", nbins=4)
        else:
            panel.imshow(level, vmin=0, vmax=highest)
            panel.set_axis_off()
    for drawn in axes[3].images:
        axes[3].figure.colorbar(drawn, cax=axes[3].inset_axes((1.04, 0, 0.05, 1)))


def _draw_levels(axes: Axes, brightness: np.ndarray, pair: Mapping[str, np.ndarray]) -> None:
    good = np.flatnonzero(~np.isnan(brightness))
    good = good[:: 1 + len(good) // _MOST_VALUES]
    bins = np.array_split(good[np.argsort(brightness.flat[good])], min(_BINS, len(good)))
    centres = [brightness.flat[pixels].mean() for pixels in bins]
    for name, field in pair.items():
        levels = [np.sqrt(np.mean(field.flat[pixels] ** 2)) for pixels in bins]
        axes.plot(centres, levels, ".--" if name == "noise" else ".-", color=COLORS[name], lw=1.2)


def _local_level(field: np.ndarray) -> np.ndarray:
    """The root mean square in square cells."""
    starts = [np.arange(0, side, max(6, max(field.shape[1:]) // _CELLS)) for side in field.shape[1:]]
    squares, counts = (
        np.add.reduceat(np.add.reduceat(values.sum(0), starts[0], 0), starts[1], 1)
        for values in (np.nan_to_num(field) ** 2, ~np.isnan(field))
    )
    return np.sqrt(squares / np.where(counts > 0, counts, np.nan))
