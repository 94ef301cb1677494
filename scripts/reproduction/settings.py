"""The experiments' settings: those of configs/paper, and how much of the paper's grid to run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import scs_lightning as scs
from scs_lightning.formats.configs import read_config

CONFIGS = Path(__file__).resolve().parents[2] / "configs" / "paper"
SIGMA_RANGE = (0.1, 2.14)  # in standard deviations of the clean image
DENSITY_RANGE = (0.001, 0.063)


@dataclass(frozen=True)
class Part:
    """A noise, a method or a representation, as a YAML file names it."""

    class_path: str
    init_args: dict[str, Any] = field(default_factory=dict)

    def changed(self, **arguments: Any) -> "Part":
        return Part(self.class_path, self.init_args | arguments)

    def build(self) -> Any:
        return getattr(scs, self.class_path)(**self.init_args)


@dataclass(frozen=True)
class Config:
    protocol: dict[str, Any]
    """The options of the data module that prepare an image."""
    noise: Part
    method: Part
    representation: Part

    @classmethod
    def read(cls, name: str) -> "Config":
        options = read_config(CONFIGS / f"{name}.yaml")
        protocol = {key: value for key, value in options["data"].items() if key != "add_noise"}
        return cls(protocol, **{key: Part(**part) for key, part in options["model"].items()})


@dataclass(frozen=True)
class Grid:
    """Levels are spaced logarithmically, and always span the paper's range.

    Attributes:
        levels: Noise levels for the paper's three images.
        realisations: Draws of the noise at each of those levels.
        images: The size of the ImageNet set. Each image gets one draw at each level.
        set_levels: Noise levels for the set.
        effort: By configuration, what replaces the arguments of its method.
    """

    levels: int
    realisations: int
    images: int
    set_levels: int
    effort: dict[str, dict[str, int]]


FULL_GRID = Grid(levels=10, realisations=30, images=50, set_levels=10, effort={})
DEFAULT_GRID = Grid(
    levels=5,
    realisations=2,
    images=5,
    set_levels=3,
    effort={
        "wph-gaussian": {"samples": 8},
        "wph-crosses": {"samples": 8},
        "wph-imagenet": {"samples": 8},
        "convnet": {"samples": 2, "steps": 15},
        "diffusive": {"samples": 8, "steps": 10},
        "bias-corrected": {"samples": 32, "steps": 20},
    },
)


@dataclass(frozen=True)
class Settings:
    """A grid, and the user's changes to every configuration. None changes nothing."""

    grid: Grid
    samples: int | None = None
    steps: int | None = None
    crop: int | None = None
    network: str | None = None
    weights: str | None = None
    baseline: bool = True

    def config(self, name: str) -> Config:
        paper = Config.read(name)
        method = paper.method.changed(**self.grid.effort.get(name, {}))
        method = method.changed(**self._given(*{"samples", "steps"} & method.init_args.keys()))
        representation = paper.representation
        if representation.class_path == "ConvNet":
            representation = representation.changed(**self._given("network", "weights"))
        return Config(paper.protocol | self._given("crop"), paper.noise, method, representation)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
