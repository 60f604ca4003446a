"""Six-node element kernels with the three-point rule, for one chunk of elements.

Elements lie on the last axis. Nodal values are [12, CHUNK], with row 2a + i for component i of
node a. Sums over nodes and quadrature points are written out, which XLA vectorises far better
than reductions over short axes.
"""

from inspect import unwrap
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from symcell.serving.jax_runtime import jit
from symcell.simulation import material
from symcell.simulation.linear import ENTRY_COLUMNS, ENTRY_ROWS
from symcell.v1 import triangles

QUADRATURE = np.array([[1, 1], [4, 1], [1, 4]]) / 6
_PARENT = triangles.shape_gradients(QUADRATURE).transpose(1, 2, 0)[..., None]


class Geometry(NamedTuple):
    """The undeformed elements, at their quadrature points."""

    gradients: jax.Array
    """dN/dX, [6, 2, 3, CHUNK], per mm."""
    weights: jax.Array
    """[3, CHUNK], in mm²; 0 for padding."""


def _add(terms: jax.Array | list[jax.Array]) -> jax.Array:
    return sum(terms[1:], terms[0])


def _gradient(values: jax.Array, gradients: jax.Array | np.ndarray) -> jax.Array:
    """Σₐ valueₐᵢ ∂Nₐ/∂Xⱼ, [2, 2, 3, CHUNK]."""
    nodal = values.reshape(6, 2, 1, 1, -1)
    return sum((nodal[a] * gradients[a][None] for a in range(1, 6)), nodal[0] * gradients[0][None])


@jit
def geometry(points: jax.Array, real: jax.Array) -> Geometry:
    """`real` is [CHUNK]: 1 for an element, 0 for padding."""
    (xr, xs), (yr, ys) = _gradient(points, _PARENT)
    jacobian = xr * ys - xs * yr
    by_r, by_s = _PARENT[:, 0], _PARENT[:, 1]
    gradients = jnp.stack([by_r * ys[None] - by_s * yr[None], by_s * xr[None] - by_r * xs[None]], 1)
    return Geometry(gradients / jacobian[None, None], jacobian * real[None] / 6)


@jit
def forces(displacement: jax.Array, at: Geometry, constants: jax.Array) -> jax.Array:
    """Rows 0 to 11 are the internal forces ∫ P ∇N, in N/mm; row 12 is the energy ∫ Ψ, in N."""
    gradient = _gradient(displacement, at.gradients)
    stress = material.stress(gradient, constants) * at.weights[None, None]
    energy = _add(material.energy(gradient, constants) * at.weights)
    return jnp.concatenate([unwrap(_nodal)(stress, at), energy[None]])


@jit
def tangent(
    displacement: jax.Array, at: Geometry, constants: jax.Array, stressed: bool
) -> jax.Array:
    """The element matrices' lower triangles, [78, CHUNK], in MPa. With gₐ = F⁻ᵀ ∇Nₐ,

    K[ai, bk] = ∫ μ δᵢₖ ∇Nₐ·∇N_b + λ gₐᵢ g_bk + (μ − λ ln J) gₐₖ g_bi

    Not `stressed`, it is the stiffness of an unstressed body of the deformed shape.
    """
    mu, lam = material.lame(constants)
    gradient = _gradient(displacement, at.gradients)
    inverse = material.inverse_transpose(gradient)
    plain = at.gradients
    pushed = _add([inverse[None, :, j] * plain[:, None, j] for j in range(2)])
    plain = jnp.where(stressed, plain, pushed)
    geometric = mu - stressed * lam * jnp.log1p(material.dilation(gradient))
    (a, i), (b, k) = np.divmod(ENTRY_ROWS, 2), np.divmod(ENTRY_COLUMNS, 2)
    same = (i == k)[:, None, None]
    entries = (
        mu * same * (plain[a, 0] * plain[b, 0] + plain[a, 1] * plain[b, 1])
        + lam * pushed[a, i] * pushed[b, k]
        + geometric[None] * pushed[a, k] * pushed[b, i]
    ) * at.weights[None]
    return entries[:, 0] + entries[:, 1] + entries[:, 2]


@jit
def force_change(
    displacement: jax.Array, at: Geometry, constants: jax.Array, direction: jax.Array
) -> jax.Array:
    """K · direction, [12, CHUNK], without forming K."""
    return jax.jvp(lambda u: unwrap(forces)(u, at, constants)[:12], (displacement,), (direction,))[
        1
    ]


@jit
def stretch(displacement: jax.Array, at: Geometry, limit: jax.Array) -> jax.Array:
    """Each element's largest stretch, and its ∫ max(0, stretch − limit)², [2, CHUNK]."""
    stretches = material.largest_stretch(_gradient(displacement, at.gradients))
    excess = _add(jnp.maximum(stretches - limit, 0) ** 2 * at.weights)
    return jnp.stack([jnp.where(at.weights > 0, stretches, 0).max(0), excess])


@jit
def stretch_vjp(
    displacement: jax.Array,
    points: jax.Array,
    real: jax.Array,
    limit: jax.Array,
    cotangent: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The gradient of cotangent · `stretch` with respect to the displacement and the points."""
    _, pull = jax.vjp(
        lambda u, x: unwrap(stretch)(u, unwrap(geometry)(x, real), limit), displacement, points
    )
    return pull(cotangent)


def forces_vjp(
    displacement: jax.Array, at: Geometry, constants: jax.Array, virtual: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The gradient of the virtual work w = ∫ P(H) : V, with V = ∇virtual.

    Moving the nodes by δX changes H by −H ∇δX, V by −V ∇δX and the area by div δX, so that
    ∂w/∂X = ∫ (P:V I − Hᵀ (∂P/∂H : V) − Vᵀ P) ∇N. Returns that, and ∂w/∂constants.
    """
    # Apart, because XLA would fuse them and compute each gradient dozens of times.
    gradients = _both_gradients(displacement, virtual, at)
    momentum, by_constants = _momentum(*gradients, at.weights, constants)
    return _nodal(momentum, at), by_constants


@jit
def _both_gradients(first: jax.Array, second: jax.Array, at: Geometry) -> list[jax.Array]:
    return [_gradient(values, at.gradients) for values in (first, second)]


@jit
def _momentum(
    gradient: jax.Array, change: jax.Array, weights: jax.Array, constants: jax.Array
) -> tuple[jax.Array, jax.Array]:
    def stress_at(gradient: jax.Array, constants: jax.Array = constants) -> jax.Array:
        return material.stress(gradient, constants)

    weighted = change * weights[None, None]
    stress, stiff = jax.jvp(stress_at, (gradient,), (weighted,))
    work = _add(_add(stress * weighted))
    pulled = gradient[:, :, None] * stiff[:, None] + weighted[:, :, None] * stress[:, None]
    by_constants = jax.grad(lambda c: (stress_at(gradient, c) * weighted).sum())(constants)
    return jnp.eye(2)[:, :, None, None] * work[None, None] - _add(pulled), by_constants


@jit
def _nodal(stress: jax.Array, at: Geometry) -> jax.Array:
    """Σ stress ∇N over the quadrature points, [12, CHUNK]; `stress` includes the weights."""
    terms = [stress[None, :, j, q] * at.gradients[:, None, j, q] for j, q in np.ndindex(2, 3)]
    return _add(terms).reshape(12, -1)


@jit
def cauchy_stress(displacement: jax.Array, at: Geometry, constants: jax.Array) -> jax.Array:
    """σ at the quadrature points, [4, 3, CHUNK], in MPa."""
    return material.cauchy_stress(_gradient(displacement, at.gradients), constants)
