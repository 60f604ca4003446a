"""The mean sideways displacement of the middle half of a side."""

import numpy as np

from symcell.v1.arrays import Floats, Integers, totals

_GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)


class Side:
    """The part of a chain of edges between the two heights of `window`."""

    def __init__(
        self, points: Floats, edges: Integers, flat_nodes: Integers, window: Floats
    ) -> None:
        self._points, self._window = points, window
        edges = edges[_shares(self._ends(edges), window).sum(0) > 0]
        # Where pores open onto a flat side, their walls are not part of it.
        flat = np.isin(edges, flat_nodes).all(1)
        self._edges = edges[flat] if flat.any() else edges
        shares = _shares(self._ends(self._edges), window)
        self._length = shares.sum()
        self.weights: Floats = totals(2 * self._edges.T, shares / self._length, points.size)
        """The mean is `weights @ displacement`."""

    def gradient(self, displacement: Floats) -> tuple[Floats, Floats]:
        """Of the mean, by the points and by the window: complex steps on every edge at once."""
        edges, ends = self._edges, self._ends(self._edges)
        excess = (displacement[2 * edges.T] - self.weights @ displacement) / self._length
        step = 1e-30 * self._length
        changes = (
            np.array(
                [
                    (
                        _shares(ends + probe[:4].reshape(2, 2, 1), self._window + probe[4:]).imag
                        * excess
                    ).sum(0)
                    for probe in 1j * step * np.eye(6)
                ]
            )
            / step
        )
        dofs = 2 * edges.T[:2, None] + np.arange(2)[:, None]
        return totals(dofs, changes[:4], self._points.size), changes[4:].sum(1)

    def _ends(self, edges: Integers) -> Floats:
        return self._points[edges[:, :2]].transpose(1, 2, 0)


def _shares(ends: np.ndarray, window: np.ndarray) -> np.ndarray:
    """∫ N ds over each edge between two heights, [3, edges]; `ends` is [2, 2, edges]."""
    run, rise = ends[1] - ends[0]
    level = rise.real == 0
    cuts = (window[:, None] - ends[0, 1]) / np.where(level, 1e-200, rise)
    cuts = np.where(cuts.real < 0, 0, np.where(cuts.real > 1, 1, cuts))
    length = (cuts[1] - cuts[0]) * np.where(rise.real < 0, -1, 1) * np.sqrt(run**2 + rise**2)
    t = cuts[0] + _GAUSS * (cuts[1] - cuts[0])
    return np.array([(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)]).mean(1) * length
