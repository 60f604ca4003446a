"""The paper's algorithm. Each step is a function of the state alone, so a run can be resumed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.problem.model import Model
from symcell.optimization.problem.task import Task
from symcell.optimization.search.attempt import Attempt, Trial
from symcell.optimization.search.best import REACHED, Best, BestVerified, thinned
from symcell.optimization.search.calibration import FINEST, Calibration, FineMeshResult, Prediction
from symcell.optimization.search.diagnosis import Diagnosis
from symcell.optimization.search.remeshing import WorkingMesh
from symcell.optimization.search.restarts import Restarts, ready_for_specimen
from symcell.optimization.search.steering import Moments
from symcell.optimization.search.tightening import FINISH, Tightening
from symcell.v1.errors import ComputationFailed

Verify = Callable[[Floats], FineMeshResult]


@dataclass
class State:
    """All that a run needs to take its next step."""

    step: int = -1  # the last one taken
    done: bool = False
    attempt: Attempt | None = None
    restarts: Restarts = field(default_factory=Restarts)
    best: Best = field(default_factory=Best)
    best_verified: BestVerified = field(default_factory=BestVerified)
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    snapshots: dict[int, Floats] = field(default_factory=dict)  # θ by step
    tightening: Tightening = field(default_factory=Tightening)

    def loss(self, task: Task, model: Model) -> Loss:
        found = self.attempt.calibration if self.attempt else Calibration()
        task = self.tightening.bounded(task)
        return Loss(task, model, self.restarts.on_cell, found.refinement, found.margins)


class Report(NamedTuple):
    """What a step found, beyond what it leaves in the state."""

    trial: Trial
    expected: Prediction
    penalty: float
    verified: bool


def advance(state: State, task: Task, model: Model, verify: Verify) -> Report:
    """Update θ, flow the mesh, simulate, and take the loss's gradient for the next update."""
    state.step += 1
    attempt, trial = _update_or_restart(state, task, model)
    at, schedule, verified = trial.measurement, attempt.schedule, _due(state, task, model, trial)
    if verified:
        at = _verify(state, task, model, at, verify)
    loss = state.loss(task, model)
    now = attempt.calibration.expect(loss, at)

    schedule.note_result(task, now)
    if (tightening := state.tightening).decrement:
        tightening.note(task, state.step, at, now, attempt.calibration.stretch_bias)
    elif tightening.begun:
        state.done |= state.step >= tightening.since + FINISH
    elif not state.restarts.on_cell:
        state.best.offer(loss, state.step, at, now)
    if attempt.calibration.unstable or (state.restarts.on_cell and ready_for_specimen(task, now)):
        schedule.give_up()
    state.snapshots = thinned(state.snapshots | {state.step: attempt.theta})
    state.done |= state.step >= task.max_steps

    if not state.done:
        attempt.differentiate(loss, at, now)
    penalty = float(np.dot(schedule.weights, at.penalties))
    schedule.loss = now.loss + penalty
    return Report(trial, now, penalty, verified)


def _update_or_restart(state: State, task: Task, model: Model) -> tuple[Attempt, Trial]:
    attempt, restarts, tightening = state.attempt, state.restarts, state.tightening
    if attempt and tightening.begun:
        return _tighten(state, attempt, state.loss(task, model))
    if attempt and not restarts.stalled(task, state.step, attempt.schedule.halvings):
        try:
            return attempt, attempt.step(state.loss(task, model))
        except ComputationFailed as error:
            state.diagnosis.failure = str(error)
    at, state.best.residuals = restarts.begin(task, model, attempt.theta if attempt else None), []
    theta, mesh = at.mapped.theta, WorkingMesh.after(state.loss(task, model), at)
    state.attempt = Attempt(theta, mesh, Moments.zeros(len(theta)))
    return state.attempt, Trial(at)


def _tighten(state: State, attempt: Attempt, loss: Loss) -> tuple[Attempt, Trial]:
    """A step under the tightening. At its end, or after a failure, go back to what last held."""
    tightening = state.tightening
    if tightening.decrement or state.step > tightening.since + 1:
        attempt.schedule.keep_pace()
        with suppress(ComputationFailed):
            return attempt, attempt.step(loss)
    try:
        at = loss.measure_afresh(tightening.theta)
    except ComputationFailed:  # it held only on a moved mesh
        at, tightening.theta = (
            loss.measure_afresh(state.best_verified.theta),
            state.best_verified.theta,
        )
    calibration = replace(attempt.calibration, checks=1, next_check=0)
    moments = Moments.zeros(len(tightening.theta))
    state.attempt = Attempt(
        tightening.theta, WorkingMesh.after(loss, at), moments, calibration=calibration
    )
    return state.attempt, Trial(at)


def _due(state: State, task: Task, model: Model, trial: Trial) -> bool:
    if (attempt := state.attempt) is None or state.restarts.on_cell or state.tightening.decrement:
        return False
    now = attempt.calibration.expect(state.loss(task, model), trial.measurement)
    ending = (
        attempt.schedule.halvings >= 2 or 10 <= task.max_steps - state.step <= task.max_steps / 4
    )
    last_chance = ending and now.loss < 1.5 * state.best.rank[1]
    return attempt.calibration.due(task, state.step, now, last_chance)


def _verify(state: State, task: Task, model: Model, at: Measurement, verify: Verify) -> Measurement:
    """End the run if it verifies. After a miss it goes on, with the meshes' difference known."""
    attempt, loss = state.attempt, state.loss(task, model)
    assert attempt
    calibration, before = attempt.calibration, attempt.calibration.expect(loss, at)
    try:
        verified = verify(attempt.theta)
        if not verified.reached and calibration.refine(loss, verified, at):
            at = attempt.remesh(state.loss(task, model))
    except ComputationFailed as error:
        state.diagnosis.failure = str(error)
        return at
    calibration.learn(task, verified, at)
    attempt.schedule.note_new_aim(task)
    after, state.done = calibration.expect(loss, at), verified.reached
    state.best.recalibrate(loss, before, after)
    if verified.reached or after.rank < state.best_verified.rank:
        state.best_verified = BestVerified(
            attempt.theta, REACHED if verified.reached else after.rank, state.step
        )
    if verified.reached and task.minimize and not state.tightening.begun:
        state.done = False
        if task.minimize == "peak_stretch":  # on a coarser mesh, a shape learns to hide its peak
            calibration.refinement = FINEST
            calibration.learn(task, verified, at := attempt.remesh(state.loss(task, model)))
        state.tightening.hold(task, state.step, at, calibration.stretch_bias)
    return at
