"""`minimize`: once a design is verified, a bound on that quantity is tightened in small steps."""

from dataclasses import dataclass, field

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.loss import Measurement, peak_stretch
from symcell.optimization.problem.task import Task


@dataclass
class Tightening:
    theta: Floats = field(default_factory=lambda: np.zeros(0))  # the last design that held
    value: float = 0  # its quantity
    decrement: float = 0  # how much further the bound lies; 0 unless it is being tightened
    since: int = 0  # the step at which that was set, or at which the tightening ended

    @property
    def begun(self) -> bool:
        return self.value > 0

    def bounded(self, task: Task) -> Task:
        if not self.decrement:
            return task
        if task.minimize == "solid_fraction":
            return task._replace(most_solid=(1 - self.decrement) * self.value)
        bound = 1 + (1 - self.decrement) * (self.value - 1)
        return task._replace(max_stretch=min(bound, task.max_stretch or bound))

    def hold(self, task: Task, step: int, at: Measurement, stretch_bias: float) -> None:
        """Take this design as the one to beat."""
        self.decrement = self.decrement if self.begun else tuning.FIRST_DECREMENT
        self.theta, self.value, self.since = at.mapped.theta, at.mapped.solid_fraction, step
        if task.minimize == "peak_stretch":
            self.value = peak_stretch(at.solved) + stretch_bias

    def note(self, task: Task, step: int, at: Measurement, now: Prediction, bias: float) -> None:
        if task.miss(now.errors) < 1 and not any(now.breaches):
            self.hold(task, step, at, bias)
        elif step >= self.since + tuning.STEPS_PER_DECREMENT:
            self.decrement, self.since = self.decrement / 2, step
        if (
            self.decrement < tuning.LAST_DECREMENT
            or step + tuning.STEPS_TO_FINISH >= task.max_steps
        ):
            self.decrement, self.since = 0, step
