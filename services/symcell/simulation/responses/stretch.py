"""The principal stretches in the plane, and a penalty on their passing a floor or a limit."""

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
    bounds: tuple[float, float]  # the floor and the limit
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
        pulled = [_stretch_vjp(self.element, self.bounds, *c) for c in zip(*given, strict=True)]
        total.by_displacement[:] += stencil.scatter(pair[0] for pair in pulled)
        total.by_points[:] += stencil.scatter(pair[1] for pair in pulled)
        penalty = (cotangent[:, 1] * found[:, 1]).sum()
        total.by_points[:] -= penalty / volume * self.loading.volume_gradient()

    def least(self, at: Reading) -> float:
        return 1 - self._by_element(at)[:, 2].max()

    def by_cell(self, at: Reading) -> Floats:
        """Each element's largest extension and compression at its corners, [2, padded cells]."""
        return np.hstack(list(self._by_element(at)[:, 3:]))

    def _by_element(self, at: Reading) -> Floats:
        chunks = zip(self.elastic.chunks(at.displacement), self.counted, strict=True)
        found = [kept * np.asarray(_stretch(e, self.bounds, u)) for (e, _, u), kept in chunks]
        return np.array(found)


def clear_of(topology: Topology, points: Floats, nodes: Integers, distance: float) -> Floats:
    """`StretchGauge.counted` for the elements whose centres are that far from these nodes."""
    counted = topology.stencil.real.copy()
    if distance and len(nodes):
        centres = points[topology.cells].mean(1)
        counted.flat[np.flatnonzero(cKDTree(points[nodes]).query(centres)[0] < distance)] = 0
    return counted


@jit
def _stretch(at: Geometry, bounds: tuple[float, float], displacement: Nodal) -> jax.Array:
    """Five rows for the elements: the largest stretch; the integral of the squared excess over the
    bounds; the largest compression; and the extension and compression extrapolated to a corner."""
    (a, b), (c, d) = gradient(displacement, at.gradients)
    tiny = 1e-300  # keeps the derivative finite where the two principal stretches are equal
    difference = jnp.sqrt((a - d) ** 2 + (b + c) ** 2 + tiny)
    largest = (jnp.sqrt((2 + a + d) ** 2 + (b - c) ** 2) + difference) / 2
    least, (floor, limit) = largest - difference, bounds
    # Compression has about half the range of extension before it does harm.
    excess = jnp.maximum(largest - limit, 0) ** 2 + jnp.maximum(2 * (floor - least), 0) ** 2
    ways = [largest - 1, 1 - least]
    at_corners = [2 * way.max(0) - add(way) / len(way) for way in ways]
    return jnp.stack([largest.max(0), add(excess * at.weights), ways[1].max(0), *at_corners])


@jit
def _stretch_vjp(
    element: Element,
    bounds: tuple[float, float],
    displacement: Nodal,
    points: Nodal,
    real: Nodal,
    weights: Nodal,
) -> tuple[jax.Array, jax.Array]:
    """The gradient of weights · `_stretch` with respect to the displacement and the points."""

    def measure(u: jax.Array, x: jax.Array) -> jax.Array:
        return unwrap(_stretch)(unwrap(geometry)(element, x, real), bounds, u)

    return jax.vjp(measure, displacement, points)[1](weights)
