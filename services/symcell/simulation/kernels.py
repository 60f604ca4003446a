"""Six-node element kernels with the three-point rule, for one chunk of elements.

Elements lie on the last axis. Nodal values are [12, CHUNK], with row 2a + i for component i of
node a. Sums over nodes and quadrature points are written out, which XLA vectorises far better
than reductions over short axes. Where a kernel is several compiled parts, XLA would otherwise fuse
them, and compute the early ones dozens of times.
"""

from inspect import unwrap
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from symcell.serving.jax_runtime import jit
from symcell.simulation.laws import Derived, Solid, deformation_and_cofactor
from symcell.simulation.linear import ENTRY_COLUMNS, ENTRY_ROWS
from symcell.simulation.neo_hookean import NeoHookean, dilation, lame
from symcell.v1 import triangles
from symcell.v1.arrays import Floats

Array = jax.Array
Nodal = Array | Floats

QUADRATURE = np.array([[1, 1], [4, 1], [1, 4]]) / 6
_PARENT = triangles.shape_gradients(QUADRATURE).transpose(1, 2, 0)[..., None]
(_A, _I), (_B, _K) = np.divmod(ENTRY_ROWS, 2), np.divmod(ENTRY_COLUMNS, 2)
_ENTRY = np.zeros((12, 12), int)
_ENTRY[ENTRY_ROWS, ENTRY_COLUMNS] = _ENTRY[ENTRY_COLUMNS, ENTRY_ROWS] = np.arange(len(ENTRY_ROWS))


class Geometry(NamedTuple):
    """The undeformed elements, at their quadrature points."""

    gradients: Array
    """dN/dX, [6, 2, 3, CHUNK], per mm."""
    weights: Array
    """[3, CHUNK], in mm²; 0 for padding."""


@jit
def geometry(points: Nodal, real: Nodal) -> Geometry:
    """`real` is [CHUNK]: 1 for an element, 0 for padding."""
    (xr, xs), (yr, ys) = _gradient(points, _PARENT)
    jacobian = xr * ys - xs * yr
    by_r, by_s = _PARENT[:, 0], _PARENT[:, 1]
    gradients = jnp.stack([ys * by_r - yr * by_s, xr * by_s - xs * by_r], 1)
    return Geometry(gradients / jacobian, jacobian * real / 6)


@jit
def forces(displacement: Nodal, at: Geometry, solid: Solid) -> Array:
    """Rows 0 to 11 are the internal forces ∫ P ∇N, in N/mm; row 12 is the energy ∫ Ψ, in N."""
    gradient = _gradient(displacement, at.gradients)
    stress = solid.law.stress(gradient, solid.constants) * at.weights
    energy = _add(solid.law.energy(gradient, solid.constants) * at.weights)
    return jnp.concatenate([unwrap(_nodal)(stress, at), energy[None]])


def tangent(displacement: Nodal, at: Geometry, solid: Solid, stressed: bool) -> Array:
    """The element matrices' lower triangles, [78, CHUNK], in MPa.

    Not `stressed`, it is the stiffness of an unstressed body of the deformed shape.
    """
    if isinstance(solid.law, NeoHookean):
        return _neo_hookean_tangent(displacement, at, solid.constants, stressed)
    return _derived_tangent(*_derived_parts(displacement, at, solid, stressed))


@jit
def _neo_hookean_tangent(
    displacement: Nodal, at: Geometry, constants: Array, stressed: bool
) -> Array:
    """K[ai, bk] = ∫ μ δᵢₖ ∇Nₐ·∇N_b + λ gₐᵢ g_bk + (μ − λ ln J) gₐₖ g_bi,    gₐ = F⁻ᵀ ∇Nₐ"""
    mu, lam = lame(constants)
    gradient = _gradient(displacement, at.gradients)
    j = dilation(gradient)
    pushed = _apply(deformation_and_cofactor(gradient)[1] / (1 + j), at.gradients)
    entries = (
        mu * _laplace(jnp.where(stressed, at.gradients, pushed))
        + lam * pushed[_A, _I] * pushed[_B, _K]
        + (mu - stressed * lam * jnp.log1p(j)) * pushed[_A, _K] * pushed[_B, _I]
    ) * at.weights
    return entries[:, 0] + entries[:, 1] + entries[:, 2]


@jit
def _derived_parts(
    displacement: Nodal, at: Geometry, solid: Solid, stressed: bool
) -> tuple[Array, ...]:
    assert isinstance(solid.law, Derived)
    gradient = _gradient(displacement, at.gradients)
    pushed = _apply(deformation_and_cofactor(gradient)[1] / (1 + dilation(gradient)), at.gradients)
    plain, gradient = jnp.where(stressed, at.gradients, pushed), gradient * stressed
    deformation, cofactor = deformation_and_cofactor(gradient)
    moduli = solid.law.moduli(gradient, solid.constants) * at.weights
    return moduli, plain, 2 * _apply(deformation, plain), _apply(cofactor, plain)


@jit
def _derived_tangent(moduli: Array, plain: Array, of_i: Array, of_j: Array) -> Array:
    """The chain rule through W(I, j); `of_i` and `of_j` are ∂I/∂uₐᵢ and ∂j/∂uₐᵢ."""
    by_i, by_j, by_ii, by_ij, by_jj = moduli
    turn = plain[_A, 0] * plain[_B, 1] - plain[_A, 1] * plain[_B, 0]
    entries = (
        2 * by_i * _laplace(plain)
        + by_j * turn * (_K - _I)[:, None, None]
        + of_i[_A, _I] * (by_ii * of_i[_B, _K] + by_ij * of_j[_B, _K])
        + of_j[_A, _I] * (by_ij * of_i[_B, _K] + by_jj * of_j[_B, _K])
    )
    return entries[:, 0] + entries[:, 1] + entries[:, 2]


@jit
def matrices_times(matrices: Array, direction: Nodal) -> Array:
    """K · direction, [12, CHUNK], for the result of `tangent`."""
    return _add([matrices[_ENTRY[column]] * direction[column] for column in range(12)])


@jit
def force_change(displacement: Nodal, at: Geometry, solid: Solid, direction: Nodal) -> Array:
    """K · direction, [12, CHUNK], without forming K."""
    return jax.jvp(lambda u: unwrap(forces)(u, at, solid)[:12], (displacement,), (direction,))[1]


def forces_vjp(
    displacement: Nodal, at: Geometry, solid: Solid, virtual: Nodal
) -> tuple[Array, Array]:
    """The gradient of the virtual work w = ∫ P(H) : V, with V = ∇virtual.

    Moving the nodes by δX changes H by −H ∇δX, V by −V ∇δX and the area by div δX, so that
    ∂w/∂X = ∫ (P:V I − Hᵀ (∂P/∂H : V) − Vᵀ P) ∇N. Returns that, and ∂w/∂constants.
    """
    gradient, change = _both_gradients(displacement, virtual, at)
    momentum, by_constants = _momentum(gradient, change, at.weights, solid)
    return _nodal(momentum, at), by_constants


@jit
def _both_gradients(first: Nodal, second: Nodal, at: Geometry) -> list[Array]:
    return [_gradient(values, at.gradients) for values in (first, second)]


@jit
def _momentum(gradient: Array, change: Array, weights: Array, solid: Solid) -> tuple[Array, Array]:
    law, constants = solid
    weighted = change * weights
    stress, stiff = jax.jvp(lambda h: law.stress(h, constants), (gradient,), (weighted,))
    work = _add(_add(stress * weighted))
    pulled = gradient[:, :, None] * stiff[:, None] + weighted[:, :, None] * stress[:, None]
    by_constants = jax.grad(lambda c: (law.stress(gradient, c) * weighted).sum())(constants)
    return jnp.eye(2)[:, :, None, None] * work - _add(pulled), by_constants


@jit
def stretch(displacement: Nodal, at: Geometry, limit: float) -> Array:
    """Each element's largest in-plane stretch, and its ∫ max(0, stretch − limit)², [2, CHUNK]."""
    (a, b), (c, d) = _gradient(displacement, at.gradients)
    tiny = 1e-300  # keeps the derivative finite where the two principal stretches are equal
    difference = jnp.sqrt((a - d) ** 2 + (b + c) ** 2 + tiny)
    largest = (jnp.sqrt((2 + a + d) ** 2 + (b - c) ** 2) + difference) / 2
    excess = _add(jnp.maximum(largest - limit, 0) ** 2 * at.weights)
    return jnp.stack([jnp.where(at.weights > 0, largest, 0).max(0), excess])


@jit
def stretch_vjp(
    displacement: Nodal, points: Nodal, real: Nodal, limit: float, cotangent: Nodal
) -> tuple[Array, Array]:
    """The gradient of cotangent · `stretch` with respect to the displacement and the points."""

    def measure(u: Array, x: Array) -> Array:
        return unwrap(stretch)(u, unwrap(geometry)(x, real), limit)

    return jax.vjp(measure, displacement, points)[1](cotangent)


@jit
def point_fields(displacement: Nodal, at: Geometry, solid: Solid) -> Array:
    """Cauchy stress xx, yy, zz, xy in MPa, then the thickness stretch: [5, 3, CHUNK]."""
    gradient = _gradient(displacement, at.gradients)
    (p, q), (r, s) = solid.law.stress(gradient, solid.constants)
    thickness, across = solid.law.out_of_plane(gradient, solid.constants)
    (a, b), (c, d) = deformation_and_cofactor(gradient)[0]
    kirchhoff = jnp.stack([p * a + q * b, r * c + s * d, across * thickness, p * c + q * d])
    return jnp.concatenate([kirchhoff / ((a * d - b * c) * thickness), thickness[None]])


@jit
def _nodal(stress: Array, at: Geometry) -> Array:
    """Σ stress ∇N over the quadrature points, [12, CHUNK]; `stress` includes the weights."""
    terms = [stress[None, :, j, q] * at.gradients[:, None, j, q] for j, q in np.ndindex(2, 3)]
    return _add(terms).reshape(12, -1)


def _add(terms: Array | list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def _gradient(values: Nodal, gradients: Nodal) -> Array:
    """Σₐ valueₐᵢ ∂Nₐ/∂Xⱼ, [2, 2, 3, CHUNK]."""
    nodal = jnp.reshape(values, (6, 2, 1, 1, -1))
    return _add([nodal[a] * gradients[a] for a in range(6)])


def _apply(matrix: Array, gradients: Array) -> Array:
    """matrix ∇Nₐ for each node, [6, 2, 3, CHUNK]."""
    return _add([matrix[None, :, j] * gradients[:, None, j] for j in range(2)])


def _laplace(gradients: Array) -> Array:
    """δᵢₖ ∇Nₐ·∇N_b, [78, 3, CHUNK]."""
    products = gradients[_A, 0] * gradients[_B, 0] + gradients[_A, 1] * gradients[_B, 1]
    return products * (_I == _K)[:, None, None]
