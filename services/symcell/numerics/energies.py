"""Strain energies, in MPa, of three invariants that vanish at rest: Ī₁ − 3, Ī₂ − 3 and ln J.

Ī₁ and Ī₂ belong to J^(−2/3) C, the change of shape alone. To add an energy, write its function
here, and list its constants in `specs.MODEL_KEYS` and `Material`, with Poisson's ratio last. Let
each term be free of stress at rest: terms that cancel there would lose a small strain's digits.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from symcell.numerics import compiling  # noqa: F401 (sets JAX to float64)

Energy = Callable[[Array, Array, Array, Array], Array]


def neo_hookean(i1: Array, i2: Array, log_j: Array, constants: Array) -> Array:
    """μ/2 (tr C − 3) − μ ln J + λ/2 (ln J)²"""
    (mu, lam), swelling = lame(constants), 2 / 3 * log_j
    return mu / 2 * (i1 * (1 + jnp.expm1(swelling)) + 3 * _exp_tail(swelling)) + lam / 2 * log_j**2


def mooney_rivlin(i1: Array, i2: Array, log_j: Array, constants: Array) -> Array:
    c10, c01, poisson = constants
    return c10 * i1 + c01 * i2 + _volumetric(log_j, 2 * (c10 + c01), poisson)


def yeoh(i1: Array, i2: Array, log_j: Array, constants: Array) -> Array:
    c10, c20, c30, poisson = constants
    return i1 * (c10 + i1 * (c20 + i1 * c30)) + _volumetric(log_j, 2 * c10, poisson)


def lame(constants: Any) -> tuple[Any, Any]:
    """μ and λ, in MPa, from Young's modulus in MPa and Poisson's ratio."""
    young, poisson = constants
    return young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))


def half_bulk_modulus(shear_modulus: Any, poisson: Any) -> Any:
    """K/2, for this Poisson's ratio at small strain."""
    return shear_modulus * (1 + poisson) / (3 * (1 - 2 * poisson))


def _volumetric(log_j: Array, shear_modulus: Array, poisson: Array) -> Array:
    """K/2 (J − 1)²"""
    return half_bulk_modulus(shear_modulus, poisson) * jnp.expm1(log_j) ** 2


@jax.custom_jvp
def _exp_tail(x: Array) -> Array:
    """eˣ − 1 − x, with a derivative that keeps its digits at small x."""
    return jnp.expm1(x) - x


_exp_tail.defjvps(lambda change, _, x: jnp.expm1(x) * change)

ENERGIES: dict[str, Energy] = {f.__name__: f for f in (neo_hookean, mooney_rivlin, yeoh)}
