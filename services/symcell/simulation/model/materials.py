"""Material laws in 3D and in the plane, by automatic differentiation of a strain energy.

`gradient` is the displacement gradient H = F − I, [dimension, dimension, ...], and stresses are in
MPa. The formulas are arranged around H, not F, so that they keep their digits at very small strain.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from symcell.numerics.arrays import Floats, add, cofactors, determinant
from symcell.numerics.compiling import traced_once
from symcell.numerics.energies import ENERGIES

_THICKNESS_ITERATIONS = 12
_SETTLED = 1e-5
"""A step of the log thickness this small leaves an error of its square, which the next squares."""
_CONCENTRATION = 5
"""Ligaments and notches may strain this many times as much as the part."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Law:
    """One of `ENERGIES` in 3D. A law is a static argument, so each compiles its own kernels."""

    model: str
    plane: str = ""  # "strain" or "stress" for a `PlaneLaw`

    def energy(self, gradient: Array, constants: Array) -> Array:
        """The strain energy density Ψ, which is not finite where J ≤ 0."""
        return ENERGIES[self.model](*_invariants(gradient)[-1], constants)

    @traced_once
    def stress(self, gradient: Array, constants: Array) -> Array:
        """The first Piola stress P = ∂Ψ/∂F. With F Fᵀ = m (I + D) for a traceless D,

        P Fᵀ = 2 Ψ₁ s D + 2 Ψ₂ s² (D − dev D²) + ∂Ψ/∂(ln J) I,    s = 1 + (Ī₁ − 3) / 3.
        """
        shape, second, invariants = _invariants(gradient)
        energy = ENERGIES[self.model]
        slopes = jax.grad(lambda at: energy(at[0], at[1], at[2], constants).sum())(invariants)
        s, identity = 1 + invariants[0] / 3, _identity(gradient)
        rest = shape - _product(shape, shape) + 2 / 3 * second * identity
        kirchhoff = 2 * s * (slopes[0] * shape + slopes[1] * s * rest) + slopes[2] * identity
        cofactor = jnp.array(cofactors(gradient + identity))
        return _product(kirchhoff, cofactor / (1 + _dilation(gradient)))


@jax.tree_util.register_static
class PlaneLaw(Law):
    """Ψ as W(s, v) of two in-plane invariants: s = F : F − 2 det F, and v = det F − 1.

    In plane stress the thickness at each point is the one that minimises Ψ.
    """

    def energy(self, gradient: Array, constants: Array) -> Array:
        s, v = _plane_invariants(gradient)
        return jnp.where(v > -1, self._reduced(s, v, constants), jnp.nan)

    @traced_once
    def stress(self, gradient: Array, constants: Array) -> Array:
        slopes = jax.grad(lambda s, v: self._reduced(s, v, constants).sum(), (0, 1))
        (by_s, by_v), ((a, b), (c, d)) = slopes(*_plane_invariants(gradient)), gradient
        distortion = jnp.array([[a - d, b + c], [b + c, d - a]])
        return 2 * by_s * distortion + by_v * jnp.array([[1 + d, -c], [-b, 1 + a]])

    def out_of_plane(self, gradient: Array, constants: Array) -> tuple[Array, Array]:
        """The thickness stretch, and the first Piola stress across the thickness."""
        plane = _shear_and_log_area(*_plane_invariants(gradient))
        log = self._log_thickness(*plane, constants)
        return jnp.exp(log), self._thickness_slopes(*plane, log, constants)[0] * jnp.exp(-log)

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
        frozen_shear, frozen_area, frozen = jax.lax.stop_gradient((shear, log_area, constants))

        def newton(state: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
            slope, curvature = self._thickness_slopes(frozen_shear, frozen_area, state[1], frozen)
            step = jnp.clip(slope / jnp.abs(curvature), -0.5, 0.5)
            return state[0] + 1, state[1] - step, step

        def unsettled(state: tuple[int, Array, Array]) -> Array:
            return (state[0] < _THICKNESS_ITERATIONS) & (jnp.abs(state[2]) > _SETTLED).any()

        linear = frozen_area * frozen[-1] / (frozen[-1] - 1)  # by Poisson's ratio
        _, log, step = jax.lax.while_loop(unsettled, newton, (0, linear, jnp.ones_like(shear)))
        # One more step, with only its slope live, carries the implicit derivative. Ψ is stationary
        # in the thickness, so that makes W right to third order.
        curvature = self._thickness_slopes(frozen_shear, frozen_area, log, frozen)[1]
        log -= self._thickness_slopes(shear, log_area, log, constants)[0] / curvature
        return log + jnp.where(jnp.abs(step) > _SETTLED, jnp.nan, 0)


class Solid(NamedTuple):
    """A law and its constants."""

    law: Law
    constants: Array

    def in_3d(self) -> "Solid":
        return Solid(Law(self.law.model), self.constants)


def unstable_stretch(strain: float, model: str, constants: Floats) -> float | None:
    """The uniaxial stretch nearest 1 at which the nominal stress at constant volume stops growing.

    It is None if a part at this strain is not likely to reach such a stretch.
    """

    def energy(stretch: Array) -> Array:
        i1, i2 = stretch**2 + 2 / stretch - 3, 2 * stretch + stretch**-2 - 3
        return ENERGIES[model](i1, i2, 0 * stretch, jnp.asarray(constants)).sum()

    logs = np.linspace(0, np.log1p(_CONCENTRATION * abs(strain)), 400)
    stretch = np.exp(np.outer([1, -1], logs))
    steps, sides = np.nonzero((np.diff(jax.grad(energy)(stretch)) * np.diff(stretch) < 0).T)
    return float(stretch[sides[0], steps[0]]) if steps.size else None


def _invariants(h: Array) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """D, and half its squared norm; and Ī₁ − 3, Ī₂ − 3 and ln J."""
    strain = h + h.swapaxes(0, 1) + _product(h, h.swapaxes(0, 1))  # F Fᵀ − I
    mean = _trace(strain) / 3
    shape = (strain - mean * _identity(h)) / (1 + mean)
    second = add(add(shape**2)) / 2
    log = jnp.log1p(determinant(shape) - second)  # of det(I + D)
    i1, i2 = 3 * jnp.expm1(-log / 3), (3 - second) * jnp.expm1(-2 * log / 3) - second
    return shape, second, (i1, i2, jnp.log1p(_dilation(h)))


@traced_once
def _dilation(h: Array) -> Array:
    """J − 1, in 3D."""
    return _trace(h) + (_trace(cofactors(h)) + determinant(h))


def _product(left: Array, right: Array) -> Array:
    return add([left[:, k, None] * right[None, k] for k in range(3)])


def _identity(like: Array) -> Array:
    return jnp.eye(3).reshape(3, 3, *[1] * (like.ndim - 2))


def _trace(matrix: Any) -> Array:
    return add([matrix[i][i] for i in range(3)])


def _plane_invariants(gradient: Array) -> tuple[Array, Array]:
    (a, b), (c, d) = gradient
    return (a - d) ** 2 + (b + c) ** 2, a + d + (a * d - b * c)


def _shear_and_log_area(s: Array, v: Array) -> tuple[Array, Array]:
    return s / (1 + v), jnp.log1p(v)
