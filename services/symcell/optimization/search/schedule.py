"""The rules that adapt an attempt's learning rate and its penalties' weights."""

import math
from dataclasses import dataclass, field

import numpy as np

from symcell.optimization.objectives.loss import Penalties

HALVINGS = 4
"""How often the learning rate is halved before an attempt is given up."""
MOVE = 0.03
"""How far a step should move any outline node, in tiles."""
_FIRST_WEIGHTS = np.array(Penalties(feature=0.01, stretch=100, contact=2e-5))


@dataclass
class Schedule:
    weights: list[float] = field(default_factory=_FIRST_WEIGHTS.tolist)  # of the penalties
    loss: float = math.inf  # at the last step, with those weights
    reach: float = 0.1  # the share of the learning rate that keeps the outline's motion small
    heights_apart: bool = True
    """Whether curves' heights get their own Newton step. That step knows nothing of the bounds, so
    it is given up once it has driven a penalty's weight far up."""
    halvings: int = 0
    record: float = math.inf  # the objectives' lowest loss
    waited: int = 0  # steps since that, or since the last halving

    def rate(self, learning_rate: float) -> float:
        return learning_rate * (self.reach / 2**self.halvings)

    def note_motion(self, moved: float) -> None:
        wanted = MOVE / 2**self.halvings
        self.reach = min(1, self.reach * min(1.15, math.sqrt(wanted / max(moved, 1e-12))))

    def note_result(self, loss: float, breaches: Penalties, patience: int) -> None:
        """Stiffen the penalty of each broken bound, relax the others, and slow down on a stall."""
        weights = np.array(self.weights) * np.where(np.array(breaches) > 0, 1.1, 0.95)
        self.weights = np.clip(weights, _FIRST_WEIGHTS * 1e-3, _FIRST_WEIGHTS * 1e4).tolist()
        self.heights_apart &= bool((weights < 20 * _FIRST_WEIGHTS).all())
        self.waited += 1
        if loss < 0.97 * self.record:
            self.record, self.waited = loss, 0
        elif self.waited >= patience:
            self.halvings, self.waited = self.halvings + 1, 0

    def note_new_aim(self) -> None:
        """After a calibration the old record means nothing, and a slowed run needs some pace."""
        self.record, self.halvings = math.inf, max(0, self.halvings - 1)
