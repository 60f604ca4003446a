"""Tuned CPU kernels for `Elastic` on ten-node tetrahedra, which work on eight at a time.

JAX gives the law's stress and its derivatives at the quadrature points, for any law. The kernels
here take those to and from the nodes. `kernels` defines them, and the tests hold the two equal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.lanes import WIDTH, at, load, splat, store
from symcell.numerics.native import aligned, kernel
from symcell.simulation.linear.assembly import Blocks, OnDemand
from symcell.simulation.linear.stencil import CHUNK
from symcell.simulation.model.materials import moduli
from symcell.simulation.terms import kernels
from symcell.simulation.terms.elastic import Elastic

_NODES, _POINTS, _ENTRIES = 10, 4, 465
_ROW = _POINTS * CHUNK  # one quantity at every quadrature point of a chunk


@dataclass(frozen=True)
class NativeSolid(Elastic):
    @cached_property
    def _at_rest(self) -> Floats:
        return np.asarray(moduli(np.zeros((3, 3, _POINTS, CHUNK)), self.solid))

    def uniform_strain_forces(self, gradients: Floats) -> Floats:
        """The stress is uniform, so each node's force is the stress times its ∫ ∇N."""
        slopes = (np.einsum("ajqe,qe->aje", *at).reshape(-1, CHUNK) for at in self.geometry)
        stresses = np.tensordot(gradients, self._at_rest[..., 0, 0])
        nodal = self.stencil.scatter(slopes).reshape(-1, 3)
        return (nodal @ stresses.mT).reshape(len(gradients), -1)

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        loaded, geometries = displacement.any(), self.geometry

        def blocks(chunk: int) -> Floats:
            geometry = geometries[chunk]
            slopes, stiffness = geometry.gradients, self._at_rest
            if loaded:
                nodal = displacement.take(self.stencil.components[chunk])
                h, slopes = kernels.tangent_state(geometry, nodal, stressed)
                stiffness = np.asarray(moduli(h, self.solid)) if stressed else stiffness
            found = np.empty((CHUNK, _ENTRIES))
            given = (np.asarray(one).reshape(-1) for one in (slopes, geometry.weights, stiffness))
            _contract(*given, found.reshape(-1), aligned((_ENTRIES + 120) * WIDTH))
            return found.T

        return Blocks(self.stencil, OnDemand(blocks, len(geometries)))


@kernel("f1 f1 f1 F1 F1", rare=True)
def _contract(
    slopes: Floats, weights: Floats, stiffness: Floats, found: Floats, scratch: Floats
) -> None:
    """K[ai, bk] = Σ weight ∂ⱼNₐ (∂Pᵢⱼ/∂Hₖₗ) ∂ₗN_b, for the lower triangle."""
    total, near = at(scratch, 0), at(scratch, _ENTRIES * WIDTH)
    law = at(near, 3 * _NODES * WIDTH)
    for first in range(0, CHUNK, WIDTH):
        for entry in range(_ENTRIES):
            store(total, entry * WIDTH, splat(0.0))
        for point in range(_POINTS):
            here = point * CHUNK + first
            for row in range(3 * _NODES):
                store(near, row * WIDTH, load(at(slopes, here), row * _ROW))
            weight = load(at(weights, here), 0)
            for row in range(81):
                store(law, row * WIDTH, weight * load(at(stiffness, here), row * _ROW))
            for row in range(3 * _NODES):
                own, i = at(near, row // 3 * 3 * WIDTH), row % 3
                x, y, z = load(own, 0), load(own, WIDTH), load(own, 2 * WIDTH)
                for k in range(3):
                    a = at(law, (27 * k + 3 * i) * WIDTH)
                    b, c = at(a, 9 * WIDTH), at(a, 18 * WIDTH)
                    p = x * load(a, 0) + y * load(a, WIDTH) + z * load(a, 2 * WIDTH)
                    q = x * load(b, 0) + y * load(b, WIDTH) + z * load(b, 2 * WIDTH)
                    r = x * load(c, 0) + y * load(c, WIDTH) + z * load(c, 2 * WIDTH)
                    for column in range(k, row + 1, 3):
                        other = at(near, (column - k) * WIDTH)
                        to = at(total, (row * (row + 1) // 2 + column) * WIDTH)
                        product = p * load(other, 0) + q * load(other, WIDTH)
                        store(to, 0, load(to, 0) + product + r * load(other, 2 * WIDTH))
        for lane in range(WIDTH):
            for entry in range(_ENTRIES):
                found[(first + lane) * _ENTRIES + entry] = total[entry * WIDTH + lane]
