"""The flow that carries the reference shape to a design. Lengths are in tiles.

    dx/dt = curl(envelope(x) · ψ(x, t)),    t from 0 to 1

A curl has no divergence, so the flow keeps area, inside the envelope's band too. Points are
[2, CHUNK] in the kernels: a fixed size, so that a new mesh compiles nothing.
"""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from symcell.geometry.reference import place
from symcell.geometry.stream import StreamFunction
from symcell.serving import cancellation
from symcell.v1.arrays import Floats

CHUNK = 256
_COSINE = [(-1) ** n * (2 * math.pi) ** (2 * n) / math.factorial(2 * n) for n in range(14, -1, -1)]


@jax.custom_jvp
def _cosine(turns: jax.Array) -> jax.Array:
    """cos 2πx to round-off. XLA vectorises this series, but calls libm for each float64 cosine."""
    square = (turns - jnp.round(turns)) ** 2
    total = jnp.full_like(turns, _COSINE[0])
    for coefficient in _COSINE[1:]:
        total = total * square + coefficient
    return total


_cosine.defjvps(lambda change, _, turns: 2 * math.pi * _cosine(turns + 0.25) * change)


def _basis(coordinate: jax.Array, size: int) -> jax.Array:
    """StreamFunction's B, [size, points]."""
    top = size // 2
    m = np.append(np.arange(top + 1), np.arange(1, top + 1))[:, None]
    return _cosine(m * coordinate[None] - (np.arange(size)[:, None] > top) / 4)


def _derivative(size: int) -> Floats:
    """D in B′ = D B."""
    top = size // 2
    m = np.arange(1, top + 1)
    matrix = np.zeros((size, size))
    matrix[m, top + m], matrix[top + m, m] = -2 * np.pi * m, 2 * np.pi * m
    return matrix


class Flow:
    """The flows of one stream function on one specimen, for any weights."""

    def __init__(self, stream: StreamFunction, tiles: int, envelope: float, steps: int) -> None:
        self.stream, self._tiles, self._steps = stream, tiles, steps
        self._band = min(envelope, tiles / 2)
        self._origin, pitch = place(stream.group, tiles)
        self._to_lattice = np.linalg.inv(pitch * stream.group.lattice.T)
        self.tables = jax.jit(self._tables)
        self.carry = jax.jit(self._carry)
        self._carry_vjp = jax.jit(self._pull_back)
        self._tables_vjp = jax.jit(lambda theta, bar: jax.vjp(self._tables, theta)[1](bar)[0])

    def forward(self, theta: Floats, points: Floats) -> Floats:
        """Where points of the reference shape, [points, 2], lie in the design."""
        return self._move(self.tables(theta), points)

    def inverse(self, theta: Floats, points: Floats) -> Floats:
        """Where points of the design came from, by the reversed flow."""
        return self._move(-np.asarray(self.tables(theta))[::-1], points)

    def vjp(self, theta: Floats, points: Floats, cotangent: Floats) -> Floats:
        """The gradient of cotangent · forward(θ, points) with respect to θ."""
        tables = self.tables(theta)
        pairs = zip(_chunks(points), _chunks(cotangent), strict=True)
        by_tables = sum(np.asarray(self._carry_vjp(tables, *pair)) for pair in pairs)
        return np.asarray(self._tables_vjp(theta, by_tables))

    def velocity(self, table: jax.Array, points: jax.Array) -> jax.Array:
        """The curl at one time, [2, points]."""
        u, v = (
            row[0] * (points[0] - self._origin[0]) + row[1] * (points[1] - self._origin[1])
            for row in self._to_lattice
        )
        _, across, down = table.shape
        summed = (table.reshape(-1, down) @ _basis(u, down)).reshape(3, across, -1)
        psi, psi_x, psi_y = (summed * _basis(v, across)[None]).sum(1)
        (fade_x, slope_x), (fade_y, slope_y) = self._fade(points[0]), self._fade(points[1])
        return jnp.stack(
            [fade_x * (fade_y * psi_y + slope_y * psi), -fade_y * (fade_x * psi_x + slope_x * psi)]
        )

    def _fade(self, coordinate: jax.Array) -> tuple[jax.Array, jax.Array]:
        """One factor of the envelope, and its slope: a quintic step from each edge."""
        offset = coordinate - self._tiles / 2
        r = jnp.clip((self._tiles / 2 - jnp.abs(offset)) / self._band, 0, 1)
        slope = -jnp.sign(offset) * 30 * (r * (1 - r)) ** 2 / self._band
        return r**3 * (10 + r * (6 * r - 15)), slope

    def _tables(self, theta: jax.Array) -> jax.Array:
        """Cᵀ of ψ, ∂ψ/∂x and ∂ψ/∂y at every half step, [2 steps + 1, 3, 2 Mᵥ + 1, 2 Mᵤ + 1]."""
        psi = self.stream.coefficients(theta, np.linspace(0, 1, 2 * self._steps + 1))
        by_u, by_v = _derivative(psi.shape[1]).T @ psi, psi @ _derivative(psi.shape[2])
        slopes = [by_u * column[0] + by_v * column[1] for column in self._to_lattice.T]
        return jnp.stack([psi, *slopes], 1).swapaxes(2, 3)

    def _carry(self, tables: jax.Array, points: jax.Array) -> jax.Array:
        """Classical Runge-Kutta, as one loop over all stages."""
        dt, steps = 1 / self._steps, np.arange(self._steps)[:, None]
        velocity = jax.checkpoint(self.velocity, prevent_cse=False)

        def stage(carried: tuple, given: tuple) -> tuple[tuple, None]:
            start, total, probe = carried
            table, weight, reach, last = given
            slope = velocity(table, probe)
            total += weight * slope
            start += last * (total - start)
            return (start, total, start + reach * slope), None

        stages = (
            tables[(2 * steps + np.array([0, 1, 1, 2])).ravel()],
            np.tile([dt / 6, dt / 3, dt / 3, dt / 6], self._steps),
            np.tile([dt / 2, dt / 2, dt, 0], self._steps),
            np.tile([0.0, 0, 0, 1], self._steps),
        )
        return jax.lax.scan(stage, (points, points, points), stages)[0][1]

    def _pull_back(self, tables: jax.Array, points: jax.Array, cotangent: jax.Array) -> jax.Array:
        return jax.vjp(lambda t: self._carry(t, points), tables)[1](cotangent)[0]

    def _move(self, tables: jax.Array | Floats, points: Floats) -> Floats:
        moved = [np.asarray(self.carry(tables, chunk)) for chunk in _chunks(points)]
        return np.ascontiguousarray(np.hstack(moved).T[: len(points)])


def _chunks(points: Floats) -> Iterator[Floats]:
    for start in range(0, max(len(points), 1), CHUNK):
        cancellation.check()
        chunk = np.zeros((2, CHUNK))
        part = points[start : start + CHUNK]
        chunk[:, : len(part)] = part.T
        yield chunk
