"""The client for all three services."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, cast

import grpc

from symcell.client.credentials import Credentials
from symcell.client.messages import SpecLike, as_message
from symcell.client.pool import Pool
from symcell.client.resources import Runs, Sweeps
from symcell.v1 import geometry_pb2
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2_grpc import GeometryServiceStub
from symcell.v1.optimization_pb2 import SimulatePartRequest, VerifyDesignRequest
from symcell.v1.optimization_pb2_grpc import OptimizationServiceStub
from symcell.v1.result_pb2 import Outcome
from symcell.v1.simulation_pb2 import Responses, SolveRequest, SolveVjpRequest
from symcell.v1.simulation_pb2_grpc import SimulationServiceStub
from symcell.v1.spec_pb2 import Design, DesignSpec, Material

if TYPE_CHECKING:  # NumPy would double the time to import the client, and runs do without it
    from numpy.typing import ArrayLike

    from symcell.client.homogenized import Homogenized
    from symcell.client.simulation import Gradient, Simulation

Address = str | Sequence[str]
"""host:port, or several in a list or separated by commas. A name stands for all its addresses."""

_EXTRUDED_REFINEMENTS = 2, 3
_CELL_ELEMENT = 0.1  # in tiles; one linear solve of one cell can afford a finer mesh than a design


class Client:
    """Calls symcell's services. It connects at the first call, and may be shared by threads.

    `address` serves every service that is not given its own. `credentials` default to the
    environment's. `timeout` is each call's deadline. A call that finds every replica full or
    away is tried again for `retry_seconds`, or for `connect_seconds` if none has ever answered.
    """

    def __init__(
        self,
        address: Address,
        *,
        geometry: Address | None = None,
        simulation: Address | None = None,
        credentials: Credentials | None = None,
        timeout: float | None = None,
        retry_seconds: float = 60.0,
        connect_seconds: float = 2.0,
    ) -> None:
        identity = credentials or Credentials.from_environment()
        patience = {"retry_seconds": retry_seconds, "connect_seconds": connect_seconds}
        given = [where for where in (address, geometry, simulation) if where is not None]
        self._pools = [Pool(where, identity, timeout=timeout, **patience) for where in given]
        channels = cast(list[grpc.Channel], self._pools)
        self.optimization = OptimizationServiceStub(channels[0])
        self.geometry = GeometryServiceStub(channels[0 if geometry is None else 1])
        self.simulation = SimulationServiceStub(channels[0 if simulation is None else -1])
        self.runs = Runs(self.optimization)
        self.sweeps = Sweeps(self.optimization)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. Runs and sweeps go on."""
        for pool in self._pools:
            pool.close()

    def simulate(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        strain: float | ArrayLike = 0.1,
        increments: int = 10,
        *,
        material: Material | Mapping[str, Any] | None = None,
        fields: bool = False,
        keep_state: bool = False,
        tolerance: float | None = None,
        locate_critical_strain: bool = False,
        lattice: ArrayLike | None = None,
        direction_degrees: float | None = None,
        deformation_gradient: ArrayLike | None = None,
        contact: bool = True,
        direction: ArrayLike | None = None,
        symmetry: ArrayLike | None = None,
        top: str = "",
    ) -> Simulation:
        """Clamp a mesh's lowest edge and move its highest; tension is positive.

        `points` is [nodes, 2] and `cells` is [cells, 3] or [cells, 6]. `strain` is the last of
        `increments` equal steps, or a list of strains. `material` is a spec's table of that name.
        `fields` also returns displacement and stress at the nodes, and in plane stress the
        thickness. `keep_state` spares `simulate_vjp` a second solve. Without `contact`, walls pass
        through each other and the platens. The `top` may be "sliding" or, in the plane, "free".

        A `lattice`, [2, 2] with a translation in each row, makes the mesh a periodic cell. It is
        strained along `direction_degrees` (90 unless given) with its other stresses zero, or taken
        to the mean `deformation_gradient`, [2, 2], at the last strain. With `strain=[]` it gives
        its small-strain `stiffness` alone.

        Tetrahedra, [cells, 4] or [cells, 10], take 3 in place of each 2, and a `direction` as a
        vector. Their walls always pass through each other. `symmetry` lists the rotations that a
        cell is known to have, which saves load cases for its stiffness.
        """
        from symcell.client.simulation import Simulation, make_periodicity, make_problem

        periodicity = make_periodicity(
            lattice, direction_degrees, deformation_gradient, direction, symmetry
        )
        request = SolveRequest(
            problem=make_problem(points, cells, strain, increments, material, periodicity, contact),
            tolerance=tolerance,
            return_state=keep_state,
            return_fields=fields,
            locate_critical_strain=locate_critical_strain,
        )
        request.problem.top = top
        return Simulation.from_messages(request.problem, self.simulation.Solve(request))

    def simulate_vjp(self, simulation: Simulation, **cotangent: ArrayLike) -> Gradient:
        """A scalar's gradient, from its derivatives with respect to responses, each [increments].

        `simulate_vjp(result, stress=[0, 1])` differentiates the second increment's stress. A
        cell's `stiffness` takes [3, 3], or in 3D [6, 6].
        """
        from symcell.client.simulation import Gradient, flattened

        if "stiffness" in cotangent:
            side = 3 if simulation.stiffness is None else len(simulation.stiffness)
            cotangent["stiffness"] = flattened(cotangent["stiffness"], "cotangent.stiffness", side)
        responses = as_message(Responses, cotangent, "cotangent")
        request = SolveVjpRequest(problem=simulation.problem, cotangent=responses)
        if simulation.response.HasField("state"):
            request.state.CopyFrom(simulation.response.state)
        return Gradient.from_message(self.simulation.SolveVjp(request))

    def simulate_part(self, spec: SpecLike, points: ArrayLike, cells: ArrayLike) -> Outcome:
        """Solve each load case of a part's spec on this one mesh, and measure its objectives.

        `symcell.client.simulate_part` also reads files, and refines the mesh.
        """
        from symcell.client.simulation import make_problem

        mesh = make_problem(points, cells, [], 1, None, None, True).mesh
        request = SimulatePartRequest(spec=as_message(DesignSpec, spec), mesh=mesh)
        return self.optimization.SimulatePart(request).outcome

    def homogenize(self, design: Design | SpecLike, refinement: float | None = None) -> Homogenized:
        """The small-strain stiffness of a design's infinite pattern, or a spec's reference shape.

        `refinement` makes elements this many times shorter than the working mesh's. The default
        is at least twice as fine as the verification mesh, and in 3D about as fine. With a
        `thickness_mm`, the stiffness is that of the solid sheet.
        """
        from symcell.client.homogenized import Homogenized
        from symcell.client.sheet import Extrusions
        from symcell.v1 import arrays, specs

        if isinstance(design, Design) or (isinstance(design, Mapping) and "spec" in design):
            stored = as_message(Design, design, "design")
        else:
            stored = Design(spec=as_message(DesignSpec, design))
        spec = specs.resolve(stored.spec)
        if spec.outline:
            raise InvalidInput(
                "design", "is a part, whose pattern varies and so has no one stiffness"
            )
        if refinement is None and spec.space_group:
            refinement = spec.mesh.verify_refinement
        elif refinement is None:
            refinement = max(
                2 * spec.mesh.verify_refinement, spec.mesh.element_size / _CELL_ELEMENT
            )

        def solved(refinement: float) -> Homogenized:
            request = geometry_pb2.CreateMeshRequest(design=stored, refinement=refinement, cells=1)
            cell = self.geometry.CreateMesh(request).mesh
            points, cells, lattice = map(
                arrays.decode, (cell.mesh.points, cell.mesh.cells, cell.lattice)
            )
            known = arrays.decode(cell.symmetry) if cell.HasField("symmetry") else None
            solve = self.simulate(
                points, cells, [], material=spec.material, lattice=lattice, symmetry=known
            )
            return Homogenized.of(solve, cell)

        found = solved(refinement)
        if not spec.thickness_mm:
            return found
        solid = Extrusions(spec.thickness_mm)
        for coarser in _EXTRUDED_REFINEMENTS:
            request = solid.request(solved(coarser).simulation.problem)
            solid.add(request, self.simulation.Solve(request))
        stiffness = solid.corrected(found.simulation.response).responses["stiffness"]
        return replace(found, stiffness=stiffness.reshape(3, 3))

    def patterns(
        self, group: str = "", *, space_group: str | int = ""
    ) -> list[geometry_pb2.Pattern]:
        """The reference patterns of one wallpaper group, or of all; or a space group's nets."""
        request = geometry_pb2.ListPatternsRequest(group=group, space_group=str(space_group))
        return list(self.geometry.ListPatterns(request).patterns)

    def groups(self, *, space_groups: bool = False) -> list[geometry_pb2.Group]:
        """The 17 wallpaper groups, or the 230 space groups."""
        request = geometry_pb2.ListGroupsRequest(in_space=space_groups)
        return list(self.geometry.ListGroups(request).groups)

    def initialize(self, spec: SpecLike) -> Design:
        """The spec with its defaults filled in, and the first weights that its seed gives."""
        request = geometry_pb2.InitializeDesignRequest(spec=as_message(DesignSpec, spec))
        return self.geometry.InitializeDesign(request).design

    def verify(self, design: Design | Mapping[str, Any], solid: bool = False) -> Outcome:
        """Mesh a design (its `spec` and `theta`) afresh, and measure it again.

        With `solid`, a sheet is extruded on finer meshes too, and may buckle out of its plane.
        """
        request = VerifyDesignRequest(design=as_message(Design, design, "design"), solid=solid)
        return self.optimization.VerifyDesign(request).outcome
