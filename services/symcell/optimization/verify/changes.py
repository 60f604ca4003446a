"""A change of a load case's responses, as a result reports it for one objective."""

from collections.abc import Sequence

import numpy as np

from symcell.client.sheet import moved
from symcell.optimization.objectives.base import Responses
from symcell.optimization.problem.plan import Criterion
from symcell.v1.result_pb2 import Change

_STEP = 1e-6  # of a change; a whole one, to first order, might leave no stiffness at all


def largest_change(criterion: Criterion, base: Responses, changes: Sequence[Responses]) -> Change:
    """The largest of these changes of the responses `base`, entry by entry and with its sign."""
    objective, found = criterion.objective, {}
    for field, name in objective.reported.items():
        values = np.array([one[name][criterion.entries] for one in changes])
        found[field] = np.choose(np.abs(values).argmax(0), values)
    before = criterion.of_part(base)
    moves = [criterion.of_part(moved(base, one, _STEP)) - before for one in changes]
    return Change(**found, error=max(map(objective.error, moves)) / _STEP)
