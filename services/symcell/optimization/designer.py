"""One run's search, as the steps, the checkpoints and the outcome that a job stores."""

import time
from collections.abc import Mapping

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import checkpoint
from symcell.optimization.messages import RemoteLab, task_of
from symcell.optimization.search import loop
from symcell.optimization.search.best import REACHED
from symcell.optimization.search.calibration import Verified
from symcell.optimization.verify import context
from symcell.optimization.verify.ladder import AdaptingLab
from symcell.optimization.verify.measurement import Check
from symcell.v1.result_pb2 import Outcome, Snapshot, Step


class Designer:
    """Minimises a spec's loss, and verifies the result."""

    def __init__(self, lab: RemoteLab, stored: Mapping[str, bytes] | None = None) -> None:
        self._lab, self._task = AdaptingLab(**vars(lab)), task_of(lab.spec)
        self._state = checkpoint.load(stored) if stored else loop.State()
        self._last: Check | None = None

    @property
    def done(self) -> bool:
        return self._state.done

    def checkpoint(self) -> dict[str, bytes]:
        return checkpoint.dump(self._state)

    def advance(self) -> Step:
        started, state = time.perf_counter(), self._state
        trial, errors, penalty, verified = loop.advance(state, self._task, self._lab, self._verify)
        assert state.attempt
        return Step(
            step=state.step,
            loss=state.attempt.schedule.loss,
            errors=errors,
            penalty=penalty,
            min_feature_mm=trial.measurement.mapped.min_feature_mm,
            dofs=trial.measurement.solved[0].dofs,
            learning_rate=state.attempt.schedule.rate(self._task),
            remeshed=trial.remeshed,
            back_offs=trial.back_offs,
            verified=verified,
            seconds=time.perf_counter() - started,
            on_cell=state.restarts.on_cell,
        )

    def finish_early(self, reason: str) -> None:
        """End after the last step taken. If the target is missed, `reason` is given as a cause."""
        state = self._state
        state.done, state.diagnosis.stopped_by = True, reason
        if state.attempt and not state.best.theta.size:  # every step so far was on the cell
            state.best.theta, state.best.step = state.attempt.theta, state.step

    def outcome(self) -> Outcome:
        """The best design, verified."""
        state, task = self._state, self._task
        step, check = self._winner()
        outcome, self._last = context.completed(check), None
        result = outcome.result
        result.steps = state.step
        if not result.reached:
            miss = max(task.miss(ladder.errors) for ladder in check.ladders)
            starts = state.restarts.starts
            result.limits.extend(state.diagnosis.causes(task, state.step, starts, state.best, miss))
        for at, theta in sorted((state.snapshots | {step: check.theta}).items()):
            outline = context.coarse_outline(self._lab, theta, result.verified.cells)
            outcome.snapshots.append(Snapshot(step=at, outline=outline))
        return outcome

    def _winner(self) -> tuple[int, Check]:
        """The design that was expected to be best, unless one verified on the way is better."""
        best, checked = self._state.best, self._state.checked
        if checked.rank == REACHED:
            return checked.step, self._check(checked.theta)
        first = self._check(best.theta)
        if checked.theta.size and checked.step != best.step and first.rank > checked.rank:
            second = self._check(checked.theta)
            if second.rank < first.rank:
                return checked.step, second
        return best.step, first

    def _check(self, theta: Floats) -> Check:
        if self._last is None or not np.array_equal(self._last.theta, theta):
            self._last = Check(self._lab, theta)
        return self._last

    def _verify(self, theta: Floats) -> Verified:
        return self._check(theta).for_search()
