"""GeometryService. It answers calls about a design through the `Geometry` interface alone."""

from collections.abc import Callable

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.geometry import drawings, footprint, listings
from symcell.geometry.designs import geometry_of
from symcell.geometry.designs.interface import Geometry, Resources
from symcell.geometry.shapes import MappedMesh, Mapper, Shape
from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.v1 import arrays, geometry_pb2_grpc, specs, starting
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design

MESHES = Counter("symcell_meshes", "Meshes made.")
Context = grpc.ServicerContext

_KEPT = 16


class GeometryService(geometry_pb2_grpc.GeometryServiceServicer):
    """Its only state is caches, and its gmsh workers."""

    def __init__(self, settings: Settings) -> None:
        jax_runtime.start(settings)
        self._shared, share = Resources(settings), settings.cache_megabytes << 18
        self._mappers = Cache[Mapper]("mapper", share, _KEPT)
        self._mapped = Cache[MappedMesh]("mapped_mesh", share, _KEPT)
        self.triangulator = self._shared.triangulator

    def ListGroups(self, request: pb.ListGroupsRequest, context: Context) -> pb.ListGroupsResponse:
        return pb.ListGroupsResponse(groups=listings.groups(request.in_space))

    def ListPatterns(
        self, request: pb.ListPatternsRequest, context: Context
    ) -> pb.ListPatternsResponse:
        return pb.ListPatternsResponse(patterns=listings.patterns(request))

    def InitializeDesign(
        self, request: pb.InitializeDesignRequest, context: Context
    ) -> pb.InitializeDesignResponse:
        solid = request.solid_fraction if request.HasField("solid_fraction") else None
        if request.HasField("start"):
            if solid is not None:
                raise InvalidInput("solid_fraction", "cannot go with start, which has its own")
            spec = starting.spec_from(request.start.spec, request.spec)
            geometry = geometry_of(Design(spec=spec), self._shared)
            theta = geometry.weights_from(geometry_of(request.start, self._shared))
        else:
            geometry = geometry_of(Design(spec=request.spec), self._shared)
            spec, variables = geometry.spec, geometry.shape().variables
            theta = variables.initial(spec.seed, spec.flow.initial_speed, solid)
        return pb.InitializeDesignResponse(design=Design(spec=spec, theta=theta))

    def CreateMesh(self, request: pb.CreateMeshRequest, context: Context) -> pb.CreateMeshResponse:
        given = request.cells, request.offset_mm, request.block
        geometry = geometry_of(request.design, self._shared, *given)
        sizes = geometry.codec.decode_sizes(request.sizes) if request.HasField("sizes") else None
        mesh = geometry.create_mesh(_refinement(request), sizes)
        MESHES.inc()
        return pb.CreateMeshResponse(mesh=mesh)

    def MeshDrawing(
        self, request: pb.MeshDrawingRequest, context: Context
    ) -> pb.MeshDrawingResponse:
        mesh = drawings.mesh(request, self._shared)
        MESHES.inc()
        return pb.MeshDrawingResponse(mesh=mesh)

    def MeshSolid(self, request: pb.MeshSolidRequest, context: Context) -> pb.MeshSolidResponse:
        specs.check_range("tolerance_mm", request.tolerance_mm, 1e-6, 1e6)
        footprint.of_step_file(len(request.step)).reserve()
        points, cells = self.triangulator.tessellate(request.step, request.tolerance_mm)
        mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells.astype(np.int32)))
        return pb.MeshSolidResponse(mesh=mesh)

    def EstimateMesh(
        self, request: pb.EstimateMeshRequest, context: Context
    ) -> pb.EstimateMeshResponse:
        geometry = geometry_of(request.design, self._shared, request.cells, 0, request.block)
        unknowns, need = geometry.estimate_mesh(_refinement(request), request.mapped)
        need.check()
        return pb.EstimateMeshResponse(unknowns=unknowns, memory_bytes=need.nbytes)

    def Map(self, request: pb.MapRequest, context: Context) -> pb.MapResponse:
        geometry, _, _, mapped = self._map(request)
        codec = geometry.codec
        return pb.MapResponse(
            points=codec.encode(mapped.points),
            measures=codec.measures(
                mapped.solid_fraction, mapped.penalty.widths, mapped.pore.diameter
            ),
            jacobian_ratio=mapped.jacobian_ratio,
            feature_penalty=mapped.penalty.value,
            lattice=codec.encode(mapped.lattice),
            smooth_pore_mm=mapped.pore.smooth * codec.tile_mm,
        )

    def MapVjp(self, request: pb.MapVjpRequest, context: Context) -> pb.MapVjpResponse:
        _require_weights(request.design)
        geometry, shape, mapper, mapped = self._map(request)
        size, tile = mapped.points.shape, geometry.codec.tile_mm
        by_points = arrays.decode_floats(request.points_cotangent, "points_cotangent", size)
        weight = arrays.finite(request.feature_penalty_cotangent, "feature_penalty_cotangent")
        by_lattice = np.zeros(square := (size[1], size[1]))
        if request.HasField("lattice_cotangent"):
            by_lattice = arrays.decode_floats(
                request.lattice_cotangent, "lattice_cotangent", square
            )
        by_pore = arrays.finite(request.smooth_pore_cotangent, "smooth_pore_cotangent")
        by_points = by_points + by_pore * mapped.pore.by_points
        by_lattice = by_lattice + by_pore * mapped.pore.by_lattice
        gradient = mapper.vjp(shape, mapped, by_points * tile, by_lattice * tile, float(weight))
        return pb.MapVjpResponse(theta_gradient=gradient.tolist())

    def PrunePart(self, request: pb.PrunePartRequest, context: Context) -> pb.PrunePartResponse:
        _require_weights(request.design)
        geometry, _, mapper, mapped = self._map(
            pb.MapRequest(design=request.design, mesh=request.mesh)
        )
        size = mapped.points.shape
        by_points = arrays.decode_floats(request.points_cotangent, "points_cotangent", size)
        found = geometry.pruned(mapper, mapped, by_points)
        return pb.PrunePartResponse(
            designs=[Design(spec=geometry.spec, theta=one) for one in found]
        )

    def TraceOutline(
        self, request: pb.TraceOutlineRequest, context: Context
    ) -> pb.TraceOutlineResponse:
        geometry = geometry_of(request.design, self._shared, request.cells, request.offset_mm)
        (default, least), tile = geometry.tolerances, geometry.codec.tile_mm
        tolerance = request.tolerance_mm if request.HasField("tolerance_mm") else default * tile
        specs.check_range("tolerance_mm", tolerance, least * tile, tile)
        if request.closed:
            return geometry.closed_cell(tolerance / tile)
        return geometry.trace(tolerance / tile, not request.skip_measures)

    def FlowPoints(self, request: pb.FlowPointsRequest, context: Context) -> pb.FlowPointsResponse:
        geometry = geometry_of(request.design, self._shared)
        points = geometry.codec.decode_points(request.points, "points")
        footprint.of_points(*points.shape).reserve()
        moved = geometry.shape().variables.flow_points(points, request.inverse)
        return pb.FlowPointsResponse(points=geometry.codec.encode(moved))

    def _map(
        self, request: pb.MapRequest | pb.MapVjpRequest
    ) -> tuple[Geometry, Shape, Mapper, MappedMesh]:
        geometry = geometry_of(request.design, self._shared, request.mesh.cells, request.offset_mm)
        shape = geometry.shape(request.mesh)
        key = digest(request.mesh.SerializeToString(), geometry.spec.SerializeToString())
        mapper = self._mappers.get_or_make(key, lambda: geometry.mapper(shape, request.mesh))
        mapper.need.reserve()
        key = digest(key, shape.variables.theta, np.array(request.offset_mm))
        mapped = self._mapped.get_or_make(key, lambda: mapper.map(shape))
        return geometry, shape, mapper, mapped


def _require_weights(design: Design) -> None:
    if not design.theta:
        raise InvalidInput("theta", "is empty; take first weights from InitializeDesign")


def _refinement(request: pb.CreateMeshRequest | pb.EstimateMeshRequest) -> float:
    refinement = request.refinement if request.HasField("refinement") else 1
    return specs.check_range("refinement", refinement, 1, 100)


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`, and return what stops its gmsh workers."""
    service = GeometryService(settings)
    geometry_pb2_grpc.add_GeometryServiceServicer_to_server(service, server)
    return service.triangulator.close
