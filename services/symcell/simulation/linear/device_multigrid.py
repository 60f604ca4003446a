"""The iteration of `iterative`, as one JAX program that waits for the host only at its end.

A device has no use for Gauss-Seidel's order, so the smoother is a Chebyshev polynomial of the
fourth kind (Lottes, 2023), and each product is a batch of the elements' own matrices. Vectors are
[3 × nodes, right sides]. The last node stands for all that is fixed, and for padding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from symcell.numerics.arrays import triangle_entries
from symcell.numerics.compiling import jit
from symcell.simulation.linear.conjugate_gradients import MOST_ITERATIONS

_DEGREE = 2
_POWER_STEPS, _ABOVE = 15, 1.15
"""So many steps estimate the largest eigenvalue of D⁻¹ K. The smoother allows this times that."""


class Level(NamedTuple):
    matrices: Array  # [elements, size, size], with zeros for fixed components
    rows: Array  # [elements, size]
    inverses: Array  # of the blocks on the diagonal, [nodes, 3, 3]
    shift: Array
    largest: Array

    def times(self, x: Array) -> Array:
        return (self.shift * x).at[self.rows].add(self.matrices @ x[self.rows])

    def scaled(self, x: Array) -> Array:
        return (self.inverses @ x.reshape(len(self.inverses), 3, -1)).reshape(x.shape)

    def smoothed(self, residual: Array) -> Array:
        """About K⁻¹ `residual`, in its short waves."""
        x = step = jnp.zeros_like(residual)
        for i in range(1, _DEGREE + 1):
            residual -= self.times(step) if i > 1 else 0
            step = ((2 * i - 3) * step + (8 * i - 4) * self.scaled(residual) / self.largest) / (
                2 * i + 1
            )
            x += step
        return x


class Transfer(NamedTuple):
    """A prolongation, as a list of blocks."""

    blocks: Array  # [count, 3, 3 or 6]
    fine: Array
    coarse: Array

    def restricted(self, x: Array, length: int) -> Array:
        shares = self.blocks.mT @ x.reshape(-1, 3, x.shape[1])[self.fine]
        total = jax.ops.segment_sum(shares, self.coarse, length // self.blocks.shape[2])
        return total.reshape(length, -1)

    def prolonged(self, x: Array, length: int) -> Array:
        shares = self.blocks @ x.reshape(-1, self.blocks.shape[2], x.shape[1])[self.coarse]
        return jax.ops.segment_sum(shares, self.fine, length // 3).reshape(length, -1)


class Hierarchy(NamedTuple):
    levels: tuple[Level, ...]
    transfers: tuple[Transfer, ...]
    root: Array  # the inverse of the Cholesky factor of the last level


@jit
def whole_matrices(triangles: Array, free: Array) -> Array:
    """From a chunk of lower triangles, [entries, elements], and a bit for each free component."""
    size = int(np.sqrt(2 * len(triangles)))
    mask = free[:, None] >> np.arange(size) & 1
    return triangles.T[:, triangle_entries(size)] * mask[:, None] * mask[..., None]


@jit
def level(matrices: Array, cells: Array, shift: Array, free: Array) -> Level:
    """`free` is [nodes, 3]. Its inverses are NaN if a block is not positive definite."""
    count, width = cells.shape
    blocks = jnp.einsum("eaiaj->eaij", matrices.reshape(count, width, 3, width, 3))
    diagonal = (jnp.where(free, shift, 1)[..., None] * jnp.eye(3)).at[cells].add(blocks)
    x, y, z = diagonal.swapaxes(0, 1)
    adjugate = jnp.stack([jnp.cross(y, z), jnp.cross(z, x), jnp.cross(x, y)], 1)
    whole = (x * adjugate[:, 0]).sum(1)
    whole = jnp.where((whole > 0) & (adjugate[:, 0, 0] > 0) & (z[:, 2] > 0), whole, jnp.nan)
    rows = (3 * (cells % len(free))[..., None] + np.arange(3)).reshape(count, -1)
    found = Level(matrices, rows, adjugate / whole[:, None, None] * free[..., None], shift, shift)

    def power(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        force = found.times(state[0])
        way = found.scaled(force)
        return way / jnp.abs(way).max(), (way * force).sum() / (state[0] * force).sum()

    start = jnp.cos(jnp.arange(free.size) ** 2.0)[:, None], shift
    return found._replace(largest=_ABOVE * jax.lax.fori_loop(0, _POWER_STEPS, power, start)[1])


@jit
def root(blocks: Array, rows: Array, columns: Array, padding: Array) -> Array:
    """From a matrix's 6 × 6 blocks; NaN if it is not positive definite. `padding` is 1 for each row
    beyond the matrix's, and 0 for the others."""
    count = len(padding) // 6
    dense = jnp.zeros((count, 6, count, 6)).at[rows, :, columns].add(blocks)
    factor = jnp.linalg.cholesky(dense.reshape(len(padding), -1) + jnp.diag(padding))
    return jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(padding)), lower=True)


@jit
def iterate(given: Hierarchy, sides: Array, tolerance: Array) -> tuple[Array, ...]:
    """The fields of `Iterated`."""
    z = _cycle(given, sides)
    first = (sides * z).sum(0)

    def goes_on(state: tuple[Array, ...]) -> Array:
        *_, size, count, definite = state
        return (size > tolerance**2 * first).any() & definite & (count < MOST_ITERATIONS)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, residual, direction, size, count, _ = state
        force, going = given.levels[0].times(direction), size > tolerance**2 * first
        curvature = (direction * force).sum(0)
        alpha = jnp.where(going, size / curvature, 0)
        x, residual = x + alpha * direction, residual - alpha * force
        new = (residual * (z := _cycle(given, residual))).sum(0)
        direction = z + jnp.where(going, new / size, 0) * direction
        return x, residual, direction, new, count + 1, ((curvature > 0) | ~going).all()

    start: tuple[Array, ...] = 0 * sides, sides, z, first, jnp.array(0), jnp.array(True)
    x, residual, _, size, count, definite = jax.lax.while_loop(goes_on, step, start)
    converged = ((size >= 0) & (size <= tolerance**2 * first)).all()
    return x, x.T @ residual, count, definite, converged


def _cycle(given: Hierarchy, residual: Array) -> Array:
    if not given.levels:
        return given.root.T @ (given.root @ residual)
    (own, *coarser), (transfer, *others) = given.levels, given.transfers
    x, length = own.smoothed(residual), 3 * len(coarser[0].inverses) if coarser else len(given.root)
    below = Hierarchy(tuple(coarser), tuple(others), given.root)
    moved = _cycle(below, transfer.restricted(residual - own.times(x), length))
    # A fixed component must stay still, or the shift would act on it.
    free = jnp.einsum("nii->ni", own.inverses).reshape(-1, 1) != 0
    x += free * transfer.prolonged(moved, len(x))
    return x + own.smoothed(residual - own.times(x))
