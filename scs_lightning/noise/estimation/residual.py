"""Whether what an estimate would take away is the scene.

The flattest patches are all residual. Once they are whitened by the estimated spectrum, noise has no
direction in any of them, while fur, bark and edges have one in each.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import idctn

_MOST_PATCHES, _SURROGATES = 400, 1200  # enough for the two medians; more would only cost time
# The coherence over that of the surrogates. Real cameras reach 1.6, and most textures are over 2.5.
_OF_NOISE, _OF_THE_SCENE = 1.7, 3.0
_TIES = 0.2  # the share of 2×2 blocks of one value. Noise that is half clipped has 0.06, and text over 0.3.
_CLUSTERED = 0.15  # the correlation of neighbours: counts have none, and strokes of one pixel 0.25
_SKEWED = 0.6  # cameras and microscopes stay under 0.3, and print is over 0.8
_TWO_SHADES = 1.6  # a kurtosis: they have about 1.1, and uniform noise has 1.8


def noise_share(whitened: np.ndarray, allowance: float = 1.0) -> float:
    """From 1, if these cosine coefficients of (patches, side, side) are like noise, to 0 if they hold edges.

    The surrogates have the same coefficients, dealt to other patches and with random signs.
    `allowance` is for patches that must hold some edges beside their noise.
    """
    whitened = whitened[:: 1 + len(whitened) // _MOST_PATCHES]
    whitened = whitened / (np.linalg.norm(whitened, axis=(1, 2), keepdims=True) + 1e-30)
    rng = np.random.default_rng(0)
    surrogates = rng.permuted(np.tile(whitened, (-(-_SURROGATES // len(whitened)), 1, 1)), axis=0)
    surrogates *= 1 - 2 * rng.integers(2, size=surrogates.shape, dtype=np.int8)
    excess = np.median(_coherence(whitened)) / (np.median(_coherence(surrogates)) + 1e-30)
    return float(np.interp(excess / allowance, (_OF_NOISE, _OF_THE_SCENE), (1, 0)))


def is_bell_shaped(coefficients: np.ndarray) -> bool:
    """Whether the values in these (patches, side, side) are, and not ink on paper or tiles of two shades."""
    some = coefficients[:: 1 + len(coefficients) // _MOST_PATCHES]
    skewness, kurtosis = _shape(idctn(some, axes=(1, 2), norm="ortho")[None])
    return abs(skewness) < _SKEWED and kurtosis > _TWO_SHADES


def is_drawn(image: np.ndarray) -> bool:
    """Whether (C, H, W) is strokes on a ground of exactly one value, as text is, or pixels of two shades."""
    stride = max(4, int(np.sqrt(image[0].size / 2000)))
    windows = sliding_window_view(image, (8, 8), axis=(1, 2))[:, ::stride, ::stride]
    patches = windows.reshape(len(image), -1, 8, 8)
    patches = patches[:, np.ptp(patches, axis=(2, 3)).sum(0) > 0]
    if not patches.size:
        return False
    steps = np.mean([np.square(np.diff(patches, axis=axis)).mean((2, 3)).sum(0) for axis in (2, 3)], 0)
    if np.median(1 - steps / (2 * patches.var((2, 3)).sum(0) + 1e-30)) < _CLUSTERED:
        return _shape(patches)[1] < _TWO_SHADES
    corner = patches[..., 1:, 1:]
    others = patches[..., :-1, 1:], patches[..., 1:, :-1], patches[..., :-1, :-1]
    return bool(np.median(np.all([corner == other for other in others], (0, 1)).mean((1, 2))) > _TIES)


def _shape(patches: np.ndarray) -> tuple[float, float]:
    """The median skewness and kurtosis of (C, patches, side, side)."""
    values = patches - patches.mean((2, 3), keepdims=True)
    values = values / (values.std((2, 3), keepdims=True) + 1e-30)
    squares = values**2
    return float(np.median((squares * values).mean((2, 3)))), float(np.median((squares**2).mean((2, 3))))


def _coherence(coefficients: np.ndarray) -> np.ndarray:
    """Of each patch's structure tensor: 0 without a direction, and 1 for a straight edge."""
    down, across = np.gradient(idctn(coefficients, axes=(1, 2), norm="ortho"), axis=(1, 2))
    aa, dd, ad = (each.mean((1, 2)) for each in (across**2, down**2, across * down))
    return ((aa - dd) ** 2 + 4 * ad**2) / ((aa + dd) ** 2 + 1e-30)
