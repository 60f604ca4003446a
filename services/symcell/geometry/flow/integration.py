"""The flow that takes the reference shape to a design. Lengths are in tiles.

    dx/dt = curl(envelope(x) · ψ(x, t)),    t from 0 to 1, by classical Runge-Kutta

A curl has no divergence, so the flow keeps area, inside the envelope's band too. In 3D the velocity
is the curl of a vector potential, and keeps volume. The JAX kernels take points in chunks of a
fixed size, [dimension, CHUNK], so that a new mesh needs no new compilation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from symcell.geometry.flow.native_stages import NativeStages
from symcell.geometry.flow.potential import Potential
from symcell.geometry.flow.vector_potential import VelocityField3D
from symcell.geometry.flow.velocity import VelocityField
from symcell.numerics.arrays import Floats, add
from symcell.numerics.compiling import jit
from symcell.numerics.lanes import WIDTH
from symcell.numerics.sharing import share
from symcell.v1.errors import ComputationFailed

CHUNK = 512
Triple = tuple[jax.Array, jax.Array, jax.Array]


class Trajectory(NamedTuple):
    """The result of flowing points forwards, with the intermediate values that its VJP needs."""

    points: Floats  # where they end, [points, dimension]
    tables: Floats  # the potential's coefficients at each stage
    stage_points: list[Any]  # for each chunk, where each Runge-Kutta stage evaluated the velocity

    @property
    def nbytes(self) -> int:
        return sum(chunk.nbytes for chunk in self.stage_points)


class Flow:
    """Integrates the velocity field of a potential, for any network weights."""

    def __init__(
        self, potential: Potential, velocity: VelocityField | VelocityField3D, steps: int
    ) -> None:
        self.potential, self.velocity, self.stages = potential, velocity, 4 * steps
        self.size, self.initial_weights = potential.network.size, potential.initial_weights
        self.nbytes = 20 * potential.activations(steps)  # each with its gradient, at the peak
        self._times = np.linspace(0, 1, 2 * steps + 1)
        self._half_steps = (2 * np.arange(steps)[:, None] + np.array([0, 1, 1, 2])).ravel()
        # A stage adds `weight` times its slope to the total. The next stage is evaluated `reach`
        # times that slope from the step's start. After a `last` stage the total is the next start.
        weight, reach, last = [1 / 6, 1 / 3, 1 / 3, 1 / 6], [1 / 2, 1 / 2, 1, 0], [0, 0, 0, steps]
        self._scheme = np.tile(np.transpose([weight, reach, last]) / steps, (steps, 1))
        self._native = None
        if isinstance(velocity, VelocityField) and _on_cpu():
            self._native = NativeStages(velocity, self._scheme)
        self._integrate: Any = self._native.forward if self._native else jit(self._stages)
        self._integrate_vjp: Any = self._native.vjp if self._native else jit(self._stages_vjp)

    def flow_map(self, theta: Floats, inverse: bool = False) -> Callable[[Floats], Floats]:
        """The map of points, [points, dimension], from the reference shape to a design, or back."""
        tables = self._tables(theta)
        return partial(self._advect, -tables[::-1] if inverse else tables)

    def trajectory(self, theta: Floats, points: Floats) -> Trajectory:
        """Flow points forwards, and keep what `vjp` needs."""
        tables = self._tables(theta)
        moved, stage_points = zip(
            *share(self._integrate, ((tables, c) for c in self._chunks(points))), strict=True
        )
        return Trajectory(_joined(moved, len(points)), tables, list(stage_points))

    def vjp(
        self, theta: Floats, trajectory: Trajectory, cotangent: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient of cotangent · trajectory.points by θ and by the start, to six digits."""
        scale = np.abs(cotangent).max() or 1.0  # keeps float32 in its range
        pairs = zip(trajectory.stage_points, self._chunks(cotangent / scale), strict=True)
        pulled = share(self._integrate_vjp, ((trajectory.tables, *pair) for pair in pairs))
        parts, by_start = zip(*pulled, strict=True)
        by_times = np.zeros((len(self._times), *trajectory.tables.shape[1:]))
        by_stages = add([np.asarray(part, np.float64) for part in parts])
        for time, by_table in zip(self._half_steps, by_stages, strict=True):
            by_times[time] += by_table
        by_theta = self.potential.coefficients_vjp(theta, self._times, by_times)
        return scale * by_theta, scale * _joined(by_start, len(cotangent)).astype(float)

    def _tables(self, theta: Floats) -> Floats:
        """The potential's Fourier coefficients at the time of each stage."""
        return self.potential.coefficients(theta, self._times)[self._half_steps]

    def _advect(self, tables: Floats, points: Floats) -> Floats:
        """Return only the end points, and drop each chunk's far larger stage points at once."""
        moved = share(lambda c: self._integrate(tables, c)[0], ((c,) for c in self._chunks(points)))
        return _joined(moved, len(points))

    def _stages(self, tables: jax.Array, points: jax.Array) -> tuple[jax.Array, jax.Array]:
        def stage(state: Triple, given: tuple) -> tuple[Triple, jax.Array]:
            (start, total, point), (table, (weight, reach, last)) = state, given
            slope = self.velocity(table, point)
            total += weight * slope
            start += last * (total - start)
            return (start, total, start + reach * slope), point.astype(jnp.float32)

        (_, total, _), stage_points = jax.lax.scan(stage, (points,) * 3, (tables, self._scheme))
        return total, stage_points

    def _stages_vjp(
        self, tables: jax.Array, stage_points: jax.Array, cotangent: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The reverse pass of `_stages`. float32 is twice as fast, and precise enough for Adam."""

        def stage(state: Triple, given: tuple) -> tuple[Triple, jax.Array]:
            (start, total, point), (table, at, (weight, reach, last)) = state, given
            start += point
            total += last * start
            by_table, by_point = self.velocity.vjp(table, at, reach * point + weight * total)
            return ((1 - last) * start, total, by_point), by_table

        total = cotangent.astype(jnp.float32)
        zero = jnp.zeros_like(total)
        stages = tables.astype(jnp.float32), stage_points, self._scheme.astype(np.float32)
        by_start, by_tables = jax.lax.scan(stage, (zero, total, zero), stages, reverse=True)
        return by_tables, add(by_start)

    def _chunks(self, points: Floats) -> Iterator[Floats]:
        for start in range(0, max(len(points), 1), CHUNK):
            part = points[start : start + CHUNK]
            length = -(-len(part) // WIDTH) * WIDTH if self._native else CHUNK
            chunk = np.zeros((points.shape[1], length))
            chunk[:, : len(part)] = part.T
            yield chunk


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def _joined(chunks: Sequence[jax.Array], count: int) -> Floats:
    points = np.hstack([np.asarray(chunk) for chunk in chunks]).T[:count]
    if not (np.abs(points) < 1e30).all():
        raise ComputationFailed("the flow overflows; its weights are far too large")
    return np.ascontiguousarray(points)
