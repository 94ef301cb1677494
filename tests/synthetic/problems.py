"""Whole problems drawn at random from a seed, each with its truth: what the error bars are tried on."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage

import scs_lightning as scs
from scs_lightning.fields.choice import geometry_named
from scs_lightning.noise import add_noise

from . import fields
from .contaminants import lines, with_impulses
from .instruments import FWHM, blurred

SHAPES = {"plane": (96, 96), "sphere": (12 * 32**2,), "line": (8192,)}
RealMaps = Mapping[str, Sequence[np.ndarray]]
"""By geometry. Images and series are at least of `SHAPES`, and skies are of just that."""

_GEOMETRIES = {"plane": 0.56, "sphere": 0.22, "line": 0.22}
_RANGES = {"even": 0.5, "wide range": 0.5}
_NOISES = {"white": 0.32, "pink": 0.14, "steep": 0.14, "map": 0.2, "photons": 0.14, "bank": 0.06}
_SECOND_PARTS = {"none": 0.55, "impulses": 0.17, "lines": 0.13, "a map": 0.3, "a change": 0.5}
_MASKS = {"no mask": 0.6, "holes": 0.2, "cut": 0.2}
_METHODS = {"Refined": 0.79, "Vanilla": 0.07, "Diffusive": 0.07, "BiasCorrected": 0.07}
_COUNTS: dict[str, dict[str, int]] = {
    "Refined": {"training_steps": 200},
    "Vanilla": {"samples": 8, "steps": 20},
    "Diffusive": {"stages": 3, "samples": 6, "steps": 8},
    "BiasCorrected": {"stages": 2, "samples": 32, "steps": 12},
}
INSTRUMENTS = {"beam": 0.45, "bands": 0.13, "bands with beams": 0.13, "bands alone": 0.16, "polarised": 0.13}
_CENTRES = 0.42 / 1.6 ** np.arange(6)  # of the bands whose power is measured, in cycles per pixel


class Space:
    """Filters and places, on users' arrays of one geometry."""

    def __init__(self, name: str) -> None:
        self.name, self.shape, self.geometry = name, SHAPES[name], geometry_named(name)
        self.field_shape = self.field(np.zeros(self.shape)).shape
        self._padding, self._bins = self.geometry.modes(self.field_shape, False, None, torch.device("cpu"))

    def field(self, values: np.ndarray) -> np.ndarray:
        return self.geometry.arrange(values, "The field")[0]

    def filtered(self, values: np.ndarray, gain: Callable[[torch.Tensor], torch.Tensor]) -> np.ndarray:
        """(…, *field): one for each leading row of the gain, which is a function of the frequency."""
        filled = torch.from_numpy(self.geometry.filled(self.field(values)[None].astype(np.float32)))
        spectrum = self._bins.transform(self._padding.pad(self._padding.detrend(filled[None]))[0, 0])
        height, width = self.field_shape
        return self._bins.inverse(spectrum * gain(self._bins.frequency))[..., :height, :width].numpy()

    def cloud(self, cycles: float, rng: np.random.Generator) -> np.ndarray:
        """A smooth Gaussian field of unit variance, with about so many waves across it."""
        top = cycles / self._bins.extent
        cloud = self.filtered(rng.standard_normal(self.shape), lambda f: torch.exp(-((f / top) ** 2)))
        return _unit(self.geometry.put_back(cloud[None].astype(float), self.shape))


@dataclass(frozen=True)
class Problem:
    kinds: dict[str, str]
    space: Space
    clean: np.ndarray  # with NaN where the observation has it
    noisy: np.ndarray
    noise: scs.Noise
    method: scs.Method
    regions: dict[str, np.ndarray]
    instrument: Mapping[str, Any] | None = None  # further arguments of `separate`

    @property
    def representation(self) -> scs.WPH:
        return scs.WPH(periodic=self.kinds["field"] != "real" and self.space.name != "line")

    def separate(self, **options: Any) -> tuple[scs.Result, list[str]]:
        """The result, and the kinds of warning that it drew."""
        options |= {"method": self.method, "representation": self.representation, "progress": False}
        options |= self.instrument or {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = scs.separate(self.noisy, self.noise, geometry=self.space.name, **options)
        return result, [
            str(each.message).split(":")[0] for each in caught if each.category is scs.InputWarning
        ]

    def deviations(self, result: scs.Result) -> dict[str, np.ndarray]:
        """By statistic, how many errors each value is from the truth's."""
        truth = self.representation.statistics(self.clean, geometry=self.space.name)
        errors = {key: (result.statistics[key] - truth[key], result.statistics_error[key]) for key in truth}
        for name, function in self.statistics().items():
            value, error = result.measure(function, progress=False)
            errors[name] = value - function(self.clean), error
        return {name: np.ravel(abs(miss) / np.maximum(bar, 1e-30)) for name, (miss, bar) in errors.items()}

    def band_powers(self, values: np.ndarray, *regions: str) -> np.ndarray:
        """(regions, bands)."""
        centres = torch.tensor(_CENTRES, dtype=torch.float32)[:, None, None]
        bands = self.space.filtered(values, lambda f: torch.exp(-8 * torch.log2(f / centres).square()))
        return np.array([np.mean(bands[:, self.regions[name]] ** 2, 1, float) for name in regions])

    def statistics(self) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """For `Result.measure`. None of them is fitted."""
        field, levels = self.space.field, np.nanpercentile(self.clean, [20, 60, 90])

        def increments(values: np.ndarray, region: str) -> np.ndarray:
            part = np.where(self.regions[region], field(values), np.nan)
            steps = (abs(part[:, lag:] - part[:, :-lag]) for lag in (1, 4))
            return np.array([np.nanmean(step**power) for step in steps for power in (1, 3)])

        def peaks(values: np.ndarray) -> np.ndarray:
            image, around = np.nan_to_num(field(values), nan=-np.inf), np.arange(9).reshape(3, 3) != 4
            return (
                image[image > ndimage.maximum_filter(image, footprint=around, mode="constant", cval=-np.inf)][
                    :, None
                ]
                > levels
            ).sum(0)

        def perimeters(values: np.ndarray) -> np.ndarray:
            return np.diff(field(values) > levels[:, None, None]).sum((1, 2))

        return {
            "spectrum": lambda values: self.band_powers(values, "all"),
            "spectrum, faint part": lambda values: self.band_powers(values, "faint"),
            "spectrum, other parts": lambda values: self.band_powers(values, "bright", "patch"),
            "increments": lambda values: increments(values, "all"),
            "increments, faint part": lambda values: increments(values, "faint"),
            "peaks": peaks,
            "perimeters": perimeters,
        }


def draw_problem(seed: int, real: RealMaps | None = None, **fixed: str) -> Problem:
    """`fixed` sets any of the kinds: geometry, field, range, noise, second part, level, mask and method."""
    rng, kinds = np.random.default_rng([2306, seed]), {}

    def choose(name: str, chances: Mapping[str, float], rng: np.random.Generator = rng) -> str:
        weights = np.array(list(chances.values()))
        kinds[name] = fixed.get(name, str(rng.choice(list(chances), p=weights / weights.sum())))
        return kinds[name]

    space = Space(choose("geometry", _GEOMETRIES))
    maps = (real or {}).get(space.name, ())
    field = choose("field", {"Gaussian": 1, "clouds": 1, "sparse": 1, "real": 1.5 * bool(maps)})
    clean = _unit(_real(maps, space, rng) if field == "real" else _generated(field, space, rng))
    if choose("range", _RANGES) == "wide range":
        clean = _unit(clean * np.exp(rng.uniform(0.7, 1.5) * space.cloud(1.5, rng)))
    sigma = np.exp(rng.uniform(np.log(0.06), np.log(1.2)))
    kinds["strength"] = "weak" if sigma < 0.27 else "strong"
    noise = _noise(choose("noise", _NOISES), sigma, clean, space, rng)
    # The second part has a generator of its own, and leaves the rest of a seed's problem as it is.
    other, is_plain = np.random.default_rng([1402, seed]), kinds["noise"] == "white"
    is_series, has_rows = space.name == "line", space.geometry.has_rows
    possible = {
        "lines": has_rows,
        "a map": kinds["noise"] in ("pink", "steep"),
        "a change": is_series and is_plain,
    }
    second = choose(
        "second part", {name: c * possible.get(name, 1) for name, c in _SECOND_PARTS.items()}, other
    )
    if second in ("a map", "a change"):
        uneven = _noise("map", sigma * other.uniform(0.3, 1), clean, space, other)
        noise = uneven if second == "a change" else noise + uneven
    noisy = add_noise(clean, noise, seed, space.name)
    if kinds["noise"] == "bank":
        noise = scs.NoiseBank(np.stack([add_noise(0 * clean, noise, ~n, space.name) for n in range(40)]))
    may_estimate = kinds["noise"] == "white" or (
        kinds["noise"] in ("map", "photons") and space.name == "plane"
    )
    if choose("level", {"told": 1, "estimated": may_estimate}) == "estimated":
        noise = scs.GaussianNoise()
    bad = _mask(choose("mask", _MASKS), space, rng)
    method = choose(
        "method",
        _METHODS
        | {"Diffusive": 0.07 * (kinds["level"] == "estimated" or kinds["noise"] not in ("photons", "bank"))},
    )
    if second == "impulses":  # the default noise must find them by itself
        noisy = with_impulses(noisy, other)
        noise = noise if kinds["level"] == "estimated" else noise + scs.ImpulseNoise()
    if second == "lines":
        noisy, noise = (
            noisy + lines(space.shape, sigma * other.uniform(1, 5), other),
            noise + scs.PeriodicNoise(),
        )
    regions = _regions(clean, bad, space, rng)
    clean, noisy = (np.where(bad, np.nan, each) for each in (clean, noisy))
    return Problem(kinds, space, clean, noisy, noise, getattr(scs, method)(**_COUNTS[method]), regions)


def draw_instrument_problem(seed: int, real: RealMaps | None = None, **fixed: str) -> Problem:
    """A seed's field, mask and method, behind one of `INSTRUMENTS`. `fixed` may set that kind too."""
    rng = np.random.default_rng([1912, seed])
    kind = fixed.pop("instrument", str(rng.choice(list(INSTRUMENTS), p=list(INSTRUMENTS.values()))))
    plain = {"second part": "none"} | ({} if kind == "beam" else {"noise": "white", "level": "told"})
    surface = {"geometry": str(rng.choice(["plane", "sphere"], p=[0.7, 0.3]))} if kind == "polarised" else {}
    base = draw_problem(seed, real, **(plain | surface | fixed))
    space, bad = base.space, np.isnan(base.clean)
    clean = draw_problem(seed, real, **(plain | surface | fixed | {"mask": "no mask"})).clean
    sigma = np.exp(rng.uniform(np.log(0.01), np.log(0.5)))
    kinds = base.kinds | {"instrument": kind, "strength": "weak" if sigma < 0.07 else "strong"}
    widths = rng.uniform(1.5, 5, 3) * (3 if space.name == "line" else 1)
    options: dict[str, Any] = {}
    if kind == "beam":
        seen, options["beam"] = _blurred(clean, widths[0], base), scs.Beam(fwhm=widths[0])
        noise = true_noise = _noise(kinds["noise"], sigma, seen, space, rng)
        if kinds["noise"] == "bank":
            noise = scs.NoiseBank(np.stack([add_noise(0 * seen, noise, ~n, space.name) for n in range(40)]))
        noise = scs.GaussianNoise() if kinds["level"] == "estimated" else noise
    elif kind == "polarised":
        other = draw_problem(~seed % 2**20, real, geometry=space.name, field=kinds["field"], mask="no mask")
        seen = clean = np.stack([clean, 0.7 * other.clean])
        ee = _steep_spectrum(space)
        cmb = scs.GaussianNoise(3 * sigma, spectrum={"EE": ee, "BB": ee / 100})
        noise = true_noise = cmb + scs.GaussianNoise(sigma / 3)
    else:
        options["mixing"] = mixing = np.cumprod([1, *rng.uniform(1.3, 3, 2)])
        has_beams = kind == "bands with beams"
        options |= {"beam": scs.Beam(fwhm=list(widths))} if has_beams else {}
        blurred = (_blurred(clean, width, base) if has_beams else clean for width in widths)
        seen = np.stack([a * each for a, each in zip(mixing, blurred, strict=True)])
        shared = scs.GaussianNoise(5 * sigma, spectrum=_steep_spectrum(space), covariance=np.ones((3, 3)))
        true_noise = shared + scs.GaussianNoise(list(sigma * mixing * rng.uniform(0.5, 2, 3)))
        noise = scs.GaussianNoise() if kind == "bands alone" else true_noise
    if kind != "beam":
        kinds = {name: value for name, value in kinds.items() if name not in ("noise", "level")}
    clean, noisy = (
        np.where(bad, np.nan, each) for each in (clean, add_noise(seen, true_noise, seed, space.name))
    )
    return replace(base, kinds=kinds, clean=clean, noisy=noisy, noise=noise, instrument=options)


def _blurred(clean: np.ndarray, fwhm: float, problem: Problem) -> np.ndarray:
    """Beyond an open edge the field goes on with its slope, and not as the mirror that the model takes."""
    space, deviation = problem.space, fwhm / FWHM
    if space.name == "sphere":
        field = space.filtered(clean, lambda f: torch.exp(-2 * (np.pi * deviation * f) ** 2))
        return space.geometry.put_back(field[None].astype(float), space.shape)
    if problem.representation.periodic:
        return blurred(clean, fwhm)
    margin = int(5 * deviation) + 1
    wide = blurred(np.pad(clean, margin, "reflect", reflect_type="odd"), fwhm)
    return wide[(slice(margin, -margin),) * clean.ndim]


def _steep_spectrum(space: Space) -> np.ndarray:
    """As the CMB's is, over a floor."""
    frequency = (
        np.arange(96) / 196 if space.name == "sphere" else space.geometry.frequencies(space.field_shape)
    )
    spectrum = (frequency**2 + 0.02**2) ** (-space.geometry.dimensions / 2)
    return spectrum[0] if space.name == "line" else spectrum


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def _generated(kind: str, space: Space, rng: np.random.Generator) -> np.ndarray:
    seed, dimensions = int(rng.integers(2**31)), space.geometry.dimensions
    if kind == "clouds" and space.name == "plane":
        return fields.filaments((space.shape[0], space.shape[1]), seed).astype(float)
    if kind == "sparse" and space.name == "line":
        return fields.pulses(space.shape[0], seed)
    if kind == "sparse" and rng.random() < 0.5:  # shapes with sharp edges, and a little shading
        shapes = sum(rng.uniform(0.5, 1) * (space.cloud(rng.uniform(2, 6), rng) > 0.5) for _ in range(3))
        return shapes + 0.05 * space.cloud(10, rng)
    if kind == "sparse":  # sources
        points, width = (
            (rng.random(space.shape) < 0.01) * rng.exponential(1, space.shape),
            rng.uniform(0.8, 2),
        )
        field = space.filtered(points, lambda f: torch.exp(-2 * (np.pi * width * f) ** 2))
    else:
        slope = rng.uniform(0.8, 1.8) * dimensions
        field = space.filtered(rng.standard_normal(space.shape), lambda f: (f**2 + 0.01**2) ** (-slope / 4))
    values = _unit(space.geometry.put_back(field[None].astype(float), space.shape))
    return np.exp(0.8 * values) if kind == "clouds" else values


def _real(maps: Sequence[np.ndarray], space: Space, rng: np.random.Generator) -> np.ndarray:
    whole = maps[int(rng.integers(len(maps)))]
    starts = (rng.integers(side - wanted + 1) for side, wanted in zip(whole.shape, space.shape, strict=True))
    return whole[tuple(slice(start, start + side) for start, side in zip(starts, space.shape, strict=True))]


def _noise(kind: str, sigma: float, clean: np.ndarray, space: Space, rng: np.random.Generator) -> scs.Noise:
    if kind == "map":
        depth = np.exp(0.6 * np.tanh(rng.choice([1, 20]) * space.cloud(1.5, rng)) * rng.uniform(1, 2))
        return scs.GaussianNoise(sigma * depth / np.sqrt(np.mean(depth**2)))
    if kind == "photons":
        floor = clean.min() - 0.1
        return scs.PoissonNoise(gain=sigma**2 / (clean - floor).mean(), offset=floor)
    if kind == "steep":
        return scs.GaussianNoise(sigma, spectrum=_steep_spectrum(space))
    return scs.GaussianNoise(sigma, "white" if kind == "white" else "pink")


def _mask(kind: str, space: Space, rng: np.random.Generator) -> np.ndarray:
    if kind == "no mask":
        return np.zeros(space.shape, bool)
    return space.cloud(12, rng) > 1.5 if kind == "holes" else space.cloud(2, rng) > 0.8


def _regions(
    clean: np.ndarray, bad: np.ndarray, space: Space, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The faintest and the brightest quarter by the truth's detail, and a quarter anywhere."""
    good, detail = ~space.field(bad), space.filtered(clean, lambda f: f.clamp_max(0.2))
    width = 300 if space.name == "line" else 6
    power, anywhere = ndimage.gaussian_filter(detail**2, width), space.field(space.cloud(1.5, rng))
    scores = {"faint": power, "bright": -power, "patch": anywhere}
    return {"all": good} | {name: good & (v <= np.percentile(v[good], 25)) for name, v in scores.items()}
