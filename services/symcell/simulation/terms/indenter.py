"""A rigid disc with no friction, which presses on some edges of a plane body by a penalty.

    energy = Σ κ w δ² / 2

The sum is over the samples of each edge that lie a depth δ inside the disc. w is a sample's weight
in Simpson's rule, and κ a multiple of the material's modulus. Under a pressure p, an edge of length
h so sinks in by p h / κ, which vanishes as the mesh is refined.
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.numerics.elements import LINE
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.model.materials import modulus_of
from symcell.simulation.model.model import Model
from symcell.simulation.terms.interface import Term
from symcell.v1.errors import InvalidInput

_STIFFNESS = 10  # κ over the modulus
_WEIGHTS = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
_SHARES = np.insert(LINE.shape_functions(np.linspace(0, 1, len(_WEIGHTS))[None]).T, 3, -1, axis=1)
"""The weights of an edge's nodes and of the disc's centre in the vector from it to each sample."""
_DEEPEST_AT_REST, _LONGEST_STEP = 0.25, 0.5  # over the radius


class Indenter(Term):
    """Its centre is a reference node, so the reaction there is the force that it presses with."""

    external, smooth = True, False

    def __init__(self, index: int, model: Model) -> None:
        region, centre, self._radius, _ = model.conditions.indenters[index]
        self._stencil, self._modulus = model.cached(_stencil, index), modulus_of(model.solid)
        self._points, self._rest = model.points, self._relative(model.points) - centre
        self._springs = _STIFFNESS * self._modulus.value * _WEIGHTS
        if (depth := self._samples(0 * model.points)[0].max()) > _DEEPEST_AT_REST * self._radius:
            problem = f"starts {depth:.3g} mm inside the mesh; move it back until it just touches"
            raise InvalidInput(region.field.replace(".region", ".indenter"), problem)

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        depths, normals = self._samples(displacement)
        pushes = self._springs * depths
        return float((pushes * depths).sum()) / 2, self._at_nodes(-pushes[..., None] * normals)

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        pairs = (_SHARES[:, :, None] * _SHARES[:, None]).reshape(len(_SHARES), -1)
        pieces = pairs.T @ self._stiffnesses(displacement, stressed).reshape(-1, len(_SHARES), 4)
        return Blocks.of(self._stencil, pieces.reshape(-1, 4, 4, 2, 2).swapaxes(2, 3))

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        changes = self._stiffnesses(displacement, True) @ self._relative(direction)[..., None]
        return self._at_nodes(changes[..., 0])

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        by_modulus = virtual @ self.evaluate(displacement)[1] / self._modulus.value
        return self.tangent_times(displacement, virtual), by_modulus * self._modulus.gradient

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        """A sample that passed the centre would be pushed out on the wrong side."""
        moves = np.linalg.norm(self._relative(step), axis=2)
        gaps = np.linalg.norm(self._rest + self._relative(displacement), axis=2) - self._radius
        room = gaps.clip(0) + _LONGEST_STEP * self._radius
        return float((room / np.maximum(moves, room)).min())

    def pressure(self, displacement: Floats, masters: Integers) -> Floats:
        edges, moved = self._stencil.nodes[:, :3], self._points + displacement.reshape(-1, 2)
        lengths = np.linalg.norm(moved[edges[:, :2]] - moved[edges[:, 2:]], axis=2).sum(1)
        pushes = self._springs * self._samples(displacement)[0] @ _SHARES[:, :3]
        lengths = totals(edges, np.outer(lengths, [1 / 6, 1 / 6, 2 / 3]), len(moved))
        return totals(edges, pushes, len(moved)).clip(0) / lengths.clip(1e-300)

    def _samples(self, displacement: Floats) -> tuple[Floats, Floats]:
        """Each sample's δ, or 0 outside the disc, and its direction from the centre."""
        vectors = self._rest + self._relative(displacement)
        distances = np.linalg.norm(vectors, axis=2).clip(1e-300)
        return (self._radius - distances).clip(0), vectors / distances[..., None]

    def _stiffnesses(self, displacement: Floats, stressed: bool) -> Floats:
        """Each sample's, [edges, samples, 2, 2]. Sliding round the disc relieves a pressed one."""
        depths, normals = self._samples(displacement)
        radial = normals[..., None] * normals[..., None, :]
        sliding = (stressed * depths / (self._radius - depths))[..., None, None]
        active = (self._springs * (depths > 0))[..., None, None]
        return active * (radial - sliding * (np.eye(2) - radial))

    def _relative(self, values: Floats) -> Floats:
        return _SHARES @ values.reshape(-1, 2)[self._stencil.nodes]

    def _at_nodes(self, forces: Floats) -> Floats:
        return self._stencil.scatter([(_SHARES.T @ forces).reshape(len(forces), -1).T])


def _stencil(model: Model, index: int) -> Stencil:
    edges = model.conditions.indenters[index].region.facets_of(model.topology)
    nodes = np.insert(edges, 3, model.topology.reference_nodes[index], axis=1)
    return Stencil(nodes, 2, len(model.points), chunk=len(nodes))
