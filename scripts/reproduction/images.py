"""The clean images: the paper's three, and a set of ImageNet images."""

import random
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from scs_lightning import InputError
from scs_lightning.data import ImageDataModule, Sample

PAPER_FILES = {"dust": "dust_data.npy", "lss": "lss_data.npy", "imagenet": "imagenet_data.JPEG"}


@dataclass(frozen=True)
class CleanImage:
    """A file, and the options of the data module that prepare it."""

    path: Path
    protocol: dict[str, Any]

    @cached_property
    def sample(self) -> Sample:
        data = ImageDataModule(str(self.path), **self.protocol)
        return data.load(data.scan().entries[0])

    @property
    def pixels(self) -> np.ndarray:
        image = self.sample.image
        return image[0] if len(image) == 1 else image

    @cached_property
    def deviation(self) -> float:
        """The unit of the paper's noise levels. Rounded, so that it is the same on any machine."""
        return float(f"{np.nanstd(self.pixels, dtype=np.float64):.4g}")


def paper_file(folder: Path, name: str) -> Path:
    path = folder / PAPER_FILES[name]
    if not path.is_file():
        raise InputError(f"{path} is missing. Give the folder data/ of github.com/bregaldo/stat_comp_sep.")
    return path


def choose_files(folder: Path, count: int) -> list[Path]:
    """The same random choice at every run. A smaller set is part of a larger one."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give --imagenet a folder of photographs.")
    paths = [entry.path for entry in ImageDataModule(str(folder)).scan().entries]
    if len(paths) < count:
        raise InputError(
            f"{folder} holds {len(paths)} images, and the set needs {count}. Add images, or lower --images."
        )
    random.Random(0).shuffle(paths)
    return paths[:count]
