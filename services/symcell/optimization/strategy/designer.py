"""One run's search, as the steps, the checkpoints and the outcome that a job stores."""

import math
import time
from collections.abc import Mapping

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.calibration import REACHED, FineMeshResult
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy import checkpoint, loop
from symcell.optimization.strategy.attempt import Attempt
from symcell.optimization.verify import context, feasibility
from symcell.optimization.verify.measurement import Verifier
from symcell.optimization.verify.mesh_study import AdaptiveModel
from symcell.v1.geometry_pb2 import Outline
from symcell.v1.result_pb2 import Outcome, Step
from symcell.v1.spec_pb2 import DesignSpec


class Designer:
    """Minimises a spec's loss, and verifies the result."""

    def __init__(
        self, model: RemoteModel, stored: Mapping[str, bytes] | None = None, racing: bool = False
    ) -> None:
        """A search that is `racing` others starts on its cell, whatever its objectives."""
        self._model = AdaptiveModel(model.spec, model.geometry, model.simulation)
        self._task = model.task
        self._state = checkpoint.load(stored) if stored else loop.State()
        self._last: Verifier | None = None
        self.miss, self.breach = 0.0, 0.0
        """These belong to the last step that this object took; see `ranking.merit`."""
        self.effort = 1.0
        """What that step cost, in steps of one solve in which no walls touch."""
        if racing and self._task.cell_first is None:
            self._task = self._task._replace(cell_first=True)

    @property
    def done(self) -> bool:
        return self._state.done

    @property
    def reached(self) -> bool:
        return self._state.best_verified.rank == REACHED

    @property
    def attempt(self) -> Attempt | None:
        return self._state.attempt

    @property
    def best(self) -> tuple[float, float] | None:
        """The best design's miss and breach; None until there is one on the spec's own domain."""
        best = self._state.best
        return (best.miss, best.rank[0]) if best.miss < math.inf else None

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
        taken, now, penalty, verified = loop.advance(state, self._task, self._model, self._verify)
        assert state.attempt
        self.miss, self.breach = self._task.miss(now.errors), now.rank[0]
        touches = any(one.touches for one in taken.measurement.solved)
        solves = 1 + taken.back_offs * state.attempt.stepper.monotone
        self.effort = solves * (tuning.TOUCHING_WORK if touches else 1)
        return Step(
            step=state.step,
            loss=state.attempt.total,
            errors=now.errors[: self._task.asked],
            penalty=penalty,
            min_feature_mm=taken.measurement.mapped.min_feature_mm,
            dofs=taken.measurement.solved[0].dofs,
            learning_rate=state.attempt.rate(self._task),
            remeshed=taken.remeshed,
            back_offs=taken.back_offs,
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

    def outcome(self, searched: int = 0) -> Outcome:
        """The best design, verified. It may be the best of some `searched` starts."""
        state, task = self._state, self._task
        step, check = self._winner()
        outcome, self._last = context.completed(check), None
        result = outcome.result
        result.steps = state.step
        if not (result.reached or check.ends_the_search()):
            miss = max(task.miss(study.errors) for study in check.studies)
            result.limits.extend(bounds := feasibility.beyond_bounds(self._model))
            advice = _widening(task.spec, searched) if searched > 1 else None
            causes = state.diagnosis.causes(
                task, state.step, state.restarts.starts, state.best, miss, "" if bounds else advice
            )
            result.limits.extend(causes)
        shown = {} if task.is_3d else state.snapshots | {step: check.theta}
        cells = result.verified.cells
        for at, theta in sorted(shown.items()):
            outcome.snapshots.append(context.snapshot(self._model, theta, cells, at))
        return outcome

    def _winner(self) -> tuple[int, Verifier]:
        """The design that was expected to be best, unless one verified on the way is better."""
        best, checked = self._state.best, self._state.best_verified
        if checked.rank == REACHED:
            return checked.step, self._check(checked.theta)
        first = self._check(best.theta)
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


def _widening(spec: DesignSpec, searched: int) -> str:
    """What a user can still do after a search that missed."""
    ways = {
        'sides = "open"': spec.domain != "cell" and spec.sides != "open",
        "a solid_fraction_range": not spec.solid_fraction_range,
        "a smaller min_feature_mm": True,
    }
    return (
        f"This is the best of {searched} patterns and angles. Raising max_steps searches further, "
        f"and more can be reached with {' or '.join(way for way in ways if ways[way])}."
    )
