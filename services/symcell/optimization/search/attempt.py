"""One descent from one start: Adam's steps, shortened until they can be meshed and solved."""

import logging
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Linearisation, Loss, Measurement, Penalties
from symcell.optimization.search import damping, steering
from symcell.optimization.search.calibration import Calibration, Prediction
from symcell.optimization.search.remeshing import WorkingMesh
from symcell.optimization.search.schedule import MOVE, Schedule
from symcell.v1.errors import ComputationFailed

log = logging.getLogger(__name__)

_BACK_OFFS = 6
_NEAR = 0.25
"""The error below which residuals get a gradient each, for a Gauss-Newton step."""
_SETBACK = 3
"""A step that multiplies the loss by this has probably crossed to another buckling mode."""
_SLENDER_WEAR = 0.55
"""A slender wall's long elements stiffen as they are distorted, so its mesh is renewed sooner."""


class Trial(NamedTuple):
    """A step that was accepted."""

    measurement: Measurement
    remeshed: bool = True
    back_offs: int = 0


@dataclass
class Attempt:
    """What starts afresh with new weights or a new domain."""

    theta: Floats
    mesh: WorkingMesh
    moments: steering.Moments
    linear: Linearisation | None = None
    schedule: Schedule = field(default_factory=Schedule)
    calibration: Calibration = field(default_factory=Calibration)

    def step(self, loss: Loss) -> Trial:
        """Take Adam's step, or as much of it as can be measured; or else fail."""
        assert self.linear
        if loss.task.damped:
            return self._damped_step(loss)
        rate = self.schedule.rate(loss.task)
        if loss.task.plain_adam:
            change, self.moments = steering.plain_update(self.linear, self.moments, rate)
        else:
            change, self.moments = steering.update(
                self.linear, self.moments, rate, self.schedule.trust
            )
        for back_offs in range(_BACK_OFFS):
            try:
                return self._move(loss, self.theta + change / 2**back_offs, back_offs)
            except ComputationFailed as error:
                self.schedule.note_back_off()
                failure = error
        raise failure

    def remesh(self, loss: Loss) -> Measurement:
        """Measure the same design on a fresh working mesh, and keep that."""
        self.mesh = WorkingMesh.after(loss, at := loss.measure_afresh(self.theta))
        return at

    def differentiate(self, loss: Loss, at: Measurement, now: Prediction) -> None:
        """Take the gradient for the next step."""
        weights = Penalties(*self.schedule.weights)
        apart = max(now.errors) < _NEAR and not loss.task.plain_adam
        if loss.task.damped:
            weights, apart = weights._replace(feature=0), True
        self.linear = loss.linearise(at, now.residuals, weights, apart)

    def _damped_step(self, loss: Loss) -> Trial:
        """Where no step will do, it stays, so that the design can still be verified."""
        assert self.linear
        for back_offs in range(_BACK_OFFS):
            radius, share = steering.radius(self.linear, self.schedule.rate(loss.task)), 1.0
            try:
                change = damping.update(self.linear, radius, partial(self._thinness, loss))
                share = float(np.linalg.norm(change)) / radius
                return self._descend(loss, self.theta + change, back_offs)
            except ComputationFailed as error:
                log.debug("a shorter step: %s", error)
                self.schedule.note_rejection(share)
            if self.schedule.stuck:
                break
        self.schedule.give_up()
        return Trial(loss.measure(loss.model.map(self.theta, self.mesh.mesh)), False, back_offs + 1)

    def _thinness(self, loss: Loss, change: Floats) -> tuple[float, Floats]:
        mapped = loss.model.map(self.theta + change, self.mesh.mesh)
        weight = Penalties(*self.schedule.weights).feature
        if not mapped.feature_penalty:
            return 0, np.zeros_like(change)
        return weight * mapped.feature_penalty, loss.model.pull_back(mapped, [], weight)

    def _descend(self, loss: Loss, theta: Floats, back_offs: int) -> Trial:
        """Move only if that lowers the loss on the same mesh, or the step is already very short."""
        mapped, task = loss.model.map(theta, self.mesh.mesh), loss.task
        moved = self.mesh.motion_mm(mapped) / task.tile_mm
        if moved > 3 * MOVE or mapped.jacobian_ratio <= 0:
            raise ComputationFailed("the smallest update moves the outline too far")
        at = loss.measure(mapped)
        expected = self.calibration.expect(loss, at)
        total = expected.loss + np.dot(self.schedule.weights, at.penalties)
        if total > self.schedule.loss * (1 if back_offs < 2 else 1.05):
            raise ComputationFailed("no step lowers the loss")
        if mapped.jacobian_ratio < max(task.remesh_below, _SLENDER_WEAR):
            at = loss.measure_afresh(theta)
        self.schedule.note_descent(moved, back_offs)
        self.theta, self.mesh = theta, WorkingMesh.after(loss, at)
        return Trial(at, at.mapped is not mapped, back_offs)

    def _move(self, loss: Loss, theta: Floats, back_offs: int) -> Trial:
        mapped, task, wary = loss.model.map(theta, self.mesh.mesh), loss.task, back_offs < 2
        moved = self.mesh.motion_mm(mapped) / task.tile_mm
        # If even a quarter of the step inverts an element, the mesh is at fault, not the step.
        if (moved > 3 * MOVE and not task.plain_adam) or (wary and mapped.jacobian_ratio <= 0):
            raise ComputationFailed("the smallest update moves the outline too far")
        # The bias belongs to the old mesh, so the residuals are judged there if they can be.
        found = self.mesh.measure(loss, mapped, both=self.calibration.checks > 0)
        at, expected = found[-1], self.calibration.expect(loss, found[0])
        total = expected.loss + np.dot(self.schedule.weights, at.penalties)
        if wary and not task.plain_adam and total > _SETBACK * self.schedule.loss:
            raise ComputationFailed("the loss leaps")
        if len(found) > 1 and not any(one.buckles for one in at.solved):  # or in another mode
            self.calibration.match(expected.residuals, at)
        penalised = total > 1.02 * expected.loss
        comparable = total if at.mapped is mapped or len(found) > 1 else 0
        finishing = self.linear is not None and self.linear.residuals.size > 0
        self.schedule.note_step(moved, comparable, penalised, finishing)
        self.theta, self.mesh = theta, WorkingMesh.after(loss, at)
        return Trial(at, at.mapped is not mapped, back_offs)
