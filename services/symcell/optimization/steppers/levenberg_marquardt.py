"""Levenberg and Marquardt's steps, for a curve that is measured past buckling.

Slender walls past buckling respond smoothly only within a small region, at whose edge they change
their mode or touch, and Adam's steps leave it. Here every strain has a gradient of its own, and
only steps that lower the loss are taken.

The feature penalty is 0 until a wall is too thin, so its gradient gives no warning. But it needs no
solve. A step is tried on the geometry first, and chosen again with the penalty that it met there.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.optimize import brentq

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.iterate import Iterate
from symcell.optimization.problem.loss import Linearisation, Loss, Measurement, Penalties
from symcell.optimization.problem.task import Task
from symcell.optimization.steppers import base
from symcell.optimization.steppers.base import Accepted, Stepper
from symcell.v1.errors import ComputationFailed

log = logging.getLogger(__name__)

_LEAST_DAMPING = 1e-12  # as a share of the steepest direction's curvature

Penalty = Callable[[Floats], tuple[float, Floats]]
"""The weighted feature penalty after a change of θ, and its gradient."""


@dataclass
class LevenbergMarquardt(Stepper):
    """Its own rejections shorten its steps, so it ignores a slowdown."""

    monotone: ClassVar[bool] = True

    def rate(self, task: Task, slowdown: float) -> float:
        return task.spec.optimizer.learning_rate * self.reach

    def linearise(
        self, loss: Loss, here: Iterate, at: Measurement, now: Prediction
    ) -> Linearisation:
        weights = Penalties(*here.weights)._replace(feature=0)
        return loss.linearise(at, now.residuals, weights, every_strain=True)

    def step(self, loss: Loss, here: Iterate, slowdown: float) -> Accepted:
        """Where no step will do, it stays, so that the design can still be verified."""
        assert here.linear
        for back_offs in range(tuning.BACK_OFFS):
            radius, used = base.radius(here.linear.gradient, self.rate(loss.task, slowdown)), 1.0
            try:
                change = update(here.linear, radius, partial(_feature_penalty, loss, here))
                used = float(np.linalg.norm(change)) / radius
                return self._descend(loss, here, change, back_offs)
            except ComputationFailed as error:
                log.debug("a shorter step: %s", error)
                self.reach *= tuning.REACH_AFTER_REJECTION * max(used, 0.1)
            if self.reach < tuning.STUCK_REACH:
                break
        at = loss.measure(loss.model.map(here.theta, here.mesh.mesh))
        return Accepted(at, False, back_offs + 1, stuck=True)

    def note_new_aim(self) -> None:
        self.reach = max(self.reach, 10 * tuning.STUCK_REACH)

    def _descend(self, loss: Loss, here: Iterate, change: Floats, back_offs: int) -> Accepted:
        """Move only if that lowers the loss on the same mesh, or the step is already very short."""
        mapped, moved = here.moved(loss, change)
        if moved > tuning.LONGEST_MOVE or mapped.jacobian_ratio <= 0:
            raise ComputationFailed("the smallest update moves the outline too far")
        at = loss.measure(mapped)
        rise = 1 if back_offs < tuning.STRICT_BACK_OFFS else tuning.TOLERATED_RISE
        if here.calibration.predict(loss, at).loss + here.penalty(at) > rise * here.total:
            raise ComputationFailed("no step lowers the loss")
        least = max(loss.task.spec.mesh.remesh_below, tuning.SLENDER_REMESH_BELOW)
        if worn := mapped.jacobian_ratio < least:
            at = loss.measure_afresh(mapped.theta)
        most = 1 if back_offs else tuning.DAMPED_REACH_GROWTH
        self.reach = min(1, self.reach * min(most, tuning.MOVE / max(moved, 1e-12)))
        return Accepted(here.accept(loss, at), worn, back_offs)


def _feature_penalty(loss: Loss, here: Iterate, change: Floats) -> tuple[float, Floats]:
    mapped, weight = here.moved(loss, change)[0], Penalties(*here.weights).feature
    if not mapped.feature_penalty:
        return 0, np.zeros_like(change)
    return weight * mapped.feature_penalty, loss.model.pull_back(mapped, [], weight)


def update(linear: Linearisation, radius: float, penalty: Penalty) -> Floats:
    """The change of θ within `radius` that lowers the loss most. `linear` has no feature term."""
    change = np.zeros_like(linear.gradient)
    own = np.column_stack([linear.jacobian, linear.residuals])
    rows, thin = np.vstack([own, _as_square(linear.rest, linear.gradient, change)]), penalty(change)
    count, before = len(rows), (rows[:, -1] ** 2).sum() + thin[0]
    for _ in range(tuning.FEATURE_TRIES):
        rows = np.vstack([rows, _as_square(*thin, change)])
        change = _least_squares(rows, radius)
        squares, thin = (rows @ np.append(change, 1)) ** 2, penalty(change)
        foreseen = squares[count:].max(initial=0)
        gain = before - squares[:count].sum() - foreseen
        if thin[0] - foreseen <= tuning.UNFORESEEN_PENALTY * gain:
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
