"""Estimates each element's error from the jumps of stress and strain (Zienkiewicz and Zhu)."""

import jax
import jax.numpy as jnp
import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.compiling import jit
from symcell.simulation.model.materials import Solid
from symcell.simulation.probes.fields import extrapolated, nodal_means
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.kernels import Geometry, Nodal, gradient


def error_shares(elastic: Elastic, displacement: Floats) -> Floats:
    """Each cell's ∫ |ΔP : ΔH| over the body's ∫ |P : H|; Δ is from the mean at each node."""
    values = extrapolated(_stress_and_gradient, elastic, displacement)
    jumps = values - nodal_means(elastic.topology, values)[:, elastic.topology.cells.T]
    volumes = elastic.weights.sum(0)[: jumps.shape[-1]]
    error, work = (np.abs(np.multiply(*np.split(v, 2)).sum(0)).mean(0) for v in (jumps, values))
    return error * volumes / (work @ volumes)


@jit
def _stress_and_gradient(at: Geometry, solid: Solid, displacement: Nodal) -> jax.Array:
    h = gradient(displacement, at.gradients)
    return jnp.stack([solid.law.stress(h, solid.constants), h]).reshape(-1, *at.weights.shape)
