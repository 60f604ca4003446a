"""The largest principal stretch in the plane, and a penalty on its excess over a limit."""

from dataclasses import dataclass
from inspect import unwrap

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers, add
from symcell.numerics.compiling import jit
from symcell.numerics.elements import Element
from symcell.simulation.loading import Loading
from symcell.simulation.responses.gauges import Partials, Reading, Weights
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.kernels import Geometry, Nodal, geometry, gradient
from symcell.simulation.topology import Topology


@dataclass(frozen=True)
class StretchGauge:
    elastic: Elastic
    element: Element
    points: Floats
    loading: Loading
    limit: float
    counted: Floats  # like the stencil's `real`, with 0 for the elements that are left out
    names = ("peak_stretch", "stretch_penalty")

    def measure(self, at: Reading) -> list[float]:
        found = self._by_element(at)
        return [found[:, 0].max(), found[:, 1].sum() / self.loading.volume]

    def add_partials(self, total: Partials, at: Reading, weights: Weights) -> None:
        if not (weights["peak_stretch"] or weights["stretch_penalty"]):
            return
        found, stencil, volume = self._by_element(at), self.elastic.stencil, self.loading.volume
        cotangent = np.zeros_like(found)
        cotangent[:, 0].flat[found[:, 0].argmax()] = weights["peak_stretch"]
        cotangent[:, 1] = weights["stretch_penalty"] / volume
        given = (
            stencil.gather(at.displacement),
            stencil.gather(self.points),
            self.counted,
            cotangent,
        )
        pulled = [_stretch_vjp(self.element, self.limit, *c) for c in zip(*given, strict=True)]
        total.by_displacement[:] += stencil.scatter(pair[0] for pair in pulled)
        total.by_points[:] += stencil.scatter(pair[1] for pair in pulled)
        penalty = (cotangent[:, 1] * found[:, 1]).sum()
        total.by_points[:] -= penalty / volume * self.loading.volume_gradient()

    def by_cell(self, at: Reading) -> Floats:
        """Each element's largest stretch, followed by zeros for the padding."""
        return self._by_element(at)[:, 0].ravel()

    def _by_element(self, at: Reading) -> Floats:
        chunks = zip(self.elastic.chunks(at.displacement), self.counted, strict=True)
        found = [kept * np.asarray(_stretch(e, self.limit, u)) for (e, _, u), kept in chunks]
        return np.array(found)


def clear_of(topology: Topology, points: Floats, nodes: Integers, distance: float) -> Floats:
    """`StretchGauge.counted` for the elements whose centres are that far from these nodes."""
    counted = topology.stencil.real.copy()
    if distance and len(nodes):
        centres = points[topology.cells].mean(1)
        counted.flat[np.flatnonzero(cKDTree(points[nodes]).query(centres)[0] < distance)] = 0
    return counted


@jit
def _stretch(at: Geometry, limit: float, displacement: Nodal) -> jax.Array:
    """Each element's largest stretch, and its ∫ max(0, stretch − limit)², [2, CHUNK]."""
    (a, b), (c, d) = gradient(displacement, at.gradients)
    tiny = 1e-300  # keeps the derivative finite where the two principal stretches are equal
    difference = jnp.sqrt((a - d) ** 2 + (b + c) ** 2 + tiny)
    largest = (jnp.sqrt((2 + a + d) ** 2 + (b - c) ** 2) + difference) / 2
    excess = add(jnp.maximum(largest - limit, 0) ** 2 * at.weights)
    return jnp.stack([jnp.where(at.weights > 0, largest, 0).max(0), excess])


@jit
def _stretch_vjp(
    element: Element, limit: float, displacement: Nodal, points: Nodal, real: Nodal, weights: Nodal
) -> tuple[jax.Array, jax.Array]:
    """The gradient of weights · `_stretch` with respect to the displacement and the points."""

    def measure(u: jax.Array, x: jax.Array) -> jax.Array:
        return unwrap(_stretch)(unwrap(geometry)(element, x, real), limit, u)

    return jax.vjp(measure, displacement, points)[1](weights)
