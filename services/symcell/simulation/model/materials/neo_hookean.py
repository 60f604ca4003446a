"""The paper's neo-Hookean solid in plane strain, in closed form.

    Ψ(F) = μ/2 (tr FᵀF − 2 − 2 ln J) + λ/2 (ln J)²,    F = I + H,    J = det F

`gradient` is H, [2, 2, ...], and `constants` is (E in MPa, ν). The formulas are arranged around H,
not F, so that they keep their digits at very small strain.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


def lame(constants: Any) -> tuple[Any, Any]:
    """μ and λ, in MPa."""
    young, poisson = constants
    return young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))


def dilation(gradient: jax.Array) -> jax.Array:
    """J − 1."""
    (a, b), (c, d) = gradient
    return a + d + (a * d - b * c)


@jax.tree_util.register_static
@dataclass(frozen=True)
class NeoHookean:
    """A `laws.Law`."""

    def energy(self, gradient: jax.Array, constants: jax.Array) -> jax.Array:
        mu, lam = lame(constants)
        (a, b), (c, d) = gradient
        j = dilation(gradient)
        log_j = jnp.log1p(j)
        return mu / 2 * ((a - d) ** 2 + (b + c) ** 2) + mu * (j - log_j) + lam / 2 * log_j**2

    def stress(self, gradient: jax.Array, constants: jax.Array) -> jax.Array:
        """P = μ (F − F⁻ᵀ) + λ ln J F⁻ᵀ"""
        mu, lam = lame(constants)
        (a, b), (c, d) = gradient
        j = dilation(gradient)
        pressure = (mu * j + lam * jnp.log1p(j)) / (1 + j)
        normal, shear = mu * (a - d), mu * (b + c)
        return jnp.array(
            [
                [normal + pressure * (1 + d), shear - pressure * c],
                [shear - pressure * b, pressure * (1 + a) - normal],
            ]
        )

    def out_of_plane(
        self, gradient: jax.Array, constants: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        j = dilation(gradient)
        return jnp.ones_like(j), lame(constants)[1] * jnp.log1p(j)
