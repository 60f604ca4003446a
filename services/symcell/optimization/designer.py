"""The design loop. Each step is a function of the checkpoint alone, so a run can be resumed."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
import optax

from symcell.optimization import verification
from symcell.optimization.backends import Backends, call
from symcell.optimization.checkpoint import State
from symcell.optimization.loss import Loss, Measurement, Penalties
from symcell.serving import jax_runtime
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import CreateMeshRequest, InitializeDesignRequest, MappableMesh
from symcell.v1.result_pb2 import Outcome, Snapshot, Step
from symcell.v1.spec_pb2 import Design, DesignSpec

jax_runtime.configure()

import os

K = lambda n, d: float(os.environ.get(n, d))
_adam = jax.jit(optax.scale_by_adam(b1=K("B1", 0.8), b2=K("B2", 0.97), eps=1e-16).update)
_MOVE = K("MOVE", 0.03)
"""How far a step should move any node, in tiles."""
_BACK_OFFS = 6
_HALVINGS = 4
_AIM = 0.8
_SNAPSHOTS = 16
_FIRST_WEIGHTS = np.array(Penalties(feature=K("WF", 0.01), stretch=100, contact=1e-3))


class _Trial(NamedTuple):
    measurement: Measurement
    remeshed: bool
    back_offs: int


class Designer:
    """Minimises a spec's loss with Adam, and verifies the result."""

    def __init__(
        self, spec: DesignSpec, backends: Backends, checkpoint: Mapping[str, bytes] | None = None
    ) -> None:
        self._spec, self._backends = spec, backends
        self._loss = Loss(spec, backends)
        self._state = State.from_parts(checkpoint) if checkpoint else State()
        self._verified: Outcome | None = None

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
        trial = self._update() if progress.starts and progress.halvings < _HALVINGS else None
        trial = trial or self._start()
        at = trial.measurement
        state.arrays["theta"], state.mesh = np.array(at.design.theta), at.mesh
        state.arrays["outline"] = _outline(at.mapped.points, at.mesh)
        state.warm_start = _warm_start(at)
        verified = self._is_promising(at) and progress.step >= progress.next_check
        if verified:
            self._check(at)
        residuals = self._corrected(at)
        self._keep_records(at, self._loss.of_objectives(residuals))
        penalty = float(np.dot(progress.weights, at.penalties))
        progress.loss = self._loss.of_objectives(residuals) + penalty
        progress.done |= progress.step >= self._spec.max_steps
        if not progress.done:
            k = max(1, K("EM", 20) / 3**progress.halvings)
            bal = [g.balanced(r, k) for g, r in zip(self._loss.plan.goals, residuals)]
            self._pl = penalty + sum((a * b).sum() for a, b in zip(bal, residuals))
            state.arrays["gradient"] = self._loss.gradient(at, bal, Penalties(*progress.weights))
        return Step(
            step=progress.step,
            loss=progress.loss,
            errors=self._loss.errors(residuals),
            penalty=penalty,
            min_feature_mm=at.min_feature_mm,
            dofs=at.solved[0].dofs,
            learning_rate=self._rate,
            remeshed=trial.remeshed,
            back_offs=trial.back_offs,
            verified=verified,
            seconds=time.perf_counter() - started,
        )

    def outcome(self) -> Outcome:
        """The best design, verified."""
        state = self._state
        design = self._design(state.arrays["best"])
        outcome = self._verified
        if outcome is None or outcome.design != design:
            outcome = verification.verify(design, self._backends)
        outcome.result.steps = state.progress.step
        for step, theta in state.snapshots.items():
            outline = verification.coarse_outline(self._design(theta), self._backends)
            outcome.snapshots.append(Snapshot(step=int(step), outline=outline))
        return outcome

    @property
    def _rate(self) -> float:
        progress = self._state.progress
        return self._spec.optimizer.learning_rate * progress.reach / 2**progress.halvings

    def _design(self, theta: Floats) -> Design:
        return Design(spec=self._spec, theta=theta.tolist())

    def _mesh(self, design: Design) -> MappableMesh:
        return call(self._backends.geometry.CreateMesh, CreateMeshRequest(design=design)).mesh

    def _start(self) -> _Trial:
        state, progress = self._state, self._state.progress
        spec = DesignSpec()
        spec.CopyFrom(self._spec)
        spec.seed = (spec.seed + 1_000_003 * progress.starts) % 2**32
        theta = np.zeros(0)
        if spec.max_steps:
            request = InitializeDesignRequest(spec=spec)
            theta = np.array(call(self._backends.geometry.InitializeDesign, request).design.theta)
        progress.starts += 1
        progress.updates, progress.halvings, progress.reach, progress.record = 0, 0, 0.1, np.inf
        progress.weights = _FIRST_WEIGHTS.tolist()
        progress.feature_bias_mm = progress.stretch_bias = 0
        state.arrays |= {"mean": np.zeros_like(theta), "square": np.zeros_like(theta)}
        state.arrays |= {f"bias{index}": np.zeros(()) for index in range(len(spec.objective))}
        design = self._design(theta)
        mesh = self._mesh(design)
        return _Trial(self._loss.measure(design, mesh, self._loss.map(design, mesh)), True, 0)

    def _update(self) -> _Trial | None:
        state, progress = self._state, self._state.progress
        gradient = state.arrays["gradient"]
        moments = optax.ScaleByAdamState(
            np.int32(progress.updates), state.arrays["mean"], state.arrays["square"]
        )
        direction, moments = _adam(gradient, moments)
        state.arrays |= {"mean": np.asarray(moments.mu), "square": np.asarray(moments.nu)}
        progress.updates += 1
        change = -self._rate * np.asarray(direction)
        fall = abs(gradient @ change)
        if fall > K("POL", 1) * self._pl:
            change *= K("POL", 1) * self._pl / fall
        for back_offs in range(_BACK_OFFS):
            try:
                return self._try(state.arrays["theta"] + change / 2**back_offs, back_offs)
            except ComputationFailed as error:
                progress.failure = str(error)
                progress.reach *= 0.7
        return None

    def _try(self, theta: Floats, back_offs: int) -> _Trial:
        state, progress = self._state, self._state.progress
        design, mesh = self._design(theta), state.mesh
        mapped = self._loss.map(design, mesh)
        moved = float(np.abs(_outline(mapped.points, mesh) - state.arrays["outline"]).max())
        moved /= _MOVE / 2**progress.halvings * self._spec.size_mm / self._spec.tiles
        if moved > 3 * 2**progress.halvings or mapped.jacobian_ratio <= 0 and back_offs < 2:
            raise ComputationFailed("every update inverts an element")
        remeshed = mapped.jacobian_ratio < self._spec.mesh.remesh_below
        if remeshed:
            mesh = self._mesh(design)
            mapped = self._loss.map(design, mesh)
        warm_start = state.warm_start if state.warm_start.data and not remeshed else None
        measurement = self._loss.measure(design, mesh, mapped, warm_start)
        progress.reach = min(1, progress.reach * min(1.15, max(moved, 1e-9) ** -0.5))
        return _Trial(measurement, remeshed, back_offs)

    def _corrected(self, at: Measurement) -> list[Floats]:
        return [
            found + self._state.arrays[f"bias{index}"] for index, found in enumerate(at.residuals)
        ]

    def _breaches(self, at: Measurement) -> Penalties:
        spec, progress = self._spec, self._state.progress
        width = at.min_feature_mm + progress.feature_bias_mm
        return Penalties(
            max(0, 1 - width / (1.02 * spec.min_feature_mm)) if spec.min_feature_mm else 0,
            max(0, (at.peak_stretch + progress.stretch_bias) / spec.max_stretch - 1)
            if spec.max_stretch
            else 0,
            float(at.walls_cross),
        )

    def _is_promising(self, at: Measurement) -> bool:
        errors = self._loss.errors(self._corrected(at))
        aim = _AIM if self._state.progress.checks else 1
        near = all(
            e <= aim * o.tolerance for e, o in zip(errors, self._spec.objective, strict=True)
        )
        return near and not any(self._breaches(at))

    def _check(self, at: Measurement) -> None:
        state, progress = self._state, self._state.progress
        progress.checks += 1
        progress.next_check = progress.step + 2 * progress.checks
        self._verified = outcome = verification.verify(at.design, self._backends)
        progress.done = outcome.result.reached
        if progress.done:
            progress.best_rank = [np.inf, np.inf]
        for index, (fine, coarse) in enumerate(
            zip(verification.residuals(outcome), at.residuals, strict=True)
        ):
            state.arrays[f"bias{index}"] = fine - coarse
        verified = outcome.result.verified
        progress.feature_bias_mm = min(0, verified.min_feature_mm - at.min_feature_mm)
        progress.stretch_bias = verified.peak_stretch - at.peak_stretch
        progress.record, progress.best_rank, progress.halvings = np.inf, [np.inf, np.inf], 0

    def _keep_records(self, at: Measurement, objectives: float) -> None:
        state, progress = self._state, self._state.progress
        breaches = self._breaches(at)
        rank = [sum(breaches), objectives]
        if rank < progress.best_rank:
            progress.best_rank, state.arrays["best"] = rank, state.arrays["theta"]
        weights = np.array(progress.weights) * np.where(
            np.array(breaches) > 0, K("UP", 1.1), K("DN", 0.95)
        )
        progress.weights = np.clip(weights, _FIRST_WEIGHTS * 1e-3, _FIRST_WEIGHTS * 1e4).tolist()
        if objectives < 0.97 * progress.record:
            progress.record, progress.record_step = objectives, progress.step
        elif progress.step - progress.record_step >= self._spec.optimizer.patience:
            progress.halvings += 1
            progress.record_step = progress.step
        stride = 2 ** (progress.step // _SNAPSHOTS).bit_length()
        state.snapshots[str(progress.step)] = state.arrays["theta"]
        state.snapshots = {s: theta for s, theta in state.snapshots.items() if int(s) % stride == 0}


def _outline(points: Array, mesh: MappableMesh) -> Floats:
    return arrays.decode(points)[: sum(mesh.pore_sizes)].astype(np.float32)


def _warm_start(at: Measurement) -> Array:
    first = at.solved[0]
    if first.strain[0] < 0.02 or first.stability.HasField("critical_strain"):
        return Array()
    return arrays.encode(arrays.decode(first.state)[:1].astype(np.float32))
