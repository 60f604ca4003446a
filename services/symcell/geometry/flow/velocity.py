"""The velocity curl(envelope · ψ) at one time, and its VJP. Points are [2, count], in tiles.

`table` is the stream function's C, [2 Mᵤ + 1, 2 Mᵥ + 1]. The derivatives are by hand, and work in
the precision of their arguments.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from symcell.geometry.flow.envelope import Envelope
from symcell.geometry.symmetry.orbits import Placement
from symcell.numerics.arrays import Floats

COSINE = [(-1) ** n * (2 * math.pi) ** (2 * n) / math.factorial(2 * n) for n in range(15)]


class VelocityField:
    """The velocity of a placed pattern, whose lattice coordinates are to_lattice (x − origin)."""

    def __init__(self, placed: Placement, envelope: Envelope) -> None:
        self.envelope, self.origin = envelope, placed.origin
        self.to_lattice = np.linalg.inv(placed.lattice.T).astype(float)

    def __call__(self, table: jax.Array, points: jax.Array) -> jax.Array:
        u, v = self._lattice_coordinates(points)
        psi, *slopes = _series(table, basis(u, len(table)), basis(v, table.shape[1]), 1)
        psi_x, psi_y = _times(self.to_lattice.T, *slopes)
        (fade_x, slope_x, _), (fade_y, slope_y, _) = self.envelope(points)
        return jnp.stack(
            [fade_x * (fade_y * psi_y + slope_y * psi), -fade_y * (fade_x * psi_x + slope_x * psi)]
        )

    def vjp(
        self, table: jax.Array, points: jax.Array, cotangent: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The gradient of cotangent · velocity = a · ∇(eψ) with respect to the table and points.

        Here a is the cotangent turned a quarter turn, and e is the envelope.
        """
        a_x, a_y = -cotangent[1], cotangent[0]
        a_u, a_v = _times(self.to_lattice, a_x, a_y)
        (f, f1, f2), (g, g1, g2) = self.envelope(points)
        e, e_x, e_y = f * g, f1 * g, f * g1
        a_e = a_x * e_x + a_y * e_y
        u, v = self._lattice_coordinates(points)
        across, down = basis(u, len(table)), basis(v, table.shape[1])
        psi, psi_u, psi_v, psi_uu, psi_uv, psi_vv = _series(table, across, down, 2)
        a_psi = a_u * psi_u + a_v * psi_v
        by_x, by_y = _times(
            self.to_lattice.T,
            a_e * psi_u + e * (a_u * psi_uu + a_v * psi_uv),
            a_e * psi_v + e * (a_u * psi_uv + a_v * psi_vv),
        )
        by_x += e_x * a_psi + psi * (a_x * f2 * g + a_y * f1 * g1)
        by_y += e_y * a_psi + psi * (a_x * f1 * g1 + a_y * f * g2)
        weighted = jnp.stack([a_e, e * a_u, e * a_v])[:, None] * across[None]
        plain, with_u, with_v = _dot(weighted.reshape(-1, len(u)), down.T).reshape(3, *table.shape)
        by_table = plain + derive(with_u, 0) + derive(with_v, 1)
        return by_table, jnp.stack([by_x, by_y])

    def _lattice_coordinates(self, points: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, y = self.origin.tolist()
        return _times(self.to_lattice, points[0] - x, points[1] - y)


def _times(matrix: Floats, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    (a, b), (c, d) = matrix.tolist()
    return a * x + b * y, c * x + d * y


def _dot(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.dot(left, right, precision="highest")  # a GPU would round float32 further


def basis(coordinate: jax.Array, size: int) -> jax.Array:
    """The basis B, [size, count]. XLA vectorises a Taylor series, but not a float64 cosine."""
    top, dtype = size // 2, coordinate.dtype
    m = np.append(np.arange(top + 1), np.arange(1, top + 1))[:, None].astype(dtype)
    turns = m * coordinate[None] - ((np.arange(size)[:, None] > top) / 4).astype(dtype)
    square = (turns - jnp.round(turns)) ** 2
    *lower, highest = COSINE if dtype == jnp.float64 else COSINE[:10]
    total = jnp.full_like(square, highest)
    for coefficient in reversed(lower):
        total = total * square + coefficient
    return total


def derive(values: jax.Array, axis: int) -> jax.Array:
    """Apply D along an axis, where B′ = D B. D is skew, so −D takes C to its derivative's."""
    top = values.shape[axis] // 2
    m = np.arange(1, top + 1)
    rates = 2 * np.pi * np.concatenate([[0], -m, m]).astype(values.dtype)
    return values.take(np.concatenate([[0], top + m, m]), axis) * np.expand_dims(rates, 1 - axis)


def _series(table: jax.Array, across: jax.Array, down: jax.Array, order: int) -> list[jax.Array]:
    """ψ, ψᵤ, ψᵥ, and for order 2 also ψᵤᵤ, ψᵤᵥ, ψᵥᵥ."""
    tables = [table]
    for _ in range(order):
        tables.append(-derive(tables[-1], 0))
    summed = _dot(jnp.vstack([t.T for t in tables]), across).reshape(order + 1, len(down), -1)
    top = len(down) // 2
    result = []
    for by_u, by_v in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)][: 3 * order]:
        rows = summed[by_u]
        total = rows[0] * (by_v == 0)
        # Written out: XLA's reductions over a short axis are several times slower.
        for m in range(1, top + 1):
            cos, sin, rate = down[m], down[top + m], 2 * math.pi * m
            if by_v == 1:
                total += rate * (rows[top + m] * cos - rows[m] * sin)
            else:
                total += (-(rate**2) if by_v else 1) * (rows[m] * cos + rows[top + m] * sin)
        result.append(total)
    return result
