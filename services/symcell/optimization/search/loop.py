"""The paper's algorithm. Each step is a function of the state alone, so a run can be resumed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.lab import Lab
from symcell.optimization.objectives.loss import Loss, Measurement
from symcell.optimization.objectives.task import Task
from symcell.optimization.search.attempt import Attempt, Trial
from symcell.optimization.search.best import Best, thinned
from symcell.optimization.search.calibration import Verified
from symcell.optimization.search.diagnosis import Diagnosis
from symcell.optimization.search.remeshing import WorkingMesh
from symcell.optimization.search.restarts import CELL_AIM, Restarts
from symcell.optimization.search.schedule import HALVINGS
from symcell.optimization.search.steering import Moments
from symcell.v1.errors import ComputationFailed

Verify = Callable[[Floats], Verified]


@dataclass
class State:
    """All that a run needs to take its next step."""

    step: int = -1  # the last one taken
    done: bool = False
    attempt: Attempt | None = None
    restarts: Restarts = field(default_factory=Restarts)
    best: Best = field(default_factory=Best)
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    snapshots: dict[int, Floats] = field(default_factory=dict)  # θ by step


class Report(NamedTuple):
    """What a step found, beyond what it leaves in the state."""

    trial: Trial
    errors: list[float]
    penalty: float
    verified: bool


def advance(state: State, task: Task, lab: Lab, verify: Verify) -> Report:
    """Update θ, flow the mesh, simulate, and take the loss's gradient for the next update."""
    state.step += 1
    attempt, trial = _update_or_restart(state, task, lab)
    at, loss, schedule = (
        trial.measurement,
        Loss(task, lab, state.restarts.on_cell),
        attempt.schedule,
    )
    verified = not state.restarts.on_cell and _verify_if_due(state, attempt, loss, at, verify)
    now = attempt.calibration.expect(loss, at)

    schedule.note_result(now.loss, now.breaches, task.patience)
    if not state.restarts.on_cell:
        state.best.offer(state.step, at, now)
    elif now.within(task, CELL_AIM):
        schedule.halvings = HALVINGS
    state.snapshots = thinned(state.snapshots | {state.step: attempt.theta})
    state.done |= state.step >= task.max_steps

    if not state.done:
        attempt.differentiate(loss, at, now)
    penalty = float(np.dot(schedule.weights, at.penalties))
    schedule.loss = now.loss + penalty
    return Report(trial, now.errors, penalty, verified)


def _update_or_restart(state: State, task: Task, lab: Lab) -> tuple[Attempt, Trial]:
    attempt, restarts = state.attempt, state.restarts
    if attempt and not restarts.stalled(task, state.step, attempt.schedule.halvings):
        try:
            return attempt, attempt.step(Loss(task, lab, restarts.on_cell))
        except ComputationFailed as error:
            state.diagnosis.failure = str(error)
    at = restarts.begin(task, lab, attempt.theta if attempt else None)
    theta, mesh = at.mapped.theta, WorkingMesh.after(Loss(task, lab, restarts.on_cell), at)
    state.attempt = Attempt(theta, mesh, Moments.zeros(len(theta)))
    return state.attempt, Trial(at)


def _verify_if_due(
    state: State, attempt: Attempt, loss: Loss, at: Measurement, verify: Verify
) -> bool:
    """End the run if it verifies. After a miss it goes on, with the meshes' difference known."""
    task, calibration, now = loss.task, attempt.calibration, attempt.calibration.expect(loss, at)
    ending = (
        attempt.schedule.halvings >= 2 or 10 <= task.max_steps - state.step <= task.max_steps / 4
    )
    near_best = now.loss < 1.5 * state.best.rank[1] and not any(now.breaches)
    if not calibration.due(task, state.step, now, last_chance=ending and near_best):
        return False
    try:
        verified = verify(attempt.theta)
    except ComputationFailed as error:
        state.diagnosis.failure = str(error)
        return True
    calibration.learn(task, verified, at)
    attempt.schedule.note_new_aim()
    state.best.forget_rank()
    state.done = verified.reached
    return True
