"""One run's search, as the steps, the checkpoints and the outcome that a job stores."""

import time
from collections.abc import Mapping

from symcell.numerics.arrays import Floats
from symcell.optimization import checkpoint
from symcell.optimization.messages import RemoteLab, task_of
from symcell.optimization.search import loop
from symcell.optimization.search.calibration import Verified
from symcell.optimization.verify import measurement
from symcell.v1.result_pb2 import Outcome, Snapshot, Step


class Designer:
    """Minimises a spec's loss, and verifies the result."""

    def __init__(self, lab: RemoteLab, stored: Mapping[str, bytes] | None = None) -> None:
        self._lab, self._task = lab, task_of(lab.spec)
        self._state = checkpoint.load(stored) if stored else loop.State()
        self._verified: Outcome | None = None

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
            learning_rate=state.attempt.schedule.rate(self._task.learning_rate),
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
        state, lab, best = self._state, self._lab, self._state.best
        outcome, self._verified = self._verified, None
        if outcome is None or outcome.design != lab.design(best.theta):
            outcome = measurement.measure(lab, best.theta)[0]
        measurement.complete(lab, outcome)
        outcome.result.steps = state.step
        if not outcome.result.reached:
            causes = state.diagnosis.causes(self._task, state.step, state.restarts.starts, best)
            outcome.result.limits.extend(causes)
        for step, theta in sorted((state.snapshots | {best.step: best.theta}).items()):
            outline = measurement.coarse_outline(lab, theta, outcome.result.verified.cells)
            outcome.snapshots.append(Snapshot(step=step, outline=outline))
        return outcome

    def _verify(self, theta: Floats) -> Verified:
        self._verified, verified = measurement.measure(self._lab, theta)
        return verified
