"""A plane body extruded into ten-node tetrahedra, with free faces and the same supports."""

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.memory import Need
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.equilibrium import Equilibrium, minimise
from symcell.simulation.linear.sizes import WORKING_BYTES
from symcell.simulation.linear.system import LinearSystem
from symcell.simulation.model import topology
from symcell.simulation.model.loading import CellLoading, Loading
from symcell.simulation.model.materials import Solid
from symcell.simulation.model.supports import Supports
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.native_solid import NativeSolid
from symcell.v1.errors import ComputationFailed

_GRADING = 2.5
"""Layers thin towards the faces by this power, since the stress changes fastest there."""
_BETWEEN = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # a triangle's node between two corners


class ExtrudedSheet:
    """Node k of the column above the plane node n has the number n × planes + k."""

    def __init__(
        self, plane: Body, elastic: Elastic, solid: Solid, thickness: float, layers: int, half: bool
    ) -> None:
        """A `half` has its mid-plane fixed, and so stays flat. `solid` has a law in 3D."""
        count, loading = len(elastic.points), plane.loading
        levels = thickness / 2 * (1 - np.linspace(1, 0, layers + 1) ** _GRADING)
        z = np.interp(np.arange(2 * layers + 1) / 2, np.arange(layers + 1), levels)
        masters = loading.masters if isinstance(loading, CellLoading) else np.arange(count)
        corners = tetrahedra(elastic.topology.cells, masters, layers)
        if not half:
            z = np.concatenate([-z[:0:-1], z])
            corners = np.hstack([corners, corners * [[[1]], [[-1]]]])
            corners[1] += 2 * layers
        unknowns = 3 * count * len(z)
        what = f"an extruded sheet of {unknowns:,} unknowns"
        Need(WORKING_BYTES[3] * unknowns, what, "mesh", "use a coarser mesh").reserve()

        points = np.column_stack([np.repeat(elastic.points, len(z), 0), np.tile(z, count)])
        cells = topology.orient(TETRAHEDRON, points, corners[0] * len(z) + corners[1])
        mesh = topology.build(TETRAHEDRON, cells, len(points))
        fixed = np.zeros((count, len(z), 3), bool)
        if isinstance(loading, CellLoading):
            fixed[0, 0] = True
        else:
            fixed[(plane.supports.numbers < 0).any(1)] = True
        fixed[:, 0, 2] |= half
        columns = (masters[:, None] * len(z) + np.arange(len(z))).ravel()
        supports = Supports(fixed.reshape(-1, 3), columns)
        self.loading = ExtrudedLoading(loading, z, supports, columns)
        system, terms = LinearSystem(supports.numbers), [NativeSolid(mesh, points, solid)]
        self.body = Body(
            terms, supports, self.loading, system, plane.modulus, plane.incompressible, plane.work
        )

    def relaxed(
        self, strain: float, displacement: Floats, thinning: Floats, tolerance: float
    ) -> Equilibrium:
        """The equilibrium next to a plane state, whose nodes have these strains of thickness."""
        guess = self.loading.extruded(displacement).reshape(len(thinning), -1, 3)
        guess[..., 2] = np.outer(thinning, self.loading.heights)
        guess = self.loading.supported(guess.ravel(), strain)
        # The guess is full of false pressure, which would spoil a true tangent.
        factor = self.body.factorise(guess, stressed=False)
        found = factor and minimise(
            self.body, factor, guess, tolerance, may_buckle=True, check_stability=False
        )
        if not found:
            raise ComputationFailed(
                f"the extruded sheet has no stable equilibrium at a strain of {strain:g}"
            )
        return found

    def stiffness(self, cell: CellLoading) -> Floats:
        """At small strain, for xx, yy and engineering shear, with the thickness free to change."""
        body, rest = self.body, np.zeros(self.body.dofs)
        if (compliance := body.factorise(rest)) is None:
            raise ComputationFailed("the unloaded cell has no stiffness; check the mesh")
        affine = np.array([self.loading.extruded(cell.affine(h)) for h in voigt.unit_strains(2)])
        pushes = np.array([body.tangent_times(rest, field) for field in affine])
        matrix = (affine - body.back_substitute(compliance, pushes)) @ pushes.T
        return (matrix + matrix.T) / (2 * self.loading.volume)


class ExtrudedLoading(Loading):
    """A plane body's loading, applied alike at every height."""

    def __init__(
        self, plane: Loading, heights: Floats, supports: Supports, masters: Integers
    ) -> None:
        self._plane, self.heights, self._depth = plane, heights, float(np.ptp(heights))
        self._free, self._masters = supports.numbers >= 0, masters
        layers = np.diff(heights[::2]) / self._depth
        self._shares = np.zeros(len(heights))  # Simpson's rule, layer by layer
        for offset, share in enumerate([1 / 6, 4 / 6, 1 / 6]):
            self._shares[offset::2][: len(layers)] += share * layers
        self.volume, self.size = plane.volume * self._depth, plane.size
        self.drive = self.extruded(plane.drive)
        self.modes = np.reshape(list(map(self.extruded, plane.modes)), (-1, self.drive.size))

    def extruded(self, displacement: Floats) -> Floats:
        """A plane displacement at every height."""
        nodal = np.repeat(displacement.reshape(-1, 2), len(self.heights), 0)
        return np.pad(nodal, [(0, 0), (0, 1)]).ravel()

    def mean_displacement(self, displacement: Floats) -> Floats:
        """In the plane, through the thickness."""
        return (self._shares @ self._columns(displacement)).ravel()

    def plane_forces(self, forces: Floats) -> Floats:
        """In the plane, for each mm of thickness."""
        return self._columns(forces).sum(1).ravel() / self._depth

    def supported(self, displacement: Floats, strain: float) -> Floats:
        lowest = self._columns(displacement)[:, 0].ravel()
        beyond = (displacement - self.extruded(lowest)).reshape(-1, 3)[self._masters] * self._free
        return self.extruded(self._plane.supported(lowest, strain)) + beyond.ravel()

    def strained_uniformly(self, displacement: Floats, strain: float, further: float) -> Floats:
        mean = self.mean_displacement(displacement)
        change = self._plane.strained_uniformly(mean, strain, further) - mean
        return self.supported(displacement + self.extruded(change), further)

    def pulls(self, strain: float) -> bool:
        return self._plane.pulls(strain)

    def _columns(self, values: Floats) -> Floats:
        return values.reshape(-1, len(self.heights), 3)[..., :2]


def tetrahedra(cells: Integers, masters: Integers, layers: int) -> Integers:
    """Split each prism in three, and give each node's plane node and level, [2, cells, 10]."""
    # Corners in the order of their masters give neighbours, and tied faces, the same diagonals.
    order, rows = np.argsort(masters[cells[:, :3]]), np.arange(len(cells))[:, None]
    ends = np.vstack([np.column_stack([np.arange(4)] * 2), TETRAHEDRON.edges[:, :2]])
    found = []
    for layer, split in np.ndindex(layers, 3):
        corner = order[:, [*range(split + 1), *range(split, 3)]]
        level = layer + (np.arange(4) <= split)
        below = cells[rows, _BETWEEN[corner[:, ends[:, 0]], corner[:, ends[:, 1]]]]
        found.append([below, np.broadcast_to(level[ends].sum(1), below.shape)])
    return np.hstack(found)
