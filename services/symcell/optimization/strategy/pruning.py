"""Takes thin struts out of a part, or closes its smallest pores, where that proves to be better."""

import logging
import math

from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.steppers import rows
from symcell.optimization.strategy.attempt import Attempt
from symcell.v1.errors import ComputationFailed

log = logging.getLogger(__name__)


def pruned(loss: Loss, attempt: Attempt, at: Measurement) -> Measurement | None:
    """The best of some designs with ever more changes, which are tried until one is no better."""
    task, best, found = loss.task, attempt.calibration.predict(loss, at), None
    for_goal = attempt.pursuing and task.miss(best.errors) <= task.miss_for_goal
    if not (at.penalties.feature and (for_goal or task.miss(best.errors) > 1)):
        return None
    breach = sum(best.breaches) + tuning.PRUNED_BREACH
    pairs = zip(task.objectives, best.residuals, strict=True)
    weights = {index: one.weight * one.counted(own) for index, (one, own) in enumerate(pairs)}

    def merit(now: Prediction) -> float:
        if not for_goal:
            return now.loss
        if task.miss(now.errors) > task.miss_for_goal:
            return math.inf
        return sum(float((by * now.residuals[index]).sum()) for index, by in weights.items())

    try:
        weights = rows.lagrangian(loss, best, at) if for_goal else weights
        for theta in loss.pruned(at, weights):
            now = attempt.calibration.predict(loss, trial := loss.measure_afresh(theta))
            log.debug("pruned from %s to %s, with %s", merit(best), merit(now), now.breaches)
            if merit(now) >= merit(best) or sum(now.breaches) > breach:
                break
            best, found = now, trial
    except ComputationFailed as error:
        log.debug("pruned no further: %s", error)
    return found
