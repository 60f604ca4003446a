"""`kernels.tangent` in closed form, for the plane laws. The tests hold the two equal.

An entry K[ai, bk] couples component i of node a with component k of node b. Each helper takes
vectors at the nodes, [nodes, 2, ...], and gives one kind of product for the whole lower triangle.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from symcell.numerics.arrays import add
from symcell.numerics.compiling import jit
from symcell.simulation.model.materials.laws import (
    Derived,
    Solid,
    deformation_and_cofactor,
    distortion,
)
from symcell.simulation.model.materials.neo_hookean import NeoHookean, dilation, lame
from symcell.simulation.terms.kernels import Geometry, Nodal, gradient, transform


@jit
def neo_hookean(at: Geometry, solid: Solid, displacement: Nodal, stressed: bool) -> Array:
    """K[ai, bk] = ∫ μ δᵢₖ ∇Nₐ·∇N_b + λ gₐᵢ g_bk + (μ − λ ln J) gₐₖ g_bi,    gₐ = F⁻ᵀ ∇Nₐ"""
    (mu, lam), h = lame(solid.constants), gradient(displacement, at.gradients)
    g, log_j = _pushed(h, at), jnp.log1p(dilation(h))
    entries = (
        mu * _inner(jnp.where(stressed, at.gradients, g))
        + _outer(g, g, lam)
        + _swapped(g, mu - stressed * lam * log_j)
    )
    return add((entries * at.weights).swapaxes(0, 1))


def derived(at: Geometry, solid: Solid, displacement: Nodal, stressed: bool) -> Array:
    """The chain rule through the energy W(s, v) of the in-plane invariants."""
    return _chain_rule(*_derivatives(at, solid, displacement, stressed))


TUNED: dict[type, Callable[..., Array]] = {NeoHookean: neo_hookean, Derived: derived}


@jit
def _derivatives(at: Geometry, solid: Solid, values: Nodal, stressed: bool) -> tuple[Array, ...]:
    """W's derivatives by the invariants; ∇N; and ∂s/∂uₐᵢ and ∂v/∂uₐᵢ."""
    assert isinstance(solid.law, Derived)
    h = gradient(values, at.gradients)
    slopes, h = jnp.where(stressed, at.gradients, _pushed(h, at)), h * stressed
    cofactor = deformation_and_cofactor(h)[1]
    moduli = solid.law.moduli(h, solid.constants) * at.weights
    return moduli, slopes, 2 * transform(distortion(h), slopes), transform(cofactor, slopes)


@jit
def _chain_rule(moduli: Array, slopes: Array, of_s: Array, of_v: Array) -> Array:
    by_s, by_v, by_ss, by_sv, by_vv = moduli
    (a, i), (b, k) = _entries(slopes)
    cross = slopes[a, 0] * slopes[b, 1] - slopes[a, 1] * slopes[b, 0]
    entries = (
        2 * by_s * _inner(slopes)  # from the second derivative of F : F
        + (by_v - 2 * by_s) * cross * (k - i)[:, None, None]  # and of det F
        + of_s[a, i] * (by_ss * of_s[b, k] + by_sv * of_v[b, k])
        + of_v[a, i] * (by_sv * of_s[b, k] + by_vv * of_v[b, k])
    )
    return add(entries.swapaxes(0, 1))


def _pushed(h: Array, at: Geometry) -> Array:
    return transform(deformation_and_cofactor(h)[1] / (1 + dilation(h)), at.gradients)


def _entries(vectors: Array) -> list[tuple[np.ndarray, np.ndarray]]:
    """(a, i) and (b, k) of each entry."""
    return [np.divmod(index, 2) for index in np.tril_indices(2 * len(vectors))]


def _inner(p: Array) -> Array:
    """δᵢₖ pₐ·p_b"""
    (a, i), (b, k) = _entries(p)
    return (p[a, 0] * p[b, 0] + p[a, 1] * p[b, 1]) * (i == k)[:, None, None]


def _outer(p: Array, q: Array, scale: Array) -> Array:
    """scale pₐᵢ q_bk"""
    (a, i), (b, k) = _entries(p)
    return scale * p[a, i] * q[b, k]


def _swapped(p: Array, scale: Array) -> Array:
    """scale pₐₖ p_bi"""
    (a, i), (b, k) = _entries(p)
    return scale * p[a, k] * p[b, i]
