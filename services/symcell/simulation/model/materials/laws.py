"""Material laws in the plane, by automatic differentiation of an energy.

`gradient` is the displacement gradient H = F − I, [2, 2, ...]; stresses are in MPa.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from symcell.numerics.compiling import traced_once
from symcell.simulation.model.materials import spatial
from symcell.simulation.model.materials.energies import ENERGIES
from symcell.simulation.model.materials.neo_hookean import NeoHookean, dilation

_THICKNESS_ITERATIONS = 12
_SETTLED = 1e-5
"""A step of the log thickness that leaves about its square, and its fourth power after the next."""


class Law(Protocol):
    """What the element kernels need. A law is a static argument: each compiles its own."""

    def energy(self, gradient: Array, constants: Array) -> Array:
        """Ψ; not finite where J ≤ 0."""

    def stress(self, gradient: Array, constants: Array) -> Array:
        """The first Piola stress ∂Ψ/∂F, in the shape of the gradient."""


class PlaneLaw(Law, Protocol):
    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        """The thickness stretch, and the first Piola stress across the thickness."""


class Solid(NamedTuple):
    """A law and its constants."""

    law: Law
    constants: Array


def law(model: str, plane: str) -> Law:
    """The paper's energy has closed forms in plane strain, and with no `plane`, in 3D."""
    if not plane:
        return spatial.NeoHookean() if model == "neo_hookean" else spatial.Derived(model)
    return NeoHookean() if (model, plane) == ("neo_hookean", "strain") else Derived(model, plane)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Derived:
    """Ψ as W(s, v) of two in-plane invariants: s = F : F − 2 det F, and v = det F − 1.

    Both vanish at rest and come from H with no cancellation, so a small strain keeps its digits.
    In plane stress the thickness at each point is the one that minimises Ψ.
    """

    model: str
    plane: str

    def energy(self, gradient: Array, constants: Array) -> Array:
        s, v = _invariants(gradient)
        return jnp.where(v > -1, self._reduced(s, v, constants), jnp.nan)

    @traced_once
    def stress(self, gradient: Array, constants: Array) -> Array:
        by_s, by_v = self._slopes(*_invariants(gradient), constants)
        return 2 * by_s * distortion(gradient) + by_v * deformation_and_cofactor(gradient)[1]

    def moduli(self, gradient: Array, constants: Array) -> Array:
        """W's derivatives by s, v, ss, sv and vv, [5, ...]."""
        s, v = _invariants(gradient)
        (by_s, by_v), change = jax.linearize(lambda s, v: self._slopes(s, v, constants), s, v)
        one, zero = jnp.ones_like(s), jnp.zeros_like(s)
        return jnp.stack([by_s, by_v, *change(one, zero), change(zero, one)[1]])

    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        plane = _shear_and_log_area(*_invariants(gradient))
        log = self._log_thickness(*plane, constants)
        return jnp.exp(log), self._thickness_slopes(*plane, log, constants)[0] * jnp.exp(-log)

    def _slopes(self, s: Array, v: Array, constants: Array) -> tuple[Array, Array]:
        return jax.grad(lambda s, v: self._reduced(s, v, constants).sum(), (0, 1))(s, v)

    def _reduced(self, s: Array, v: Array, constants: Array) -> Array:
        plane = _shear_and_log_area(s, v)
        return self._full(*plane, self._log_thickness(*plane, constants), constants)

    @traced_once
    def _full(self, shear: Array, log_area: Array, log_thickness: Array, constants: Array) -> Array:
        """With x = det F / J^(2/3):  Ī₁ = (shear + 2) x + 1/x²,  Ī₂ = (shear + 2) / x + x²."""
        excess = jnp.expm1((log_area - 2 * log_thickness) / 3)
        x = 1 + excess
        inverse = 1 / x
        i1 = shear * x + (excess * inverse) ** 2 * (2 * x + 1)
        i2 = (shear + excess**2 * (x + 2)) * inverse
        return ENERGIES[self.model](i1, i2, log_area + log_thickness, constants)

    @traced_once
    def _thickness_slopes(
        self, shear: Array, log_area: Array, log: Array, constants: Array
    ) -> tuple[Array, Array]:
        slope = jax.grad(lambda log: self._full(shear, log_area, log, constants).sum())
        return jax.jvp(slope, (log,), (jnp.ones_like(log),))

    @traced_once
    def _log_thickness(self, shear: Array, log_area: Array, constants: Array) -> Array:
        if self.plane == "strain":
            return jnp.zeros_like(shear)
        held_shear, held_area, held = jax.lax.stop_gradient((shear, log_area, constants))

        def newton(state: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
            slope, curvature = self._thickness_slopes(held_shear, held_area, state[1], held)
            step = jnp.clip(slope / jnp.abs(curvature), -0.5, 0.5)
            return state[0] + 1, state[1] - step, step

        def unsettled(state: tuple[int, Array, Array]) -> Array:
            return (state[0] < _THICKNESS_ITERATIONS) & (jnp.abs(state[2]) > _SETTLED).any()

        linear = held_area * held[-1] / (held[-1] - 1)  # by Poisson's ratio
        _, log, step = jax.lax.while_loop(unsettled, newton, (0, linear, jnp.ones_like(shear)))
        # One more step, with only its slope live, carries the implicit derivative. Ψ is stationary
        # in the thickness, so that makes W right to third order.
        curvature = self._thickness_slopes(held_shear, held_area, log, held)[1]
        log -= self._thickness_slopes(shear, log_area, log, constants)[0] / curvature
        return log + jnp.where(jnp.abs(step) > _SETTLED, jnp.nan, 0)


def deformation_and_cofactor(gradient: Array) -> tuple[Array, Array]:
    """F, and j F⁻ᵀ."""
    (a, b), (c, d) = gradient
    return jnp.array([[1 + a, b], [c, 1 + d]]), jnp.array([[1 + d, -c], [-b, 1 + a]])


def distortion(gradient: Array) -> Array:
    """F − j F⁻ᵀ, which is ½ ∂s/∂F."""
    (a, b), (c, d) = gradient
    return jnp.array([[a - d, b + c], [b + c, d - a]])


def _invariants(gradient: Array) -> tuple[Array, Array]:
    (a, b), (c, d) = gradient
    return (a - d) ** 2 + (b + c) ** 2, dilation(gradient)


def _shear_and_log_area(s: Array, v: Array) -> tuple[Array, Array]:
    return s / (1 + v), jnp.log1p(v)
