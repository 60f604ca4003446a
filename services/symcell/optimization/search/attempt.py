"""One descent from one start: Adam's steps, shortened until they can be meshed and solved."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.loss import Loss, Measurement, Penalties, Slope
from symcell.optimization.search import steering
from symcell.optimization.search.calibration import Calibration, Expected
from symcell.optimization.search.remeshing import WorkingMesh
from symcell.optimization.search.schedule import MOVE, Schedule
from symcell.v1.errors import ComputationFailed

_BACK_OFFS = 6
_NEAR = 0.25
"""The error below which residuals get a gradient each, for a Gauss-Newton step."""
_SETBACK = 3
"""A step that multiplies the loss by this has probably crossed to another buckling mode."""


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
    slope: Slope | None = None
    schedule: Schedule = field(default_factory=Schedule)
    calibration: Calibration = field(default_factory=Calibration)

    def step(self, loss: Loss) -> Trial:
        """Take Adam's step, or as much of it as can be measured; or else fail."""
        assert self.slope
        rate = self.schedule.rate(loss.task)
        if loss.task.plain_adam:
            change, self.moments = steering.plain_update(self.slope, self.moments, rate)
        else:
            change, self.moments = steering.update(
                self.slope, self.moments, rate, self.schedule.trust
            )
        for back_offs in range(_BACK_OFFS):
            try:
                return self._move(loss, self.theta + change / 2**back_offs, back_offs)
            except ComputationFailed as error:
                self.schedule.note_back_off()
                failure = error
        raise failure

    def differentiate(self, loss: Loss, at: Measurement, now: Expected) -> None:
        """Take the gradient for the next step."""
        apart = max(now.errors) < _NEAR and not loss.task.plain_adam
        self.slope = loss.slope(at, now.residuals, Penalties(*self.schedule.weights), apart)

    def _move(self, loss: Loss, theta: Floats, back_offs: int) -> Trial:
        mapped, task, wary = loss.lab.map(theta, self.mesh.mesh), loss.task, back_offs < 2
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
        finishing = self.slope is not None and self.slope.residuals.size > 0
        self.schedule.note_step(moved, comparable, penalised, finishing)
        self.theta, self.mesh = theta, WorkingMesh.after(loss, at)
        return Trial(at, at.mapped is not mapped, back_offs)
