"""`plain.regress` on the CPU, one group at a time, in buffers that stay in the cache."""

import numpy as np

from ...cpu.lanes import LANES, kernel, load, splat, store, total
from ...cpu.matrices import flip, invert, multiply, padded
from .tiles import LEAST_NOISE_LEFT, REACH, RIDGE, ROUNDING


@kernel
def _gather(plane: np.ndarray, width: int, corners: np.ndarray, side: int, out: np.ndarray) -> None:
    length = padded(side * side)
    for member in range(len(corners)):
        # Each row's surplus lanes are overwritten by the next row, and the last row's by zeros.
        for y in range(side):
            store(out, member * length + y * side, load(plane, corners[member] + y * width))
        for at in range(member * length + side * side, member * length + max(length, side * side + 1), LANES):
            store(out, at, splat(0.0))


@kernel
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


@kernel
def _dot(first: np.ndarray, at: int, second: np.ndarray, to: int, length: int) -> float:
    result = splat(0.0)
    for column in range(0, length, LANES):
        result += load(first, at + column) * load(second, to + column)
    return total(result)


@kernel
def _fill_noise(
    corners: np.ndarray, level: np.ndarray, correlation: np.ndarray, size: int, out: np.ndarray
) -> None:
    """D. `corners` count along the rows of `correlation`."""
    for row in range(len(corners)):
        origin = len(correlation) // 2 - corners[row]
        for column in range(len(corners)):
            value = correlation[np.uintp(origin + corners[column])]
            out[np.uintp(row * size + column)] = level[row] * level[column] * value


@kernel
def _constrained_inverse(
    gram: np.ndarray,
    members: int,
    size: int,
    variance: float,
    trace: float,
    ones: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Q → R, whose rows sum to zero. Rows and columns past `members` come out as zeros."""
    for row in range(size):
        for column in range(0, size, LANES):
            at = row * size + column
            store(gram, at, load(gram, at) + load(ones, column) * (ones[row] * variance))
    for row in range(size):
        gram[row * size + row] += RIDGE * variance + ROUNDING * trace
    invert(gram, size, spare)
    for row in range(size):
        spare[row] = _dot(gram, row * size, ones, 0, size)
    whole = _dot(spare, 0, ones, 0, size)
    for row in range(size):
        for column in range(0, size, LANES):
            at = row * size + column
            store(gram, at, (load(gram, at) - load(spare, column) * (spare[row] / whole)) * ones[row])


@kernel
def _scatter(
    estimates: np.ndarray,
    centre: np.ndarray,
    member: int,
    side: int,
    weight: float,
    mask: np.ndarray,
    corner: int,
    width: int,
    out: np.ndarray,
) -> None:
    gain, start = load(mask, 0) * weight, member * padded(side * side)
    for y in range(side):
        values = load(estimates, start + y * side) + load(centre, y * side)
        store(out, corner + y * width, load(out, corner + y * width) + values * gain)


@kernel
def regress_groups(
    fields: np.ndarray,
    width: int,
    groups: np.ndarray,
    side: int,
    inside: float,
    keep: float,
    correlation: np.ndarray,
    scratch: np.ndarray,
    indices: np.ndarray,
    out: np.ndarray,
) -> None:
    """`fields` and `out` are four flat planes with spare values at their ends.

    Q is XXᵀ + `inside` D. An empty `correlation` means white noise.
    `scratch` comes zeroed, and `indices[0]` as `flip` wants it.
    """
    members = groups.shape[1]
    size, length, white = padded(members), padded(side * side), len(correlation) == 0
    noisy, pilot, flipped, gram, noise = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    theta, centre, spare = scratch[5], scratch[6], scratch[7]
    ones, mask, level = scratch[8], scratch[9], scratch[10]
    ones[:members], mask[:side] = 1, 1
    row_starts, corners, lags = indices[0], indices[1, :members], indices[2, :members]
    rows = -(-members // 4) * 4
    for group in groups:
        removed = 0.0
        for member in range(members):
            corners[member] = group[member, 0] * width + group[member, 1]
            lags[member] = group[member, 0] * (4 * REACH + 1) + group[member, 1]
            removed += fields[3, corners[member]] / members
        left = max(1 - np.sqrt(removed), keep + 1e-3, LEAST_NOISE_LEFT)
        _gather(fields[0], width, corners, side, noisy)
        _gather(fields[1], width, corners, side, pilot)
        _centre(pilot, noisy, members, length, centre)
        flip(pilot, flipped, size, length, row_starts)
        gram[members * size : size * size] = 0
        multiply(pilot, flipped, gram, rows, length, size)
        trace = variance = 0.0
        for member in range(members):
            level[member] = fields[2, corners[member]] * left * side
            variance += level[member] ** 2 / members
            trace += gram[member * size + member]

        if white:
            for member in range(members):
                gram[member * size + member] += inside * level[member] ** 2
                noise[member] = level[member] ** 2
        else:
            _fill_noise(lags, level, correlation, size, noise)
            for at in range(0, members * size, LANES):
                store(gram, at, load(gram, at) + load(noise, at) * inside)
        _constrained_inverse(gram, members, size, variance, trace, ones, spare)
        if not white:
            multiply(noise, gram, theta, rows, size, size)
        for member in range(members):
            source, gain = (gram, noise[member]) if white else (theta, np.float32(1))
            for at in range(member * size, (member + 1) * size, LANES):
                store(theta, at, load(source, at) * -gain)
        for member in range(members):
            theta[member * size + member] += 1

        # ΘD, whose rows give the noise left in each estimate.
        if white:
            for at in range(0, members * size, LANES):
                store(gram, at, load(theta, at) * load(noise, at % size))
        else:
            multiply(theta, noise, gram, rows, size, size)
        multiply(theta, noisy, flipped, rows, size, length)
        for member in range(members):
            weight = (left * side) ** 2 / (
                _dot(gram, member * size, theta, member * size, size) + RIDGE * variance
            )
            corner = corners[member]
            _scatter(flipped, centre, member, side, weight, mask, corner, width, out[0])
            out[2, corner] += weight
            if keep:
                _scatter(flipped, centre, member, side, weight * keep / left, mask, corner, width, out[1])
                out[3, corner] += weight * keep / left
