"""Allows for the difference between the working mesh and the verification meshes."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem import constraints
from symcell.optimization.problem.loss import (
    Loss,
    Measurement,
    Penalties,
    holding_thickness,
    least_stretch,
    peak_stretch,
)
from symcell.optimization.problem.model import Margins
from symcell.optimization.problem.task import Task

REACHED = [0.0, 0.0]
"""The start of the rank of a design that has been verified to meet its spec."""
ALL_BUT_REACHED = [0.0, math.ulp(0)]
"""That of one which is expected to, or which lacks only the thickness to stay flat."""


class FineMeshResult(NamedTuple):
    """What the search learns from a verification. The bounds' values include their mesh errors."""

    reached: bool  # also true if its only fault is a sheet too thin for any step to keep flat
    residuals: list[Floats]
    mesh_errors: list[float]  # with what imperfections add
    min_feature_mm: float
    peak_stretch: float
    least_stretch: float
    clearance_mm: float  # the gap that walls need on a working mesh, so as not to cross on any
    unstable: bool  # in a way that the working mesh does not show, so that no step can mend it
    holding_thickness_mm: float  # what a sheet needs to stay flat, if it does not; otherwise 0
    lacks_only_thickness: bool
    rejection: str  # the first reason why it was not reached


class Prediction(NamedTuple):
    """What a verification of a measured design is expected to find."""

    residuals: list[Floats]
    errors: list[float]
    loss: float  # of the objectives alone
    breaches: Penalties  # how far each bound is broken, as a fraction of it, with a margin
    excess: float = 0  # the sum of what they have beyond those margins
    goal: float | None = None  # the goal's largest residual, if there is a goal
    passes: bool = False  # whether every error is well within its tolerance, with no breach

    @classmethod
    def of(cls, loss: Loss, residuals: list[Floats], breaches: Penalties, excess: float) -> Self:
        task = loss.task
        errors, goal = task.errors(residuals), task.goal(residuals)
        passes = task.miss(errors) <= tuning.LIKELY_MISS and not any(breaches)
        return cls(residuals, errors, loss.of_objectives(residuals), breaches, excess, goal, passes)

    @property
    def rank(self) -> list[float]:
        """Lower for a better design. The bounds come first, then the needs, and then the goal."""
        loss = self.loss + float(sum(self.breaches) - self.excess) ** 2
        if self.goal is None:
            return [self.excess, loss]
        return [self.excess, ALL_BUT_REACHED[1] if self.passes else loss, self.goal]


@dataclass
class Calibration:
    """Each bias is a value at the last verification, less the same on the working mesh."""

    checks: int = 0  # verifications so far
    next_check: int = 0  # the earliest step for another
    last_check: int = 0
    feature_bias_mm: float = 0.0
    stretch_bias: float = 0.0
    crease_bias: float = tuning.FIRST_CREASE_BIAS  # of the least stretch, with its sign reversed
    bias: list[Floats] = field(default_factory=list)  # of each objective's residuals
    mesh_errors: list[float] = field(default_factory=list)
    clearance_mm: float = 0.0
    unstable: bool = False
    refinement: float = 1.0  # of the working mesh
    thickness_factor: float = 0.0  # as in `Margins`
    stiffness_factor: float = 1.0  # likewise

    @classmethod
    def first(cls, task: Task) -> Self:
        return cls(thickness_factor=task.margins.thickness_factor)

    @property
    def margins(self) -> Margins:
        factors = self.thickness_factor, self.stiffness_factor
        return Margins(self.clearance_mm, self.stretch_bias, self.crease_bias, *factors)

    def predict(self, loss: Loss, at: Measurement) -> Prediction:
        task, biases = loss.task, self.bias or _first_biases(loss.task)
        residuals = [found + bias for found, bias in zip(at.residuals, biases, strict=True)]
        task = task._replace(margins=self.margins)
        crossing = float(self.unstable or any(one.walls_cross for one in at.solved))
        bounds = [
            constraints.feature(task, at.mapped, self.feature_bias_mm),
            constraints.stretch(task, at),
            constraints.Constraint(crossing, Penalties(0, 0, 0)),
            constraints.flatness(at),
        ]
        breaches = Penalties(*(max(one.value, 0) for one in bounds))
        excess = float(sum(max(one.value - one.margin, 0) for one in bounds))
        return Prediction.of(loss, residuals, breaches, excess)

    def surprise(self, loss: Loss, verified: FineMeshResult, at: Measurement) -> float:
        """How far a verification lies from its prediction, in tolerances, where that matters."""
        sizes, foreseen = [], self.predict(loss, at).residuals
        for one, *pair in zip(loss.task.objectives, verified.residuals, foreseen, strict=True):
            fine, coarse = (each.max() if one.is_goal else one.counted(each) for each in pair)
            sizes.append(float(np.max(one.size(fine - coarse))))
        return loss.task.miss(sizes)

    def refine(self, task: Task, surprise: float, at: Measurement) -> bool:
        """Raise `refinement` if need be, and say whether the working mesh is a refined one.

        It is raised when a verification differs from its prediction despite a calibration. Past
        buckling the first difference is enough: a coarse mesh can follow another mode, which no
        bias makes up for. So it is for a peak, which a shape learns to hide from a coarse mesh.
        """
        buckles = any(one.buckles for one in at.solved)
        if (self.bias or buckles or task.measures_peaks) and surprise > tuning.SURPRISE:
            self.refinement = min(tuning.FINER * self.refinement, tuning.FINEST)
        return self.refinement > 1

    def learn(self, task: Task, verified: FineMeshResult, at: Measurement) -> None:
        self.match(verified.residuals, at)
        thin = verified.min_feature_mm < tuning.FEATURE_MARGIN * task.spec.min_feature_mm
        self.feature_bias_mm = thin * min(0, verified.min_feature_mm - at.mapped.min_feature_mm)
        self.stretch_bias = verified.peak_stretch - peak_stretch(at.solved)
        lower = least_stretch(at.solved) - verified.least_stretch
        self.crease_bias = min(max(lower, 0), self.crease_bias + tuning.CREASE_STEP)
        self.mesh_errors, self.unstable = verified.mesh_errors, verified.unstable
        self.clearance_mm = max(self.clearance_mm, verified.clearance_mm)
        if verified.holding_thickness_mm and (own := holding_thickness(at.solved)):
            self.thickness_factor = verified.holding_thickness_mm / own

    def match(self, residuals: list[Floats], at: Measurement) -> None:
        """Set the bias so that `at` is expected to verify with these residuals."""
        self.bias = [fine - coarse for fine, coarse in zip(residuals, at.residuals, strict=True)]


def _first_biases(task: Task) -> list[Floats]:
    """A goal ends on its bounds. A crushed part is slow to verify, so it should pass at once."""
    allowance = tuning.FIRST_CRUSHED_BIAS * (task.has_goal and task.is_crushed)
    return [
        np.array(allowance * (one.is_crushed and one.one_sided and not one.is_goal))
        for one in task.objectives
    ]
