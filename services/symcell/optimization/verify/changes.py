"""A change of a load case's responses, as a result reports it for one objective."""

from collections.abc import Sequence

import numpy as np

from symcell.client.sheet import moved
from symcell.optimization.objectives.model import Responses
from symcell.optimization.objectives.plan import Goal, responses_of, stress_response
from symcell.v1.result_pb2 import Change

_STEP = 1e-6  # of a change; a whole one, to first order, might leave no stiffness at all


def largest_change(goal: Goal, responses: Responses, changes: Sequence[Responses]) -> Change:
    """The largest of these changes of `responses`, entry by entry and with its sign."""
    found = {}
    for name in responses_of(goal.objective):
        values = np.array(
            [one[name] if name == "stiffness" else goal.pick(one, name) for one in changes]
        )
        key = "stress" if name == stress_response(goal.objective) else name
        found[key + "_mm" * key.endswith("displacement")] = np.choose(
            np.abs(values).argmax(0), values
        )
    before = goal.of_part(responses)
    sizes = [goal.error(goal.of_part(moved(responses, one, _STEP)) - before) for one in changes]
    return Change(**found, error=max(sizes) / _STEP)
