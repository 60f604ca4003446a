"""A sparse Cholesky solver that stays on JAX's default device: batched dense fronts.

The host orders each pattern once. After that only vectors and the definiteness flag cross.
"""

import threading
from dataclasses import dataclass

import jax
import numpy as np

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.simulation.linear import front_plan
from symcell.simulation.linear.assembly import zeros
from symcell.simulation.linear.dissection import CHILDREN, Level, dissect
from symcell.simulation.linear.front_kernels import Kernels, Panel
from symcell.simulation.linear.front_plan import NOWHERE, Schedule, batch_length, round_up
from symcell.simulation.linear.interface import Sparsity

HEADROOM = 1.25
"""New kernels are compiled for at least this multiple of what their first mesh needs."""
SHORTEST_VECTOR = 2048
WORKSPACE_PER_UNKNOWN = 96
"""Plane meshes mostly need 50 to 90, and two of one size can lie at either end."""

_known: list[Kernels] = []
"""One for each pair of lengths on the ladder at most, so a few dozen in a server's life."""
_known_lock = threading.Lock()


@dataclass(frozen=True)
class Cost:
    """What `DeviceSolver` needs for one pattern, padding included."""

    index_bytes: int  # held for the life of the solver
    factor_bytes: int  # held by each factor
    working_bytes: int  # held during each factorisation
    factorise_operations: int
    solve_operations: int
    batches: int

    def nbytes(self, factors: int = 1, threads: int = 1) -> int:
        """Device memory with `factors` alive, while `threads` factorise at once."""
        return self.index_bytes + factors * self.factor_bytes + threads * self.working_bytes


def estimate(sparsity: Sparsity) -> Cost:
    """Order the pattern and count. This compiles nothing, and puts nothing on the device."""
    _, levels = dissect(sparsity)
    with _known_lock:
        kernels, schedules = _choose_kernels(len(sparsity.nodes), levels)
    shapes = [(batch_length(p, kernels.vector_length), p) for s in schedules for p in s.sizes]
    entries = sum(3 * fronts * p**2 for fronts, p in shapes)
    return Cost(
        index_bytes=4 * (1 + 2 * CHILDREN) * sum(each.rows for each in schedules) + 4 * len(shapes),
        factor_bytes=8 * entries,
        # Two workspaces, and two copies of the largest batch as a kernel's temporaries.
        working_bytes=16 * (kernels.workspace_length + max(9 * f * p**2 for f, p in shapes)),
        # p³/3 for L, p³ for its inverse, 4p³ for the coupling and 8p³ for the update.
        factorise_operations=sum(40 * fronts * p**3 // 3 for fronts, p in shapes),
        solve_operations=4 * entries,
        batches=len(shapes),
    )


def _choose_kernels(unknowns: int, levels: list[Level]) -> tuple[Kernels, list[Schedule]]:
    """Known kernels if they fit: rounding alone would recompile whenever a size crossed a rung."""

    def plan(vector_length: int) -> tuple[list[Schedule], int]:
        schedules = [front_plan.schedule(level, vector_length) for level in levels]
        return schedules, front_plan.workspace_length(levels[0], schedules)

    vector_length = round_up(max(HEADROOM * unknowns, SHORTEST_VECTOR))
    for kernels in _known:
        if unknowns <= kernels.vector_length <= 2 * vector_length:
            schedules, needed = plan(kernels.vector_length)
            if needed <= kernels.workspace_length:
                return kernels, schedules
    schedules, needed = plan(vector_length)
    workspace_length = round_up(max(HEADROOM * needed, WORKSPACE_PER_UNKNOWN * vector_length))
    return Kernels(vector_length, workspace_length), schedules


@dataclass(frozen=True)
class DeviceFactor:
    kernels: Kernels
    steps: list[tuple[Panel, jax.Array]]
    """Each batch's panel and unknowns, in the order of elimination."""

    @property
    def nbytes(self) -> int:
        return sum(panel.inverse.nbytes + panel.coupling.nbytes for panel, _ in self.steps)

    def solve(self, right_sides: Floats) -> Floats:
        return np.apply_along_axis(self._substitute, -1, right_sides)

    def _substitute(self, right_side: Floats) -> Floats:
        padded = np.zeros(self.kernels.vector_length)
        padded[: len(right_side)] = right_side
        vector = jax.device_put(padded)
        for panel, unknowns in self.steps:
            vector = self.kernels.forward[panel.inverse.shape[1]](vector, panel, unknowns)
        for panel, unknowns in reversed(self.steps):
            vector = self.kernels.backward[panel.inverse.shape[1]](vector, panel, unknowns)
        return jax.device_get(vector)[: len(right_side)]


class DeviceSolver:
    """A `LinearSolver` whose matrices never leave the device."""

    on_device = True

    def __init__(self, sparsity: Sparsity) -> None:
        touched, levels = dissect(sparsity)
        with _known_lock:
            kernels, schedules = _choose_kernels(len(sparsity.nodes), levels)
            if kernels.workspace_length >= NOWHERE:
                raise MemoryError(
                    f"{len(sparsity.nodes)} unknowns overflow the device solver's 32-bit indices: "
                    "use a coarser mesh, or SYMCELL_LINEAR_SOLVER=host"
                )
            if kernels not in _known:
                _known.append(kernels)
        kernels.prepare(max(max(each.sizes) for each in schedules))
        self._kernels, self.length = kernels, kernels.workspace_length
        self.places = front_plan.places(levels[0], touched, sparsity)
        self._levels = [
            jax.device_put(front_plan.batches(levels, schedules, height, kernels.vector_length))
            for height in range(len(levels))
        ]
        self.nbytes = sum(each.nbytes for each in jax.tree.leaves(self._levels))

    def factorise(self, values: jax.Array, shift: float = 0.0) -> DeviceFactor | None:
        kernels, steps = self._kernels, []
        children, updates = values, zeros(self.length)
        device_shift, definite = jax.device_put((np.float64(shift), np.True_))
        for level in self._levels:
            cancellation.check()
            for batch in level:
                eliminate = kernels.eliminate[batch.unknowns.shape[1] // 3]
                updates, panel, definite = eliminate(
                    updates, children, batch, device_shift, definite
                )
                steps.append((panel, batch.unknowns))
            children, updates = updates, children
        # Reading the flag only once lets the host queue every kernel without waiting.
        return DeviceFactor(kernels, steps) if jax.device_get(definite) else None
