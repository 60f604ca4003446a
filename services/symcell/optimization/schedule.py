"""A run's counters, and the rules that adapt its rate and its penalties."""

import math
from dataclasses import dataclass, field

import numpy as np

from symcell.optimization.loss import Penalties

HALVINGS = 4
"""Of the learning rate, before a start is given up."""
_FIRST_WEIGHTS = np.array(Penalties(feature=0.01, stretch=100, contact=2e-5))
_MOVE = 0.03
"""How far a step should move any outline node, in tiles."""


@dataclass
class Attempt:
    """What starts afresh with new weights or a new domain."""

    on_cell: bool = False
    weights: list[float] = field(default_factory=_FIRST_WEIGHTS.tolist)
    """Of the penalties."""
    loss: float = math.inf
    """At the last step, with those weights."""
    reach: float = 0.1
    """The share of the learning rate that keeps the outline's motion small."""
    heights_apart: bool = True
    """Whether curves' heights get their own Newton step. That step knows nothing of the bounds, so
    it is given up once it has driven a penalty's weight far up."""
    halvings: int = 0
    record: float = math.inf
    """The objectives' lowest loss."""
    waited: int = 0
    """Steps since that, or since the last halving."""
    checks: int = 0
    """Verifications so far."""
    next_check: int = 0
    feature_bias_mm: float = 0.0
    """The verification's value less the working mesh's, as is the next."""
    stretch_bias: float = 0.0

    @property
    def share(self) -> float:
        """Of the spec's learning rate."""
        return self.reach / 2**self.halvings

    def too_far(self, moved: float) -> bool:
        return moved > 3 * _MOVE

    def note_motion(self, moved: float) -> None:
        wanted = _MOVE / 2**self.halvings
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


@dataclass
class Progress:
    """What lasts for the whole run. A field added later needs a default."""

    step: int = -1
    """The last step taken."""
    done: bool = False
    starts: int = 0
    """Random starts so far."""
    best_rank: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    """Of the best design of any start: how far it breaks the bounds, then its loss."""
    best_step: int = 0
    best_bounds: list[str] = field(default_factory=list)
    """The penalties that were acting on it."""
    failure: str = ""
    """Why an update last had to be given up."""
