"""Allows for the difference between the working mesh and the verification meshes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.loss import Loss, Measurement, Penalties, peak_stretch
from symcell.optimization.problem.model import Margins
from symcell.optimization.problem.task import Task

REACHED = [0.0, 0.0]
"""The rank of a design that has been verified to meet its spec."""


class FineMeshResult(NamedTuple):
    """What the search learns from a verification. The bounds' values include their mesh errors."""

    reached: bool  # also true if its only fault is a sheet too thin to stay flat
    residuals: list[Floats]
    mesh_errors: list[float]  # with what imperfections add
    min_feature_mm: float
    peak_stretch: float
    least_stretch: float
    clearance_mm: float  # the gap that walls need on a working mesh, so as not to cross on any
    unstable: bool  # in a way that the working mesh does not show, so that no step can mend it


class Prediction(NamedTuple):
    """What a verification of a measured design is expected to find."""

    residuals: list[Floats]
    errors: list[float]
    loss: float  # of the objectives alone
    breaches: Penalties  # how far each bound is broken, as a fraction of it

    @property
    def rank(self) -> list[float]:
        """Lower for a better design: the bounds come first."""
        return [float(sum(self.breaches)), self.loss]


@dataclass
class Calibration:
    """Each bias is a value at the last verification, less the same on the working mesh."""

    checks: int = 0  # verifications so far
    next_check: int = 0  # the earliest step for another
    last_check: int = 0
    feature_bias_mm: float = 0.0
    stretch_bias: float = 0.0
    crease_bias: float = 0.0  # of the least stretch, with its sign reversed to be positive
    bias: list[Floats] = field(default_factory=list)  # of each objective's residuals
    mesh_errors: list[float] = field(default_factory=list)
    clearance_mm: float = 0.0
    unstable: bool = False
    refinement: float = 1.0  # of the working mesh

    @property
    def margins(self) -> Margins:
        return Margins(self.clearance_mm, self.stretch_bias, self.crease_bias)

    def predict(self, loss: Loss, at: Measurement) -> Prediction:
        task, biases = loss.task, self.bias or [np.zeros(())] * len(at.residuals)
        residuals = [found + bias for found, bias in zip(at.residuals, biases, strict=True)]
        width = at.mapped.min_feature_mm + self.feature_bias_mm
        stretch = peak_stretch(at.solved) + self.stretch_bias
        least = min(one.least_stretch for one in at.solved) - self.crease_bias
        too_long = task.max_stretch and stretch / task.max_stretch - tuning.STRETCH_MARGIN
        wanted_width = tuning.FEATURE_MARGIN * task.spec.min_feature_mm
        breaches = Penalties(
            wanted_width and max(0, 1 - width / wanted_width),
            max(0, too_long, tuning.CREASE_MARGIN - least / task.crease_stretch),
            float(self.unstable or any(one.walls_cross for one in at.solved)),
            task.most_solid and max(0, at.mapped.solid_fraction / task.most_solid - 1),
        )
        errors = task.errors(residuals)
        return Prediction(residuals, errors, loss.of_objectives(residuals), breaches)

    def refine(self, loss: Loss, verified: FineMeshResult, at: Measurement) -> bool:
        """Raise `refinement` if need be, and say whether the working mesh is a refined one.

        It is raised when a verification differs from its prediction despite a calibration. Past
        buckling the first difference is enough: a coarse mesh can follow another mode, which no
        bias makes up for.
        """
        pairs = zip(verified.residuals, self.predict(loss, at).residuals, strict=True)
        surprise = loss.task.miss(loss.task.errors([found - foreseen for found, foreseen in pairs]))
        distrusted = bool(self.bias) or any(one.buckles for one in at.solved)
        if distrusted and surprise > tuning.SURPRISE:
            self.refinement = min(tuning.FINER * self.refinement, tuning.FINEST)
        return self.refinement > 1

    def learn(self, task: Task, verified: FineMeshResult, at: Measurement) -> None:
        self.match(verified.residuals, at)
        thin = verified.min_feature_mm < tuning.FEATURE_MARGIN * task.spec.min_feature_mm
        self.feature_bias_mm = thin * min(0, verified.min_feature_mm - at.mapped.min_feature_mm)
        self.stretch_bias = verified.peak_stretch - peak_stretch(at.solved)
        lower = min(one.least_stretch for one in at.solved) - verified.least_stretch
        self.crease_bias = min(max(lower, 0), self.crease_bias + tuning.CREASE_STEP)
        self.mesh_errors, self.unstable = verified.mesh_errors, verified.unstable
        self.clearance_mm = max(self.clearance_mm, verified.clearance_mm)

    def match(self, residuals: list[Floats], at: Measurement) -> None:
        """Set the bias so that `at` is expected to verify with these residuals."""
        self.bias = [fine - coarse for fine, coarse in zip(residuals, at.residuals, strict=True)]
