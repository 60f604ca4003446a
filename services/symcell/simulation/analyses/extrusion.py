"""A plane body extruded into ten-node tetrahedra, with free faces and the same supports."""

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TETRAHEDRON
from symcell.numerics.memory import Need
from symcell.simulation.analyses.homogenisation import tangent_moduli
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.equilibrium import Equilibrium, minimise
from symcell.simulation.linear.assembly import LinearSystem
from symcell.simulation.linear.sizes import WORKING_BYTES
from symcell.simulation.model import topology
from symcell.simulation.model.loading import Loading, PeriodicLoading
from symcell.simulation.model.materials import modulus_of
from symcell.simulation.model.supports import Supports
from symcell.simulation.terms.bar import Bar, bar_stencil
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.interface import Term
from symcell.simulation.terms.layered import Layered
from symcell.simulation.terms.native_solid import NativeSolid
from symcell.v1.errors import ComputationFailed

_GRADING = 2.5
"""Layers thin towards the faces by this power, since the stress changes fastest there."""
_BETWEEN = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # a triangle's node between two corners


class ExtrudedSheet:
    """Node k of the column above the plane node n has the number n × planes + k."""

    def __init__(
        self, plane: Body, elastic: Elastic, thickness: float, layers: int, half: bool
    ) -> None:
        """With `half`, only the upper half is meshed, and its mid-plane stays flat."""
        count, masters = len(elastic.points), plane.supports.masters
        levels = thickness / 2 * (1 - np.linspace(1, 0, layers + 1) ** _GRADING)
        z = np.interp(np.arange(2 * layers + 1) / 2, np.arange(layers + 1), levels)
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
        references = len(elastic.topology.reference_nodes) * len(z)
        mesh = topology.build(TETRAHEDRON, cells, len(points), references)
        fixed = np.zeros((count, len(z), 3), bool)
        fixed[..., :2] = plane.supports.fixed[:, None]
        fixed[..., 2] = fixed.any(2)  # a grip also holds the thickness
        fixed[:, 0, 2] |= half
        columns = (masters[:, None] * len(z) + np.arange(len(z))).ravel()
        supports = Supports(fixed.reshape(-1, 3), columns, plane.supports.anchored)
        self.loading = ExtrudedLoading(plane.loading, z, supports)
        system = LinearSystem(supports.numbers)
        terms: list[Term] = [NativeSolid(mesh, points, elastic.solid.in_3d())]
        terms += [Layered(one, self.loading.depths, count) for one in plane.terms if one.external]
        if (top := plane.loading.top_plate) and top.tilts:
            stencil = bar_stencil(top.ends * len(z), points)
            terms.append(Bar(stencil, points, modulus_of(elastic.solid), np.ptp(z)))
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
        factor = self.body.factorise(guess, stressed=False)
        found = factor and minimise(
            self.body, factor, guess, tolerance, may_buckle=True, check_stability=False, far=True
        )
        if not found:
            place = self.loading.schedule.place(strain)
            raise ComputationFailed(f"the extruded sheet has no stable equilibrium at {place}")
        return found

    def stiffness(self, cell: PeriodicLoading) -> Floats:
        """The small-strain stiffness for xx, yy and engineering shear, with free faces."""
        affine = np.array([self.loading.extruded(cell.affine(h)) for h in voigt.unit_strains(2)])
        matrix = tangent_moduli(self.body, 0 * affine[0], self.body.at_rest(), affine)
        return (matrix + matrix.T) / 2


class ExtrudedLoading(Loading):
    """A plane body's loading, applied alike at every height."""

    def __init__(self, plane: Loading, heights: Floats, supports: Supports) -> None:
        self._plane, self.heights, self._depth = plane, heights, float(np.ptp(heights))
        self._free, self._masters = supports.numbers >= 0, supports.masters
        layers = np.diff(heights[::2]) / self._depth
        self._shares = np.zeros(len(heights))  # Simpson's rule, layer by layer
        for offset, share in enumerate([1 / 6, 4 / 6, 1 / 6]):
            self._shares[offset::2][: len(layers)] += share * layers
        self.depths = self._shares * self._depth  # that each plane of nodes stands for, in mm
        self.load_factor_components = [
            3 * (component // 2 * len(heights) + level)
            for component in plane.load_factor_components
            for level in range(len(heights))
        ]
        self.schedule, self.size, self.furthest = plane.schedule, plane.size, plane.furthest
        self.volume = plane.volume * self._depth
        self.drive = self.extruded(plane.drive)
        self.modes = np.reshape(list(map(self.extruded, plane.modes)), (-1, self.drive.size))

    def extruded(self, displacement: Floats) -> Floats:
        """A plane displacement at every height."""
        nodal = np.repeat(displacement.reshape(-1, 2), len(self.heights), 0)
        return np.pad(nodal, [(0, 0), (0, 1)]).ravel()

    def mean_displacement(self, displacement: Floats) -> Floats:
        """The displacement in the plane, averaged through the thickness."""
        return (self._shares @ self._columns(displacement)).ravel()

    def plane_forces(self, forces: Floats) -> Floats:
        """The forces in the plane, for each mm of thickness."""
        return self._columns(forces).sum(1).ravel() / self._depth

    def supported(self, displacement: Floats, load: float) -> Floats:
        lowest = self._columns(displacement)[:, 0].ravel()
        beyond = (displacement - self.extruded(lowest)).reshape(-1, 3)[self._masters] * self._free
        return self.extruded(self._plane.supported(lowest, load)) + beyond.ravel()

    def strained_uniformly(self, displacement: Floats, load: float, further: float) -> Floats:
        mean = self.mean_displacement(displacement)
        change = self._plane.strained_uniformly(mean, load, further) - mean
        return self.supported(displacement + self.extruded(change), further)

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
