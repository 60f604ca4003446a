"""A cushion's update of θ: Levenberg and Marquardt's, in place of Adam's.

Slender walls past buckling respond smoothly only within a small region, at whose edge they change
their mode or touch, and Adam's steps leave it. Here every strain has a gradient of its own, and the
attempt takes only steps that lower the loss.

The feature penalty is 0 until a wall is too thin, so its gradient gives no warning. But it needs no
solve. A step is tried on the geometry first, and chosen again with the penalty that it met there.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Linearisation

_LEAST_DAMPING = 1e-12  # as a share of the steepest direction's curvature
_TRIES = 6
_FORESEEN = 0.2  # the share of the promised fall that an unforeseen penalty may take

Penalty = Callable[[Floats], tuple[float, Floats]]
"""The weighted feature penalty after a change of θ, and its gradient."""


def update(linear: Linearisation, radius: float, penalty: Penalty) -> Floats:
    """The change of θ within `radius` that lowers the loss most. `linear` has no feature term."""
    change = np.zeros_like(linear.gradient)
    own = np.column_stack([linear.jacobian, linear.residuals])
    rows, thin = np.vstack([own, _as_square(linear.rest, linear.gradient, change)]), penalty(change)
    count, before = len(rows), (rows[:, -1] ** 2).sum() + thin[0]
    for _ in range(_TRIES):
        rows = np.vstack([rows, _as_square(*thin, change)])
        change = _least_squares(rows, radius)
        squares, thin = (rows @ np.append(change, 1)) ** 2, penalty(change)
        foreseen = squares[count:].max(initial=0)
        if thin[0] - foreseen <= _FORESEEN * (before - squares[:count].sum() - foreseen):
            break
    return change


def _as_square(value: Floats | float, gradient: Floats, at: Floats) -> Floats:
    """The row whose square has this value and gradient at the change `at`; none for a 0."""
    if value <= 0:
        return np.zeros((0, len(at) + 1))
    row = gradient / (2 * np.sqrt(value))
    return np.append(row, np.sqrt(value) - row @ at)[None]


def _least_squares(rows: Floats, radius: float) -> Floats:
    """The x within `radius` that brings `rows` @ (x, 1) nearest to 0."""
    left, slopes, directions = np.linalg.svd(rows[:, :-1], full_matrices=False)
    if not (pulls := slopes * (rows[:, -1] @ left)).any():
        return np.zeros(directions.shape[1])

    def excess(log_damping: float) -> float:
        return float(np.linalg.norm(pulls / (slopes**2 + np.exp(log_damping))) - radius)

    least, most = np.log([_LEAST_DAMPING * slopes[0] ** 2, 2 * np.linalg.norm(pulls) / radius])
    damping = np.exp(brentq(excess, least, most, xtol=1e-3) if excess(least) > 0 else least)
    return -(pulls / (slopes**2 + damping)) @ directions
