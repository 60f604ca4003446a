"""Material laws in the plane, by automatic differentiation of an energy.

`gradient` is the displacement gradient H = F − I, [2, 2, ...]; stresses are in MPa.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from symcell.simulation.materials.energies import ENERGIES
from symcell.simulation.materials.neo_hookean import NeoHookean

_THICKNESS_ITERATIONS = 12


class Law(Protocol):
    """What the element kernels need. A law is a static argument: each compiles its own."""

    def energy(self, gradient: Array, constants: Array) -> Array:
        """Ψ; not finite where J ≤ 0."""

    def stress(self, gradient: Array, constants: Array) -> Array:
        """The first Piola stress ∂Ψ/∂F, [2, 2, ...]."""

    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        """The thickness stretch, and the first Piola stress across the thickness."""


class Solid(NamedTuple):
    """A law and its constants."""

    law: Law
    constants: Array


def law(model: str, plane: str) -> Law:
    """The paper's energy in plane strain has closed forms; the rest are differentiated."""
    return NeoHookean() if (model, plane) == ("neo_hookean", "strain") else Derived(model, plane)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Derived:
    """Ψ as W(I, j) of the in-plane invariants I = F : F and j = det F.

    In plane stress the thickness at each point is the one that minimises Ψ.
    """

    model: str
    plane: str

    def energy(self, gradient: Array, constants: Array) -> Array:
        i, j = _invariants(gradient)
        return jnp.where(j > 0, self._reduced(i, j, constants), jnp.nan)

    def stress(self, gradient: Array, constants: Array) -> Array:
        by_i, by_j = self._slopes(*_invariants(gradient), constants)
        deformation, cofactor = deformation_and_cofactor(gradient)
        return 2 * by_i * deformation + by_j * cofactor

    def moduli(self, gradient: Array, constants: Array) -> Array:
        """W's derivatives by I, j, II, Ij and jj, [5, ...]."""
        i, j = _invariants(gradient)
        (by_i, by_j), change = jax.linearize(lambda i, j: self._slopes(i, j, constants), i, j)
        one, zero = jnp.ones_like(i), jnp.zeros_like(i)
        return jnp.stack([by_i, by_j, *change(one, zero), change(zero, one)[1]])

    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        i, j = _invariants(gradient)
        log = self._log_thickness(i, j, constants)
        return jnp.exp(log), self._thickness_slopes(i, j, log, constants)[0] * jnp.exp(-log)

    def _slopes(self, i: Array, j: Array, constants: Array) -> tuple[Array, Array]:
        return jax.grad(lambda i, j: self._reduced(i, j, constants).sum(), (0, 1))(i, j)

    def _reduced(self, i: Array, j: Array, constants: Array) -> Array:
        return self._full(i, j, self._log_thickness(i, j, constants), constants)

    def _full(self, i: Array, j: Array, log_thickness: Array, constants: Array) -> Array:
        t = jnp.exp(log_thickness)
        return ENERGIES[self.model](i + t**2, j**2 + i * t**2, j * t, constants)

    def _thickness_slopes(
        self, i: Array, j: Array, log: Array, constants: Array
    ) -> tuple[Array, Array]:
        slope = jax.grad(lambda log: self._full(i, j, log, constants).sum())
        return jax.jvp(slope, (log,), (jnp.ones_like(log),))

    def _log_thickness(self, i: Array, j: Array, constants: Array) -> Array:
        if self.plane == "strain":
            return jnp.zeros_like(i)
        held_i, held_j, held = jax.lax.stop_gradient((i, j, constants))

        def newton(state: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
            slope, curvature = self._thickness_slopes(held_i, held_j, state[1], held)
            step = jnp.clip(slope / jnp.abs(curvature), -0.5, 0.5)
            return state[0] + 1, state[1] - step, step

        def unsettled(state: tuple[int, Array, Array]) -> Array:
            return (state[0] < _THICKNESS_ITERATIONS) & (jnp.abs(state[2]) > 1e-8).any()

        # The start keeps the volume, which rubber nearly does.
        _, log, step = jax.lax.while_loop(
            unsettled, newton, (0, -jnp.log(held_j), jnp.ones_like(i))
        )
        # One more step, with only its slope live, carries the implicit derivative. Ψ is stationary
        # in the thickness, so that makes W right to third order.
        curvature = self._thickness_slopes(held_i, held_j, log, held)[1]
        log -= self._thickness_slopes(i, j, log, constants)[0] / curvature
        return log + jnp.where(jnp.abs(step) > 1e-6, jnp.nan, 0)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Linearised:
    """Another law at small strain."""

    exact: Law

    def energy(self, gradient: Array, constants: Array) -> Array:
        return (self.stress(gradient, constants) * gradient).sum((0, 1)) / 2

    def stress(self, gradient: Array, constants: Array) -> Array:
        moduli = jax.jacfwd(self.exact.stress)(jnp.zeros(gradient.shape[:2]), constants)
        return jnp.tensordot(moduli, gradient, 2)

    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        return self.exact.out_of_plane(gradient, constants)


def deformation_and_cofactor(gradient: Array) -> tuple[Array, Array]:
    """F, and j F⁻ᵀ."""
    (a, b), (c, d) = gradient
    return jnp.array([[1 + a, b], [c, 1 + d]]), jnp.array([[1 + d, -c], [-b, 1 + a]])


def _invariants(gradient: Array) -> tuple[Array, Array]:
    (a, b), (c, d) = gradient
    return (1 + a) ** 2 + b**2 + c**2 + (1 + d) ** 2, (1 + a) * (1 + d) - b * c
