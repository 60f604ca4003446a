"""The paper's algorithm. Each step is a function of the state alone, so a run can be resumed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import (
    REACHED,
    Calibration,
    FineMeshResult,
    Prediction,
)
from symcell.optimization.problem.loss import Loss, Measurement
from symcell.optimization.problem.model import Model
from symcell.optimization.problem.task import Task
from symcell.optimization.steppers.base import Accepted
from symcell.optimization.strategy.attempt import Attempt
from symcell.optimization.strategy.best import Best, BestVerified, thinned
from symcell.optimization.strategy.diagnosis import Diagnosis
from symcell.optimization.strategy.restarts import Restarts, ready_for_specimen
from symcell.optimization.strategy.tightening import Tightening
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
        task = self.tightening.bounded(task)._replace(margins=found.margins)
        return Loss(task, model, self.restarts.on_cell, found.refinement)


class Report(NamedTuple):
    """What a step found, beyond what it leaves in the state."""

    taken: Accepted
    expected: Prediction
    penalty: float
    verified: bool


def advance(state: State, task: Task, model: Model, verify: Verify) -> Report:
    """Update θ, flow the mesh, simulate, and take the loss's gradient for the next update."""
    state.step += 1
    attempt, taken = _update_or_restart(state, task, model)
    attempt.choose_stepper(task, at := taken.measurement)
    if verified := _is_worth_verifying(state, attempt, state.loss(task, model), at):
        at = _verify(state, task, model, at, verify)
    loss, tightening = state.loss(task, model), state.tightening
    now = attempt.calibration.predict(loss, at)

    attempt.note_result(task, now)
    if tightening.decrement:
        tightening.note(task, state.step, at, now, attempt.calibration.stretch_bias)
    elif tightening.begun:
        state.done |= state.step >= tightening.since + tuning.STEPS_TO_FINISH
    elif not state.restarts.on_cell:
        state.best.offer(loss, state.step, at, now)
    if attempt.calibration.unstable or (state.restarts.on_cell and ready_for_specimen(task, now)):
        attempt.give_up()
    state.snapshots = thinned(state.snapshots | {state.step: attempt.theta})
    state.done |= state.step >= task.max_steps

    if not state.done:
        attempt.linear = attempt.stepper.linearise(loss, attempt, at, now)
    attempt.total = now.loss + (penalty := attempt.penalty(at))
    return Report(taken, now, penalty, verified)


def _update_or_restart(state: State, task: Task, model: Model) -> tuple[Attempt, Accepted]:
    attempt, restarts = state.attempt, state.restarts
    if attempt and state.tightening.begun:
        return _tighten(state, attempt, state.loss(task, model))
    if attempt and not restarts.stalled(task, state.step, attempt.halvings):
        try:
            return attempt, attempt.step(state.loss(task, model))
        except ComputationFailed as error:
            state.diagnosis.failure = str(error)
    at, state.best.residuals = restarts.begin(task, model, attempt.theta if attempt else None), []
    state.attempt = Attempt.starting(state.loss(task, model), at)
    return state.attempt, Accepted(at)


def _tighten(state: State, attempt: Attempt, loss: Loss) -> tuple[Attempt, Accepted]:
    """A step under a tighter bound. At the end or on a failure, go back to the last good design."""
    tightening, proven = state.tightening, state.best_verified.theta
    if tightening.decrement or state.step > tightening.since + 1:
        attempt.keep_pace()
        with suppress(ComputationFailed):
            return attempt, attempt.step(loss)
    try:
        at = loss.measure_afresh(tightening.theta)
    except ComputationFailed:  # that design could be solved only on a moved mesh
        at, tightening.theta = loss.measure_afresh(proven), proven
    state.attempt = Attempt.starting(loss, at)
    state.attempt.calibration = replace(attempt.calibration, checks=1, next_check=0)
    return state.attempt, Accepted(at)


def _is_worth_verifying(state: State, attempt: Attempt, loss: Loss, at: Measurement) -> bool:
    """A run that will miss is also verified once, so that its last steps aim at the true target."""
    task, known = loss.task, attempt.calibration
    if state.restarts.on_cell or state.tightening.decrement or state.step < known.next_check:
        return False
    now, since = known.predict(loss, at), state.step - known.last_check
    miss = task.miss(now.errors)
    overdue = since >= tuning.STEPS_WITHIN_TOLERANCE and miss <= 1
    if any(now.breaches):  # a bound may seem broken only by a bias that is out of date
        return overdue and known.checks > 0
    if overdue or (since >= tuning.STEPS_WITHIN_FIRST_AIM and miss <= tuning.FIRST_AIM):
        return True
    aims = task.tolerances - np.minimum(known.mesh_errors or 0, tuning.MESH_SHARE * task.tolerances)
    if (now.errors <= aims * (tuning.AIM if known.checks else tuning.FIRST_AIM)).all():
        return True
    ending = attempt.halvings >= 2 or 10 <= task.max_steps - state.step <= task.max_steps / 4
    last_chance = ending and now.loss < tuning.NEAR_BEST * state.best.rank[1]
    heaviest = max(task.objectives, key=lambda one: one.weight)  # the others may have given way
    last_chance |= now.loss <= heaviest.weight * heaviest.tolerance**2
    return last_chance and (not known.checks or (attempt.stepper.monotone and miss <= 1))


def _verify(state: State, task: Task, model: Model, at: Measurement, verify: Verify) -> Measurement:
    """End the run if it verifies. After a miss it goes on, with the meshes' difference known."""
    attempt, loss = state.attempt, state.loss(task, model)
    assert attempt
    calibration, before = attempt.calibration, attempt.calibration.predict(loss, at)
    calibration.checks, calibration.last_check = calibration.checks + 1, state.step
    calibration.next_check = state.step + calibration.checks**2
    try:
        verified = verify(attempt.theta)
        if not verified.reached and calibration.refine(loss, verified, at):
            at = attempt.remesh(state.loss(task, model))
    except ComputationFailed as error:
        state.diagnosis.failure = str(error)
        return at
    calibration.learn(task, verified, at)
    attempt.note_new_aim()
    after, state.done = calibration.predict(loss, at), verified.reached
    state.best.recalibrate(loss, before, after)
    if verified.reached or after.rank < state.best_verified.rank:
        rank = REACHED if verified.reached else after.rank
        state.best_verified = BestVerified(attempt.theta, rank, state.step)
    if verified.reached and task.minimize and not state.tightening.begun:
        state.done = False
        if task.minimize == "peak_stretch":  # on a coarser mesh, a shape learns to hide its peak
            calibration.refinement = tuning.FINEST
            calibration.learn(task, verified, at := attempt.remesh(state.loss(task, model)))
        state.tightening.hold(task, state.step, at, calibration.stretch_bias)
    return at
