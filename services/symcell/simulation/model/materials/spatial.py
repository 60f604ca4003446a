"""Material laws in three dimensions. `gradient` is H = F − I, [3, 3, ...]; stresses are in MPa.

The formulas are arranged around H, so that they keep their digits at very small strain.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from symcell.numerics.arrays import add, cofactors, determinant
from symcell.numerics.compiling import traced_once
from symcell.simulation.model.materials.energies import ENERGIES
from symcell.simulation.model.materials.neo_hookean import lame


@jax.tree_util.register_static
@dataclass(frozen=True)
class NeoHookean:
    """Ψ = μ/2 (tr FᵀF − 3 − 2 ln J) + λ/2 (ln J)²"""

    def energy(self, gradient: Array, constants: Array) -> Array:
        (mu, lam), higher = lame(constants), _higher_dilation(gradient)
        log_j = jnp.log1p(j := _trace(gradient) + higher)
        return mu * (add(add(gradient**2)) / 2 - higher + (j - log_j)) + lam / 2 * log_j**2

    @traced_once
    def stress(self, gradient: Array, constants: Array) -> Array:
        """P = (μ (F Fᵀ − I) + λ ln J I) F⁻ᵀ"""
        (mu, lam), j = lame(constants), _trace(gradient) + _higher_dilation(gradient)
        kirchhoff = mu * _left_strain(gradient) + lam * jnp.log1p(j) * _identity(gradient)
        return _piola(kirchhoff, gradient, j)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Derived:
    """Any of `ENERGIES`. With F Fᵀ = m (I + D) for a traceless D, its shape is D's alone."""

    model: str

    def energy(self, gradient: Array, constants: Array) -> Array:
        return ENERGIES[self.model](*_invariants(gradient)[-1], constants)

    @traced_once
    def stress(self, gradient: Array, constants: Array) -> Array:
        """P Fᵀ = 2 Ψ₁ s D + 2 Ψ₂ s² (D − dev D²) + ∂Ψ/∂(ln J) I, where s = 1 + (Ī₁ − 3) / 3."""
        shape, second, invariants = _invariants(gradient)
        energy = ENERGIES[self.model]
        slopes = jax.grad(lambda at: energy(at[0], at[1], at[2], constants).sum())(invariants)
        s, identity = 1 + invariants[0] / 3, _identity(gradient)
        rest = shape - _product(shape, shape) + 2 / 3 * second * identity
        kirchhoff = 2 * s * (slopes[0] * shape + slopes[1] * s * rest) + slopes[2] * identity
        return _piola(kirchhoff, gradient, jnp.expm1(invariants[2]))


def _invariants(gradient: Array) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """D, and half its squared norm; and Ī₁ − 3, Ī₂ − 3 and ln J."""
    strain = _left_strain(gradient)
    mean = _trace(strain) / 3
    shape = (strain - mean * _identity(gradient)) / (1 + mean)
    second = add(add(shape**2)) / 2
    log = jnp.log1p(determinant(shape) - second)  # of det(I + D)
    i1, i2 = 3 * jnp.expm1(-log / 3), (3 - second) * jnp.expm1(-2 * log / 3) - second
    log_j = jnp.log1p(_trace(gradient) + _higher_dilation(gradient))
    return shape, second, (i1, i2, log_j)


def _piola(kirchhoff: Array, gradient: Array, dilation: Array) -> Array:
    return _product(
        kirchhoff, jnp.array(cofactors(gradient + _identity(gradient))) / (1 + dilation)
    )


def _product(left: Array, right: Array) -> Array:
    return add([left[:, k, None] * right[None, k] for k in range(3)])


def _identity(like: Array) -> Array:
    return jnp.eye(3).reshape(3, 3, *[1] * (like.ndim - 2))


def _trace(matrix: Any) -> Array:
    return add([matrix[i][i] for i in range(3)])


@traced_once
def _higher_dilation(gradient: Array) -> Array:
    """J − 1 − tr H"""
    return _trace(cofactors(gradient)) + determinant(gradient)


def _left_strain(h: Array) -> Array:
    """F Fᵀ − I"""
    return h + h.swapaxes(0, 1) + add([h[:, None, k] * h[None, :, k] for k in range(3)])
