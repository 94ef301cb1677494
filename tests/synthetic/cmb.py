"""Dust under a CMB that is nearly all E, and the scores of its separation."""

from pathlib import Path
from typing import Any, NamedTuple

import healpy
import numpy as np
from scipy.ndimage import distance_transform_edt

import scs_lightning as scs

from .fields import filaments, polarised, sky

BANDS = 6
B_OF_THE_CMB = 0.01  # of its EE
WHITE = 0.5  # the power of the added white noise, over the dust's BB in the finest band
TAPER = 8  # pixels


class Space(NamedTuple):
    """A clean I, Q and U, the CMB's EE of any size against ℓ or |k|, and a mask."""

    geometry: str
    dust: np.ndarray
    ee: np.ndarray
    mask: np.ndarray

    @property
    def radius(self) -> np.ndarray:
        """ℓ or |k| of each mode."""
        if self.geometry == "sphere":
            return healpy.Alm.getlm(len(self.ee) - 1)[0]
        return np.hypot(*np.meshgrid(*map(np.fft.fftfreq, self.dust.shape[1:]), indexing="ij"))

    @property
    def edges(self) -> np.ndarray:
        if self.geometry == "sphere":
            return np.geomspace(10, len(self.ee) * 2 / 3, BANDS + 1)
        return np.geomspace(6 / self.dust.shape[1], 0.45, BANDS + 1)

    def e_and_b(self, maps: np.ndarray) -> np.ndarray:
        """Modes, by healpy or by the formula, scaled so that white noise has its variance in each."""
        if self.geometry == "sphere":
            modes = healpy.map2alm([0 * maps[-1], *maps[-2:]], iter=1)[1:]
            return modes * (maps.shape[1] / (4 * np.pi)) ** 0.5
        both = np.fft.ifft2(np.fft.fft2(maps[-2] + 1j * maps[-1]) / self._turn(maps.shape[1:]))
        return np.fft.fft2([both.real, both.imag], norm="ortho")

    def by_band(self, modes: np.ndarray) -> np.ndarray:
        counts = np.histogram(self.radius, self.edges)[0]
        return (
            np.array([np.histogram(self.radius, self.edges, weights=abs(m) ** 2)[0] for m in modes]) / counts
        )

    def cmb(self, spectra: dict[str, np.ndarray], seed: int) -> np.ndarray:
        """Drawn without the package."""
        if self.geometry == "sphere":
            np.random.seed(seed)
            nside = healpy.npix2nside(self.dust.shape[1])
            return healpy.synfast([spectra[key] for key in ("TT", "EE", "BB", "TE")], nside, new=True)
        a, b, c = np.fft.fft2(np.random.default_rng(seed).standard_normal(self.dust.shape))
        tt, ee, bb, te = (spectra[key] for key in ("TT", "EE", "BB", "TE"))
        modes = te / ee**0.5 * a + (tt - te**2 / ee) ** 0.5 * c, ee**0.5 * a, bb**0.5 * b
        t, e, b = np.fft.ifft2(modes).real
        both = np.fft.ifft2(np.fft.fft2(e + 1j * b) * self._turn(e.shape))
        return np.stack([t, both.real, both.imag])

    def window(self, mask: np.ndarray | None, is_open: bool) -> np.ndarray | float:
        """A taper, so that measuring on a part of the field turns little E into B."""
        if mask is None and not is_open:
            return 1.0
        if self.geometry == "sphere":
            assert mask is not None
            pixel = healpy.nside2resol(healpy.npix2nside(len(mask)))
            return (2 * healpy.smoothing(1.0 - mask, sigma=TAPER / 2 * pixel) - 1).clip(0) ** 2 * ~mask
        good = np.ones(self.dust.shape[1:], bool) if mask is None else ~mask
        distance = distance_transform_edt(np.pad(good, 1, constant_values=not is_open))[1:-1, 1:-1]
        return np.sin(np.pi / 2 * (distance / TAPER).clip(max=1)) ** 2

    @staticmethod
    def _turn(shape: tuple[int, ...]) -> np.ndarray:
        down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
        return np.exp(2j * np.arctan2(down, across) * (down > -0.5) * (across > -0.5))


def flat(size: int, q_and_u: list[Path] | None) -> Space:
    both = polarised((size, size))
    q, u = (np.load(each)[:size, :size] for each in q_and_u) if q_and_u else (both.real, both.imag)
    down, across = np.indices(q.shape) / len(q)
    holes = [
        np.hypot(down - a, across - b) < r
        for a, b, r in ((0.3, 0.3, 0.15), (0.7, 0.6, 0.08), (0.2, 0.8, 0.03))
    ]
    space = Space(
        "plane", np.stack([3 * q.std() * filaments(q.shape, 7), q, u]), np.empty(0), np.any(holes, 0)
    )
    return space._replace(ee=(space.radius**2 + 0.02**2) ** -1 * np.exp(-((space.radius / 0.4) ** 2)))


def round_sky(nside: int, file: Path | None, table: Path | None) -> Space:
    if file:
        dust = healpy.read_map(file, (0, 1, 2)).astype(float)
    else:
        t, e, b = (healpy.map2alm(sky(nside, seed).astype(float)) for seed in range(3))
        dust = healpy.alm2map([3 * t, e, b * 0.5**0.5], nside)
    nside = healpy.npix2nside(dust.shape[1])
    ell = np.arange(3 * nside)
    ee = (ell >= 2) / (ell + 5.0) ** 2
    if table:
        ee[2:] = np.loadtxt(table)[: len(ell) - 2, 2] / (ell * (ell + 1))[2:]
    return Space("sphere", dust, ee, np.abs(healpy.pix2vec(nside, np.arange(dust.shape[1]))[2]) < 0.2)


def score(
    space: Space, strength: float, white: bool, channels: int, cut: str, seed: int, plain: bool
) -> np.ndarray:
    """For E and for B: by band, the power of `signal` over the truth's; then `denoised` over Wiener's."""
    is_open, mask = cut == "open edges", space.mask if cut == "mask" else None
    unit = space.dust.shape[1] / (4 * np.pi) if space.geometry == "sphere" else 1
    at_modes = space.ee[space.radius] if space.geometry == "sphere" else space.ee
    own = space.by_band(space.e_and_b(space.dust * space.window(mask, False)))
    # The CMB's EE is `strength` times the dust's, as a geometric mean over the bands.
    size = strength * np.exp(np.log(own[0] / space.by_band(np.sqrt([unit * at_modes]))[0]).mean())
    ee, sigma = size * space.ee, white * (WHITE * own[1, -1]) ** 0.5
    spectra = {"TT": 9 * ee, "EE": ee, "BB": B_OF_THE_CMB * ee, "TE": ee}
    added = space.cmb(spectra, seed) + sigma * np.random.default_rng(seed + 99).standard_normal(
        space.dust.shape
    )
    clean, noisy = space.dust[-channels:], (space.dust + added)[-channels:]
    rows = np.stack([spectra["TT"], *[(spectra["EE"] + spectra["BB"]) / 2] * 2])[-channels:]
    given: Any = rows if plain else spectra
    if is_open:  # a part of the periodic field, whose spectra are given against |k|
        side = clean.shape[1] * 3 // 4
        clean, noisy, k = (
            clean[:, :side, :side],
            noisy[:, :side, :side],
            space.radius.diagonal()[: len(ee) // 2 + 1],
        )
        space = space._replace(dust=clean)
        lines = {key: (k, each.diagonal()[: len(k)]) for key, each in spectra.items()}
        given = (
            np.stack([np.interp(space.radius, k, row.diagonal()[: len(k)]) for row in rows])
            if plain
            else lines
        )
        at_modes = np.interp(space.radius, *lines["EE"]) / size
    noise = scs.GaussianNoise(spectrum=given)
    result = scs.separate(
        noisy,
        noise + scs.GaussianNoise(sigma) if white else noise,
        representation=scs.WPH(periodic=not is_open),
        mask=mask,
        geometry=space.geometry,
        stokes=True,
        progress=False,
    )
    window = space.window(mask, is_open)
    truth, signal, denoised, observed = (
        space.e_and_b(np.nan_to_num(each) * window) for each in (clean, result.signal, result.denoised, noisy)
    )
    errors = abs(denoised - truth) ** 2, abs(wiener(space, truth, observed) - truth) ** 2
    ours, best = (each.reshape(2, -1).sum(1) for each in errors)
    return np.column_stack([space.by_band(signal) / space.by_band(truth), 10 * np.log10(best / ours)])


def wiener(space: Space, truth: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """With the best gain for each of many rings, which only the truth can tell."""
    rings = (space.radius * (len(space.radius) if space.geometry == "plane" else 1) / 2).astype(int)
    sums = [
        [np.bincount(rings.ravel(), (a * b.conj()).real.ravel()) for a in (x, b)]
        for x, b in zip(truth, observed, strict=True)
    ]
    return np.stack([(cross / (power + 1e-300))[rings] for cross, power in sums]) * observed
