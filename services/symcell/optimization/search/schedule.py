"""The rules that adapt an attempt's learning rate and its penalties' weights."""

import math
from dataclasses import dataclass, field

import numpy as np

from symcell.optimization.problem.loss import Penalties
from symcell.optimization.problem.task import Task
from symcell.optimization.search.calibration import Prediction

HALVINGS = 4
"""How often the learning rate is halved before an attempt is given up."""
MOVE = 0.03
"""How far a step should move any outline node, in tiles."""
_OVERSHOT = 1.3
_LEAST_REACH = 0.1  # or the steps would shrink to nothing at a jump in the response, such as a snap
_LEAST_TRUST = 0.08
_STUCK = 1e-3  # the reach at which damped steps have come to a change of mode, or a minimum
_MOST_RECENT_BACK_OFFS = 7
"""So many back-offs in about ten steps mean that the way down ends at a jump in the response."""
_TIGHTENED = 1e-3  # a loss that tightening a bound may bring, and that is no setback
_ROOM_TO_SPARE = 0.7  # in tolerances
_FIRST_WEIGHTS = np.array(Penalties(feature=0.01, stretch=100, contact=2e-5, solid=0.1))


@dataclass
class Schedule:
    weights: list[float] = field(default_factory=_FIRST_WEIGHTS.tolist)  # of the penalties
    loss: float = math.inf  # at the last step, with those weights
    reach: float = 0.1  # the share of the learning rate that keeps the outline's motion small
    trust: float = 1
    """The share of a step that Gauss-Newton may take. It knows nothing of the bounds, so it is kept
    short while a penalty acts, or it would run into them again and again."""
    halvings: int = 0
    back_offs: float = 0  # the recent ones
    record: float = math.inf  # the objectives' lowest loss
    waited: int = 0  # steps since that, or since the last halving

    @property
    def stuck(self) -> bool:
        return self.reach < _STUCK

    def rate(self, task: Task) -> float:
        share = self.reach if task.damped else self.reach / 2**self.halvings
        return task.learning_rate * (1 if task.plain_adam else share)

    def note_step(self, moved: float, loss: float, penalised: bool, finishing: bool) -> None:
        """Shorten the steps if this one moved too far, or overshot. `loss` is on the same mesh."""
        overshot = loss > _OVERSHOT * self.loss and self.reach > _LEAST_REACH
        # Once Gauss-Newton has the steep directions, what is left moves the walls far less.
        most = (
            0.6
            if overshot
            else 1.8
            if finishing and 0 < loss < self.loss and not penalised
            else 1.15
        )
        self.trust = min(max(self.trust * (0.6 if penalised else 1.2), _LEAST_TRUST), 1)
        wanted = MOVE / 2**self.halvings
        self.reach = min(1, self.reach * min(most, math.sqrt(wanted / max(moved, 1e-12))))

    def note_descent(self, moved: float, back_offs: int) -> None:
        """Lengthen the damped steps after one that was taken at once."""
        most = 1 if back_offs else 1.7
        self.reach = min(1, self.reach * min(most, MOVE / max(moved, 1e-12)))

    def note_rejection(self, share: float) -> None:
        """`share` is how much of its reach the damped step had used."""
        self.reach *= 0.35 * max(share, 0.1)

    def note_back_off(self) -> None:
        self.reach, self.back_offs = 0.7 * self.reach, self.back_offs + 1

    def note_result(self, task: Task, now: Prediction) -> None:
        """Stiffen the penalty of each broken bound, relax the others, and slow down on a stall."""
        stiffer, loss = 1.25 if task.miss(now.errors) < _ROOM_TO_SPARE else 1.1, now.loss
        breaches = np.array(now.breaches._replace(contact=min(now.breaches.contact, 1e-9)))
        weights = self.weights * np.where(breaches > 0, stiffer + np.minimum(breaches, 1), 0.95)
        self.weights = np.clip(weights, _FIRST_WEIGHTS * 1e-3, _FIRST_WEIGHTS * 1e4).tolist()
        if self.back_offs > _MOST_RECENT_BACK_OFFS and not task.plain_adam:
            self.give_up()
        self.waited, self.back_offs = self.waited + 1, 0.9 * self.back_offs
        if loss < 0.97 * self.record:
            self.record, self.waited = loss, 0
        elif self.waited >= task.patience and not task.plain_adam:
            self.halvings, self.waited = self.halvings + 1, 0

    def give_up(self) -> None:
        self.halvings = HALVINGS

    def keep_pace(self) -> None:
        """While a bound is being tightened the loss does not fall, and that is no stall."""
        self.halvings, self.waited, self.loss = 0, 0, max(self.loss, _TIGHTENED)

    def note_new_aim(self, task: Task) -> None:
        """After a calibration the old record means nothing, and a slowed run needs some pace."""
        self.record, self.halvings = math.inf, max(0, self.halvings - 1)
        if task.damped:
            self.reach = max(self.reach, 10 * _STUCK)
