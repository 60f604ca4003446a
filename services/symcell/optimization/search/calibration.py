"""Allows for the difference between the working mesh and the verification mesh."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.loss import Loss, Measurement, Penalties, peak_stretch
from symcell.optimization.objectives.task import Task

_AIM = 0.7
"""The share of the tolerance to reach before verifying again, after a miss."""
_FEATURE_MARGIN = 1.02


class Verified(NamedTuple):
    """What the search learns from a verification."""

    reached: bool
    residuals: list[Floats]
    min_feature_mm: float
    peak_stretch: float


class Expected(NamedTuple):
    """What a verification of a measured design is expected to find."""

    residuals: list[Floats]
    errors: list[float]
    loss: float  # of the objectives alone
    breaches: Penalties  # how far each bound is broken, as a fraction of it

    def within(self, task: Task, tolerances: float) -> bool:
        pairs = zip(self.errors, task.objectives, strict=True)
        return all(e <= tolerances * o.tolerance for e, o in pairs) and not any(self.breaches)


@dataclass
class Calibration:
    """Each bias is a value at the last verification, less the same on the working mesh."""

    checks: int = 0  # verifications so far
    next_check: int = 0  # the earliest step for another
    feature_bias_mm: float = 0.0
    stretch_bias: float = 0.0
    bias: list[Floats] = field(default_factory=list)  # of each objective's residuals

    def expect(self, loss: Loss, at: Measurement) -> Expected:
        task, biases = loss.task, self.bias or [np.zeros(())] * len(at.residuals)
        residuals = [found + bias for found, bias in zip(at.residuals, biases, strict=True)]
        width = at.mapped.min_feature_mm + self.feature_bias_mm
        stretch = peak_stretch(at.solved) + self.stretch_bias
        breaches = Penalties(
            task.min_feature_mm and max(0, 1 - width / (_FEATURE_MARGIN * task.min_feature_mm)),
            task.max_stretch and max(0, stretch / task.max_stretch - 0.998),
            float(any(one.walls_cross for one in at.solved)),
        )
        return Expected(residuals, loss.errors(residuals), loss.of_objectives(residuals), breaches)

    def due(self, task: Task, step: int, now: Expected, last_chance: bool) -> bool:
        """Whether to verify this step; if so, it is counted.

        A run that will miss is also checked once, so that its last steps aim at the true target.
        """
        due = now.within(task, _AIM) if self.checks else now.within(task, 1) or last_chance
        if due := due and step >= self.next_check:
            self.checks += 1
            self.next_check = step + self.checks**2
        return due

    def learn(self, task: Task, verified: Verified, at: Measurement) -> None:
        self.match(verified.residuals, at)
        thin = verified.min_feature_mm < _FEATURE_MARGIN * task.min_feature_mm
        self.feature_bias_mm = thin * min(0, verified.min_feature_mm - at.mapped.min_feature_mm)
        self.stretch_bias = verified.peak_stretch - peak_stretch(at.solved)

    def match(self, residuals: list[Floats], at: Measurement) -> None:
        """Set the bias so that `at` is expected to verify with these residuals."""
        self.bias = [fine - coarse for fine, coarse in zip(residuals, at.residuals, strict=True)]
