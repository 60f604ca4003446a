"""The six-node triangle of a `Mesh`: node order, shape functions and Jacobians."""

import numpy as np

from symcell.v1.arrays import Floats, Integers

EDGES = np.array([[0, 1, 3], [1, 2, 4], [2, 0, 5]])
"""Each edge's start, end and middle node."""

NODES = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]])
"""The nodes in the parent triangle."""


def shape_gradients(at: Floats) -> Floats:
    """dN/dξ at points of the parent triangle: [points, 2] to [points, 6, 2]."""
    r, s = at.T
    t, zero = 1 - r - s, np.zeros(len(at))
    by_r = [1 - 4 * t, 4 * r - 1, zero, 4 * (t - r), 4 * s, -4 * s]
    by_s = [1 - 4 * t, zero, 4 * s - 1, -4 * r, 4 * r, 4 * (t - s)]
    return np.array([by_r, by_s]).transpose(2, 1, 0)


_AT_NODES = shape_gradients(NODES).transpose(2, 0, 1).reshape(12, 6)


def jacobians(points: Floats, cells: Integers) -> Floats:
    """det(dx/dξ) at each cell's own nodes, [6, cells]."""
    x, y = (_AT_NODES @ points[:, axis][cells.T] for axis in (0, 1))
    return x[:6] * y[6:] - x[6:] * y[:6]


def areas(points: Floats, cells: Integers) -> Floats:
    """Each curved cell's signed area, [cells]; the mid-edge rule is exact for it."""
    return jacobians(points, cells)[3:].sum(0) / 6


def corner_areas(points: Floats, cells: Integers) -> Floats:
    """The signed area between each cell's corners, [cells]; anticlockwise is positive."""
    x, y = (points[:, axis][cells.T[:3]] for axis in (0, 1))
    return ((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])) / 2


def number_edges(cells: Integers) -> tuple[Integers, Integers]:
    """The distinct edges as corner pairs, [edges, 2], and each cell's three, [cells, 3]."""
    ends = np.sort(cells[:, EDGES[:, :2]], axis=2)
    size = ends.max() + 1
    keys, numbers = np.unique(ends[..., 0] * size + ends[..., 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, size)), numbers.reshape(-1, 3)
