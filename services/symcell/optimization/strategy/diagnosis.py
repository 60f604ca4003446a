"""What kept a run from its target, in words for its user."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.task import Task
from symcell.optimization.strategy.best import Best

_SHORTEST_SPAN = 5  # of steps; in fewer, progress shows no trend
_MOST_OF_THE_WAY = 0.7  # a trend is rough, so it need cover only this share of the miss
_HORIZON = 3  # how many times its measured span a trend is followed


@dataclass
class Diagnosis:
    failure: str = ""  # why an update or a verification last had to be given up
    stopped_by: str = ""  # why the server ended the run early

    def causes(
        self, task: Task, step: int, starts: int, best: Best, errors: Floats, advise: bool = True
    ) -> Iterator[str]:
        """`errors` are the verified ones. With `advise`, it also says what the run's progress
        suggests, if one of them is beyond its tolerance."""
        if self.stopped_by:
            yield self.stopped_by
        elif not task.max_steps:
            yield "max_steps = 0 measures the starting shape, and changes nothing."
        elif advise and (errors > task.tolerances).any():
            yield from _progress(task, step, starts, best, errors)
        if self.failure:
            yield f"Part of the search was cut short: {self.failure}."


def _progress(task: Task, step: int, starts: int, best: Best, errors: Floats) -> Iterator[str]:
    """Follow the best design's gains in the last two spans of steps as a geometric series."""
    miss, missed = task.miss(list(errors)), compress(task.objectives, errors > task.tolerances)
    first = int(best.gains[0][0]) if best.gains else 0
    span = max(min(task.spec.optimizer.patience, (step - first) // 2), _SHORTEST_SPAN)
    if step - first < 2 * span:
        yield f"max_steps = {task.max_steps} is too few to tell how near it can come; raise that."
        return
    earlier, later = (
        max(0, sum(gain for at, gain in best.gains if end - span < at <= end))
        for end in (step - span, step)
    )
    decay = min(later / earlier, 1) if earlier else 1
    to_come = later * sum(decay**n for n in range(1, _HORIZON + 1))
    recent = f"its error fell by {later / (miss + later):.1%} in the last {span} steps"
    if to_come >= _MOST_OF_THE_WAY * (miss - 1) and not best.bounds:  # a bound would end the trend
        more = span * math.ceil((miss - 1) / later)
        yield f"The design was still improving: {recent}. Raise max_steps by {more} or more."
        return
    if best.step <= step - span:
        yield f"No design after step {best.step} was better, in {starts} random start(s)."
    else:
        yield f"The search was levelling off short of the need: {recent}."
    yield from islice(filter(None, (one.advice() for one in missed)), 1)
