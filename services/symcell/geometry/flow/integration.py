"""The flow that carries the reference shape to a design. Lengths are in tiles.

    dx/dt = curl(envelope(x) · ψ(x, t)),    t from 0 to 1, by classical Runge-Kutta

A curl has no divergence, so the flow keeps area, inside the envelope's band too. In space
it is the curl of a vector potential, and keeps volume. Points are [dimension, CHUNK] in the JAX
kernels: a fixed size, so that a new mesh compiles nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from symcell.geometry.flow.native_stages import NativeStages
from symcell.geometry.flow.potential import Potential
from symcell.geometry.flow.vector_potential import PlaceVelocity
from symcell.geometry.flow.velocity import VelocityField
from symcell.numerics.arrays import Floats, add
from symcell.numerics.compiling import jit
from symcell.numerics.lanes import WIDTH
from symcell.numerics.sharing import share
from symcell.v1.errors import ComputationFailed

CHUNK = 512
Triple = tuple[jax.Array, jax.Array, jax.Array]


class Trail(NamedTuple):
    """A forward flow, and what its VJP needs."""

    points: Floats  # where they end, [points, dimension]
    tables: Floats
    probes: list[Any]  # for each chunk, where each stage took the velocity


class Flow:
    """One potential's flows, for any weights."""

    def __init__(
        self, stream: Potential, velocity: VelocityField | PlaceVelocity, steps: int
    ) -> None:
        self.stream, self.velocity, self.stages = stream, velocity, 4 * steps
        self._times = np.linspace(0, 1, 2 * steps + 1)
        self._half_steps = (2 * np.arange(steps)[:, None] + np.array([0, 1, 1, 2])).ravel()
        # A stage adds `weight` times its slope to the total, and probes next at `reach` times it
        # from the step's start. After a `last` stage the total is the next start.
        weight, reach, last = [1 / 6, 1 / 3, 1 / 3, 1 / 6], [1 / 2, 1 / 2, 1, 0], [0, 0, 0, steps]
        self._scheme = np.tile(np.transpose([weight, reach, last]) / steps, (steps, 1))
        self._native = None
        if isinstance(velocity, VelocityField) and _on_cpu():
            self._native = NativeStages(velocity, self._scheme)
        self._integrate: Any = self._native.forward if self._native else jit(self._stages)
        self._integrate_vjp: Any = self._native.vjp if self._native else jit(self._stages_vjp)

    def carrier(self, theta: Floats, inverse: bool = False) -> Callable[[Floats], Floats]:
        """What takes points, one a row, from the reference shape to the design, or back."""
        tables = self._tables(theta)
        return partial(self._carry, -tables[::-1] if inverse else tables)

    def trail(self, theta: Floats, points: Floats) -> Trail:
        """Carry points forwards, and keep what `vjp` needs."""
        tables = self._tables(theta)
        moved, probes = zip(
            *share(self._integrate, ((tables, c) for c in self._chunks(points))), strict=True
        )
        return Trail(_joined(moved, len(points)), tables, list(probes))

    def vjp(self, theta: Floats, trail: Trail, cotangent: Floats) -> tuple[Floats, Floats]:
        """The gradient of cotangent · trail.points by θ and by the start, to about six digits."""
        scale = np.abs(cotangent).max() or 1.0  # keeps float32 in its range
        pairs = zip(trail.probes, self._chunks(cotangent / scale), strict=True)
        pulled = share(self._integrate_vjp, ((trail.tables, *pair) for pair in pairs))
        parts, by_start = zip(*pulled, strict=True)
        by_times = np.zeros((len(self._times), *trail.tables.shape[1:]))
        by_stages = add([np.asarray(part, np.float64) for part in parts])
        for time, by_table in zip(self._half_steps, by_stages, strict=True):
            by_times[time] += by_table
        by_theta = self.stream.coefficients_vjp(theta, self._times, by_times)
        return scale * by_theta, scale * _joined(by_start, len(cotangent)).astype(float)

    def _tables(self, theta: Floats) -> Floats:
        """The stream function's C at each stage."""
        return self.stream.coefficients(theta, self._times)[self._half_steps]

    def _carry(self, tables: Floats, points: Floats) -> Floats:
        """Where the points end. Each chunk's probes, which are far larger, are dropped at once."""
        moved = share(lambda c: self._integrate(tables, c)[0], ((c,) for c in self._chunks(points)))
        return _joined(moved, len(points))

    def _stages(self, tables: jax.Array, points: jax.Array) -> tuple[jax.Array, jax.Array]:
        def stage(carried: Triple, given: tuple) -> tuple[Triple, jax.Array]:
            (start, total, probe), (table, (weight, reach, last)) = carried, given
            slope = self.velocity(table, probe)
            total += weight * slope
            start += last * (total - start)
            return (start, total, start + reach * slope), probe.astype(jnp.float32)

        (_, total, _), probes = jax.lax.scan(stage, (points,) * 3, (tables, self._scheme))
        return total, probes

    def _stages_vjp(
        self, tables: jax.Array, probes: jax.Array, cotangent: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """`_stages` backwards, line by line, in float32: twice as fast, and ample for Adam."""

        def stage(carried: Triple, given: tuple) -> tuple[Triple, jax.Array]:
            (start, total, probe), (table, at, (weight, reach, last)) = carried, given
            start += probe
            total += last * start
            by_table, by_probe = self.velocity.vjp(table, at, reach * probe + weight * total)
            return ((1 - last) * start, total, by_probe), by_table

        total = cotangent.astype(jnp.float32)
        zero = jnp.zeros_like(total)
        stages = tables.astype(jnp.float32), probes, self._scheme.astype(np.float32)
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
