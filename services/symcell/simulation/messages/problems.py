"""Turns a Problem message into a model, reusing the analysis of a mesh seen before."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import ELEMENTS
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.load_path import Step
from symcell.simulation.linear.device import DeviceSolver
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.system import LinearSystem
from symcell.simulation.model import topology
from symcell.simulation.model.grips import Grips, find_grips, on_faces
from symcell.simulation.model.loading import CellLoading, GripLoading, Loading, MeanGradient
from symcell.simulation.model.materials import Law, PlaneLaw, Solid
from symcell.simulation.model.periodicity import LATTICE, Ties, find_ties, match_nodes
from symcell.simulation.model.topology import CELLS, POINTS, Topology
from symcell.simulation.probes import fields
from symcell.simulation.probes.cell import CellProbe
from symcell.simulation.probes.core import CoreProbe
from symcell.simulation.probes.crossing import CrossingProbe
from symcell.simulation.probes.faces import SolidSpecimenProbe
from symcell.simulation.probes.interface import Probe
from symcell.simulation.probes.sides import Side, find_sides
from symcell.simulation.probes.specimen import SpecimenProbe
from symcell.simulation.probes.stretch import StretchProbe, clear_of
from symcell.simulation.probes.walls import WallProbe
from symcell.simulation.terms.contact.barrier import BarrierSizes
from symcell.simulation.terms.contact.proximity import Proximity
from symcell.simulation.terms.contact.surface import of_cell, of_specimen
from symcell.simulation.terms.contact.term import Contact, Modulus
from symcell.simulation.terms.elastic import Elastic
from symcell.simulation.terms.native_elastic import NativeElastic
from symcell.simulation.terms.native_polynomial import COEFFICIENTS, NativePolynomial
from symcell.simulation.terms.native_solid import NativeSolid
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import Problem

_MESHES_KEPT = 12
_NATIVE = {"neo_hookean": NativeElastic} | dict.fromkeys(COEFFICIENTS, NativePolynomial)
_INCOMPRESSIBLE = 0.498
_DIRECTION = "periodicity.direction"
_PLANE_ONLY = "applies only to a plane mesh"


class Model(NamedTuple):
    """A problem that is ready to solve and to measure."""

    body: Body
    topology: Topology
    elastic: Elastic
    overall_probes: list[Probe]  # those that read the body's forces and outer displacements
    stretch: StretchProbe
    walls: WallProbe | CrossingProbe
    held: Grips | Ties

    @property
    def probes(self) -> list[Probe]:
        return [*self.overall_probes, self.stretch, self.walls]

    @property
    def dimension(self) -> int:
        return self.topology.element.dimension

    @property
    def nbytes(self) -> int:
        return self.body.system.nbytes + 600 * self.body.dofs

    @property
    def masters(self) -> Integers:
        if isinstance(loading := self.body.loading, CellLoading):
            return loading.masters
        return np.arange(len(self.held.supports.numbers))

    def walls_cross(self, displacement: Floats) -> bool:
        """With contact, a solve takes no step that would let them. In 3D, `guards` end it."""
        return self.dimension == 2 and not self.body.contact and self.walls.cross(displacement)

    @property
    def guards(self) -> list[Callable[[Step], None]]:
        """Monitors of a `LoadPath` that end it where the model no longer holds."""
        return [self.walls.forbid] if isinstance(self.walls, CrossingProbe) else []

    def thinning(self, displacement: Floats) -> Floats:
        """The strain of a plane mesh's thickness, at each node."""
        return fields.at_nodes(self.elastic, self.topology, displacement)[:, 4] - 1

    def cut_motion(self) -> Floats:
        """The nodes' motion that takes every wall but the gripped ones a unit into the solid."""
        held, masters = self.held, self.masters
        if not isinstance(self.walls, WallProbe):
            raise InvalidInput("cut_responses", _PLANE_ONLY)
        motion = self.walls.into_solid(masters)
        if isinstance(held, Grips):
            motion[held.supports.numbers[:, 1] < 0, 1] = 0
        return self.topology.smoothed(motion, masters[self.walls.nodes], masters).ravel()


class _Analysis(NamedTuple):
    """All that stays the same while a mesh's nodes move."""

    topology: Topology
    held: Grips | Ties
    sides: list[Side]
    proximity: Proximity | None  # in the plane, unless it is a cell with unmatched sides
    system: LinearSystem
    shape: bytes | None = None  # of a cell with unmatched sides, whose ties depend on its points

    @property
    def nbytes(self) -> int:
        dofs = self.held.supports.numbers.size  # its matrix is analysed when first factorised
        return (self.system.nbytes or 2000 * dofs) + 400 * dofs


class Models:
    """Builds models for one server."""

    def __init__(self, settings: Settings) -> None:
        self._cache = Cache[_Analysis]("topology", settings.cache_megabytes << 19, _MESHES_KEPT)

    def build(self, problem: Problem, on_device: bool) -> Model:
        """Check the problem, and refuse it by name if it cannot be loaded."""
        if problem.strain or not problem.HasField("periodicity"):
            specs.check_strains("strain", problem.strain)
        material = specs.resolve_material(problem.material)
        constants = np.array([getattr(material, key) for key in specs.MODEL_KEYS[material.model]])
        placed = jax.device_put(constants, None if on_device else jax.devices("cpu")[0])
        points, cells, lattice = _mesh(problem)
        plane = material.plane if points.shape[1] == 2 else ""
        if not plane and material.plane == "stress":
            raise InvalidInput("material.plane", _PLANE_ONLY)
        solid = Solid((PlaneLaw if plane else Law)(material.model, plane), placed)
        mesh, held, sides, proximity, system, _ = self._analysis(points, cells, lattice, on_device)
        topology.check_curved(mesh, points := mesh.prolongation @ points)
        loading: Loading
        own: list[Probe]
        if isinstance(held, Grips):
            loading = GripLoading(held, points)
            own = (
                [SpecimenProbe(loading, points, sides), CoreProbe(loading, points, mesh.cells)]
                if plane
                else [SolidSpecimenProbe(loading, points, held.ungripped)]
            )
        else:
            loading = CellLoading(held, points, lattice, _mean_gradient(problem, len(lattice)))
            if problem.strain:
                loading.require_matched_sides()
            own = [CellProbe(loading)]
        limit, margin, size = 1e30, None, loading.size
        if problem.HasField("stretch_limit"):
            limit = specs.check_range("stretch_limit", problem.stretch_limit, 1, 1e30)
        if problem.HasField("contact_margin"):
            margin = problem.contact_margin
            specs.check_range("contact_margin", margin, 1e-9 * size, size / 10)
        native = _NATIVE.get(material.model, Elastic) if plane else NativeSolid
        elastic = (Elastic if on_device else native)(mesh, points, solid)
        walls: WallProbe | CrossingProbe
        if proximity:
            walls = WallProbe(proximity.surface, points, size, margin)
        elif margin and not plane:
            raise InvalidInput("contact_margin", _PLANE_ONLY)
        else:
            free = held.ungripped if isinstance(held, Grips) else held.walls
            walls = CrossingProbe(np.zeros((0, 6), int) if plane else free, points, loading)
        floor = specs.check_range("stretch_floor", problem.stretch_floor, 0, 1)
        clearance = specs.check_range("grip_clearance", problem.grip_clearance, 0, size / 4)
        counted = clear_of(
            mesh, points, held.ends if isinstance(held, Grips) else cells[:0], clearance
        )
        stretch = StretchProbe(elastic, loading, (floor, limit), counted)
        modulus = np.abs(constants[:-1]).max()
        incompressible = material.plane == "strain" and material.poisson > _INCOMPRESSIBLE
        body = Body([elastic], held.supports, loading, system, modulus, incompressible)
        if problem.contact and problem.strain and proximity:
            body.contact = _contact(proximity, points, constants)
        return Model(body, mesh, elastic, own, stretch, walls, held)

    def _analysis(
        self, points: Floats, cells: Integers, lattice: Floats, on_device: bool
    ) -> _Analysis:
        marks = match_nodes(points, lattice) if lattice.size else on_faces(points, cells)

        def analyse() -> _Analysis:
            mesh = topology.build(ELEMENTS[points.shape[1]], cells, len(points))
            own = mesh.prolongation @ points
            held = find_ties(mesh, own, lattice) if lattice.size else find_grips(mesh, marks > 0)
            system = LinearSystem(held.supports.numbers, DeviceSolver if on_device else HostSolver)
            if isinstance(held, Ties) and len(held.unmatched):
                return _Analysis(mesh, held, [], None, system, digest(points, lattice))
            if points.shape[1] == 3:
                return _Analysis(mesh, held, [], None, system)
            if isinstance(held, Ties):
                sides, surface = [], of_cell(held, own, lattice)
            else:
                sides, surface = find_sides(held), of_specimen(mesh, held)
            return _Analysis(mesh, held, sides, Proximity(surface), system)

        found = self._cache.get_or_make(digest(cells, marks, bytes([on_device])), analyse)
        return analyse() if found.shape and found.shape != digest(points, lattice) else found


def _contact(proximity: Proximity, points: Floats, constants: Floats) -> Contact | None:
    if not proximity.surface.closed:
        raise InvalidInput("contact", "needs a cell whose solid holds together in both directions")
    if not len(proximity.surface.edges):
        return None
    largest = np.arange(len(constants)) == np.abs(constants[:-1]).argmax()
    gradient = np.sign(constants) * largest
    return Contact(
        proximity, BarrierSizes(proximity, points), Modulus(gradient @ constants, gradient)
    )


def _mesh(problem: Problem) -> tuple[Floats, Integers, Floats]:
    """The points, the cells, and the lattice, which is empty for a specimen."""
    points = arrays.decode_floats(problem.mesh.points, POINTS, ("nodes", "2"))
    cells = arrays.decode_integers(problem.mesh.cells, CELLS, ("cells", "3 or 6"))
    if points.shape[1] not in (2, 3) or len(points) < 3:
        raise InvalidInput(POINTS, f"must be [nodes, 2] with 3 nodes or more, not {points.shape}")
    if np.abs(points).max() > 1e30:
        raise InvalidInput(POINTS, "holds a coordinate beyond 1e30")
    flat = points.shape[1] == 2 or np.ptp(points[:, 2]) <= 1e-6 * np.abs(points).max()
    if not flat and cells.shape[1] in (3, 6):
        raise InvalidInput(POINTS, "is not flat: triangles must lie in the x-y plane")
    if cells.shape[1] not in ((3, 6) if flat else (4, 10)) or not len(cells):
        kinds = "three- or six-node triangles" if flat else "four- or ten-node tetrahedra"
        raise InvalidInput(CELLS, f"must be {kinds}, not of shape {list(cells.shape)}")
    size = 2 if flat else 3
    points, lattice = points[:, :size], np.zeros((0, size))
    cells = topology.orient(ELEMENTS[size], points, cells)
    if problem.HasField("periodicity"):
        lattice = arrays.decode_floats(problem.periodicity.lattice, LATTICE, (size, size))
        if not 1e-6 < abs(np.linalg.det(lattice / np.ptp(points, axis=0).max())) < 1e6:
            raise InvalidInput(LATTICE, "must be independent translations of the mesh")
    return points, cells, lattice


def symmetry_of(problem: Problem, size: int) -> Floats:
    """The orthogonal maps that a cell's pattern is said to have; there may be none."""
    if not problem.periodicity.HasField("symmetry"):
        return np.zeros((0, size, size))
    field = "periodicity.symmetry"
    maps = arrays.decode_floats(problem.periodicity.symmetry, field, ("count", size, size))
    if len(maps) > 48 or not np.allclose(maps @ maps.mT, np.eye(size), 0, 1e-9):
        raise InvalidInput(field, "must be at most 48 orthogonal matrices")
    return maps


def _mean_gradient(problem: Problem, size: int) -> MeanGradient:
    wanted, field = problem.periodicity, "periodicity.direction_degrees"
    directed = wanted.HasField("direction_degrees")
    if not problem.strain:
        return MeanGradient(np.eye(size))
    if wanted.direction:
        if size == 2 or directed or wanted.deformation_gradient:
            raise InvalidInput(_DIRECTION, "needs a cell in 3D, with no other loading")
        specs.check_direction(_DIRECTION, wanted.direction)
        return MeanGradient.towards(np.array(wanted.direction))
    if not wanted.deformation_gradient:
        degrees = wanted.direction_degrees if directed else 90
        angle = np.radians(specs.check_range(field, degrees, -360, 360))
        if size == 2:
            return MeanGradient.along(degrees)
        return MeanGradient.towards(np.array([np.cos(angle), np.sin(angle), 0]))
    if directed:
        raise InvalidInput(field, "cannot go with deformation_gradient")
    specs.check_deformation("periodicity.deformation_gradient", wanted.deformation_gradient, size)
    gradient = np.reshape(wanted.deformation_gradient, (size, size)) - np.eye(size)
    return MeanGradient(gradient / problem.strain[-1])
