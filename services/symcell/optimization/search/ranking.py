"""Which of a search's starts take the next step: those that look nearest to the target.

Each has a forecast of the steps that it still needs. The leader's grows when it slows down, and
then a paused start, or one not yet begun, has its turn. So nothing is ever dropped for good.
"""

import math
from dataclasses import dataclass, field

_TRIAL_STEPS = 5  # a start's first, in which its progress says little
_REPAIR_STEPS, _BROKEN = 8, 0.03
"""A specimen's edges often begin by breaking a bound. Its trial waits this many steps for that."""
_FIRST_FORECAST, _PER_PLACE = 12, 0.8  # of a start that has not begun, by its place in the list
_PER_BREACH = 8  # the miss that a broken bound counts as, for each whole bound
_GAIN = 0.97
_SLACK, _NEARLY = 1.2, 3  # how far behind the leader a start may be: a factor, and then steps
_WIDEST, _WIDEST_IF_SLOW = 6, 2
HOPELESS = 110
"""A forecast at which a start is not worth another step."""


def merit(miss: float, breach: float) -> float:
    """Lower is better. `miss` is as `Task.miss`, and `breach` the sum of `Prediction.breaches`."""
    return miss + _PER_BREACH * breach


@dataclass
class Candidate:
    """A start's record so far."""

    steps: int = 0
    misses: list[float] = field(default_factory=list)  # the least at each step of this stage
    waited: int = 0  # steps since that last fell by much
    mark: float = math.inf  # what it fell to then
    least: list[float] = field(default_factory=lambda: [math.inf, 0])  # as `merit` takes it
    stages: int = 0  # fresh starts, and the move from the cell to the specimen
    repair_steps: int = 0  # steps that this stage may still take before its trial
    pressed: int = 0  # steps for which it still counts as held by a bound

    def begin_stage(self) -> None:
        self.misses, self.waited, self.mark, self.stages = [], 0, math.inf, self.stages + 1
        self.repair_steps = _REPAIR_STEPS

    def note(self, miss: float, breach: float, corrected: bool) -> None:
        """`corrected` means that a verification has just shown the earlier misses to be off."""
        if merit(miss, breach) < merit(*self.least):
            self.least = [miss, breach]
        miss, self.pressed = (
            merit(miss, breach),
            _REPAIR_STEPS if breach else max(self.pressed - 1, 0),
        )
        if self.repair_steps:
            self.misses, self.mark = [], math.inf
            self.repair_steps = self.repair_steps - 1 if breach > _BROKEN else 0
        if corrected and self.misses and miss > self.misses[-1]:
            shift = miss - self.misses[-1]
            self.misses, self.mark = [old + shift for old in self.misses], self.mark + shift
        self.misses.append(min([miss, *self.misses[-1:]]))
        self.steps, self.waited = self.steps + 1, self.waited + 1
        if miss < _GAIN * self.mark:
            self.mark, self.waited = miss, 0

    def forecast(self, place: int) -> float:
        if not self.steps:
            return _FIRST_FORECAST + min(_PER_PLACE * place, 60 + place / 10)
        if len(self.misses) <= _TRIAL_STEPS and self.stages <= 2:
            return _FIRST_FORECAST - _NEARLY
        slower = 2 if self.pressed else 1  # along a bound, it goes in a zigzag
        miss, span = self.misses[-1], min(slower * _TRIAL_STEPS, len(self.misses) - 1)
        pace = (self.misses[-1 - span] - miss) / max(span, 1)
        at_that_pace = max(miss - 0.7, 0) / max(pace, 1e-9)
        # A stall is often only a pause, and a near miss is the likelier to get over it.
        at_most = 8 + 14 * math.log1p(miss)
        return min(at_that_pace, at_most) + 1.2 * self.waited / slower + 0.15 * self.steps


def next_up(forecasts: dict[int, float], slow: bool = False) -> list[int]:
    """The leader, and those that are nearly as promising. None, if all are hopeless.

    A lattice's step is `slow`, and so is that of a cushion whose pattern closes up.
    """
    order = sorted(forecasts, key=forecasts.__getitem__)[: _WIDEST_IF_SLOW if slow else _WIDEST]
    limit = min(_SLACK * forecasts[order[0]] + _NEARLY, HOPELESS) if order else 0
    return [place for place in order if forecasts[place] <= limit]
