"""The mean sideways displacement of the middle half of a side."""

import numpy as np

from symcell.simulation.specimen import Specimen
from symcell.simulation.topology import BOTTOM, LEFT, RIGHT
from symcell.v1.arrays import Floats, Integers

_GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)


class Side:
    """The left (index 0) or right (1) side of a specimen."""

    def __init__(self, specimen: Specimen, index: int) -> None:
        self._specimen = specimen
        self._window = specimen.bottom + specimen.height * np.array([0.25, 0.75])
        edges = specimen.topology.sides[index]
        edges = edges[self._shares(edges).sum(0) > 0]
        # Where pores open onto a flat side, their walls are not part of it.
        flat = np.isin(edges, specimen.topology.extremes[RIGHT if index else LEFT]).all(1)
        self._edges = edges[flat] if flat.any() else edges
        shares = self._shares(self._edges)
        self._length = shares.sum()
        self.weights: Floats = np.bincount(
            2 * self._edges.T.ravel(), shares.ravel() / self._length, specimen.points.size
        )
        """The mean is `weights @ displacement`."""

    def points_gradient(self, displacement: Floats) -> Floats:
        """The mean's gradient with respect to the points, by complex steps on every edge at once."""
        specimen, edges = self._specimen, self._edges
        excess = (displacement[2 * edges.T] - self.weights @ displacement) / self._length
        step = 1e-30 * specimen.height
        ends = specimen.points[edges[:, :2]].transpose(1, 2, 0)
        gradient = np.zeros(specimen.points.size)
        for probe in np.eye(6):
            shares = _shares(
                ends + 1j * step * probe[:4].reshape(2, 2, 1), self._window + 1j * step * probe[4:]
            )
            change = (shares.imag * excess).sum(0) / step
            end, axis = divmod(int(probe.argmax()), 2)
            if end < 2:
                np.add.at(gradient, 2 * edges[:, end] + axis, change)
            else:
                level = (0.25, 0.75)[axis] * specimen.extent_gradient(1)
                gradient += change.sum() * (specimen.mean_gradient(BOTTOM, 1) + level)
        return gradient

    def _shares(self, edges: Integers) -> Floats:
        return _shares(self._specimen.points[edges[:, :2]].transpose(1, 2, 0), self._window)


def _shares(ends: np.ndarray, window: np.ndarray) -> np.ndarray:
    """∫ N ds over the part of each edge between two heights, [3, edges]; `ends` is [2, 2, edges]."""
    run, rise = ends[1] - ends[0]
    level = rise.real == 0
    cuts = (window[:, None] - ends[0, 1]) / np.where(level, 1e-200, rise)
    cuts = np.where(cuts.real < 0, 0, np.where(cuts.real > 1, 1, cuts))
    length = (cuts[1] - cuts[0]) * np.where(rise.real < 0, -1, 1) * np.sqrt(run**2 + rise**2)
    t = cuts[0] + _GAUSS * (cuts[1] - cuts[0])
    return np.array([(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)]).mean(1) * length
