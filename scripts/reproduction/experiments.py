"""The paper's experiments: which trials go into which figure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from .chart import Chart
from .closed_forms import ClosedForms
from .curves import CONVNET_SCORES, WPH_SCORES, Curves
from .feature_gain import FeatureGain
from .images import CleanImage, choose_files, paper_file
from .pictures import Pictures
from .settings import DENSITY_RANGE, SIGMA_RANGE, Config, Part, Settings
from .trials import Estimator, Trial

COLOURS = ("pink", "white", "blue")
_TITLES = {"dust": "Dust", "lss": "LSS", "imagenet": "The paper's ImageNet image"}
_BAND = "mean and standard deviation"


@dataclass
class Experiments:
    data: Path
    imagenet: Path | None
    settings: Settings

    def closed_forms(self) -> Chart:
        configs = map(self.settings.config, ("linear", "sqrt-threshold", "power-spectrum"))
        trials = (Trial(self._image("dust", c), c.noise, c.representation, c.method) for c in configs)
        return ClosedForms(*(replace(trial, keep_picture=True) for trial in trials))

    def wph_pictures(self, name: str) -> Chart:
        gaussian, crosses = self._gaussian_config(name), self.settings.config("wph-crosses")
        image = self._image(name, gaussian)
        trials = self._coloured(image, gaussian, [gaussian.noise.init_args["sigma"]])
        trials += self._compare(image, crosses, [crosses.noise], baseline=False)
        cells = [replace(trial, keep_picture=True) for trial in trials]
        return Pictures(f"{_TITLES[name]}, WPH", cells, "gray" if name == "imagenet" else "magma")

    def wph_curves(self, name: str) -> Chart:
        gaussian, crosses = self._gaussian_config(name), self.settings.config("wph-crosses")
        image, grid = self._image(name, gaussian), self.settings.grid
        densities = [crosses.noise.changed(density=level) for level in _levels(DENSITY_RANGE, grid.levels)]
        trials = self._coloured(image, gaussian, _levels(SIGMA_RANGE, grid.levels))
        trials += self._compare(image, crosses, densities, baseline=False)
        return self._over_realisations(f"{_TITLES[name]}, WPH", trials)

    def wph_set(self) -> Chart:
        trials = self._over_set(self.settings.config("wph-imagenet"), baseline=True)
        return Curves(f"{len(self._set_files)} ImageNet images, WPH: {_BAND}", trials, WPH_SCORES)

    def algorithms(self) -> Chart:
        vanilla = self.settings.config("wph-gaussian")
        image, sigmas = self._image("dust", vanilla), _levels(SIGMA_RANGE, self.settings.grid.levels)
        trials = self._coloured(image, vanilla, sigmas, colours=["white"])
        for config in map(self.settings.config, ("diffusive", "perturbative", "bias-corrected")):
            both = self._coloured(image, config, sigmas, colours=["white"], baseline=False)
            trials += [trial for trial in both if trial.label != "noisy"]
        return self._over_realisations("Dust, the algorithms", trials)

    def convnet_pictures(self) -> Chart:
        config, crosses = self.settings.config("convnet"), self.settings.config("wph-crosses").noise
        image = self._image("imagenet", config)
        trials = self._coloured(image, config, [self._gaussian_config("imagenet").noise.init_args["sigma"]])
        crosses = crosses.changed(amplitude=crosses.init_args["amplitude"] * image.deviation)
        trials += self._compare(image, config, [crosses], baseline=False)
        title = f"{_TITLES['imagenet']}, {_network(config)}"
        return Pictures(title, [replace(trial, keep_picture=True) for trial in trials])

    def convnet_set(self) -> Chart:
        config = self.settings.config("convnet")
        title = f"{len(self._set_files)} ImageNet images, {_network(config)}: {_BAND}"
        return Curves(title, self._over_set(config, baseline=False), CONVNET_SCORES)

    def convnet_gain(self) -> Chart:
        config = self.settings.config("convnet")
        trials = [t for image in self._set(config) for t in self._compare(image, config, [config.noise])]
        noise = "{color} noise of σ = {sigma:g} in 255".format(**config.noise.init_args)
        return FeatureGain(f"ImageNet images, {_network(config)}, {noise}", trials)

    def _compare(
        self, image: CleanImage, config: Config, noises: Iterable[Part], baseline: bool = True
    ) -> list[Trial]:
        estimators: list[Estimator] = ["noisy", config.method]
        if baseline and self.settings.baseline:
            estimators.append("BM3D")
        return [Trial(image, noise, config.representation, each) for noise in noises for each in estimators]

    def _coloured(
        self,
        image: CleanImage,
        config: Config,
        sigmas: list[float],
        colours: Iterable[str] = COLOURS,
        baseline: bool = True,
    ) -> list[Trial]:
        noises = (config.noise.changed(color=c, sigma=s * image.deviation) for c in colours for s in sigmas)
        return self._compare(image, config, noises, baseline)

    def _over_realisations(self, title: str, trials: list[Trial]) -> Curves:
        count = self.settings.grid.realisations
        repeated = [replace(trial, realisation=index) for index in range(count) for trial in trials]
        title += f": {_BAND} over {count} draws of the noise" if count > 1 else ""
        return Curves(title, repeated, WPH_SCORES)

    def _over_set(self, config: Config, baseline: bool) -> list[Trial]:
        sigmas = _levels(SIGMA_RANGE, self.settings.grid.set_levels)
        images = self._set(config)
        return [t for image in images for t in self._coloured(image, config, sigmas, baseline=baseline)]

    def _gaussian_config(self, name: str) -> Config:
        return self.settings.config("wph-imagenet" if name == "imagenet" else "wph-gaussian")

    def _image(self, name: str, config: Config) -> CleanImage:
        return CleanImage(paper_file(self.data, name), config.protocol)

    def _set(self, config: Config) -> list[CleanImage]:
        return [CleanImage(path, config.protocol) for path in self._set_files]

    @cached_property
    def _set_files(self) -> list[Path]:
        assert self.imagenet is not None
        return choose_files(self.imagenet, self.settings.grid.images)


FIGURES: dict[str, Callable[[Experiments], Chart]] = {
    "closed-forms": Experiments.closed_forms,
    **{name: partial(Experiments.wph_curves, name=name) for name in _TITLES},
    "algorithms": Experiments.algorithms,
    "imagenet-set": Experiments.wph_set,
    "convnet-set": Experiments.convnet_set,
    "convnet-gain": Experiments.convnet_gain,
    **{f"{name}-images": partial(Experiments.wph_pictures, name=name) for name in _TITLES},
    "convnet-images": Experiments.convnet_pictures,
}
SET_FIGURES = ("imagenet-set", "convnet-set", "convnet-gain")


def _levels(span: tuple[float, float], count: int) -> list[float]:
    # Rounded, so that stored trials are found again whatever the last bit of a logarithm.
    return [float(f"{level:.3g}") for level in np.geomspace(*span, count)]


def _network(config: Config) -> str:
    return f"features of {config.representation.init_args['network']}"
