"""`plain.regress` on the CPU, one group at a time, in buffers that stay in the cache."""

import numpy as np

from ...cpu.compiling import LANES, kernel, part
from ...cpu.lanes import load, splat, store, total
from ...cpu.matrices import flip, multiply, negated_inverse, padded
from .tiles import LEAST_NOISE_LEFT, REACH, RIDGE, ROUNDING


@part
def _gather(plane: np.ndarray, width: int, corners: np.ndarray, side: int, out: np.ndarray) -> None:
    length = padded(side * side)
    for member in range(len(corners)):
        # Each row's surplus lanes are overwritten by the next row, and the last row's by zeros.
        source, start = corners[member], member * length
        for y in range(side):
            store(out, start + y * side, load(plane, source + y * width))
            if side > LANES:
                store(out, start + y * side + LANES, load(plane, source + y * width + LANES))
        store(out, start + side * side, splat(0.0))
        store(out, start + side * side + LANES, splat(0.0))


@part
def _centre(pilot: np.ndarray, noisy: np.ndarray, members: int, length: int, centre: np.ndarray) -> None:
    for column in range(0, length, LANES):
        mean = splat(0.0)
        for at in range(column, members * length, length):
            mean += load(pilot, at)
        mean = mean * (1 / members)
        store(centre, column, mean)
        for at in range(column, members * length, length):
            store(pilot, at, load(pilot, at) - mean)
            store(noisy, at, load(noisy, at) - mean)


@part
def _dot(first: np.ndarray, at: int, second: np.ndarray, to: int, length: int) -> float:
    result = splat(0.0)
    for column in range(0, length, LANES):
        result += load(first, at + column) * load(second, to + column)
    return total(result)


@part
def _fill_noise(
    corners: np.ndarray, level: np.ndarray, correlation: np.ndarray, size: int, out: np.ndarray
) -> None:
    """D. `corners` count along the rows of `correlation`."""
    for row in range(len(corners)):
        origin = len(correlation) // 2 - corners[row]
        for column in range(len(corners)):
            out[np.uintp(row * size + column)] = correlation[np.uintp(origin + corners[column])]
    for row in range(len(corners)):
        for column in range(0, size, LANES):
            store(out, row * size + column, load(out, row * size + column) * load(level, column) * level[row])


@part
def _constrained_inverse(
    gram: np.ndarray,
    members: int,
    variance: float,
    ridge: float,
    ones: np.ndarray,
    spare: np.ndarray,
    row_starts: np.ndarray,
) -> None:
    """The lower blocks of Q → −R, whose rows sum to zero. All past `members` comes out as zeros."""
    size, count = padded(members), -(-members // 4) * 4
    for row in range(size):
        for column in range(0, padded(row + 1), LANES):
            at = row * size + column
            values = load(gram, at) + load(ones, column) * variance
            store(gram, at, values if row < members else splat(0.0))
    for row in range(count):
        gram[np.uintp(row * size + row)] += ridge
    negated_inverse(gram, count, spare, row_starts)
    for row in range(size):
        spare[row] = _dot(gram, row * size, ones, 0, size)
    whole = _dot(spare, 0, ones, 0, size)
    for row in range(count):
        share, kept = spare[row] / whole, ones[row]
        for column in range(0, size, LANES):
            at = row * size + column
            store(gram, at, (load(gram, at) - load(spare, column) * share) * kept)


@part
def _scatter(
    estimates: np.ndarray,
    centre: np.ndarray,
    start: int,
    side: int,
    weights: tuple[float, float],
    mask: np.ndarray,
    corner: int,
    width: int,
    out: np.ndarray,
) -> None:
    """Adds one patch to the first two planes of `out`."""
    for x in range(0, side, LANES):
        first, second = load(mask, x) * weights[0], load(mask, x) * weights[1]
        for y in range(side):
            values = load(estimates, start + y * side + x) + load(centre, y * side + x)
            at = corner + y * width + x
            store(out, at, load(out, at) + values * first)
            store(out, at + out.shape[1], load(out, at + out.shape[1]) + values * second)


@kernel
def regress_groups(
    fields: np.ndarray,
    width: int,
    groups: np.ndarray,
    side: int,
    inside: float,
    keep: float,
    correlation: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    indices: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    """`fields` and `out` are flat planes with spare values at their ends, as `plain.regress` has them.

    Q is XXᵀ + `inside` D. An empty `correlation` means white noise. `tuned` prepares the buffers.
    """
    members, pixels = groups.shape[1], side * side
    size, length, white = padded(members), padded(pixels), len(correlation) == 0
    ones, mask, noisy, pilot, flipped, gram, noise, theta, centre, spare, level = scratch
    row_starts, corners, lags = indices
    for group in range(len(groups)):
        removed = 0.0
        for member in range(members):
            y, x = groups[group, member, 0], groups[group, member, 1]
            corners[member], lags[member] = y * width + x, y * (4 * REACH + 1) + x
            removed += fields[3, corners[member]]
        left = max(1 - np.sqrt(removed / members), max(keep + 1e-3, LEAST_NOISE_LEFT))
        _gather(fields[0], width, corners, side, noisy)
        _gather(fields[1], width, corners, side, pilot)
        _centre(pilot, noisy, members, length, centre)
        flip(pilot, flipped, members, pixels, row_starts)
        multiply(pilot, flipped, gram, members, pixels, members, True)
        trace = variance = 0.0
        for member in range(members):
            level[member] = fields[2, corners[member]] * left * side
            variance += level[member] * level[member]
            trace += gram[member * size + member]
        variance /= members

        if white:
            for member in range(members):
                noise[member] = level[member] * level[member]
                gram[member * size + member] += inside * noise[member]
        else:
            # A white term counts in each patch's own variance, and not between patches.
            for member in range(size):
                is_mixed = len(fields) > 4 and member < members
                spare[member] = level[member] * (np.sqrt(1 - fields[4, corners[member]]) if is_mixed else 1)
            _fill_noise(lags, spare, correlation, size, noise)
            for member in range(members):
                noise[member * size + member] = level[member] * level[member]
            for at in range(0, members * size, LANES):
                store(gram, at, load(gram, at) + load(noise, at) * inside)
        _constrained_inverse(
            gram, members, variance, RIDGE * variance + ROUNDING * trace, ones, spare, row_starts
        )
        if white:
            for member in range(members):
                for at in range(member * size, (member + 1) * size, LANES):
                    store(theta, at, load(gram, at) * noise[member])
        else:
            multiply(noise, gram, theta, members, members, members, False)
        for member in range(members):
            theta[member * size + member] += 1

        # ΘD, whose rows give the noise left in each estimate.
        if white:
            for at in range(0, members * size, size):
                for column in range(0, size, LANES):
                    store(gram, at + column, load(theta, at + column) * load(noise, column))
        else:
            multiply(theta, noise, gram, members, members, members, False)
        multiply(theta, noisy, flipped, members, members, pixels, False)
        for member in range(members):
            kept_noise = _dot(gram, member * size, theta, member * size, size) + RIDGE * variance
            weight, corner = left * side * left * side / kept_noise, corners[member]
            weights = weight, weight * keep / left
            _scatter(flipped, centre, member * length, side, weights, mask, corner, width, out)
            out[2, corner] += weights[0]
            out[3, corner] += weights[1]
