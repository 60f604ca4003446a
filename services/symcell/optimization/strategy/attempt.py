"""One descent from one start: its stepper, its penalties' weights, and whether it has stalled."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.iterate import Iterate, WorkingMesh
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.problem.task import Task
from symcell.optimization.steppers.adam import Adam, PlainAdam
from symcell.optimization.steppers.base import Accepted
from symcell.optimization.steppers.levenberg_marquardt import LevenbergMarquardt


@dataclass(kw_only=True)
class Attempt(Iterate):
    """The part of a search's state that is reset by new random weights or a new domain."""

    stepper: Adam | LevenbergMarquardt
    halvings: int = 0  # of the learning rate
    record: float = math.inf  # the objectives' lowest loss
    waited: int = 0  # steps since that, or since the last halving

    @classmethod
    def starting(cls, loss: Loss, at: Measurement) -> Self:
        stepper = PlainAdam() if loss.task.plain_adam else Adam()
        return cls(theta=at.mapped.theta, mesh=WorkingMesh.after(loss, at), stepper=stepper)

    def rate(self, task: Task) -> float:
        return self.stepper.rate(task, 2**self.halvings)

    def step(self, loss: Loss) -> Accepted:
        accepted = self.stepper.step(loss, self, 2**self.halvings)
        if accepted.stuck:
            self.give_up()
        return accepted

    def choose_stepper(self, task: Task, at: Measurement) -> None:
        """Adam suits a smooth response, and is replaced once the attempt measures a rough one."""
        if at.past_buckling and not (task.plain_adam or self.stepper.monotone):
            self.stepper = LevenbergMarquardt()

    def note_result(self, task: Task, now: Prediction) -> None:
        """Stiffen the penalty of each broken bound, relax the others, and slow down on a stall."""
        spare = task.miss(now.errors) < tuning.SPARE_MISS
        growth = tuning.SPARE_WEIGHT_GROWTH if spare else tuning.WEIGHT_GROWTH
        breaches = np.array(now.breaches._replace(contact=min(now.breaches.contact, 1e-9)))
        factors = np.where(breaches > 0, growth + np.minimum(breaches, 1), tuning.WEIGHT_DECAY)
        limits = np.outer(tuning.WEIGHT_RANGE, tuning.FIRST_WEIGHTS)
        self.weights = np.clip(self.weights * factors, *limits).tolist()
        self.waited += 1
        if now.loss < tuning.PROGRESS * self.record:
            self.record, self.waited = now.loss, 0
        elif self.waited >= task.spec.optimizer.patience and not task.plain_adam:
            self.halvings, self.waited = self.halvings + 1, 0

    def give_up(self) -> None:
        self.halvings = tuning.HALVINGS

    def keep_pace(self) -> None:
        """While a bound is being tightened the loss does not fall, and that is no stall."""
        self.halvings, self.waited, self.total = 0, 0, max(self.total, tuning.TIGHTENED_LOSS)

    def note_new_aim(self) -> None:
        """A calibration changes the loss, so forget its record, and undo one halving."""
        self.record, self.halvings = math.inf, max(0, self.halvings - 1)
        self.stepper.note_new_aim()
