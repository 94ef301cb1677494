"""The lessons that one rank has in memory. They stream through it, so a set may be of any size."""

import time
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch

from ..cpu.memory import trim
from ..cpu.threads import torch_threads
from ..errors import InputError, InputWarning
from ..restorers.trained.traits import no_ranges, widened
from ..restorers.trained.unet import UNet
from .examples import Example, ImageSet
from .teacher import Lesson, lesson_of

# Pixels a side of one lesson. Small ones bring variety soon, but an estimate of the noise needs room.
_WINDOW, _WINDOW_TO_ESTIMATE_IN = 256, 512
_LEAST_WORK = 128**2  # in pixels: what any lesson costs
_FULL_WEIGHT = 256**2  # pixels: a larger image is drawn from no more often


class Pool:
    """Goes round its `share` of the images, taking another window of each at every round.

    Attributes:
        position: How many images it has come to.
        ranges: Of the traits of all its lessons so far.
        left_out: The reason for each image that cannot be used.
    """

    def __init__(self, images: ImageSet, share: Sequence[int], are_clean: bool, room: int, seed: int) -> None:
        self._images, self._share, self._are_clean, self._room, self._seed = (
            images,
            share,
            are_clean,
            room,
            seed,
        )
        self._lessons: dict[tuple[int, int], Lesson] = {}  # by image and window, the oldest first
        self._windows: dict[int, int] = {}  # how many each of those images has
        self._chances = np.zeros(0)
        self.position, self.ranges = 0, no_ranges()
        self.left_out: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._lessons)

    @property
    def pixels(self) -> int:
        return sum(max(each.pixels, _LEAST_WORK) for each in self._lessons.values())

    def choose(self, count: int, chance: np.random.Generator) -> list[Lesson]:
        lessons = list(self._lessons.values())
        return [lessons[index] for index in chance.choice(len(lessons), count, p=self._chances)]

    def renew(self, pixels: float, seconds: float, network: UNet | None, device: torch.device) -> None:
        """Makes lessons until either runs out, but never twice of one image. An empty pool gets one."""
        end = time.monotonic() + seconds
        for _ in self._share:
            if self._lessons and (pixels <= 0 or time.monotonic() > end):
                break
            turn, place = divmod(self.position, len(self._share))
            self.position += 1
            pixels -= self._visit(int(self._share[place]), turn, network, device)
        if not self._lessons:
            index, reason = next(iter(self.left_out.items()))
            raise InputError(f"There is no image to train on. {self._images.name(index)}: {reason}")
        held = Counter(index for index, _ in self._lessons)
        weights = [min(each.pixels, _FULL_WEIGHT) / held[index] for (index, _), each in self._lessons.items()]
        self._chances, self._windows = np.divide(weights, sum(weights)), {i: self._windows[i] for i in held}
        trim()

    def _visit(self, index: int, turn: int, network: UNet | None, device: torch.device) -> int:
        """Returns the work that it took, in pixels."""
        known = self._lessons.get((index, turn % self._windows.get(index, 1)))
        if index in self.left_out or (known and not known.is_provisional):
            return 0
        try:
            with torch.no_grad(), torch_threads(1):
                windows = [each for example in self._images.examples(index) for each in _windows_of(example)]
                key = index, turn % len(windows)
                example = windows[
                    np.random.default_rng([self._seed, index]).permutation(len(windows))[key[1]]
                ]
                sampler = example.sampler(self._seed + turn * len(self._images) + index, device)
                lesson = lesson_of(sampler, example.truth(sampler) if self._are_clean else None, network)
        except InputError as error:
            if index not in self._windows:  # one blank window does not spoil an image
                self.left_out[index] = str(error)
                message = f"An image is left out of the training: {self._images.name(index)}: {error}"
                warnings.warn(message, InputWarning, stacklevel=2)
            return _LEAST_WORK
        self._lessons.pop(key, None)
        self._lessons[key], self._windows[index] = lesson, len(windows)
        self.ranges = widened(self.ranges, lesson.traits)
        while len(self._lessons) > 1 and sum(each.size for each in self._lessons.values()) > self._room:
            del self._lessons[next(iter(self._lessons))]
        return max(lesson.pixels, _LEAST_WORK)


def _windows_of(example: Example) -> list[Example]:
    return example.windows(_WINDOW if example.noise.describes_level() else _WINDOW_TO_ESTIMATE_IN)
