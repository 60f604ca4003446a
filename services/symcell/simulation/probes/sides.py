"""The sides of a plane specimen, and the mean sideways displacement of a part of one."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask, totals
from symcell.numerics.elements import LINE
from symcell.simulation.model.grips import Grips
from symcell.simulation.model.topology import pieces


class Side(NamedTuple):
    """A chain of edges from one grip to the other."""

    edges: Integers
    flat: Mask  # whether each lies on the bounding box


def find_sides(grips: Grips) -> list[Side]:
    """The left and the right side."""
    edges, faces, sides = grips.ungripped, grips.faces, []
    piece = pieces(edges[:, 0], edges[:, 1], len(faces))[edges[:, 0]]
    # With the solid on its left, the boundary runs down the left side and up the right.
    for end in 0, 1:
        starts, ends = faces[edges[:, 0], 1, 1 - end], faces[edges[:, 1], 1, end]
        spanning, outer = np.intersect1d(piece[starts], piece[ends]), faces[edges, 0, end]
        outermost = np.intersect1d(spanning, piece[outer.any(1)])
        chosen = np.isin(piece, outermost if outermost.size else spanning)
        sides.append(Side(edges[chosen], outer[chosen].all(1)))
    return sides


class SideMean:
    """The mean x displacement of a side, between the two heights of `window`."""

    def __init__(self, points: Floats, side: Side, window: Floats) -> None:
        self._points, self._window = points, window
        within = _shares(self._ends(side.edges), window).sum(0) > 0
        # Where pores open onto a flat side, their walls are not part of it.
        self._edges = side.edges[within & side.flat if side.flat[within].any() else within]
        shares = _shares(self._ends(self._edges), window)
        self._length = shares.sum()
        self.weights: Floats = totals(2 * self._edges.T, shares / self._length, points.size)
        """The mean is `weights @ displacement`."""

    def gradient(self, displacement: Floats) -> tuple[Floats, Floats]:
        """The mean's gradient by the points and by the window, from complex steps."""
        edges, ends = self._edges, self._ends(self._edges)
        excess = (displacement[2 * edges.T] - self.weights @ displacement) / self._length
        step = 1e-30 * self._length
        probes = [np.split(probe, [4]) for probe in 1j * step * np.eye(6)]
        moved = [_shares(ends + at.reshape(2, 2, 1), self._window + cut) for at, cut in probes]
        changes = (np.imag(moved) * excess).sum(1) / step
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
    t = cuts[0] + LINE.quadrature * (cuts[1] - cuts[0])
    return LINE.shape_functions(t[None]).mean(1) * length
