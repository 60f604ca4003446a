"""A solid specimen's nominal stress, and its Poisson's ratios along x and along z.

As in the plane, a ratio is (low side − high side) / (extent × strain). A side is the outermost
walls over the middle half of the height, and its displacement is their mean by area.
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.simulation.model.loading import GripLoading
from symcell.simulation.probes.interface import Partials, State, Weights

_WINDOW = np.array([0.25, 0.75])  # of the height
_FLAT, _OUTERMOST = 1e-5, 0.05  # of the extent: the depth of a flat side, and of any other
_AXES = {"poisson": 0, "second_poisson": 2}


class SolidSpecimenProbe:
    names = ("stress", *_AXES, "left_displacement", "right_displacement")

    def __init__(self, loading: GripLoading, points: Floats, walls: Integers) -> None:
        self._loading, window = loading, loading.bottom + loading.extents[1] * _WINDOW
        walls = walls[_areas(points[walls[:, :3]], window) > 0]
        self._sides = [
            _Side(points, _outermost(points[:, axis] * way, walls), axis, window)
            for axis in _AXES.values()
            for way in (-1, 1)
        ]

    def measure(self, at: State) -> list[float]:
        left, right, back, front = (float(side.weights @ at.displacement) for side in self._sides)
        width, _, depth = self._loading.extents * at.strain
        ratios = (left - right) / width, (back - front) / depth
        return [self._loading.stress(at.forces), *ratios, left, right]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        loading, (stress, *ratios, _, _) = self._loading, self.measure(at)
        total.by_forces[:] += weights["stress"] / loading.volume * loading.drive
        shares = [weights["left_displacement"], weights["right_displacement"], 0.0, 0.0]
        for (name, axis), ratio in zip(_AXES.items(), ratios, strict=True):
            per_extent = weights["stress"] * stress + weights[name] * ratio
            total.by_points[:] -= (
                per_extent / loading.extents[axis] * loading.extent_gradients[axis]
            )
            narrowing = weights[name] / (loading.extents[axis] * at.strain)
            shares[axis] += narrowing
            shares[axis + 1] -= narrowing
        for side, share in zip(self._sides, shares, strict=True):
            if share:
                moved, by_window = side.gradient(at.displacement)
                moved += by_window.sum() * loading.bottom_gradient
                moved += by_window @ _WINDOW * loading.extent_gradients[1]
                total.by_displacement[:] += share * side.weights
                total.by_points[:] += share * moved


class _Side:
    """The mean of a quadratic over a triangle is that of its mid-edge nodes."""

    def __init__(self, points: Floats, facets: Integers, axis: int, window: Floats) -> None:
        self._corners, self._window = points[facets[:, :3]], window
        self._facets, self._middles = facets, 3 * facets[:, 3:] + axis
        areas = _areas(self._corners, window)
        self._area = areas.sum()
        self.weights: Floats = totals(
            self._middles, np.repeat(areas / self._area / 3, 3), points.size
        )

    def gradient(self, displacement: Floats) -> tuple[Floats, Floats]:
        """The mean's gradient by the points and by the window, from complex steps."""
        excess = (displacement[self._middles].mean(1) - self.weights @ displacement) / self._area
        step = 1e-30 * np.sqrt(self._area)
        probes = [np.split(probe, [9]) for probe in 1j * step * np.eye(11)]
        moved = [_areas(self._corners + at.reshape(3, 3), self._window + cut) for at, cut in probes]
        changes = np.imag(moved) * excess / step
        components = 3 * self._facets[:, :3, None] + np.arange(3)
        return totals(components, changes[:9].T, self.weights.size), changes[9:].sum(1)


def _outermost(heights: Floats, facets: Integers) -> Integers:
    """Those on the bounding box if there are any, or else those that reach furthest."""
    corners, extent = heights[facets[:, :3]], np.ptp(heights)
    if (flat := corners.min(1) >= heights.max() - _FLAT * extent).any():
        return facets[flat]
    return facets[corners.mean(1) >= corners.mean(1).max() - _OUTERMOST * extent]


def _areas(corners: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Of each triangle, [triangles, 3, 3], between two heights."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    order = np.argsort(corners[..., 1].real, 1)
    low, middle, high = np.take_along_axis(corners[..., 1], order, 1).T
    level = window[:, None]
    with np.errstate(all="ignore"):
        lower = (level - low) ** 2 / ((middle - low) * (high - low))
        upper = 1 - (high - level) ** 2 / ((high - middle) * (high - low))
    tests = [level.real <= low.real, level.real <= middle.real, level.real < high.real]
    below = np.select(tests, [0, lower, upper], 1)
    return np.sqrt((normals**2).sum(1)) / 2 * (below[1] - below[0])
