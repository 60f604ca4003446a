"""The design loop. Each step is a function of the checkpoint alone, so a run can be resumed."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from symcell.optimization import steering, verification
from symcell.optimization.backends import Backends, call
from symcell.optimization.checkpoint import State
from symcell.optimization.loss import Loss, Measurement, Penalties
from symcell.optimization.schedule import HALVINGS, Attempt
from symcell.optimization.steering import Moments, Slope
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import InitializeDesignRequest, MappableMesh
from symcell.v1.result_pb2 import Outcome, Snapshot, Step
from symcell.v1.spec_pb2 import Design, DesignSpec

_BACK_OFFS = 6
_SETBACK = 3
"""A step that multiplies the loss by this has probably crossed to another buckling mode."""
_AIM = 0.7
"""The share of the tolerance to reach before verifying again, after a miss."""
_CELL_AIM = 3
"""The multiple of the tolerance at which the cell hands over to the specimen."""
_SNAPSHOTS = 16
_BOUNDS = Penalties._make(("min_feature_mm", "max_stretch", "contact between pore walls"))


class _Trial(NamedTuple):
    measurement: Measurement
    remeshed: bool = True
    back_offs: int = 0


class Designer:
    """Minimises a spec's loss, and verifies the result.

    The state's arrays are "theta" and its "outline" nodes, the "best" θ so far, each objective's
    "bias" (verified less working residuals), and the fields of `Moments` and `Slope`.
    """

    def __init__(
        self, spec: DesignSpec, backends: Backends, checkpoint: Mapping[str, bytes] | None = None
    ) -> None:
        self._spec, self._backends = spec, backends
        self._losses = [Loss(spec, backends, bulk=bulk) for bulk in (False, True)]
        self._state = State.from_parts(checkpoint) if checkpoint else State()
        self._verified: Outcome | None = None
        self._stopped_by = ""

    @property
    def done(self) -> bool:
        return self._state.progress.done

    def checkpoint(self) -> dict[str, bytes]:
        return self._state.parts()

    def advance(self) -> Step:
        """Update the weights, measure them, and take the gradient for the next update."""
        started = time.perf_counter()
        state, progress = self._state, self._state.progress
        progress.step += 1
        at, remeshed, back_offs = self._next()
        state.arrays |= {
            "theta": np.array(at.design.theta),
            "outline": _outline(at.mapped.points, at.mesh),
        }
        state.mesh, state.warm_start = at.mesh, _warm_start(at)
        attempt = state.attempt
        if verified := self._worth_checking(at):
            self._check(at)
        residuals, breaches = self._corrected(at), self._breaches(at)
        objectives = self._loss.of_objectives(residuals)
        self._keep_if_best(at, objectives, breaches)
        attempt.note_result(objectives, breaches, self._spec.optimizer.patience)
        if attempt.on_cell and self._within(at, _CELL_AIM):
            attempt.halvings = HALVINGS
        weights = Penalties(*attempt.weights)
        progress.done |= progress.step >= self._spec.max_steps
        if not progress.done:
            slope = self._loss.slope(at, residuals, weights, attempt.heights_apart)
            state.arrays |= slope._asdict()
            if any(breaches):  # the heights wait until the bounds hold again
                state.arrays["heights"] = np.zeros_like(slope.heights)
        penalty = float(np.dot(weights, at.penalties))
        attempt.loss = objectives + penalty
        return Step(
            step=progress.step,
            loss=attempt.loss,
            errors=self._loss.errors(residuals),
            penalty=penalty,
            min_feature_mm=at.min_feature_mm,
            dofs=at.solved[0].dofs,
            learning_rate=self._spec.optimizer.learning_rate * attempt.share,
            remeshed=remeshed,
            back_offs=back_offs,
            verified=verified,
            seconds=time.perf_counter() - started,
            on_cell=attempt.on_cell,
        )

    def finish_early(self, reason: str) -> None:
        """End after the last step taken. If the target is missed, `reason` is given as a cause."""
        state = self._state
        state.progress.done, self._stopped_by = True, reason
        if "best" not in state.arrays:  # every step so far was on the cell
            state.arrays["best"] = state.arrays["theta"]
            state.progress.best_step = state.progress.step

    def outcome(self) -> Outcome:
        """The best design, verified."""
        state = self._state
        design, outcome = self._design(state.arrays["best"]), self._verified
        if outcome is None or outcome.design != design:
            outcome = verification.measure(design, self._backends)
        self._verified = None
        verification.complete(outcome, self._backends)
        outcome.result.steps = state.progress.step
        if not outcome.result.reached:
            outcome.result.limits.extend(self._causes())
        shown = {int(step): theta for step, theta in state.snapshots.items()}
        shown[state.progress.best_step] = state.arrays["best"]
        for step, theta in sorted(shown.items()):
            outline = verification.coarse_outline(self._design(theta), outcome, self._backends)
            outcome.snapshots.append(Snapshot(step=step, outline=outline))
        return outcome

    @property
    def _loss(self) -> Loss:
        return self._losses[self._state.attempt.on_cell]

    def _design(self, theta: Floats) -> Design:
        return Design(spec=self._spec, theta=theta.tolist())

    def _next(self) -> _Trial:
        """The next measurement: an update; or else the hand-over from the cell; or a new start."""
        state, step = self._state, self._state.progress.step
        attempt, late = state.attempt, step >= self._spec.max_steps / 2
        stalled = attempt.halvings >= (1 if attempt.on_cell else HALVINGS) or (
            attempt.on_cell and late
        )
        if step and not stalled and (trial := self._update()):
            return trial
        if (
            step
            and attempt.on_cell
            and (trial := self._try_to_begin(state.arrays["theta"], on_cell=False))
        ):
            return trial
        theta = self._first_weights()
        if (
            step == 0
            and not late
            and _cell_first(self._spec)
            and (trial := self._try_to_begin(theta, on_cell=True))
        ):
            return trial
        return self._begin(theta, on_cell=False)

    def _first_weights(self) -> Floats:
        spec, progress = DesignSpec(), self._state.progress
        spec.CopyFrom(self._spec)
        spec.seed = (spec.seed + 1_000_003 * progress.starts) % 2**32
        progress.starts += 1
        if not spec.max_steps:
            return np.zeros(0)
        request = InitializeDesignRequest(spec=spec)
        return np.array(call(self._backends.geometry.InitializeDesign, request).design.theta)

    def _try_to_begin(self, theta: Floats, on_cell: bool) -> _Trial | None:
        try:
            return self._begin(theta, on_cell)
        except ComputationFailed:
            return None

    def _begin(self, theta: Floats, on_cell: bool) -> _Trial:
        state, design = self._state, self._design(theta)
        state.attempt = Attempt(on_cell)
        state.arrays |= Moments.zeros(len(theta))._asdict()
        state.arrays |= {f"bias{index}": np.zeros(()) for index in range(len(self._spec.objective))}
        mesh = self._loss.mesh(design)
        return _Trial(self._loss.measure(design, mesh, self._loss.map(design, mesh)))

    def _update(self) -> _Trial | None:
        """Take Adam's step, or as much of it as can be meshed and solved."""
        state = self._state
        slope, moments = (
            kind(*(state.arrays[name] for name in kind._fields)) for kind in (Slope, Moments)
        )
        rate = self._spec.optimizer.learning_rate * state.attempt.share
        change, moments = steering.update(slope, moments, rate)  # type: ignore[arg-type]
        state.arrays |= moments._asdict()
        for back_offs in range(_BACK_OFFS):
            try:
                return self._try(state.arrays["theta"] + change / 2**back_offs, back_offs)
            except ComputationFailed as error:
                state.attempt.reach *= 0.7
                failure = str(error)
        state.progress.failure = failure
        return None

    def _try(self, theta: Floats, back_offs: int) -> _Trial:
        state, spec = self._state, self._spec
        design, mesh = self._design(theta), state.mesh
        mapped = self._loss.map(design, mesh)
        moved = (
            float(np.abs(_outline(mapped.points, mesh) - state.arrays["outline"]).max())
            * spec.tiles
            / spec.size_mm
        )
        # If even a quarter of the step inverts an element, the mesh is at fault, not the step.
        if state.attempt.too_far(moved) or (mapped.jacobian_ratio <= 0 and back_offs < 2):
            raise ComputationFailed("the smallest update moves the outline too far")
        remeshed = mapped.jacobian_ratio < spec.mesh.remesh_below
        warm_start = state.warm_start if state.warm_start.data else None
        at = kept = None
        if not remeshed or (state.attempt.checks and mapped.jacobian_ratio > 0):
            at = kept = self._loss.measure(design, mesh, mapped, warm_start)
        if at is None or remeshed:
            mesh = self._loss.mesh(design)
            at = self._loss.measure(design, mesh, self._loss.map(design, mesh))
        # The bias belongs to the old mesh, so the residuals are judged there if they can be.
        residuals = self._corrected(kept or at)
        loss = self._loss.of_objectives(residuals) + np.dot(state.attempt.weights, at.penalties)
        if back_offs < 2 and loss > _SETBACK * state.attempt.loss:
            raise ComputationFailed("the loss leaps")
        if remeshed and kept:
            self._set_bias(residuals, at)
        state.attempt.note_motion(moved)
        return _Trial(at, remeshed, back_offs)

    def _corrected(self, at: Measurement) -> list[Floats]:
        """The residuals that a verification is expected to find."""
        return [found + self._state.arrays[f"bias{i}"] for i, found in enumerate(at.residuals)]

    def _set_bias(self, true: list[Floats], at: Measurement) -> None:
        pairs = enumerate(zip(true, at.residuals, strict=True))
        self._state.arrays |= {f"bias{i}": fine - coarse for i, (fine, coarse) in pairs}

    def _breaches(self, at: Measurement) -> Penalties:
        """How far each bound is expected to be broken, as a fraction of it."""
        spec, attempt = self._spec, self._state.attempt
        width, stretch = (
            at.min_feature_mm + attempt.feature_bias_mm,
            at.peak_stretch + attempt.stretch_bias,
        )
        return Penalties(
            max(0, 1 - width / (1.02 * spec.min_feature_mm)) if spec.min_feature_mm else 0,
            max(0, stretch / spec.max_stretch - 0.998) if spec.max_stretch else 0,
            float(at.walls_cross),
        )

    def _within(self, at: Measurement, tolerances: float) -> bool:
        pairs = zip(self._loss.errors(self._corrected(at)), self._spec.objective, strict=True)
        return all(e <= tolerances * o.tolerance for e, o in pairs) and not any(self._breaches(at))

    def _worth_checking(self, at: Measurement) -> bool:
        attempt, progress = self._state.attempt, self._state.progress
        if attempt.on_cell or progress.step < attempt.next_check:
            return False
        if attempt.checks:
            return self._within(at, _AIM)
        # A run that will miss is also checked once, so that its last steps aim at the true target.
        left = self._spec.max_steps - progress.step
        ending = attempt.halvings >= 2 or 10 <= left <= self._spec.max_steps / 4
        near_best = self._loss.of_objectives(at.residuals) < 1.5 * progress.best_rank[1]
        return self._within(at, 1) or (ending and near_best and not any(self._breaches(at)))

    def _check(self, at: Measurement) -> None:
        """Verify. After a miss, go on with the difference between the two meshes allowed for."""
        state, attempt = self._state, self._state.attempt
        attempt.checks += 1
        attempt.next_check = state.progress.step + attempt.checks**2
        try:
            self._verified = outcome = verification.measure(at.design, self._backends)
        except ComputationFailed as error:
            state.progress.failure = str(error)
            return
        self._set_bias(verification.residuals(outcome), at)
        verified = outcome.result.verified
        thin = verified.min_feature_mm < 1.02 * self._spec.min_feature_mm
        attempt.feature_bias_mm = thin * min(0, verified.min_feature_mm - at.min_feature_mm)
        attempt.stretch_bias = verified.peak_stretch - at.peak_stretch
        attempt.record, attempt.halvings = math.inf, max(0, attempt.halvings - 1)
        # Earlier losses were judged without this correction.
        state.progress.done, state.progress.best_rank = outcome.result.reached, [math.inf] * 2

    def _keep_if_best(self, at: Measurement, objectives: float, breaches: Penalties) -> None:
        state, progress = self._state, self._state.progress
        theta, rank = state.arrays["theta"], [float(sum(breaches)), objectives]
        if not state.attempt.on_cell and rank < progress.best_rank:
            progress.best_rank, progress.best_step, state.arrays["best"] = (
                rank,
                progress.step,
                theta,
            )
            progress.best_bounds = [
                str(name) for name, p in zip(_BOUNDS, at.penalties, strict=True) if p
            ]
        stride = 2 ** (progress.step // _SNAPSHOTS).bit_length()
        state.snapshots[str(progress.step)] = theta
        state.snapshots = {s: kept for s, kept in state.snapshots.items() if int(s) % stride == 0}

    def _causes(self) -> Iterator[str]:
        """What kept the run from its target."""
        progress, spec = self._state.progress, self._spec
        if self._stopped_by:
            yield self._stopped_by
        elif not spec.max_steps:
            yield "max_steps = 0 measures the reference shape, and changes nothing."
        elif progress.step - progress.best_step < spec.optimizer.patience:
            yield f"The design was still improving at max_steps = {spec.max_steps}; raise that."
        else:
            yield (
                f"No design after step {progress.best_step} was better, in {progress.starts} "
                "random start(s); try another group or solid fraction."
            )
        if progress.best_bounds:
            yield f"The best design presses against {' and '.join(progress.best_bounds)}."
        if progress.failure:
            yield f"Part of the search was cut short: {progress.failure}."


def _cell_first(spec: DesignSpec) -> bool:
    if spec.domain == "cell" or spec.optimizer.HasField("cell_first"):
        return spec.domain != "cell" and spec.optimizer.cell_first
    # Buckling and bowing belong to the whole specimen; the cell says little about them.
    return all(one.strain[0] > 0 and not one.both_sides for one in spec.objective)


def _outline(points: Array, mesh: MappableMesh) -> Floats:
    return arrays.decode(points)[: sum(mesh.pore_sizes)].astype(np.float32)


def _warm_start(at: Measurement) -> Array:
    """The first loading's first state, if that saves several load steps and has no rival."""
    first = at.solved[0]
    if not first.strain or first.strain[0] < 0.02 or first.stability.HasField("critical_strain"):
        return Array()
    return arrays.encode(arrays.decode(first.state)[:1].astype(np.float32))
