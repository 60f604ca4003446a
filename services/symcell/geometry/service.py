"""GeometryService: translates between messages in mm and the numerical modules in tiles."""

from collections.abc import Callable
from typing import NamedTuple

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.geometry import footprint
from symcell.geometry.flow.integration import Trail
from symcell.geometry.messages import Designs
from symcell.geometry.plane import features, meshing, sizing
from symcell.geometry.plane.loops import Loops, as_complex, as_pairs
from symcell.geometry.plane.mapping import Extension
from symcell.geometry.plane.outlines import FlowedShape
from symcell.geometry.plane.triangulator import Triangulator
from symcell.geometry.symmetry import wallpaper
from symcell.numerics.arrays import Floats
from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.v1 import arrays, geometry_pb2_grpc, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

MESHES = Counter("symcell_meshes", "Meshes made.")
Context = grpc.ServicerContext

_FEATURE_MARGIN = 1.12
"""A penalty is always a little violated, so it aims this far above the bound."""
_KEPT = 16


class _Mapped(NamedTuple):
    """A mesh's outline nodes on a shape."""

    outline: Floats
    drawn: Loops  # the pores before any offset
    widths: tuple[float, float]
    penalty: float
    penalty_gradient: Floats
    trail: Trail | None
    """None for the reference shape, which has no weights."""

    @property
    def nbytes(self) -> int:
        return self.outline.nbytes * 8 + sum(
            p.nbytes for p in (self.trail.probes if self.trail else ())
        )


class GeometryService(geometry_pb2_grpc.GeometryServiceServicer):
    """Holds only caches, and its gmsh workers."""

    def __init__(self, settings: Settings) -> None:
        jax_runtime.start(settings)
        self._max_unknowns = settings.max_unknowns
        self._designs = Designs(settings)
        share = settings.cache_megabytes << 18
        self._extensions: Cache[Extension] = Cache("extension", share, _KEPT)
        self._outlines: Cache[_Mapped] = Cache("outline", share, _KEPT)
        self._surveys: Cache[meshing.Survey] = Cache("survey", share // 4, 4)
        self.triangulator = Triangulator(settings.mesh_timeout_seconds)

    def ListGroups(self, request: pb.ListGroupsRequest, context: Context) -> pb.ListGroupsResponse:
        return pb.ListGroupsResponse(groups=[_group(name) for name in specs.GROUP_NAMES])

    def InitializeDesign(
        self, request: pb.InitializeDesignRequest, context: Context
    ) -> pb.InitializeDesignResponse:
        shape, spec = self._designs.shape(Design(spec=request.spec))
        theta = shape.flow.stream.initial_weights(spec.seed, spec.flow.initial_speed)
        return pb.InitializeDesignResponse(design=Design(spec=spec, theta=theta))

    def CreateMesh(self, request: pb.CreateMeshRequest, context: Context) -> pb.CreateMeshResponse:
        shape, spec, plan = self._plan(request)
        mesh = meshing.create(shape, plan, self.triangulator, self._max_unknowns)
        MESHES.inc()
        lattice = shape.reference.domain.lattice
        return pb.CreateMeshResponse(
            mesh=pb.MappableMesh(
                mesh=Mesh(
                    points=arrays.encode(mesh.points * _tile_mm(spec)),
                    cells=arrays.encode(mesh.cells.astype(np.int32)),
                ),
                reference_points=arrays.encode(mesh.reference_points * _tile_mm(spec)),
                pore_sizes=mesh.pore_sizes,
                lattice=None if lattice is None else arrays.encode(lattice * _tile_mm(spec)),
                cells=0 if lattice is None else request.cells or 1,
            )
        )

    def EstimateMesh(
        self, request: pb.EstimateMeshRequest, context: Context
    ) -> pb.EstimateMeshResponse:
        shape, _, plan = self._plan(request)
        meshing.check_size(plan.unknowns, self._max_unknowns)
        needs = [footprint.of_mesh(plan.unknowns, shape.reference.domain.area)]
        if request.mapped:
            needs.append(footprint.of_mapping(plan.unknowns, plan.outline_nodes, shape.flow))
        need = max(needs, key=lambda need: need.nbytes)
        need.check()
        return pb.EstimateMeshResponse(unknowns=plan.unknowns, memory_bytes=need.nbytes)

    def Map(self, request: pb.MapRequest, context: Context) -> pb.MapResponse:
        shape, spec, extension, mapped = self._map(request)
        points = extension.points(mapped.outline, shape.reference.domain.corners)
        ratio, area = extension.quality(points)
        return pb.MapResponse(
            points=arrays.encode(points * _tile_mm(spec)),
            measures=_measures(spec, area / shape.reference.domain.area, mapped.widths),
            jacobian_ratio=ratio,
            feature_penalty=mapped.penalty,
        )

    def MapVjp(self, request: pb.MapVjpRequest, context: Context) -> pb.MapVjpResponse:
        shape, spec, extension, mapped = self._map(request)
        if mapped.trail is None:
            raise InvalidInput("theta", "is empty; take first weights from InitializeDesign")
        mesh = extension.mesh
        cotangent = arrays.decode_floats(
            request.points_cotangent, "points_cotangent", mesh.points.shape
        )
        weight = arrays.finite(request.feature_penalty_cotangent, "feature_penalty_cotangent")
        by_outline = (
            extension.transpose(cotangent * _tile_mm(spec)) + weight * mapped.penalty_gradient
        )
        if shape.offset:
            on_pores = by_outline[: len(mapped.drawn.points)]
            on_pores[:] = as_pairs(mapped.drawn.offset_vjp(shape.offset, as_complex(on_pores)))
        gradient = shape.flow.vjp(shape.theta, mapped.trail, by_outline)
        return pb.MapVjpResponse(theta_gradient=gradient.tolist())

    def TraceOutline(
        self, request: pb.TraceOutlineRequest, context: Context
    ) -> pb.TraceOutlineResponse:
        spec = self._designs.resolve(request.design.spec)
        tile = _tile_mm(spec)
        tolerance = request.tolerance_mm if request.HasField("tolerance_mm") else 1e-4 * tile
        specs.check_range("tolerance_mm", tolerance, 1e-6 * tile, tile)
        points = footprint.traced_points(_pore_count(spec, request.cells), tolerance / tile)
        footprint.of_outline(points).check()
        shape, _ = self._designs.shape(request.design, request.cells, request.offset_mm)
        # An S-bend hides from a test at the midpoint; its error goes as the length cubed.
        traced, _ = shape.trace(tolerance / tile, longest=0.4 * (tolerance / tile) ** (1 / 3))
        pores = shape.pores(traced)
        boundary, *holes = (pb.Loop(points=arrays.encode(p * tile)) for p in shape.polygons(traced))
        reply = pb.TraceOutlineResponse(outline=pb.Outline(boundary=boundary, pores=holes))
        if not request.skip_measures:
            widths = features.measure(pores, shape.reference.domain)
            reply.measures.CopyFrom(
                _measures(spec, 1 - pores.area / shape.reference.domain.area, widths)
            )
        return reply

    def FlowPoints(self, request: pb.FlowPointsRequest, context: Context) -> pb.FlowPointsResponse:
        shape, spec = self._designs.shape(request.design)
        points = self._points(request.points, "points") / _tile_mm(spec)
        footprint.of_points(len(points)).reserve()
        moved = (
            shape.flow.carrier(shape.theta, request.inverse)(points) if shape.theta.size else points
        )
        return pb.FlowPointsResponse(points=arrays.encode(moved * _tile_mm(spec)))

    def _plan(
        self, request: pb.CreateMeshRequest | pb.EstimateMeshRequest
    ) -> tuple[FlowedShape, DesignSpec, meshing.Plan]:
        refinement = request.refinement if request.HasField("refinement") else 1
        specs.check_range("refinement", refinement, 1, 100)
        spec = self._designs.resolve(request.design.spec)
        meshing.check_pore_count(_pore_count(spec, request.cells), refinement, self._max_unknowns)
        offset, field = 0.0, None
        if isinstance(request, pb.CreateMeshRequest):
            offset = request.offset_mm
            field = self._field(request.sizes, spec) if request.HasField("sizes") else None
        shape, _ = self._designs.shape(request.design, request.cells, offset)
        key = digest(request.design.SerializeToString(), np.array([request.cells, offset], float))
        surveyed = self._surveys.get_or_make(
            key, lambda: meshing.survey(shape, spec.mesh.element_size)
        )
        return shape, spec, meshing.plan(shape, surveyed, refinement, self._max_unknowns, field)

    def _field(self, message: pb.SizeField, spec: DesignSpec) -> sizing.SizeField:
        points, tile = self._points(message.points, "sizes.points"), _tile_mm(spec)
        lengths = arrays.decode_floats(message.lengths, "sizes.lengths", [len(points)])
        specs.check_range("sizes.points (count)", len(points), 1, self._max_unknowns)
        specs.check_range("sizes.points", np.abs(points).max(), 0, spec.size_mm + 100 * tile)
        specs.check_range("sizes.lengths", lengths.min(), 1e-3 * tile, 1e30)
        return sizing.SizeField(points / tile, lengths / tile)

    def _map(
        self, request: pb.MapRequest | pb.MapVjpRequest
    ) -> tuple[FlowedShape, DesignSpec, Extension, _Mapped]:
        shape, spec = self._designs.shape(request.design, request.mesh.cells, request.offset_mm)
        key = digest(request.mesh.SerializeToString(), np.array([spec.tiles, spec.size_mm]))
        extension = self._extensions.get(key)
        mesh = extension.mesh if extension else self._mesh(request.mesh, shape, spec)
        footprint.of_mapping(mesh.points.size, len(mesh.reference_points), shape.flow).reserve()
        if extension is None:
            self._extensions.put(key, extension := Extension(mesh))

        def carry() -> _Mapped:
            start, count = mesh.reference_points, mesh.pore_sizes.sum()
            trail = shape.flow.trail(shape.theta, start) if shape.theta.size else None
            outline = np.array(trail.points if trail else start)
            drawn = Loops(as_complex(outline[:count]), mesh.pore_sizes)
            if not drawn.lengths.all():
                raise InvalidInput("mesh.reference_points", "repeats a point")
            pores = drawn.offset(shape.offset) if shape.offset else drawn
            outline[:count], penalty, gradient = as_pairs(pores.points), 0.0, np.zeros_like(start)
            widths = 0.0, 0.0
            if least := spec.min_feature_mm / _tile_mm(spec):
                penalty, on_pores, widths = features.penalty(
                    pores, shape.reference.domain, _FEATURE_MARGIN * least, 2 * least
                )
                gradient[:count] = as_pairs(on_pores)
            return _Mapped(outline, drawn, widths, penalty, gradient, trail)

        key = digest(key, request.design.SerializeToString(), np.array(shape.offset))
        return shape, spec, extension, self._outlines.get_or_make(key, carry)

    def _points(self, message: arrays.array_pb2.Array, field: str) -> Floats:
        points = arrays.decode_floats(message, field, ("points", 2))
        specs.check_range(f"{field} (values)", points.size, 0, self._max_unknowns)
        specs.check_range(field, np.abs(points).max(initial=0), 0, 1e30)
        return points

    def _mesh(
        self, message: pb.MappableMesh, shape: FlowedShape, spec: DesignSpec
    ) -> meshing.ShapeMesh:
        points = self._points(message.mesh.points, "mesh.points") / _tile_mm(spec)
        cells = arrays.decode_integers(message.mesh.cells, "mesh.cells", ("cells", 6))
        sizes = np.array(message.pore_sizes, np.int64)
        if not 0 < len(cells) <= len(points) or cells.min() < 0 or cells.max() >= len(points):
            raise InvalidInput("mesh.cells", "does not fit mesh.points")
        start = self._points(message.reference_points, "mesh.reference_points") / _tile_mm(spec)
        if np.abs(start).max(initial=0) > spec.tiles + 1000:
            raise InvalidInput("mesh.reference_points", "lies far outside the shape")
        if not sizes.size or sizes.min() < 3 or not sizes.sum() <= len(start) < len(points):
            raise InvalidInput("mesh.pore_sizes", "does not fit mesh.reference_points")
        ends = shape.reference.domain.cut_in(-shape.offset).corners[::2]
        if not message.cells and not (
            ends.size and np.allclose([points.min(0), points.max(0)], ends)
        ):
            raise InvalidInput("mesh.points", "does not fill this spec's specimen; mesh it again")
        return meshing.ShapeMesh(points, cells, start, sizes)


def _pore_count(spec: DesignSpec, cells: int) -> int:
    """About how many a specimen has, before it is built. 0 for periodic cells, which have few."""
    return 0 if cells or spec.domain == "cell" else spec.tiles**2 * max(len(spec.pore), 1)


def _tile_mm(spec: DesignSpec) -> float:
    return spec.size_mm / spec.tiles


def _measures(
    spec: DesignSpec, solid_fraction: float, widths: tuple[float, float]
) -> pb.ShapeMeasures:
    return pb.ShapeMeasures(
        solid_fraction=solid_fraction,
        min_ligament_mm=widths[0] * _tile_mm(spec),
        min_gap_mm=widths[1] * _tile_mm(spec),
    )


def _group(name: str) -> pb.Group:
    group = wallpaper.group(name)
    return pb.Group(
        name=name,
        full_name=specs.GROUP_NAMES[name],
        number=list(specs.GROUP_NAMES).index(name) + 1,
        lattice_kind=group.lattice_kind,
        lattice=arrays.encode(group.lattice),
        linear_parts=arrays.encode(group.linear_parts),
        shifts=arrays.encode(group.shifts),
        tile=arrays.encode(group.tile),
    )


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`, and return what stops its gmsh workers."""
    service = GeometryService(settings)
    geometry_pb2_grpc.add_GeometryServiceServicer_to_server(service, server)
    return service.triangulator.close
