"""Strain energies, in MPa, of the invariants I₁ = tr C, I₂ and J = det F.

To add one: write its function here, and list its constants in `specs.MODEL_KEYS` and `Material`.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from symcell.simulation.materials.neo_hookean import lame

Energy = Callable[[Array, Array, Array, Array], Array]


def neo_hookean(i1: Array, i2: Array, j: Array, constants: Array) -> Array:
    mu, lam = lame(constants)
    return mu / 2 * (i1 - 3) - mu * jnp.log(j) + lam / 2 * jnp.log(j) ** 2


def mooney_rivlin(i1: Array, i2: Array, j: Array, constants: Array) -> Array:
    c10, c01, poisson = constants
    shape = c10 * (i1 * j ** (-2 / 3) - 3) + c01 * (i2 * j ** (-4 / 3) - 3)
    return shape + _volumetric(j, 2 * (c10 + c01), poisson)


def yeoh(i1: Array, i2: Array, j: Array, constants: Array) -> Array:
    c10, c20, c30, poisson = constants
    excess = i1 * j ** (-2 / 3) - 3
    return excess * (c10 + excess * (c20 + excess * c30)) + _volumetric(j, 2 * c10, poisson)


def _volumetric(j: Array, shear_modulus: Array, poisson: Array) -> Array:
    """K/2 (J − 1)², with the bulk modulus that gives this Poisson's ratio at small strain."""
    return shear_modulus * (1 + poisson) / (3 * (1 - 2 * poisson)) * (j - 1) ** 2


ENERGIES: dict[str, Energy] = {f.__name__: f for f in (neo_hookean, mooney_rivlin, yeoh)}
