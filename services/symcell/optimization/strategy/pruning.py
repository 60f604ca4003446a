"""Takes thin struts out of a part, or closes its smallest pores, where that proves to be better."""

import logging

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.loss import Loss, Measurement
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
    try:
        for theta in loss.pruned(at, _by_residuals(loss, best, for_goal)):
            now = attempt.calibration.predict(loss, trial := loss.measure_afresh(theta))
            better = now.loss < best.loss
            if for_goal:
                better = now.rank[2] < best.rank[2] and task.miss(now.errors) <= task.miss_for_goal
            log.debug("pruned from %s to %s, with %s", best.rank, now.rank, now.breaches)
            if not better or sum(now.breaches) > breach:
                break
            best, found = now, trial
    except ComputationFailed as error:
        log.debug("pruned no further: %s", error)
    return found


def _by_residuals(loss: Loss, now: Prediction, for_goal: bool) -> dict[int, Floats]:
    """The derivatives of the goal, or else of the needs' loss."""
    pairs = enumerate(zip(loss.task.objectives, now.residuals, strict=True))
    if for_goal:
        return {index: 1.0 * (own == own.max()) for index, (one, own) in pairs if one.is_goal}
    return {index: one.weight * one.counted(own) for index, (one, own) in pairs}
