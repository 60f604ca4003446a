"""Allows for the difference between the working mesh and the verification meshes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Loss, Measurement, Penalties, peak_stretch
from symcell.optimization.problem.model import Margins
from symcell.optimization.problem.task import Task

MESH_SHARE = 0.35
"""The share of a tolerance that is left to the mesh's error. Beyond it, the mesh is refined."""
_AIM = 0.7
"""The share of the rest to reach before verifying."""
_FIRST_AIM = 3
"""The multiple of the tolerance at which to calibrate, so that the last steps aim truly."""
_FINER, FINEST, _SURPRISE = 1.9, 2.7, 0.5  # the last in tolerances
_FEATURE_MARGIN = 1.02
_CREASE_STEP = 0.05
"""The most that `crease_bias` rises at once, since a wall that is about to fold runs away."""
_STALE = 12
"""After this many steps a design within tolerance is verified, however far from the aim it is."""
_DRIFT = 40
"""And after this many, one within `_FIRST_AIM`: it may have learnt to please its working mesh."""


class FineMeshResult(NamedTuple):
    """What the search learns from a verification. The bounds' values include their mesh errors."""

    reached: bool  # or as near as a search can come, on a sheet that is too thin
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
    crease_bias: float = 0.0  # the other way round, so that it is positive
    bias: list[Floats] = field(default_factory=list)  # of each objective's residuals
    mesh_errors: list[float] = field(default_factory=list)
    clearance_mm: float = 0.0
    unstable: bool = False
    refinement: float = 1.0  # of the working mesh

    @property
    def margins(self) -> Margins:
        return Margins(self.clearance_mm, self.stretch_bias, self.crease_bias)

    def expect(self, loss: Loss, at: Measurement) -> Prediction:
        task, biases = loss.task, self.bias or [np.zeros(())] * len(at.residuals)
        residuals = [found + bias for found, bias in zip(at.residuals, biases, strict=True)]
        width = at.mapped.min_feature_mm + self.feature_bias_mm
        stretch = peak_stretch(at.solved) + self.stretch_bias
        least = min(one.least_stretch for one in at.solved) - self.crease_bias
        too_long = task.max_stretch and stretch / task.max_stretch - 0.998
        breaches = Penalties(
            task.min_feature_mm and max(0, 1 - width / (_FEATURE_MARGIN * task.min_feature_mm)),
            max(0, too_long, 1.025 - least / task.crease_stretch),
            float(self.unstable or any(one.walls_cross for one in at.solved)),
            task.most_solid and max(0, at.mapped.solid_fraction / task.most_solid - 1),
        )
        return Prediction(
            residuals, loss.task.errors(residuals), loss.of_objectives(residuals), breaches
        )

    def due(self, task: Task, step: int, now: Prediction, last_chance: bool) -> bool:
        """Whether to verify this step; if so, it is counted.

        A run that will miss is also checked once, so that its last steps aim at the true target.
        """
        allowed = np.array([one.tolerance for one in task.objectives])
        stale = step >= self.last_check + _STALE and task.miss(now.errors) <= 1
        allowed -= np.minimum(self.mesh_errors or 0, MESH_SHARE * allowed)
        allowed *= _AIM if self.checks else _FIRST_AIM
        heaviest = max(task.objectives, key=lambda one: one.weight)  # the others may have given way
        last_chance |= now.loss <= heaviest.weight * heaviest.tolerance**2
        near = bool((now.errors <= allowed).all()) or (last_chance and not self.checks)
        near |= last_chance and task.damped and task.miss(now.errors) <= 1
        near |= step >= self.last_check + _DRIFT and task.miss(now.errors) <= _FIRST_AIM
        # A bound that seems broken may be so only by a bias that has gone stale.
        wanted = stale and self.checks > 0 if any(now.breaches) else near or stale
        if due := wanted and step >= self.next_check:
            self.checks, self.last_check = self.checks + 1, step
            self.next_check = step + self.checks**2
        return due

    def refine(self, loss: Loss, verified: FineMeshResult, at: Measurement) -> bool:
        """Whether to adapt the working mesh afresh, as it is at every check once it is refined.

        It is refined if the verification was not foreseen, though the mesh was calibrated. Past
        buckling it is at once: a coarse mesh can follow another mode, which no bias makes up for.
        """
        pairs = zip(verified.residuals, self.expect(loss, at).residuals, strict=True)
        surprise = loss.task.miss(loss.task.errors([found - foreseen for found, foreseen in pairs]))
        distrusted = bool(self.bias) or any(one.buckles for one in at.solved)
        if distrusted and surprise > _SURPRISE:
            self.refinement = min(_FINER * self.refinement, FINEST)
        return self.refinement > 1

    def learn(self, task: Task, verified: FineMeshResult, at: Measurement) -> None:
        self.match(verified.residuals, at)
        thin = verified.min_feature_mm < _FEATURE_MARGIN * task.min_feature_mm
        self.feature_bias_mm = thin * min(0, verified.min_feature_mm - at.mapped.min_feature_mm)
        self.stretch_bias = verified.peak_stretch - peak_stretch(at.solved)
        lower = min(one.least_stretch for one in at.solved) - verified.least_stretch
        self.crease_bias = min(max(lower, 0), self.crease_bias + _CREASE_STEP)
        self.mesh_errors, self.unstable = verified.mesh_errors, verified.unstable
        self.clearance_mm = max(self.clearance_mm, verified.clearance_mm)

    def match(self, residuals: list[Floats], at: Measurement) -> None:
        """Set the bias so that `at` is expected to verify with these residuals."""
        self.bias = [fine - coarse for fine, coarse in zip(residuals, at.residuals, strict=True)]
