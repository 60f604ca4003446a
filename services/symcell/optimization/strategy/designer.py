"""One run's search, as the steps, the checkpoints and the outcome that a job stores."""

import copy
import math
import time
from collections.abc import Mapping

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import ALL_BUT_REACHED, REACHED, FineMeshResult
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy import checkpoint, loop
from symcell.optimization.strategy.attempt import Attempt
from symcell.optimization.strategy.metering import MeteredSimulation
from symcell.optimization.verify import concessions, context, feasibility
from symcell.optimization.verify.measurement import Verifier
from symcell.optimization.verify.mesh_study import AdaptiveModel
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import Outline
from symcell.v1.result_pb2 import Outcome, Step


class Designer:
    """Minimises a spec's loss, and verifies the result."""

    def __init__(
        self, model: RemoteModel, stored: Mapping[str, bytes] | None = None, racing: bool = False
    ) -> None:
        """A search that is `racing` others starts on its cell, if that is the cheaper by far."""
        spec = copy.deepcopy(model.spec)
        del spec.optimizer.first_theta[:]
        self._model = AdaptiveModel(spec, model.geometry, MeteredSimulation(model.simulation))
        self._task = model.task
        self._state = checkpoint.load(stored) if stored else loop.State()
        self._last: Verifier | None = None
        self._outcome_rank: list[float] = []
        self.miss, self.breach, self.goal = 0.0, 0.0, 0.0
        """These belong to the last step that this object took; see `ranking.merit`."""
        self.work = 0.0
        """What that step cost, in steps on a small cell."""
        if racing and self._task.cell_first is None:
            self._task = self._task._replace(cell_first=not self._task.is_small_pad)

    @property
    def done(self) -> bool:
        return self._state.done

    @property
    def reached(self) -> bool:
        return self._state.best_verified.rank[:2] == REACHED

    @property
    def attempt(self) -> Attempt | None:
        return self._state.attempt

    @property
    def starts_afresh(self) -> bool:
        """Whether its design has proved unstable, so that its next step is from new weights."""
        return bool(self.attempt and self.attempt.calibration.unstable)

    @property
    def best(self) -> tuple[float, float] | None:
        """The best design's miss and breach; None until there is one on the spec's own domain."""
        best = self._state.best
        return (best.miss, self._weighed(best.rank[0])) if best.miss < math.inf else None

    def _weighed(self, breach: float) -> float:
        harder = self._task.is_crushed or self._task.has_goal
        return breach * (tuning.HARDER_BREACH if harder else 1)

    @property
    def best_goal(self) -> float:
        """That of the best design which is expected to meet the needs; infinite if none is."""
        ranks = self._state.best.rank, self._state.best_verified.rank
        passing = [rank[2] for rank in ranks if rank[2:] and rank[:2] <= ALL_BUT_REACHED]
        return min(passing, default=math.inf)

    @property
    def verified_rank(self) -> list[float]:
        """As `Prediction.rank`: of the outcome once there is one, and until then of the best
        design that was verified on the way."""
        return self._outcome_rank or self._state.best_verified.rank

    @property
    def summary(self) -> str:
        return self._state.best.summary

    @property
    def pressed(self) -> list[str]:
        """The bounds that the best design presses against, or breaks."""
        return self._state.best.bounds

    def settle(self) -> None:
        """Lower the goal no further."""
        if self._state.attempt:
            self._state.attempt.settle()

    def allow(self, last_step: int) -> None:
        """Let the search go on to this step, in place of the spec's max_steps."""
        self._task = self._task._replace(max_steps=last_step)

    def checkpoint(self) -> dict[str, bytes]:
        return checkpoint.dump(self._state) | {"spec": self._model.spec.SerializeToString()}

    def sketch(self) -> Outline:
        """A coarse outline of the best design so far, which is not verified."""
        state = self._state
        assert state.attempt
        return context.sketch(self._model, state.best.theta if self.best else state.attempt.theta)

    def advance(self) -> Step:
        started, state = time.perf_counter(), self._state
        task = self._task
        taken, now, penalty, rejection = loop.advance(state, task, self._model, self._verify)
        assert state.attempt
        self.miss, self.breach, self.goal = (
            task.miss(now.errors),
            self._weighed(sum(now.breaches)),
            now.goal or 0,
        )
        errors = zip(task.objectives[: task.asked], now.errors, strict=False)
        self.work = 1 + self._model.simulation.take()
        return Step(
            step=state.step,
            loss=state.attempt.total,
            errors=[max(error - one.one_sided * one.tolerance, 0) for one, error in errors],
            penalty=penalty,
            min_feature_mm=taken.measurement.mapped.min_feature_mm,
            dofs=taken.measurement.solved[0].dofs,
            learning_rate=state.attempt.rate(self._task),
            remeshed=taken.remeshed,
            back_offs=taken.back_offs,
            verified=rejection is not None,
            seconds=time.perf_counter() - started,
            on_cell=state.restarts.on_cell,
            phase=self._phase(),
            best=self.summary or task.progress(now.residuals),
            rejection=rejection or "",
        )

    def _phase(self) -> str:
        state = self._state
        assert state.attempt
        if state.done:
            return "verifying the result"
        phase = "improving the goal" if state.attempt.improving else "meeting the needs"
        if not state.attempt.improving and state.attempt.calibration.checks:
            phase = "correcting for the finer mesh"
        return phase + " on the periodic cell" * state.restarts.on_cell

    def finish_early(self, reason: str) -> None:
        """End after the last step taken. If the target is missed, `reason` is given as a cause."""
        state = self._state
        state.done, state.diagnosis.stopped_by = True, reason
        if state.attempt and not state.best.theta.size:  # every step so far was on the cell
            state.best.theta, state.best.step = state.attempt.theta, state.step

    def outcome(self, searched: bool = False) -> Outcome:
        """The best design, verified. `searched` says that other patterns were tried too."""
        state, task = self._state, self._task
        step, check = self._winner()
        outcome, self._last, self._outcome_rank = context.completed(check), None, check.rank
        result = outcome.result
        result.steps = state.step
        if not (result.reached or check.lacks_only_thickness):
            errors = np.max([study.errors for study in check.studies], 0)
            result.limits.extend(bounds := feasibility.beyond_bounds(self._model))
            tried = state.step, state.restarts.starts, state.best, errors
            result.limits.extend(state.diagnosis.causes(task, *tried, not (bounds or searched)))
            if task.max_steps and not state.diagnosis.stopped_by:  # or it may only have lacked time
                pressed = state.best.bounds
                result.limits.extend(concessions.conflict(task, result.verified, pressed))
            if not check.failures:
                result.limits.extend(concessions.concession(task, result.verified))
        shown = {} if task.is_3d else state.snapshots | {step: check.theta}
        cells = result.verified.cells
        for at, theta in sorted(shown.items()):
            outcome.snapshots.append(context.snapshot(self._model, theta, cells, at))
        return outcome

    def _winner(self) -> tuple[int, Verifier]:
        """The design that was expected to be best, unless one verified on the way is better."""
        best, checked = self._state.best, self._state.best_verified
        later_and_better = best.step > checked.step and best.rank[2:] < checked.rank[2:]
        if self.reached and not (later_and_better and best.rank[:2] <= ALL_BUT_REACHED):
            return checked.step, self._check(checked.theta)
        try:
            first = self._check(best.theta)
        except ComputationFailed:
            if not checked.theta.size:
                raise
            return checked.step, self._check(checked.theta)
        if checked.theta.size and checked.step != best.step and first.rank > checked.rank:
            second = self._check(checked.theta)
            if second.rank < first.rank:
                return checked.step, second
        return best.step, first

    def _check(self, theta: Floats) -> Verifier:
        if self._last is None or not np.array_equal(self._last.theta, theta):
            self._last = Verifier(self._model, theta)
        return self._last

    def _verify(self, theta: Floats) -> FineMeshResult:
        assert self._state.attempt
        return self._check(theta).for_search(rough=self._state.attempt.calibration.checks == 1)
