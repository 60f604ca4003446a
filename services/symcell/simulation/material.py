"""The neo-Hookean solid in plane strain.

    Ψ(F) = μ/2 (tr FᵀF − 2 − 2 ln J) + λ/2 (ln J)²,    F = I + H,    J = det F

`gradient` is the displacement gradient H, [2, 2, ...], and `constants` is (E in MPa, ν). The
formulas are arranged around H, not F, so that they keep their digits at very small strain.
"""

import jax
import jax.numpy as jnp


def lame(constants: jax.Array) -> tuple[jax.Array, jax.Array]:
    """μ and λ, in MPa."""
    young, poisson = constants
    return young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))


def dilation(gradient: jax.Array) -> jax.Array:
    """J − 1."""
    (a, b), (c, d) = gradient
    return a + d + (a * d - b * c)


def inverse_transpose(gradient: jax.Array) -> jax.Array:
    """F⁻ᵀ."""
    (a, b), (c, d) = gradient
    return jnp.array([[1 + d, -c], [-b, 1 + a]]) / (1 + dilation(gradient))


def energy(gradient: jax.Array, constants: jax.Array) -> jax.Array:
    """Ψ in MPa; not finite where J ≤ 0."""
    mu, lam = lame(constants)
    (a, b), (c, d) = gradient
    j = dilation(gradient)
    log_j = jnp.log1p(j)
    return mu / 2 * ((a - d) ** 2 + (b + c) ** 2) + mu * (j - log_j) + lam / 2 * log_j**2


def stress(gradient: jax.Array, constants: jax.Array) -> jax.Array:
    """The first Piola stress P = μ (F − F⁻ᵀ) + λ ln J F⁻ᵀ, [2, 2, ...], in MPa."""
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


def cauchy_stress(gradient: jax.Array, constants: jax.Array) -> jax.Array:
    """σ = (μ (FFᵀ − I) + λ ln J I) / J as xx, yy, zz, xy, [4, ...], in MPa."""
    mu, lam = lame(constants)
    (a, b), (c, d) = gradient
    j = dilation(gradient)
    zz = lam * jnp.log1p(j)
    xx, yy = mu * (a * (2 + a) + b * b) + zz, mu * (d * (2 + d) + c * c) + zz
    return jnp.array([xx, yy, zz, mu * ((1 + a) * c + b * (1 + d))]) / (1 + j)


def largest_stretch(gradient: jax.Array) -> jax.Array:
    """The larger singular value of F."""
    (a, b), (c, d) = gradient
    tiny = 1e-300  # keeps the derivative finite where the two stretches are equal
    return (
        jnp.sqrt((2 + a + d) ** 2 + (b - c) ** 2) + jnp.sqrt((a - d) ** 2 + (b + c) ** 2 + tiny)
    ) / 2
