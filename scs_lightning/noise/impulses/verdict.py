"""Which outliers are no part of the scene.

No single one can prove that, since a scene may hold anything. But the scene's own sharp things come in all
degrees of sharpness, and impulses form a class apart. The numbers were set between what the photographs
and maps of docs/quality.md, and the series of docs/line.md, show without impulses, and with them.
"""

from functools import cached_property

import numpy as np

from .outliers import Outliers

# An isolation, and how many points must have it.
_CLEAR = ((10, 16), (14, 6), (20, 3), (28, 2), (45, 1))
_DOUBTFUL = ((14, 4), (25, 1))
# Points are taken from the lowest of these that the scene does not reach, and wider groups likewise.
_ISOLATIONS, _CLIFFS = (7, 10, 14, 20, 28, 45), (12, 17, 25, 35, 50)
_CLEAR_CLIFF, _SOFT_CLIFF = 25, 8  # of stars with σ = 0.6 and 0.8 pixels
_USUAL_SHARPNESS, _SHARPEST = 0.7, 3.0  # of stars with σ = 1 and 0.6 pixels
_NEARLY = 0.6  # of an isolation or a cliff
_COMPACT, _TRACK = 9, 6  # pixels of area, and of length
_BEYOND_THE_SCENE = 1.5  # a factor on the scene's range, and on its steepest edges
_BEYOND_THE_STARS = 3  # a factor on their median cliff
_RAGGED = 1.25  # the highest pixel over the upper quartile: a drawn line has one shade
_FEWEST_BEATS, _EVEN = 7, 0.2  # intervals; how far one may differ from their median
_ON_THE_BEAT = 0.75  # the share of the points that end such an interval
_CROWDED = 0.7  # the share of the sharp groups that have company, in print
_BRIGHT, _FEWEST_STARS = 12, 5  # times the roughness


class Verdict:
    def __init__(self, outliers: Outliers) -> None:
        self._groups = outliers

    @cached_property
    def is_clear(self) -> bool:
        """Whether there are impulses, beyond reasonable doubt."""

        def are_a_class(isolation: float, fewest: int) -> bool:
            """And not the end of a long tail, as the largest of many counts are."""
            count = self._points_from(isolation)
            lesser = self._points_from(isolation / 2) - count
            is_apart = count >= max(fewest, 2 * self._blobs_near(isolation), 0.4 * lesser)
            return is_apart and not self._keep_time(isolation)

        has_points = any(are_a_class(*each) for each in _CLEAR) and not self._is_print.all()
        return (has_points or self._has_tracks) and self._has_a_scene

    @property
    def sharpness_of_stars(self) -> float:
        """As `Sheet.sharpness` measures it. A highlight or a heartbeat counts as a star."""
        groups = self._groups
        if self._stars.sum() < _FEWEST_STARS:
            return _USUAL_SHARPNESS
        return min(
            float(np.median(groups.sheet.sharpness(groups.values, groups.tops_of(self._stars)))), _SHARPEST
        )

    def is_in_doubt(self, taken: np.ndarray) -> bool:
        """Whether anything outside the pixels that were `taken` may well be an impulse."""
        groups = self._groups
        left = groups.counts & ~groups.touching(taken)
        points = groups.isolation[left & self._are_lone_points]
        has_points = any((points >= isolation).sum() >= fewest for isolation, fewest in _DOUBTFUL)
        has_points = has_points and not self._is_print.all()
        return (has_points or bool((left & self._are_beyond_the_scene).any())) and self._has_a_scene

    def impulses(self, needs_evidence: bool) -> np.ndarray:
        """Their pixels, if there are any. With `needs_evidence`, what may be a star or a beat stays."""
        groups, wide = self._groups, self._wide()
        wide &= groups.sheet.geometry.has_rows | (groups.length < _TRACK)  # a sky's thin line is the Galaxy
        if needs_evidence:
            has_sharp_stars = self._stars.sum() >= _FEWEST_STARS and not self._has_soft_stars
            wide &= (self._has_tracks or self._are_beyond_the_scene) & (not groups.sheet.is_series)
            wide &= (groups.length >= _TRACK) | (not has_sharp_stars)
        apart = (each for each in _ISOLATIONS if self._points_from(each) > self._blobs_near(each))
        isolation = next(apart, _ISOLATIONS[-1])
        points = self._are_lone_points & (groups.isolation > isolation)
        points |= (groups.is_point | (groups.size == 2)) & (groups.isolation > 2 * isolation)
        return groups.with_tails(wide) | groups.pixels_of(points & ~self._is_print)

    @cached_property
    def _are_lone_points(self) -> np.ndarray:
        """The dot of an i is as sharp as any, but has a stroke beside it."""
        points = self._groups.is_point & (self._groups.isolation > _CLEAR[0][0] / 2)
        return points & ~self._groups.have_company(points)

    def _points_from(self, isolation: float) -> int:
        groups = self._groups
        return int((groups.counts & self._are_lone_points & (groups.isolation >= isolation)).sum())

    def _blobs_near(self, isolation: float) -> int:
        """Small groups are the scene's nearest thing to a point."""
        groups = self._groups
        blobs = groups.counts & ~groups.is_point & (groups.size <= _COMPACT)
        points = self._are_lone_points & (groups.isolation >= isolation)
        if groups.sheet.is_series and points.any():  # beats are all about as high as each other
            blobs &= groups.height > _NEARLY * np.median(groups.height[points])
        return int((blobs & (groups.isolation >= _NEARLY * isolation)).sum())

    @cached_property
    def height_of_print(self) -> float:
        """Nothing higher is print. Zero unless most sharp things have company, as particles have not."""
        groups = self._groups
        sharp = groups.cliff > _SOFT_CLIFF
        crowd = groups.have_company(sharp)
        is_print = crowd.sum() >= max(_FEWEST_STARS, _CROWDED * sharp.sum())
        return _BEYOND_THE_SCENE * float(np.percentile(groups.height[crowd], 90)) if is_print else 0.0

    @property
    def _is_print(self) -> np.ndarray:
        return self._groups.height < self.height_of_print

    def _wide(self) -> np.ndarray:
        """The groups of several pixels whose cliffs set them apart from the scene."""
        groups = self._groups
        # On a detector, a particle adds charge.
        wide = (groups.size > 2) & ~groups.is_point & (groups.is_positive | groups.sheet.is_series)
        cliffs, edges = groups.cliff[wide], _BEYOND_THE_SCENE * groups.cliff_of_edges
        if self._has_soft_stars:
            edges = max(edges, _BEYOND_THE_STARS * np.median(groups.cliff[self._stars]))
        apart = (
            c for c in _CLIFFS if c > edges and (cliffs >= c).sum() > _NEARLY * (cliffs >= _NEARLY * c).sum()
        )
        is_steep = groups.cliff >= next(apart, np.inf)
        beats = wide & ~is_steep & (groups.significance > _BRIGHT / 2)
        if (
            groups.sheet.is_series and beats.sum() >= _FEWEST_BEATS
        ):  # some are steep by where the samples fell
            is_steep &= groups.height > _RAGGED * np.percentile(groups.height[beats], 90)
        wide &= is_steep
        return (wide & ~self._is_print) | self._are_beyond_the_scene

    @cached_property
    def _are_beyond_the_scene(self) -> np.ndarray:
        """Wide groups that are both sharper and higher than all else."""
        groups = self._groups
        wide = ~groups.is_point & (groups.cliff > _CLEAR_CLIFF)
        if wide.any():
            wide &= groups.height > _BEYOND_THE_SCENE * groups.range_of_the_rest
            wide &= groups.mean_height > _NEARLY * groups.range_of_the_rest  # not a line with a point on it
            wide &= ~self._is_print
        return wide & (groups.cliff > _BEYOND_THE_SCENE * groups.cliff_of_edges) if wide.any() else wide

    @cached_property
    def _has_tracks(self) -> bool:
        """A click is as long, but so is a heartbeat that was sampled too slowly. So a series has none."""
        groups = self._groups
        tracks = self._are_beyond_the_scene & groups.is_positive & (groups.length >= _TRACK)
        return not groups.sheet.is_series and groups.sheet.geometry.has_rows and self._are_ragged(tracks)

    def _are_ragged(self, chosen: np.ndarray) -> bool:
        depths = self._groups.depths_of(chosen)
        return bool(len(depths) and depths.max() > _RAGGED * np.percentile(depths, 75))

    def _keep_time(self, isolation: float) -> bool:
        """Whether those points of a series fall on an even beat, with all else that is about as high."""
        groups, points = self._groups, self._are_lone_points & (self._groups.isolation >= isolation)
        times = groups.tops_of(groups.height > _NEARLY * np.median(groups.height[points]))[1]
        if not groups.sheet.is_series or len(times) <= _FEWEST_BEATS:
            return False
        is_even = np.abs(np.diff(times) / np.median(np.diff(times)) - 1) < _EVEN
        return bool(np.isin(groups.tops_of(points)[1], times[1:][is_even]).mean() > _ON_THE_BEAT)

    @cached_property
    def _stars(self) -> np.ndarray:
        """Bright, round groups."""
        groups = self._groups
        return (
            ~groups.is_point & (groups.size > 2) & (groups.length < _TRACK) & (groups.significance > _BRIGHT)
        )

    @property
    def _has_soft_stars(self) -> bool:
        """Whether the image shows that its optics let no cliff through."""
        cliffs = self._groups.cliff[self._stars]
        return len(cliffs) >= _FEWEST_STARS and bool(np.median(cliffs) < _SOFT_CLIFF)

    @property
    def _has_a_scene(self) -> bool:
        """Points on an exactly even ground are all that there is to see."""
        return self._groups.range_of_the_rest > 0
