"""One descent from one start: its stepper, its penalties' weights, and whether it has stalled."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Calibration, Prediction
from symcell.optimization.problem.iterate import Iterate, WorkingMesh
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.problem.task import Task
from symcell.optimization.steppers.adam import Adam, PlainAdam
from symcell.optimization.steppers.base import Accepted
from symcell.optimization.steppers.sqp import TrustRegionSqp


@dataclass(kw_only=True)
class Attempt(Iterate):
    """The part of a search's state that is reset by new random weights or a new domain."""

    stepper: Adam | TrustRegionSqp
    halvings: int = 0  # of the learning rate
    record: float = math.inf  # the objectives' lowest loss or, while it is `improving`, goal
    waited: int = 0  # steps since that, or since the last halving
    improving: bool = False  # whether it has met the needs, and is lowering its goal

    @classmethod
    def starting(cls, loss: Loss, at: Measurement) -> Self:
        stepper, mesh = PlainAdam() if loss.task.plain_adam else Adam(), WorkingMesh.after(loss, at)
        return cls(
            theta=at.mapped.theta,
            mesh=mesh,
            stepper=stepper,
            pursuing=loss.task.has_goal,
            calibration=Calibration.first(loss.task),
        )

    def rate(self, task: Task) -> float:
        return self.stepper.rate(task, 2**self.halvings)

    def step(self, loss: Loss) -> Accepted:
        accepted = self.stepper.step(loss, self, 2**self.halvings)
        if accepted.stuck and self.pursuing and self.stepper.monotone:
            self.settle()
        elif accepted.stuck:
            self.give_up()
        return accepted

    def choose_stepper(self, task: Task, at: Measurement, now: Prediction) -> None:
        """Adam suits a smooth response that is far from its needs. It is replaced once the attempt
        measures a rough one, or has to move along a constraint."""
        rough = (at.past_buckling or now.breaches.flatness > 0) and not task.plain_adam
        near_goal = self.pursuing and task.miss(now.errors) < tuning.GOAL_IN_SIGHT
        if (rough or near_goal) and not self.stepper.monotone:
            self.stepper, self.linear = TrustRegionSqp(), None

    def note_result(self, task: Task, now: Prediction) -> None:
        """Stiffen the penalty of each broken bound, relax the others, and slow down on a stall."""
        miss = task.miss(now.errors)
        growth = tuning.SPARE_WEIGHT_GROWTH if miss < tuning.SPARE_MISS else tuning.WEIGHT_GROWTH
        breaches = np.array(now.breaches._replace(contact=min(now.breaches.contact, 1e-9)))
        factors = np.where(breaches > 0, growth + np.minimum(breaches, 1), tuning.WEIGHT_DECAY)
        limits = np.outer(tuning.WEIGHT_RANGE, tuning.FIRST_WEIGHTS)
        self.weights = np.clip(self.weights * factors, *limits).tolist()
        self.waited += 1
        near = max(miss, sum(now.breaches) / tuning.BOUND_MARGIN) <= task.miss_for_goal
        if self.pursuing and near and not self.improving:
            self.improving, self.record, self.halvings = True, math.inf, 0
        if self.improving:
            self._note_goal(task, now.goal if near else None)
        elif (
            loss := now.loss + self.stepper.monotone * sum(now.breaches) ** 2
        ) < tuning.PROGRESS * self.record:
            self.record, self.waited = loss, 0
        elif self.waited >= task.spec.optimizer.patience and not task.plain_adam:
            self.halvings, self.waited = self.halvings + 1, 0

    def _note_goal(self, task: Task, goal: float | None) -> None:
        gain, patience = tuning.CRUSHED_GOAL_PROGRESS if task.is_crushed else tuning.GOAL_PROGRESS
        if goal is not None and goal < self.record - gain:
            self.record, self.waited = goal, 0
        elif self.waited >= patience:
            self.settle()

    def settle(self) -> None:
        """Leave the goal where it is, and from here on only meet the needs."""
        if self.improving:
            self.note_new_aim()
        elif self.pursuing:
            self.stepper.note_new_aim()
        self.pursuing = self.improving = False

    def give_up(self) -> None:
        self.halvings = tuning.HALVINGS

    def note_new_aim(self) -> None:
        """A calibration changes the loss, so forget its record, and undo one halving."""
        self.record, self.halvings = math.inf, max(0, self.halvings - 1)
        self.stepper.note_new_aim()
