"""`HostDescent` with its vectors on the device: two launches and one wait a step.

Each shortening of a step adds one of each. Vectors are padded, so a remesh compiles nothing.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from symcell.numerics.arrays import Floats, add
from symcell.simulation.analyses.path import line_search
from symcell.simulation.analyses.path.body import Body, Compliance, Evaluation
from symcell.simulation.analyses.path.descent import MEMORY
from symcell.simulation.linear.device import DeviceFactor
from symcell.simulation.linear.front_kernels import Panels, substitute
from symcell.simulation.linear.front_plan import OUT_OF_BOUNDS
from symcell.simulation.terms.interface import Resident, ResidentTerm


class _Fixed(NamedTuple):
    """The arrays on the device that do not change during a descent."""

    terms: Sequence[Resident]
    numbers: Array  # as `Supports.numbers`, with OUT_OF_BOUNDS for a fixed component
    free: Array  # the loading's modes, over the body's size
    relaxed: Array  # as `Compliance.modes`
    panels: Panels


class _Point(NamedTuple):
    displacement: Array
    forces: Array
    pairs: Array  # the number of steps that the L-BFGS memory holds


def stays_on_device(body: Body, factor: Compliance) -> bool:
    resident = all(isinstance(term, ResidentTerm) for term in body.terms)
    return isinstance(factor.factor, DeviceFactor) and resident


class DeviceDescent:
    def __init__(self, body: Body, state: Evaluation, factor: Compliance) -> None:
        assert isinstance(factor.factor, DeviceFactor)
        panels, numbers = factor.factor.panels, body.supports.numbers.ravel()
        length = panels.length // 4 * max(5, -(-4 * body.dofs // panels.length))

        def padded(values: Floats, filling: int = 0) -> Any:
            widths = [(0, 0)] * (values.ndim - 1) + [(0, length - body.dofs)]
            return np.pad(values, widths, constant_values=filling)

        terms = [term.resident(length) for term in body.terms if isinstance(term, ResidentTerm)]
        places = np.where(numbers < 0, OUT_OF_BOUNDS, numbers)
        places = padded(places, OUT_OF_BOUNDS).astype(np.int32)
        modes = padded(body.loading.modes / body.loading.size), padded(factor.modes)
        start = _Point(
            padded(state.displacement), padded(state.forces), jax.device_put(np.int32(0))
        )
        fixed = _Fixed(terms, places, *modes, panels)
        self._fixed, self._point, self._whole = jax.device_put((fixed, start, np.float64(1)))
        self._body, self._energy, self._memory = body, state.energy, no_memory(length)
        self._known: Evaluation | None = state
        self.imbalance = body.imbalance(state.forces)

    @property
    def state(self) -> Evaluation:
        if self._known is None:
            u, forces = (one[: self._body.dofs] for one in jax.device_get(self._point[:2]))
            self._known = Evaluation(u, self._energy, forces)
        return self._known

    def advance(self) -> bool:
        self._body.work.back_substitutions += 1
        heading = direction(self._fixed, self._point, self._memory)
        trials: list[tuple[_Point, float, float]] = []

        def try_length(length: float) -> line_search.Trial:
            share = self._whole if length == 1 else jax.device_put(np.float64(length))
            moved, self._memory, found = move(
                self._fixed, self._point, self._memory, heading, share
            )
            *values, imbalance = jax.device_get(found).tolist()
            trials[:] = [(moved, values[0], imbalance)]
            return line_search.Trial(*values)

        if found := line_search.backtrack(self._body, self._energy, try_length, 1.0):
            (self._point, self._energy, self.imbalance), self._known = trials[0], None
        return found


@partial(jax.jit, static_argnums=0)
def no_memory(length: int) -> Array:
    """An empty L-BFGS memory, with a place for each step and the change of force over it."""
    return jnp.zeros((MEMORY, 2, length))


def _restrict(fixed: _Fixed, forces: Array) -> Array:
    return jnp.zeros(fixed.panels.length).at[fixed.numbers].add(forces, mode="drop")


@jax.jit
def direction(fixed: _Fixed, at: _Point, memory: Array) -> Array:
    def back(done: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        (force, shares), (step, change) = carried, memory[index := at.pairs - 1 - done]
        share = step @ force / (step @ change)
        return force - share * change, shares.at[index].set(share)

    def forth(index: Array, found: Array) -> Array:
        step, change = memory[index]
        return found + (shares[index] - change @ found / (step @ change)) * step

    force, shares = lax.fori_loop(0, at.pairs, back, (-at.forces, jnp.zeros(MEMORY)))
    solved = substitute(fixed.panels, _restrict(fixed, force))
    nodal = solved.at[fixed.numbers].get(mode="fill", fill_value=0)
    return lax.fori_loop(0, at.pairs, forth, nodal + fixed.relaxed @ force @ fixed.relaxed)


@partial(jax.jit, donate_argnums=2)
def move(
    fixed: _Fixed, at: _Point, memory: Array, heading: Array, length: Array
) -> tuple[_Point, Array, Array]:
    """Try a step. Return the new point, the updated memory, and the `Trial` with the imbalance."""
    displacement = at.displacement + length * heading
    energy, forces = map(add, zip(*(term(displacement) for term in fixed.terms), strict=True))
    pair = jnp.stack([length * heading, forces - at.forces])
    free = jnp.linalg.norm(jnp.append(_restrict(fixed, forces), fixed.free @ forces))
    imbalance = free / jnp.maximum(jnp.linalg.norm(forces), 1e-300)
    found = jnp.stack([energy, at.forces @ heading, forces @ heading, imbalance])
    moved = _Point(displacement, forces, at.pairs + (pair[0] @ pair[1] > 0))
    return moved, memory.at[at.pairs].set(pair), found
