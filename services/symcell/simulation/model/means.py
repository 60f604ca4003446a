"""The mean displacement of some facets of the boundary, weighted by their length or area."""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.numerics.elements import LINE
from symcell.simulation.model.conditions import Region
from symcell.simulation.model.topology import Topology

_ALL_HEIGHTS = np.array([-1e40, 1e40])  # beyond any mesh


class FacetMean:
    """The mean along one axis, over the part of the facets between two heights along y.

    Facets of one node stand for points, which all weigh the same.
    """

    def __init__(self, points: Floats, facets: Integers, axis: int, window: Floats) -> None:
        size, self._window, self._length = points.shape[1], window, points.size
        self._corners, self._components = points[facets[:, :size]], size * facets + axis
        self._corner_components = size * facets[:, :size, None] + np.arange(size)
        integrals = shape_integrals(self._corners, window)
        self._area, self._weights = integrals.sum(), integrals / integrals.sum()

    @property
    def weights(self) -> Floats:
        """Each displacement component's share in the mean."""
        return totals(self._components, self._weights, self._length)

    def of(self, displacement: Floats) -> float:
        return float((self._weights * displacement[self._components]).sum())

    def gradient(self, displacement: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean's gradient by the displacement, and by complex steps the points and window."""
        corners = self._corners
        excess = (displacement[self._components] - self.of(displacement)) / self._area
        step, count = 1e-30 * self._area, corners[0].size
        ways = 1j * step * np.eye(count + 2)
        trials = corners + ways[:, None, :count].reshape(-1, 1, *corners.shape[1:])
        moved = list(map(shape_integrals, trials, self._window + ways[:, count:]))
        changes = (np.imag(moved) * excess).sum(2) / step
        by_points = totals(self._corner_components, changes[:count].T, self._length)
        return self.weights, by_points, changes[count:].sum(1)


def region_mean(topology: Topology, points: Floats, region: Region, axis: int) -> FacetMean:
    """The mean over a region's facets if it has `facets`, or else over its nodes."""
    facets = region.facets_of(topology) if region.facets else np.argwhere(region.on(topology))
    return FacetMean(points, facets, axis, _ALL_HEIGHTS)


def shape_integrals(corners: np.ndarray, window: np.ndarray) -> np.ndarray:
    """∫ N over each flat facet between two heights, [facets, nodes], from its corners' points."""
    if corners.shape[1] == 1:
        return np.ones((len(corners), 1))
    return (_along_edges if corners.shape[2] == 2 else _over_triangles)(corners, window[:, None])


def _along_edges(ends: np.ndarray, levels: np.ndarray) -> np.ndarray:
    run, rise = (ends[:, 1] - ends[:, 0]).T
    cuts = (levels - ends[:, 0, 1]) / np.where(rise.real == 0, 1e-200, rise)
    cuts = np.where(cuts.real < 0, 0, np.where(cuts.real > 1, 1, cuts))
    length = (cuts[1] - cuts[0]) * np.where(rise.real < 0, -1, 1) * np.sqrt(run**2 + rise**2)
    t = cuts[0] + LINE.quadrature * (cuts[1] - cuts[0])
    return (LINE.shape_functions(t[None]).mean(1) * length).T


def _over_triangles(corners: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The mean of a quadratic over a triangle is that of its mid-edge nodes."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    order = np.argsort(corners[..., 1].real, 1)
    low, middle, high = np.take_along_axis(corners[..., 1], order, 1).T
    with np.errstate(all="ignore"):
        lower = (levels - low) ** 2 / ((middle - low) * (high - low))
        upper = 1 - (high - levels) ** 2 / ((high - middle) * (high - low))
    tests = [levels.real <= low.real, levels.real <= middle.real, levels.real < high.real]
    below = np.select(tests, [0, lower, upper], 1)
    areas = np.sqrt((normals**2).sum(1)) / 2 * (below[1] - below[0])
    return np.outer(areas / 3, [0, 0, 0, 1, 1, 1])
