"""A change of a load case's responses, as a result reports it for one objective."""

from collections.abc import Sequence

import numpy as np

from symcell.client.sheet import moved
from symcell.optimization.objectives.base import Responses, Size
from symcell.optimization.problem.plan import Criterion
from symcell.v1.result_pb2 import Change

_STEP = 1e-6  # of a change; a whole one, to first order, might leave no stiffness at all


def first_order(criterion: Criterion, base: Responses, change: Responses) -> Change:
    """What this change of the responses `base` does, to first order."""
    after = criterion.of_part(moved(base, change, _STEP))
    size = np.max(criterion.objective.size(after - criterion.of_part(base))) / _STEP
    return Change(**criterion.objective.changes(criterion.own(change)), error=size)


def furthest(
    criterion: Criterion, base: Responses, others: Sequence[Responses]
) -> tuple[Change, Size]:
    """The furthest that other responses lie from `base`, entry by entry and with its sign; and the
    size of that change of the residuals."""
    objective, found = criterion.objective, {}
    own = objective.changes(criterion.own(base))
    for field in own:
        values = np.array([objective.changes(criterion.own(one))[field] for one in others])
        values -= own[field]
        found[field] = np.choose(np.abs(values).argmax(0), values)
    before = criterion.of_part(base)
    size = np.array([objective.size(criterion.of_part(one) - before) for one in others]).max(0)
    return Change(**found, error=np.max(size)), size
