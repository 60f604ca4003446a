"""The best design of any attempt so far, how it has improved, and a few shapes on the way."""

import math
from dataclasses import dataclass, field

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.loss import Loss, Measurement, Penalties
from symcell.optimization.problem.task import Task

_SNAPSHOTS = 16


@dataclass
class Best:
    """Designs are compared by `Prediction.rank`."""

    theta: Floats = field(default_factory=lambda: np.zeros(0))
    rank: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    step: int = 0
    bounds: list[str] = field(default_factory=list)  # those whose penalties were acting on it
    residuals: list[list] = field(default_factory=list)  # expected; none once its attempt is over
    miss: float = math.inf  # as `Task.miss`
    gains: list[list[float]] = field(default_factory=list)  # steps, and how far each cut the miss
    summary: str = ""  # as `Task.progress`

    def offer(self, loss: Loss, step: int, at: Measurement, now: Prediction) -> None:
        if now.rank < self.rank:
            miss = loss.task.miss(now.errors)
            since = step - 2 * max(loss.task.spec.optimizer.patience, 5)
            recent = [one for one in self.gains[1:] if one[0] > since]
            self.gains = [*self.gains[:1], *recent, [step, self.miss - miss if self.gains else 0]]
            self.theta, self.rank, self.step, self.miss = at.mapped.theta, now.rank, step, miss
            self.residuals = [found.tolist() for found in now.residuals]
            self.bounds, self.summary = _pressed(loss.task, at), loss.task.progress(now.residuals)

    def recalibrate(self, loss: Loss, before: Prediction, after: Prediction) -> None:
        """Judge it again, with the correction that a design of the same attempt has just had."""
        if self.residuals:
            parts = zip(self.residuals, before.residuals, after.residuals, strict=True)
            residuals = [own + (new - old) for own, old, new in parts]
            breach = max(0, self.rank[0] + after.rank[0] - before.rank[0])
            now = Prediction.of(loss, residuals, Penalties(breach, 0, 0), breach)
            self.rank, self.miss = now.rank, loss.task.miss(now.errors)
            self.summary = loss.task.progress(residuals)
            self.residuals = [found.tolist() for found in residuals]


@dataclass
class BestVerified:
    """The best of the designs that were verified on the way. No run ends with a worse one."""

    theta: Floats = field(default_factory=lambda: np.zeros(0))
    rank: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    step: int = 0


def _pressed(task: Task, at: Measurement) -> list[str]:
    """The bounds whose penalties act on a design. One penalty holds both ends of the stretch."""
    penalties = at.penalties
    stretch = "the limit on compression at which a wall creases"
    if task.max_stretch:
        stretch = f"the bound of {task.max_stretch:g} on stretch, or {stretch}"
    acting = {
        "min_feature_mm": penalties.feature,
        "min_pore_mm": at.mapped.pore_mm < tuning.FEATURE_MARGIN * task.spec.min_pore_mm,
        stretch: penalties.stretch > at.notches,
        "the limit on sharp notches, where a wall would crease": at.notches,
        "contact between pore walls": penalties.contact,
        "buckling out of the plane": penalties.flatness,
    }
    return [name for name, penalty in acting.items() if penalty]


def thinned(snapshots: dict[int, Floats]) -> dict[int, Floats]:
    """θ at evenly spaced steps, few enough to draw."""
    stride = 2 ** (max(snapshots) // _SNAPSHOTS).bit_length()
    return {step: theta for step, theta in snapshots.items() if step % stride == 0}
