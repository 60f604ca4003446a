"""The working mesh follows the shape until its elements are too distorted, and is then renewed."""

from typing import NamedTuple, Self

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.problem.model import Mapped

_WORTH_WARMING = 0.02
"""The least first strain at which a warm start saves several load steps."""


class WorkingMesh(NamedTuple):
    """The mesh of the last step, and what its solve leaves for the next."""

    mesh: bytes
    outline: Floats  # its nodes on the pores, in mm
    warm_start: Floats | None

    @classmethod
    def after(cls, loss: Loss, at: Measurement) -> Self:
        first = at.solved[0]
        warm = (
            max(loss.plan.cases[0].strains[:1], default=0) >= _WORTH_WARMING and not first.buckles
        )
        guess = first.state[:1].astype(np.float32) if warm else None
        return cls(at.mapped.mesh, at.mapped.outline.astype(np.float32), guess)  # type: ignore[arg-type]

    def motion_mm(self, mapped: Mapped) -> float:
        """The furthest that an outline node has moved since."""
        return float(np.abs(mapped.outline.astype(np.float32) - self.outline).max())

    def measure(self, loss: Loss, mapped: Mapped, both: bool) -> list[Measurement]:
        """The measurement on this mesh, or on a fresh one; with `both`, on each in turn."""
        worn = mapped.jacobian_ratio < loss.task.remesh_below
        on_this = not worn or (both and mapped.jacobian_ratio > 0)
        found = [loss.measure(mapped, self.warm_start)] if on_this else []
        return [*found, loss.measure_afresh(mapped.theta)] if worn else found
