"""The strain energy's integrals over one chunk of elements, for any element, law and dimension.

Elements lie on the last axis, and quadrature points on the one before it. Nodal values are as a
`Stencil` gathers them. H is the displacement gradient, and P the first Piola stress. Where a kernel
is several compiled parts, XLA would otherwise fuse them, and compute the early ones many times.
"""

from inspect import unwrap
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from symcell.numerics.arrays import Floats, add, cofactors, determinant
from symcell.numerics.compiling import jit
from symcell.numerics.elements import Element
from symcell.simulation.model.materials import Solid, moduli

Nodal = Array | Floats
jax.tree_util.register_static(Element)


class Geometry(NamedTuple):
    """The undeformed elements, at their quadrature points."""

    gradients: Array  # ∇N, [nodes, dimension, points, CHUNK], per mm
    weights: Array  # each point's volume, [points, CHUNK]; 0 for padding


@jit
def geometry(element: Element, points: Nodal, real: Nodal) -> Geometry:
    """∇N = J⁻ᵀ dN/dξ, where J = dX/dξ. `real` is 1 for an element, and 0 for padding."""
    parent = element.shape_gradients(element.quadrature).transpose(1, 2, 0)[..., None]
    jacobian = gradient(points, parent)
    volume, minors, axes = determinant(jacobian), cofactors(jacobian), np.arange(element.dimension)
    rows = [add([minors[i][j] * parent[:, j] for j in np.roll(axes, -i)]) for i in axes]
    return Geometry(jnp.stack(rows, 1) / volume, volume * real * element.weight)


@jit
def forces(at: Geometry, solid: Solid, displacement: Nodal) -> Array:
    """The internal forces ∫ P ∇N, and in a last row each element's energy ∫ Ψ."""
    h = gradient(displacement, at.gradients)
    stress = solid.law.stress(h, solid.constants) * at.weights
    energy = add(solid.law.energy(h, solid.constants) * at.weights)
    return jnp.concatenate([unwrap(_to_nodes)(stress, at), energy[None]])


def tangent(at: Geometry, solid: Solid, displacement: Nodal, stressed: bool) -> Array:
    """The lower triangles of K[ai, bk] = ∫ ∂ⱼNₐ (∂Pᵢⱼ/∂Hₖₗ) ∂ₗN_b."""
    h, slopes = tangent_state(at, displacement, stressed)
    return _contract(slopes, at.weights, moduli(h, solid))


@jit
def tangent_state(at: Geometry, displacement: Nodal, stressed: bool) -> tuple[Array, Array]:
    """The H and ∇N of a tangent. Without stress they are 0 and F⁻ᵀ ∇N, the deformed body's."""
    h = gradient(displacement, at.gradients)
    f = h + jnp.eye(len(h))[..., None, None]
    inverse = jnp.array(cofactors(f)) / determinant(f)
    pushed = add([inverse[None, :, j] * at.gradients[:, None, j] for j in range(len(h))])
    return h * stressed, jnp.where(stressed, at.gradients, pushed)


@jit
def _contract(slopes: Array, weights: Array, stiffness: Array) -> Array:
    size = slopes.shape[1]
    (a, i), (b, k) = (np.divmod(index, size) for index in np.tril_indices(size * len(slopes)))
    axes = np.ndindex(size, size)
    entries = add([slopes[a, m] * stiffness[i, m, k, n] * slopes[b, n] for m, n in axes])
    return add((entries * weights).swapaxes(0, 1))


@jit
def force_change(at: Geometry, solid: Solid, displacement: Nodal, direction: Nodal) -> Array:
    """K · direction, without forming K."""
    return jax.jvp(lambda u: unwrap(forces)(at, solid, u)[:-1], (displacement,), (direction,))[1]


def forces_vjp(
    at: Geometry, solid: Solid, displacement: Nodal, virtual: Nodal
) -> tuple[Array, ...]:
    """The gradient of the virtual work w = ∫ P(H) : V, with V = ∇virtual.

    Moving the nodes by δX changes H by −H ∇δX, V by −V ∇δX and the volume by div δX, so that
    ∂w/∂X = ∫ (P:V I − Hᵀ (∂P/∂H : V) − Vᵀ P) ∇N. Returns that, and ∂w/∂constants.
    """
    h, change = field_gradients(at, displacement, virtual)
    momentum, by_constants = _momentum(h, change, at.weights, solid)
    return _to_nodes(momentum, at), by_constants


def gradient(values: Nodal, gradients: Nodal) -> Array:
    """A nodal field's gradient Σₐ valueₐᵢ ∂ⱼNₐ, [dimension, dimension, points, CHUNK]."""
    nodal = jnp.reshape(values, (*gradients.shape[:2], 1, 1, -1))
    return add([value * slope for value, slope in zip(nodal, gradients, strict=True)])


@jit
def field_gradients(at: Geometry, *fields: Nodal) -> list[Array]:
    return [gradient(values, at.gradients) for values in fields]


@jit
def _momentum(h: Array, virtual: Array, weights: Array, solid: Solid) -> tuple[Array, Array]:
    (law, constants), weighted = solid, virtual * weights
    stress, stiff = jax.jvp(lambda h: law.stress(h, constants), (h,), (weighted,))
    work = add(add(stress * weighted))
    pulled = h[:, :, None] * stiff[:, None] + weighted[:, :, None] * stress[:, None]
    by_constants = jax.grad(lambda c: (law.stress(h, c) * weighted).sum())(constants)
    return jnp.eye(len(h))[..., None, None] * work - add(pulled), by_constants


@jit
def _to_nodes(stress: Array, at: Geometry) -> Array:
    """Σ stress ∇N over the quadrature points; `stress` includes the weights."""
    pairs = np.ndindex(stress.shape[1:3])
    nodal = add([stress[None, :, j, q] * at.gradients[:, None, j, q] for j, q in pairs])
    return nodal.reshape(-1, nodal.shape[-1])
