"""Untangles curved elements, by bending inner edges where a curved boundary pinches a corner."""

import numpy as np
from scipy.optimize import minimize

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE

_GOOD = 0.6
_GRADIENTS = TRIANGLE.shape_gradients(TRIANGLE.nodes)


def quality(points: Floats, cells: Integers) -> Floats:
    """Each cell's least Jacobian over its mean: 1 if it is straight, and ≤ 0 if it is inverted."""
    jacobians = TRIANGLE.jacobians(points, cells)
    return jacobians.min(0) / np.abs(jacobians[3:].mean(0))


def untangle(points: Floats, cells: Integers) -> Floats:
    """Move the inner mid-edge nodes of poor cells, to even out the Jacobian in each cell."""
    middles = np.unique(cells[quality(points, cells) < _GOOD, 3:])
    movable = middles[np.bincount(cells[:, 3:].ravel())[middles] == 2]
    if not movable.size:
        return points
    patch = cells[np.isin(cells[:, 3:], movable).any(1)]
    means = np.abs(TRIANGLE.jacobians(points, patch)[3:].mean(0))
    unit = np.zeros(len(points))
    unit[patch] = np.sqrt(means)[:, None]
    unit, points = unit[movable, None], points.copy()
    start = points[movable]

    def unevenness(moves: Floats) -> tuple[float, Floats]:
        cancellation.check()
        points[movable] = start + unit * moves.reshape(-1, 2)
        (xr, xs), (yr, ys) = np.tensordot(points[patch], _GRADIENTS, (1, 1)).transpose(1, 3, 2, 0)
        excess = (xr * ys - xs * yr) / means - 1
        cofactors = 4 * excess**3 / means * np.array([[ys, -yr], [-xs, xr]])
        by_nodes = np.tensordot(cofactors, _GRADIENTS, ((1, 2), (2, 0))).transpose(1, 2, 0)
        gradient = np.zeros_like(points)
        np.add.at(gradient, patch, by_nodes)
        return (excess**4).sum(), (unit * gradient[movable]).ravel()

    found = minimize(
        unevenness, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": 25}
    )
    points[movable] = start + unit * found.x.reshape(-1, 2)
    return points
