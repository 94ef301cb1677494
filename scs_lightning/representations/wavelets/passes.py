"""The steps that the kernels of every family share: from an image to ψ ⋆ x, and their adjoints."""

import numpy as np

from ...cpu.compiling import LANES, part
from ...cpu.fft import scatter, scatter_zeros, transform
from ...cpu.lanes import CELL, load, load_complex, pack, store
from .strips import ACROSS, DOWN, FORWARD, INVERSE, Plan, Workspace

TINY_SQUARE = 1e-30  # keeps w/|w| finite at w = 0


@part
def widen(index: int, count: int, wider: int) -> int:
    """The place of a frequency on a finer grid."""
    return index if 2 * index < count else index + wider - count


@part
def along(plan: Plan, work: Workspace, scale: int, axis: int, data: np.ndarray, start: int) -> None:
    """The FFT of the strip at `start`, which runs along that axis of that scale's grid."""
    turns, reversal = plan.twiddles[scale, axis], plan.reversals[scale, axis]
    transform(data, start, plan.sizes[scale, axis], turns, reversal, work.butterflies)


@part
def take_spectrum(plan: Plan, work: Workspace, image: np.ndarray, noise: np.ndarray) -> None:
    height, width = plan.sizes[0]
    down, across = plan.places[0, DOWN, FORWARD], plan.places[0, ACROSS, FORWARD, :width]
    strip, spectrum, norm = work.strip, work.spectrum, 1 / (height * width)
    for index in range(width // LANES):
        for row in range(height):
            at = row * width + index * LANES
            store(strip, down[row], pack((load(image, at) + load(noise, at)) * norm, 0.0))
        along(plan, work, 0, DOWN, strip, 0)
        scatter(strip, index, spectrum, 0, across, plan.every[: height // LANES])
    for index in range(height // LANES):
        along(plan, work, 0, ACROSS, spectrum, index * width * CELL)


@part
def filter_across(plan: Plan, work: Workspace, scale: int, angle: int) -> None:
    """The first half of IFFT(ψX)."""
    height, width = plan.sizes[scale]
    top_height, top_width = plan.sizes[0]
    down, across = plan.places[scale, DOWN, INVERSE, :height], plan.places[scale, ACROSS, INVERSE]
    strip, spectrum, filters = work.strip, work.spectrum, plan.filters
    target = work.coefficient_starts[scale, angle]
    for index in range(height // LANES):
        if not plan.live[scale, angle, index]:
            scatter_zeros(index, work.coefficients, target, down, width // LANES)
            continue
        source = widen(index, height // LANES, top_height // LANES) * top_width * CELL
        gains = plan.filter_starts[scale] + (angle * height + index * LANES) * width
        for row in range(width):
            value = load_complex(spectrum, source + widen(row, width, top_width) * CELL)
            store(strip, across[row], value * load(filters, gains + row * LANES))
        along(plan, work, scale, ACROSS, strip, 0)
        scatter(strip, index, work.coefficients, target, down, plan.every[: width // LANES])


@part
def pull_filter(plan: Plan, work: Workspace, scale: int, angle: int, scratch: int) -> None:
    """The adjoint of `filter_across`, from `work.moduli` at `scratch`."""
    height, width = plan.sizes[scale]
    top_height, top_width = plan.sizes[0]
    live, moduli = plan.live[scale, angle], work.moduli
    gradient, filters = work.spectrum_gradient, plan.filters
    for index in range(height // LANES):
        if live[index]:
            source = scratch + index * width * CELL
            along(plan, work, scale, ACROSS, moduli, source)
            target = widen(index, height // LANES, top_height // LANES) * top_width * CELL
            gains = plan.filter_starts[scale] + (angle * height + index * LANES) * width
            for row in range(width):
                to = target + widen(row, width, top_width) * CELL
                slope = load_complex(moduli, source + row * CELL) * load(filters, gains + row * LANES)
                store(gradient, to, load_complex(gradient, to) + slope)


@part
def pull_across(plan: Plan, work: Workspace, scale: int, slopes: np.ndarray, start: int) -> None:
    """The first half of the inverse FFT of `slopes` at `start`, into `work.grid`."""
    height, width = plan.sizes[scale]
    down, across = plan.places[scale, DOWN, INVERSE, :height], plan.places[scale, ACROSS, INVERSE]
    strip, grid = work.strip, work.grid
    for index in range(height // LANES):
        for row in range(width):
            at = start + (index * width + row) * CELL
            store(strip, across[row], load_complex(slopes, at))
            store(slopes, at, pack(0.0, 0.0))  # ready for the next sample
        along(plan, work, scale, ACROSS, strip, 0)
        scatter(strip, index, grid, 0, down, plan.every[: width // LANES])


@part
def pull_image(plan: Plan, work: Workspace, out: np.ndarray) -> None:
    height, width = plan.sizes[0]
    grid, norm = work.grid, 1 / (height * width)
    pull_across(plan, work, 0, work.spectrum_gradient, 0)
    for index in range(width // LANES):
        along(plan, work, 0, DOWN, grid, index * height * CELL)
        for row in range(height):
            store(out, row * width + index * LANES, load(grid, (index * height + row) * CELL) * norm)
