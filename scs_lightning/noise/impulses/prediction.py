"""Each pixel from its neighbours, by linear regressions that the image itself trains.

There is one for each class of local contrast and direction. So a star's flank is predicted as the optics
shaped it, an edge along itself, and an empty sky by a mean. What they miss on other pixels is their error.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from .sheet import Sheet

_CLASSES = (0.5, 0.75, 0.9, 0.97, 0.992)  # quantiles of the contrast
_FEWEST_IN_A_CLASS, _MOST_IN_A_CLASS = 150, 12_000  # pixels
_REACH, _REACH_IN_A_SERIES = 2, 8
_DIRECTIONS, _COHERENT = 8, 0.3  # and the coherence of the gradients from which a pixel has one
_PRIOR = 40  # pixels, that the weights of all directions together are worth in each
_RIDGE = 2e-3  # of the neighbours' mean square
_HUBER, _REWEIGHTINGS = 8.0, 3  # times the median miss: impulses that were not yet found must not train it
_STEPS, _DAMPING, _SETTLED = 12, 0.6, 0.5  # the last is a step, as a share of the error
_AT_ONCE = 2**16  # pixels, which bounds the memory


class Predictor:
    """Trained on the `known` pixels of `values`.

    Attributes:
        error: At each pixel, the spread of the misses under its contrast.
        level: At each pixel, the class of its contrast, from zero for the flatter half.
        least_error: That in the flattest class, which is about the noise's σ.
    """

    def __init__(self, sheet: Sheet, values: np.ndarray, known: np.ndarray) -> None:
        self._sheet, self._lags = sheet, sheet.ring(1, _REACH_IN_A_SERIES if sheet.is_series else _REACH)
        contrast, direction = _contrast(values, self._lags), _direction(values)
        seen = contrast[known]
        shares = [q for q in _CLASSES if (1 - q) * len(seen) >= _FEWEST_IN_A_CLASS]
        edges = np.unique(np.quantile(seen[:: 1 + len(seen) // 200_000], shares))
        edges = edges[edges < seen.max()]
        level, floor = np.searchsorted(edges, contrast), max(float(np.median(seen)), sheet.step, 1e-6)
        self.level = level.astype(np.uint8)
        self._class = (level * (_DIRECTIONS + 1) + direction).astype(np.uint8)
        weights, errors, contrasts = [], [], []
        for index in range(len(edges) + 1):
            rows, columns = np.nonzero(known & (level == index))
            at = tuple(each[:: 1 + len(rows) // _MOST_IN_A_CLASS] for each in (rows, columns))
            unit = np.maximum(contrast[at], floor)
            own, error = _regress(sheet.around(values, at, self._lags), values[at], unit, direction[at])
            weights.append(own)
            contrasts.append(np.median(unit))
            errors.append(max(error * contrasts[-1], sheet.step / 2, 1e-6))
        self._weights, self.least_error = np.concatenate(weights).astype(np.float32), errors[0]
        beyond = np.maximum(contrast / contrasts[-1], 1) if len(edges) else 1
        self.error = (np.interp(contrast, contrasts, errors) * beyond).astype(np.float32)
        # A mirror creases any slope, so beside an edge the prediction is no better than the contrast.
        down, across = np.abs(self._lags).max(0)
        is_inside = np.zeros_like(known)
        is_inside[down : len(values) - down, across:-across] = True
        self.error = np.where(is_inside, self.error, np.maximum(self.error, contrast / 2))

    def misses(self, values: np.ndarray) -> np.ndarray:
        """Of every pixel: its value less the prediction."""
        neighbours, misses = _shifted(values, self._lags), values.copy()
        for index in range(len(neighbours) // 2):
            misses -= self._weights[:, index][self._class] * (neighbours[index] + neighbours[-1 - index])
        return misses

    def fill(self, values: np.ndarray, unknown: np.ndarray) -> None:
        """Moves those pixels, in place, until each is as predicted.

        Pixels that adjoin predict each other, and a large group may never settle. It then keeps the result of
        the positive weights alone, which is a mean and cannot run away.
        """
        rows, columns = np.nonzero(unknown)
        groups, count = ndimage.label(unknown, np.ones((3, 3)))
        for start in range(0, len(rows), _AT_ONCE):
            at = rows[start : start + _AT_ONCE], columns[start : start + _AT_ONCE]
            places = np.ravel_multi_index(self._sheet.places(at, self._lags), values.shape)
            weights = self._weights[self._class[at]]
            positive = weights.clip(0) / weights.clip(0).sum(1, keepdims=True)
            for _ in range(_STEPS):
                values[at] = means = np.einsum("pl,pl->p", positive, values.take(places))
            for _ in range(2 * _STEPS):
                move = np.einsum("pl,pl->p", weights, values.take(places)) - values[at]
                values[at] += _DAMPING * move.clip(-1e6, 1e6)
            is_restless = np.bincount(groups[at], np.abs(move) > _SETTLED * self.error[at], count + 1) > 0
            values[at] = np.where(is_restless[groups[at]], means, values[at])


def _shifted(values: np.ndarray, lags: np.ndarray) -> list[np.ndarray]:
    """Views of the neighbour of each pixel at each offset. Edges are mirrors."""
    (down, across), (height, width) = np.abs(lags).max(0), values.shape
    padded = np.pad(values, ((down, down), (across, across)), "reflect")
    return [padded[down + row :, across + column :][:height, :width] for row, column in lags]


def _contrast(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The mean deviation among a pixel's neighbours, without the pixel itself. The nearer count more."""
    neighbours, weights = _shifted(values, lags), 1 / np.hypot(*lags.T).astype(np.float32) ** 2
    weights /= weights.sum()
    mean = reduce(np.add, map(np.multiply, weights, neighbours))
    return reduce(
        np.add, (weight * np.abs(each - mean) for weight, each in zip(weights, neighbours, strict=True))
    )


def _direction(values: np.ndarray) -> np.ndarray:
    """Of the edge through each pixel, from one, by the structure tensor. Zero where there is none."""
    if len(values) == 1:
        return np.zeros(values.shape, np.uint8)
    down, across = np.gradient(values.clip(-1e6, 1e6))
    products = down**2 - across**2, 2 * down * across, down**2 + across**2
    cosine, sine, whole = (ndimage.gaussian_filter(each, 1.0, radius=2) for each in products)
    turns = np.rint(np.arctan2(sine, cosine) * (_DIRECTIONS / 2 / np.pi)).astype(np.int8) % _DIRECTIONS
    return ((1 + turns) * (np.hypot(cosine, sine) > _COHERENT * whole)).astype(np.uint8)


def _regress(
    neighbours: np.ndarray, values: np.ndarray, unit: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, float]:
    """For each direction, weights that sum to one and are alike at opposite offsets; and the misses' spread.

    A direction with few pixels keeps nearly the weights of all together.
    """
    half, mean = neighbours.shape[1] // 2, neighbours.mean(1, dtype=float)
    pairs = ((neighbours + neighbours[:, ::-1])[:, :half] - 2 * mean[:, None]) / unit[:, None]
    target, trust, share = (values - mean) / unit, np.ones(len(values)), _PRIOR / len(values)
    for _ in range(_REWEIGHTINGS):
        gram, moments = pairs.T * trust @ pairs, pairs.T @ (trust * target)
        gram += (_RIDGE * np.trace(gram) / half + 1e-12) * np.eye(half)
        weights = np.empty((_DIRECTIONS + 1, half))
        for index in range(len(weights)):
            own = pairs[direction == index].T * trust[direction == index]
            sums = (
                own @ pairs[direction == index] + share * gram,
                own @ target[direction == index] + share * moments,
            )
            weights[index] = np.linalg.solve(*sums)
        misses = np.abs(target - np.einsum("pl,pl->p", pairs, weights[direction]))
        trust = 1 / np.maximum(1, misses / (_HUBER * np.median(misses) + 1e-9)) ** 2
    weights = np.hstack([weights, weights[:, ::-1]])
    weights += (1 - weights.sum(1, keepdims=True)) / weights.shape[1]
    return weights, float(np.percentile(misses, 90)) / 1.645


def local_miss(sheet: Sheet, misses: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Their root mean square over the nearest two dozen pixels that count."""
    squares, shares = (
        ndimage.uniform_filter(each, sheet.square(5), float, "constant")
        for each in (np.where(counts, misses.clip(-1e4, 1e4), 0) ** 2, counts.astype(np.float32))
    )
    return np.sqrt(squares.clip(0) / shares.clip(0.1))
