"""Recovers values at the nodes: stress and thickness to plot, and each element's error."""

from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from symcell.numerics.arrays import Floats, add, determinant
from symcell.numerics.compiling import jit
from symcell.numerics.elements import Element
from symcell.simulation.model.materials import PlaneLaw, Solid
from symcell.simulation.model.topology import Topology
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.kernels import Geometry, Nodal, gradient


def at_nodes(elastic: Elastic, displacement: Floats) -> Floats:
    """Cauchy stress xx, yy, zz, xy in MPa; then the thickness stretch, or in 3D yz and xz."""
    kernel = in_plane if elastic.topology.element.dimension == 2 else in_3d
    return nodal_means(elastic.topology, extrapolated(kernel, elastic, displacement)).T


def extrapolated(
    kernel: Callable[..., jax.Array], elastic: Elastic, displacement: Floats
) -> Floats:
    """A kernel's values, taken linearly to each cell's own nodes: [values, nodes, cells]."""
    element, count = elastic.topology.element, len(elastic.topology.cells)
    chunks = [np.asarray(kernel(*chunk)) for chunk in elastic.chunks(displacement)]
    return extrapolation(element) @ np.concatenate(chunks, 2)[..., :count]


def extrapolation(element: Element) -> Floats:
    """The weights of the quadrature points in a linear field's value at each node."""
    wanted, known = (np.insert(at, 0, 1, axis=1) for at in (element.nodes, element.quadrature))
    return wanted @ np.linalg.inv(known)


def nodal_means(topology: Topology, values: Floats) -> Floats:
    """The mean of `extrapolated` values over the cells at each node, [values, nodes]."""
    nodes, count = topology.cells.T.ravel(), topology.prolongation.shape[0]
    sums = np.array([np.bincount(nodes, one.ravel(), count) for one in values])
    return sums / np.bincount(nodes, minlength=count).clip(1)


def von_mises(stress: Floats) -> Floats:
    """The equivalent stress of xx, yy, zz and the shears, which lie along the last axis."""
    return np.sqrt(von_mises_squared(np.moveaxis(stress, -1, 0)))


def von_mises_squared(stress: Any) -> Any:
    """Its square, for NumPy or JAX, with the components along the first axis."""
    xx, yy, zz = stress[:3]
    return ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * add(stress[3:] ** 2)


@jit
def in_plane(at: Geometry, solid: Solid, displacement: Nodal) -> jax.Array:
    """The values of `at_nodes` for a plane chunk, at its quadrature points."""
    h = gradient(displacement, at.gradients)
    (p, q), (r, s) = solid.law.stress(h, solid.constants)
    thickness, across = cast(PlaneLaw, solid.law).out_of_plane(h, solid.constants)
    (a, b), (c, d) = h + jnp.eye(2)[..., None, None]
    kirchhoff = jnp.stack([p * a + q * b, r * c + s * d, across * thickness, p * c + q * d])
    return jnp.concatenate([kirchhoff / ((a * d - b * c) * thickness), thickness[None]])


@jit
def in_3d(at: Geometry, solid: Solid, displacement: Nodal) -> jax.Array:
    h = gradient(displacement, at.gradients)
    piola, f = solid.law.stress(h, solid.constants), h + jnp.eye(3)[..., None, None]
    entries = (0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)
    return jnp.stack([add(piola[i] * f[j]) for i, j in entries]) / determinant(f)


def error_shares(elastic: Elastic, displacement: Floats) -> Floats:
    """Each cell's ∫ |ΔP : ΔH| over the body's ∫ |P : H|, after Zienkiewicz and Zhu.

    Δ is the jump from the mean at each node, which is large where the mesh is too coarse.
    """
    values = extrapolated(_stress_and_gradient, elastic, displacement)
    jumps = values - nodal_means(elastic.topology, values)[:, elastic.topology.cells.T]
    volumes = elastic.weights.sum(0)[: jumps.shape[-1]]
    error, work = (np.abs(np.multiply(*np.split(v, 2)).sum(0)).mean(0) for v in (jumps, values))
    return error * volumes / (work @ volumes)


@jit
def _stress_and_gradient(at: Geometry, solid: Solid, displacement: Nodal) -> jax.Array:
    h = gradient(displacement, at.gradients)
    return jnp.stack([solid.law.stress(h, solid.constants), h]).reshape(-1, *at.weights.shape)
