"""GeometryService's calls for a space group, between messages in mm and `space` in tiles."""

from typing import NamedTuple

import numpy as np

from symcell.geometry import footprint
from symcell.geometry.flow.integration import Flow, Trajectory
from symcell.geometry.flow.vector_potential import VectorPotential, VelocityField3D
from symcell.geometry.freedoms import Freedoms
from symcell.geometry.messages import (
    FEATURE_MARGIN,
    checked_points,
    checked_size,
    checked_theta,
    measures,
    one_group,
    size_field,
)
from symcell.geometry.space import features, meshing, nets, surfaces
from symcell.geometry.space.mapping import Mapper
from symcell.geometry.space.shape import Reference, Shape
from symcell.geometry.symmetry import space
from symcell.numerics.arrays import Floats
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.v1 import arrays, space_groups, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

_KEPT = 16
_FRACTION_POWER = 8
"""A mesh follows a change of the solid fraction only roughly. So the ratio of the two fractions, to
this power, bounds its `jacobian_ratio`."""


class _Mapped(NamedTuple):
    points: Floats
    trajectory: Trajectory | None  # none for the reference shape
    penalty: features.Penalty

    @property
    def nbytes(self) -> int:
        return 3 * self.points.nbytes + sum(
            p.nbytes for p in (self.trajectory.stage_points if self.trajectory else ())
        )


class _Flow(NamedTuple):
    flow: Flow
    nbytes: int


class Lattices:
    """Holds only caches."""

    def __init__(self, settings: Settings) -> None:
        self._settings, share = settings, settings.cache_megabytes << 18
        self._references = Cache[Reference]("net", share, _KEPT)
        self._flows = Cache[_Flow]("space_flow", share, _KEPT)
        self._meshes = Cache[Mapper]("space_mesh", share, _KEPT)
        self._mapped = Cache[_Mapped]("space_map", share, _KEPT)

    def initialize(self, request: pb.InitializeDesignRequest) -> pb.InitializeDesignResponse:
        shape, spec = self._shape(Design(spec=request.spec))
        theta = shape.flow.potential.initial_weights(spec.seed, spec.flow.initial_speed)
        solid = request.solid_fraction if request.HasField("solid_fraction") else None
        theta = np.append(theta, shape.freedoms.first_values(solid))
        return pb.InitializeDesignResponse(design=Design(spec=spec, theta=theta))

    def create_mesh(self, request: pb.CreateMeshRequest) -> pb.CreateMeshResponse:
        shape, spec, refinement, count = self._plan(request)
        tile, cells, field = specs.tile_mm(spec), request.cells or 1, None
        if request.HasField("sizes"):
            field = meshing.SizeField(*size_field(request.sizes, spec, self._settings))
        footprint.of_solid_mesh(count).reserve()
        mesh = meshing.create(shape, spec.mesh.element_size, refinement, field, cells)
        meshing.check_size(mesh.points.size, self._settings.max_unknowns)
        return pb.CreateMeshResponse(
            mesh=pb.MappableMesh(
                mesh=_encoded(mesh.points * tile, mesh.cells),
                reference_points=arrays.encode(mesh.uvw @ shape.reference.group.lattice * tile),
                lattice=arrays.encode(cells * shape.lattice * tile),
                cells=cells,
                symmetry=arrays.encode(shape.reference.group.linear_parts),
                solid_fraction=shape.reference.fraction,
            )
        )

    def estimate_mesh(self, request: pb.EstimateMeshRequest) -> pb.EstimateMeshResponse:
        (need := footprint.of_solid_mesh(count := self._plan(request)[-1])).check()
        return pb.EstimateMeshResponse(unknowns=count, memory_bytes=need.nbytes)

    def map(self, request: pb.MapRequest) -> pb.MapResponse:
        shape, spec, following, mapped = self._map(request)
        (ratio, volume), tile = following.quality(mapped.points), specs.tile_mm(spec)
        lattice = request.mesh.cells * shape.lattice
        return pb.MapResponse(
            points=arrays.encode(mapped.points * tile),
            measures=measures(spec, volume / abs(np.linalg.det(lattice)), mapped.penalty.widths),
            jacobian_ratio=min(
                ratio, shape.fraction_ratio**_FRACTION_POWER, shape.fraction_ratio**-_FRACTION_POWER
            ),
            feature_penalty=mapped.penalty.value,
            lattice=arrays.encode(lattice * tile),
        )

    def map_vjp(self, request: pb.MapVjpRequest) -> pb.MapVjpResponse:
        shape, spec, following, (points, trajectory, penalty) = self._map(request)
        if trajectory is None:
            raise InvalidInput("theta", "is empty; take first weights from InitializeDesign")
        tile = specs.tile_mm(spec)
        weight = arrays.finite(request.feature_penalty_cotangent, "feature_penalty_cotangent")
        given = arrays.decode_floats(request.points_cotangent, "points_cotangent", points.shape)
        by_points, by_lattice = (
            given * tile + weight * penalty.by_points,
            weight * penalty.by_lattice,
        )
        if request.HasField("lattice_cotangent"):
            given = arrays.decode_floats(request.lattice_cotangent, "lattice_cotangent", (3, 3))
            by_lattice = by_lattice + given * tile
        gradient = shape.vjp(
            trajectory, following.dilation, by_points, request.mesh.cells * by_lattice
        )
        return pb.MapVjpResponse(theta_gradient=gradient.tolist())

    def trace(self, request: pb.TraceOutlineRequest) -> pb.TraceOutlineResponse:
        shape, spec = self._shape(request.design, request.offset_mm)
        tile = specs.tile_mm(spec)
        tolerance = request.tolerance_mm if request.HasField("tolerance_mm") else 1e-3 * tile
        specs.check_range("tolerance_mm", tolerance, 1e-4 * tile, tile)
        points, walls = surfaces.trace(shape, tolerance / tile)
        corners, triangles = np.unique(walls[:, :3], return_inverse=True)
        surface = pb.Surface(
            mesh=_encoded(points[corners] * tile, triangles.reshape(-1, 3)),
            lattice=arrays.encode(shape.lattice * tile),
            cell=arrays.encode(shape.reference.group.cell @ shape.stretch.T * tile),
            solid_fraction=shape.reference.fraction,
        )
        reply = pb.TraceOutlineResponse(
            outline=pb.Outline(surface=surface), lattice=surface.lattice
        )
        if not request.skip_measures:
            samples = features.Samples(points, features.unfolded(points, walls), features.FINEST)
            widths = features.measure(samples, points, shape.lattice)
            reply.measures.CopyFrom(measures(spec, shape.reference.fraction, widths))
        return reply

    def flow_points(self, request: pb.FlowPointsRequest) -> pb.FlowPointsResponse:
        shape, spec = self._shape(request.design)
        points = checked_points(request.points, "points", spec, self._settings)
        footprint.of_points(2 * len(points)).reserve()
        moved = shape.flow_points(points, request.inverse)
        return pb.FlowPointsResponse(points=arrays.encode(moved * specs.tile_mm(spec)))

    def _shape(
        self, design: Design, offset_mm: float = 0, mesh: pb.MappableMesh | None = None
    ) -> tuple[Shape, DesignSpec]:
        """With a `mesh`, its reference is the one that the mesh was made on."""
        spec = one_group(design.spec)
        if offset_mm:
            raise InvalidInput("offset_mm", "does not apply to a 3D lattice")
        group, name, flow = space.group(spec.space_group), spec.pattern or nets.ORBIT, spec.flow

        def thicken() -> Reference:
            if (struts := nets.struts(group, name)) is None:
                hint = specs.suggestion(name, nets.listed(group))
                raise InvalidInput("pattern", f"{group.name} has no {name!r}; {hint}")
            try:
                return Reference(group, struts, fraction)
            except InvalidInput as error:
                if not bounds:
                    raise
                if theta.size:  # a search steps back from it
                    raise ComputationFailed(f"{fraction:.0%} solid closes the pores") from None
                raise InvalidInput("solid_fraction_range", f"its middle {error.problem}") from None

        def symmetrise() -> _Flow:
            own = flow.bandwidth, flow.input_bandwidth, flow.smoothing
            potential = VectorPotential(group, flow.hidden, *own)
            activations = checked_size(potential, flow, self._settings)
            return _Flow(Flow(potential, VelocityField3D(), flow.time_steps), 20 * activations)

        laid = self._flows.get_or_make(group.name.encode() + flow.SerializeToString(), symmetrise)
        footprint.of_network(laid.nbytes // 20).reserve()
        bounds, fraction = tuple(spec.solid_fraction_range), spec.solid_fraction
        freedoms = Freedoms(bounds, group.lattice_strains[: 5 * spec.free_lattice])
        theta = checked_theta(design, laid.flow.potential.network.size + freedoms.size)
        if bounds and mesh:
            fraction = specs.check_range("mesh.solid_fraction", mesh.solid_fraction, *bounds)
        elif bounds:
            fraction = freedoms.solid_fraction(
                theta[-freedoms.size :] if theta.size else np.zeros(1)
            )
        key = repr((group.name, name, fraction)).encode()
        return Shape(self._references.get_or_make(key, thicken), laid.flow, freedoms, theta), spec

    def _plan(
        self, request: pb.CreateMeshRequest | pb.EstimateMeshRequest
    ) -> tuple[Shape, DesignSpec, float, int]:
        """With the refinement, and about how many unknowns that gives."""
        refinement = request.refinement if request.HasField("refinement") else 1
        specs.check_range("refinement", refinement, 1, 100)
        cells = int(specs.check_range("cells", request.cells, 0, 2)) or 1
        shape, spec = self._shape(request.design, getattr(request, "offset_mm", 0))
        count = cells**3 * meshing.unknowns(shape, spec.mesh.element_size, refinement)
        meshing.check_size(count, self._settings.max_unknowns)
        return shape, spec, refinement, count

    def _map(
        self, request: pb.MapRequest | pb.MapVjpRequest
    ) -> tuple[Shape, DesignSpec, Mapper, _Mapped]:
        shape, spec = self._shape(request.design, request.offset_mm, request.mesh)
        least = spec.min_feature_mm / specs.tile_mm(spec)
        lattice = specs.check_range("mesh.cells", request.mesh.cells, 1, 2) * shape.lattice

        def follow() -> Mapper:
            mesh, dilates = self._mesh(request.mesh, shape, spec), bool(spec.solid_fraction_range)
            return Mapper(mesh, shape.reference.solid, least, dilates)

        def carry() -> _Mapped:
            uvw = following.mesh.uvw
            trajectory = shape.trajectory(uvw, following.dilation) if shape.theta.size else None
            points = (trajectory.points if trajectory else uvw) @ shape.lattice
            found = features.Penalty(0, np.zeros_like(points), np.zeros((3, 3)), (0, 0))
            # A folded mesh has no walls to measure, and its caller goes back.
            if least and following.quality(points)[0] > 0:
                found = features.penalty(following.samples, points, lattice, FEATURE_MARGIN * least)
            return _Mapped(points, trajectory, found)

        key = digest(request.mesh.SerializeToString(), spec.SerializeToString())
        following = self._meshes.get_or_make(key, follow)
        footprint.of_solid_mesh(following.mesh.points.size).reserve()
        return shape, spec, following, self._mapped.get_or_make(digest(key, shape.theta), carry)

    def _mesh(self, message: pb.MappableMesh, shape: Shape, spec: DesignSpec) -> meshing.SpaceMesh:
        points = checked_points(message.mesh.points, "mesh.points", spec, self._settings)
        start = checked_points(
            message.reference_points, "mesh.reference_points", spec, self._settings
        )
        cells = arrays.decode_integers(message.mesh.cells, "mesh.cells", ("cells", 10))
        if not 0 < len(cells) <= len(points) or cells.min() < 0 or cells.max() >= len(points):
            raise InvalidInput("mesh.cells", "does not fit mesh.points")
        if start.shape != points.shape or max(np.abs(start).max(), np.abs(points).max()) > 100:
            raise InvalidInput("mesh.reference_points", "does not fit mesh.points")
        return meshing.SpaceMesh(
            points, cells, start @ np.linalg.inv(shape.reference.group.lattice)
        )


def groups() -> list[pb.Group]:
    return [
        pb.Group(
            name=group.name,
            full_name=group.full_name,
            number=group.number,
            lattice_kind=group.system,
            lattice=arrays.encode(group.lattice),
            linear_parts=arrays.encode(group.linear_parts),
            shifts=arrays.encode(group.shifts @ group.lattice),
        )
        for group in map(space.group, space_groups.names())
    ]


def patterns(name: str) -> list[pb.Pattern]:
    group = space.group(space_groups.name_of(name))
    return [pb.Pattern(group=group.name, name=net) for net in nets.listed(group)]


def _encoded(points: Floats, cells: np.ndarray) -> Mesh:
    return Mesh(points=arrays.encode(points), cells=arrays.encode(cells.astype(np.int32)))
