"""The device solver's kernels: dense algebra on a batch of fronts, in plain JAX.

A front [[A, Bᵀ], [B, C]] with pivot block A = L Lᵀ leaves the panel (L⁻¹, B L⁻ᵀ) in the factor, and
hands the update C - B A⁻¹ Bᵀ to its parent. Storing L⁻¹ turns substitution into products.
"""

import threading
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg  # noqa: F401  (JAX uses its BLAS; a thread limit needs it loaded first)
from jax import lax

from symcell.simulation.linear.dissection import CHILDREN
from symcell.simulation.linear.front_plan import LADDER, NOWHERE, Batch, batch_length


class Panel(NamedTuple):
    inverse: jax.Array  # [fronts, p, p], L⁻¹
    coupling: jax.Array  # [fronts, 2p, p], B L⁻ᵀ


def _gather(children: jax.Array, batch: Batch, rows: slice, columns: slice) -> jax.Array:
    """A block of each front: the sum of its children's matrices, read below their diagonals."""
    block = jnp.zeros(())
    for place, start in zip(batch.child_rows, batch.child_starts, strict=True):
        i, j = place[:, rows, None], place[:, None, columns]
        index = jnp.where(i >= j, start[:, rows, None] + j, start[:, None, columns] + i)
        present = (i >= 0) & (j >= 0)
        entries = children.at[jnp.where(present, index, 0)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        block = block + jnp.where(present, entries, 0)
    return block


def _inverse_cholesky(matrix: jax.Array) -> jax.Array:
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


@partial(jax.jit, donate_argnums=0)
def eliminate(
    updates: jax.Array, children: jax.Array, batch: Batch, shift: jax.Array, definite: jax.Array
) -> tuple[jax.Array, Panel, jax.Array]:
    """Factorise a batch. Returns the updates, the panel, and whether all is definite so far."""
    p = batch.unknowns.shape[1] // 3
    pivots, border = slice(p), slice(p, None)
    # Padding becomes an identity block, which changes nothing.
    diagonal = jnp.where(batch.unknowns[:, pivots] == NOWHERE, 1.0, shift)
    pivot_block = _gather(children, batch, pivots, pivots) + diagonal[:, :, None] * jnp.eye(p)[None]
    # jaxlib's batched LAPACK calls wait on the thread pool that runs them, so concurrent ones can
    # deadlock. The CPU therefore takes one front at a time.
    inverse = lax.platform_dependent(
        pivot_block, cpu=partial(lax.map, _inverse_cholesky), default=_inverse_cholesky
    )
    coupling = _gather(children, batch, border, pivots) @ inverse.mT
    update = _gather(children, batch, border, border) - coupling @ coupling.mT
    updates = lax.dynamic_update_slice(updates, update.ravel(), [batch.start])
    # A failed factorisation leaves NaN on this diagonal, and an infinite pivot leaves zero.
    definite &= (jnp.diagonal(inverse, axis1=1, axis2=2) > 0).all()
    return updates, Panel(inverse, coupling), definite


def _read(vector: jax.Array, unknowns: jax.Array) -> jax.Array:
    return vector.at[unknowns].get(mode="fill", fill_value=0)


@partial(jax.jit, donate_argnums=0)
def forward(vector: jax.Array, panel: Panel, unknowns: jax.Array) -> jax.Array:
    """One batch of L y = b, in place."""
    pivots, border = jnp.split(unknowns, [panel.inverse.shape[1]], axis=1)
    solved = jnp.einsum("fij,fj->fi", panel.inverse, _read(vector, pivots))
    vector = vector.at[pivots].set(solved, mode="drop")
    return vector.at[border].add(-jnp.einsum("fij,fj->fi", panel.coupling, solved), mode="drop")


@partial(jax.jit, donate_argnums=0)
def backward(vector: jax.Array, panel: Panel, unknowns: jax.Array) -> jax.Array:
    """One batch of Lᵀ x = y, in place."""
    pivots, border = jnp.split(unknowns, [panel.inverse.shape[1]], axis=1)
    rest = _read(vector, pivots) - jnp.einsum("fij,fi->fj", panel.coupling, _read(vector, border))
    return vector.at[pivots].set(jnp.einsum("fij,fi->fj", panel.inverse, rest), mode="drop")


def signatures(vector_length: int, workspace_length: int, size: int) -> dict[Any, tuple[Any, ...]]:
    """Every kernel, with the shapes of its arguments for fronts of the given size."""

    def array(dtype: type, *shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, dtype)

    fronts = batch_length(size, vector_length)
    workspace, vector = array(np.float64, workspace_length), array(np.float64, vector_length)
    unknowns, maps = array(np.int32, fronts, 3 * size), array(np.int32, CHILDREN, fronts, 3 * size)
    batch = Batch(unknowns, maps, maps, array(np.int32))
    panel = Panel(array(np.float64, fronts, size, size), array(np.float64, fronts, 2 * size, size))
    return {
        eliminate: (workspace, workspace, batch, array(np.float64), array(np.bool)),
        forward: (vector, panel, unknowns),
        backward: (vector, panel, unknowns),
    }


class Kernels:
    """The kernels compiled for one length of vector and of workspace, by front size."""

    def __init__(self, vector_length: int, workspace_length: int) -> None:
        self.vector_length, self.workspace_length = vector_length, workspace_length
        self.eliminate: dict[int, jax.stages.Compiled] = {}
        self.forward: dict[int, jax.stages.Compiled] = {}
        self.backward: dict[int, jax.stages.Compiled] = {}
        self._lock = threading.Lock()

    def prepare(self, largest: int) -> None:
        """Compile for fronts up to `largest` and two sizes beyond, for the next mesh."""
        with self._lock:
            if largest in self.backward:
                return
            for size in LADDER[: np.searchsorted(LADDER, largest) + 3].tolist():
                updates = batch_length(size, self.vector_length) * (2 * size) ** 2
                if size not in self.backward and updates <= self.workspace_length:
                    self.eliminate[size] = self._compile(eliminate, size)
                    self.forward[size] = self._compile(forward, size)
                    self.backward[size] = self._compile(backward, size)

    def _compile(self, kernel: Any, size: int) -> jax.stages.Compiled:
        arguments = signatures(self.vector_length, self.workspace_length, size)[kernel]
        return kernel.lower(*arguments).compile()
