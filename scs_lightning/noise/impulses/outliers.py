"""What stands out from its surroundings, and how sharply.

Optics give a star or a highlight a halo, and a filter gives a heartbeat slopes. An impulse is sharper than
they let anything be (van Dokkum, 2001).
"""

from functools import cached_property

import numpy as np
from scipy import ndimage

from .sheet import Sheet

_BACKGROUND, _ROUGHNESS = 7, 9  # sides of the medians; what is under half as wide stands out
_STANDS_OUT = 3  # times the roughness
_CORE, _CREST = 0.25, 0.5  # of the highest excess beside a pixel
_LEAST_ROUGHNESS = 0.7  # of the typical one, since a small window is often smooth by chance
# Of a group's height: the body of a thick one, and what is on top.
_THICK, _ON_TOP = 0.02, 0.35
_STAR = 2.5  # times the body, which a star's own top stays under
_BESIDE, _NEARLY_AS_HIGH = 5, 0.6  # pixels; of a height
_LONGEST_POINT = 4  # pixels, which touch only at their corners


class Outliers:
    """Groups of adjoining pixels that are far from the local median. Arrays have one entry for each group.

    Attributes:
        labels: Of each pixel, one more than the number of its group, or zero.
        excess: Of each pixel, over the local median.
        roughness: At each pixel, the typical step between neighbours. For white noise it is about σ.
        height: The largest excess, without its sign, and `mean_height` the mean.
        is_point: No two of its pixels share a side.
        isolation: The height over the steps just outside the group, which a halo has.
        counts: It lies outside the margins, where it would be seen twice.
    """

    def __init__(self, sheet: Sheet, values: np.ndarray) -> None:
        self.sheet, self.values = sheet, values
        self.excess, self.roughness = values - sheet.median(values, _BACKGROUND), _roughness(sheet, values)
        depth = np.abs(self.excess) * sheet.good
        rows, columns = np.nonzero(depth > _STANDS_OUT * self.roughness)
        beside = sheet.ring(0, 2 if sheet.is_series else 1)
        share = depth[rows, columns] / sheet.around(depth, (rows, columns), beside).max(1, initial=0)
        self._at = at = rows[share > _CORE], columns[share > _CORE]
        self._is_crest = share[share > _CORE] > _CREST
        inside = np.zeros(values.shape, bool)
        inside[at] = True
        self.labels, self._count = ndimage.label(inside, np.ones((3, 3)))
        self._group = self.labels[at] - 1
        self.size, self.height = self._sum(1), self._largest(depth[at])
        self.mean_height = self._sum(depth[at]) / self.size
        self.is_positive = self._largest(self.excess[at]) >= self.height
        self.counts = self._sum(sheet.is_own[at] & (depth[at] == self.height[self._group])) > 0
        self.length = 1 + np.hypot(*(self._largest(each) + self._largest(-each) for each in at))
        sides = sheet.sides
        self._is_open = ~sheet.around(inside, at, sides)
        self.is_point = (self._sum((~self._is_open).sum(1)) == 0) & (self.size <= _LONGEST_POINT)
        self._rim, beyond = (sheet.around(values, at, reach * sides) for reach in (1, 2))
        self._halo = np.abs(self._rim - beyond) * ~sheet.around(inside, at, 2 * sides)
        halo = self._sum((self._halo**2 * self._is_open).sum(1)) / self._sum(self._is_open.sum(1)).clip(1)
        self.isolation = self.height / np.maximum(halo**0.5, self._sum(self.roughness[at]) / self.size)
        self.significance = self.height * self.size / self._sum(self.roughness[at])

    @cached_property
    def cliff(self) -> np.ndarray:
        """The fall from a group's crest, over the next step beyond it. A third of the crest falls so steeply.

        A ridge of the scene does not, though a hot pixel on it does. A thick group needs only one such
        pixel, since `with_tails` takes only what is on top of it.
        """
        at, counts = self._at, self._is_crest & self._is_open.any(1)
        fall = (self.values[at][:, None] - self._rim) * np.sign(self.excess[at])[:, None]
        left = np.maximum(self._halo, np.abs(self.sheet.around(self.excess, at, self.sheet.sides)))
        if self.sheet.is_series:  # with only two sides, one of them is often rough by chance
            left = left - self.roughness[at][:, None]
        ratios = (fall / np.maximum(left, self.roughness[at][:, None]) * self._is_open).max(1, initial=0)
        group, sizes = self._group[counts], self._sum(counts).astype(int)
        ranked = np.append(ratios[counts][np.lexsort((ratios[counts], group))], 0)
        passed_over = np.where(self._sum(self._is_thick) < self.size / 3, sizes // 3, 0)
        return np.where(sizes > 0, ranked[sizes.cumsum() - 1 - passed_over], 0)

    @cached_property
    def _body(self) -> np.ndarray:
        """At each pixel of a group, the most excess that a square of nine pixels over it has throughout."""
        if self.sheet.is_series:
            return np.zeros(len(self._group))
        return ndimage.grey_opening(np.abs(self.excess), 3, mode="constant")[self._at]

    @property
    def _is_thick(self) -> np.ndarray:
        return self._body > _THICK * self.height[self._group] + _STANDS_OUT * self.roughness[self._at]

    @cached_property
    def cliff_of_edges(self) -> float:
        """The same for the scene's own edges, away from all groups: the third steepest."""
        is_away = ~ndimage.binary_dilation(self.labels > 0, np.ones(self.sheet.square(3), bool))
        is_away, ratios = is_away & self.sheet.good, []
        for axis in (1,) if self.sheet.is_series else (0, 1):
            values, away, rough = (np.moveaxis(a, axis, 0) for a in (self.values, is_away, self.roughness))
            steps = np.abs(np.diff(values, axis=0))
            beside = np.maximum(np.maximum(steps[:-2], steps[2:]), rough[1:-2])
            ratios.append((steps[1:-1] / beside * (away[1:-2] & away[2:-1])).ravel())
        return float(np.partition(np.concatenate(ratios), -3)[-3])

    @cached_property
    def range_of_the_rest(self) -> float:
        return float(np.ptp(np.percentile(self.values[self.labels == 0], [0.1, 99.9])))

    def tops_of(self, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where the chosen groups are highest."""
        is_top = chosen[self._group] & (np.abs(self.excess[self._at]) == self.height[self._group])
        return tuple(each[is_top] for each in self._at)

    def depths_of(self, chosen: np.ndarray) -> np.ndarray:
        """The excess of every pixel in the chosen groups, without its sign."""
        return np.abs(self.excess[self._at][chosen[self._group]])

    def pixels_of(self, chosen: np.ndarray) -> np.ndarray:
        return np.append(False, chosen)[self.labels]

    def touching(self, pixels: np.ndarray) -> np.ndarray:
        return self._sum(pixels[self._at]) > 0

    def have_company(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the chosen groups beside which the scene has a step that is nearly as high."""
        is_chosen, company, sheet = chosen[self._group], np.zeros(len(self._group)), self.sheet
        for some in np.array_split(np.flatnonzero(is_chosen), 1 + int(is_chosen.sum()) // 2**14):
            at = tuple(each[some] for each in self._at)
            places = sheet.places(at, sheet.ring(0, _BESIDE))
            labels = self.labels[places]
            is_scene = (labels != self.labels[at][:, None]) & np.append(True, ~self.is_point)[labels]
            scene = self.values[places] - self.excess[places] * ~is_scene
            scene = scene.reshape(-1, 1 if sheet.is_series else 2 * _BESIDE + 1, 2 * _BESIDE + 1)
            down, across = (np.abs(np.diff(scene, axis=axis)).max((1, 2), initial=0) for axis in (1, 2))
            company[some] = np.maximum(down, across)
        return self._largest(company) > _NEARLY_AS_HIGH * self.height

    def with_tails(self, chosen: np.ndarray) -> np.ndarray:
        """Their pixels, and those beside them that stand out too: the charge that a track trails, or ringing.

        A star that a track crosses is in its group, and is thick. There, only what is on top of it is taken.
        """
        sheet, at, depth, pixels = self.sheet, self._at, np.abs(self.excess), self.pixels_of(chosen)
        is_thick, on_top = np.zeros_like(pixels), np.zeros_like(pixels)
        is_thick[at] = pixels[at] & self._is_thick
        stands_out = (
            (depth > _STANDS_OUT * self.roughness) & sheet.good & ~ndimage.maximum_filter(is_thick, 3)
        )
        is_high = depth[at] - self._body > _ON_TOP * self.height[self._group]
        on_top[at] = pixels[at] & is_high & (depth[at] > _STAR * self._body)
        window, steps = np.ones(sheet.square(3), bool), 3 if sheet.is_series else 1
        return on_top | ndimage.binary_dilation(pixels & stands_out, window, steps, stands_out)

    def _sum(self, values: np.ndarray | int) -> np.ndarray:
        return np.bincount(self._group, np.broadcast_to(values, self._group.shape), self._count)

    def _largest(self, values: np.ndarray) -> np.ndarray:
        largest = np.full(self._count, -np.inf)
        np.maximum.at(largest, self._group, values)
        return largest


def _roughness(sheet: Sheet, values: np.ndarray) -> np.ndarray:
    axes = (1,) if sheet.is_series else (0, 1)

    def steps_of(plane: np.ndarray) -> np.ndarray:
        each = [np.abs(np.diff(plane, axis=axis, append=np.take(plane, [-2], axis))) for axis in axes]
        return each[0] if len(each) == 1 else (each[0] + each[1]) / 2

    steps = steps_of(values)
    is_seen = sheet.good if sheet.good.all() else sheet.good & (steps_of(sheet.good.astype(np.float32)) == 0)
    seen = steps[is_seen]
    typical = np.median(seen[:: 1 + len(seen) // 50_000]) if len(seen) else np.float32(1)
    # A gap was filled smoothly, and would make its surroundings seem quiet.
    local = sheet.median(
        np.where(is_seen, steps, np.maximum(steps, typical)),
        2 * _ROUGHNESS - 1 if sheet.is_series else _ROUGHNESS,
    )
    return np.maximum(local, max(_LEAST_ROUGHNESS * typical, sheet.step, 1e-6))
