"""GeometryService: translates between messages in mm and the numerical modules in tiles."""

from collections.abc import Callable
from typing import NamedTuple

import grpc
import numpy as np
from prometheus_client import Counter

from symcell.geometry import footprint, lattices
from symcell.geometry.messages import FEATURE_MARGIN, Designs, checked_points, measures, size_field
from symcell.geometry.plane import catalogue, features, meshing, sizing
from symcell.geometry.plane.loops import as_complex, as_pairs
from symcell.geometry.plane.mapping import Extension
from symcell.geometry.plane.outlines import FlowedOutline, FlowedShape
from symcell.geometry.plane.triangulator import Triangulator
from symcell.geometry.symmetry import wallpaper
from symcell.serving import jax_runtime
from symcell.serving.lru import Cache, digest
from symcell.serving.settings import Settings
from symcell.v1 import arrays, geometry_pb2_grpc, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Array, Mesh
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

MESHES = Counter("symcell_meshes", "Meshes made.")
Context = grpc.ServicerContext

_KEPT = 16


class _Mapped(NamedTuple):
    """A mesh's outline nodes on a shape."""

    outline: FlowedOutline
    penalty: features.Penalty  # its gradient is by the outline

    @property
    def nbytes(self) -> int:
        trajectory = self.outline.trajectory
        return self.penalty.gradient.nbytes * 10 + sum(
            p.nbytes for p in (trajectory.stage_points if trajectory else ())
        )


class GeometryService(geometry_pb2_grpc.GeometryServiceServicer):
    """Holds only caches, and its gmsh workers."""

    def __init__(self, settings: Settings) -> None:
        jax_runtime.start(settings)
        self._settings, self._max_unknowns = settings, settings.max_unknowns
        self._designs, self._lattices = Designs(settings), lattices.Lattices(settings)
        share = settings.cache_megabytes << 18
        self._extensions: Cache[Extension] = Cache("extension", share, _KEPT)
        self._outlines: Cache[_Mapped] = Cache("outline", share, _KEPT)
        self._sizes: Cache[meshing.OutlineSizes] = Cache("sizes", share // 4, 4)
        self.triangulator = Triangulator(settings.mesh_timeout_seconds)

    def ListGroups(self, request: pb.ListGroupsRequest, context: Context) -> pb.ListGroupsResponse:
        if request.in_space:
            return pb.ListGroupsResponse(groups=lattices.groups())
        return pb.ListGroupsResponse(groups=[_group(name) for name in specs.GROUP_NAMES])

    def ListPatterns(
        self, request: pb.ListPatternsRequest, context: Context
    ) -> pb.ListPatternsResponse:
        if request.space_group:
            return pb.ListPatternsResponse(patterns=lattices.patterns(request.space_group))
        groups = [specs.group_name(request.group)] if request.group else specs.GROUP_NAMES
        return pb.ListPatternsResponse(patterns=[p for name in groups for p in _patterns(name)])

    def InitializeDesign(
        self, request: pb.InitializeDesignRequest, context: Context
    ) -> pb.InitializeDesignResponse:
        if request.spec.HasField("space_group"):
            return self._lattices.initialize(request)
        shape, spec = self._designs.shape(Design(spec=request.spec))
        theta = shape.flow.potential.initial_weights(spec.seed, spec.flow.initial_speed)
        solid = request.solid_fraction if request.HasField("solid_fraction") else None
        theta = np.append(theta, shape.freedoms.first_values(solid))
        return pb.InitializeDesignResponse(design=Design(spec=spec, theta=theta))

    def CreateMesh(self, request: pb.CreateMeshRequest, context: Context) -> pb.CreateMeshResponse:
        if _in_space(request.design):
            made = self._lattices.create_mesh(request)
            MESHES.inc()
            return made
        shape, spec, plan = self._plan(request)
        mesh = meshing.create(shape, plan, self.triangulator, self._max_unknowns)
        MESHES.inc()
        return pb.CreateMeshResponse(
            mesh=pb.MappableMesh(
                mesh=Mesh(
                    points=arrays.encode(mesh.points * specs.tile_mm(spec)),
                    cells=arrays.encode(mesh.cells.astype(np.int32)),
                ),
                reference_points=arrays.encode(mesh.reference_points * specs.tile_mm(spec)),
                pore_sizes=mesh.pore_sizes,
                lattice=_lattice(shape, spec),
                cells=0 if shape.domain.lattice is None else request.cells or 1,
            )
        )

    def EstimateMesh(
        self, request: pb.EstimateMeshRequest, context: Context
    ) -> pb.EstimateMeshResponse:
        if _in_space(request.design):
            return self._lattices.estimate_mesh(request)
        shape, _, plan = self._plan(request)
        meshing.check_size(plan.unknowns, self._max_unknowns)
        needs = [footprint.of_mesh(plan.unknowns, shape.domain.area)]
        if request.mapped:
            needs.append(footprint.of_mapping(plan.unknowns, plan.outline_nodes, shape.flow))
        need = max(needs, key=lambda need: need.nbytes)
        need.check()
        return pb.EstimateMeshResponse(unknowns=plan.unknowns, memory_bytes=need.nbytes)

    def Map(self, request: pb.MapRequest, context: Context) -> pb.MapResponse:
        if _in_space(request.design):
            return self._lattices.map(request)
        shape, spec, extension, mapped = self._map(request)
        points = extension.points(as_pairs(mapped.outline.final.points), shape.domain.corners)
        ratio, area = extension.quality(points)
        return pb.MapResponse(
            points=arrays.encode(points * specs.tile_mm(spec)),
            measures=measures(spec, area / shape.domain.area, mapped.penalty.widths),
            jacobian_ratio=ratio,
            feature_penalty=mapped.penalty.value,
            lattice=_lattice(shape, spec),
        )

    def MapVjp(self, request: pb.MapVjpRequest, context: Context) -> pb.MapVjpResponse:
        if _in_space(request.design):
            return self._lattices.map_vjp(request)
        shape, spec, extension, mapped = self._map(request)
        if mapped.outline.trajectory is None:
            raise InvalidInput("theta", "is empty; take first weights from InitializeDesign")
        mesh = extension.mesh
        cotangent = arrays.decode_floats(
            request.points_cotangent, "points_cotangent", mesh.points.shape
        )
        weight = arrays.finite(request.feature_penalty_cotangent, "feature_penalty_cotangent")
        by_outline = as_complex(extension.transpose(cotangent * specs.tile_mm(spec)))
        by_outline += weight * mapped.penalty.gradient
        by_lattice = weight * mapped.penalty.by_lattice
        if request.HasField("lattice_cotangent"):
            given = arrays.decode_floats(request.lattice_cotangent, "lattice_cotangent", (2, 2))
            by_lattice = by_lattice + given * specs.tile_mm(spec)
        gradient = shape.outline_vjp(mapped.outline, by_outline, by_lattice)
        return pb.MapVjpResponse(theta_gradient=gradient.tolist())

    def TraceOutline(
        self, request: pb.TraceOutlineRequest, context: Context
    ) -> pb.TraceOutlineResponse:
        if _in_space(request.design):
            return self._lattices.trace(request)
        spec = self._designs.resolve(request.design.spec)
        tile = specs.tile_mm(spec)
        tolerance = request.tolerance_mm if request.HasField("tolerance_mm") else 1e-4 * tile
        specs.check_range("tolerance_mm", tolerance, 1e-6 * tile, tile)
        points = footprint.traced_points(_pore_count(spec, request.cells), tolerance / tile)
        footprint.of_outline(points).check()
        shape, _ = self._designs.shape(request.design, request.cells, request.offset_mm)
        # An S-bend hides from a test at the midpoint; its error goes as the length cubed.
        traced, _ = shape.trace(tolerance / tile, longest=0.4 * (tolerance / tile) ** (1 / 3))
        boundary, *holes = (pb.Loop(points=arrays.encode(p * tile)) for p in shape.polygons(traced))
        reply = pb.TraceOutlineResponse(outline=pb.Outline(boundary=boundary, pores=holes))
        if lattice := _lattice(shape, spec):
            reply.lattice.CopyFrom(lattice)
        if not request.skip_measures:
            widths = features.measure(shape.walls(traced).loops, shape.domain)
            solid = shape.solid_area(traced) / shape.domain.area
            reply.measures.CopyFrom(measures(spec, solid, widths))
        return reply

    def FlowPoints(self, request: pb.FlowPointsRequest, context: Context) -> pb.FlowPointsResponse:
        if _in_space(request.design):
            return self._lattices.flow_points(request)
        shape, spec = self._designs.shape(request.design)
        points = checked_points(request.points, "points", spec, self._settings)
        footprint.of_points(len(points)).reserve()
        moved = shape.flow_points(points, request.inverse)
        return pb.FlowPointsResponse(points=arrays.encode(moved * specs.tile_mm(spec)))

    def _plan(
        self, request: pb.CreateMeshRequest | pb.EstimateMeshRequest
    ) -> tuple[FlowedShape, DesignSpec, meshing.MeshPlan]:
        refinement = request.refinement if request.HasField("refinement") else 1
        specs.check_range("refinement", refinement, 1, 100)
        spec = self._designs.resolve(request.design.spec)
        meshing.check_pore_count(_pore_count(spec, request.cells), refinement, self._max_unknowns)
        offset, field = 0.0, None
        if isinstance(request, pb.CreateMeshRequest):
            offset = request.offset_mm
            if request.HasField("sizes"):
                field = sizing.SizeField(*size_field(request.sizes, spec, self._settings))
        shape, _ = self._designs.shape(request.design, request.cells, offset)
        key = digest(request.design.SerializeToString(), np.array([request.cells, offset], float))
        sizes = self._sizes.get_or_make(
            key, lambda: meshing.outline_sizes(shape, spec.mesh.element_size)
        )
        return shape, spec, meshing.plan(shape, sizes, refinement, self._max_unknowns, field)

    def _map(
        self, request: pb.MapRequest | pb.MapVjpRequest
    ) -> tuple[FlowedShape, DesignSpec, Extension, _Mapped]:
        shape, spec = self._designs.shape(request.design, request.mesh.cells, request.offset_mm)
        key = digest(
            request.mesh.SerializeToString(), np.array([spec.tiles, *specs.extents_mm(spec)])
        )
        extension = self._extensions.get(key)
        mesh = extension.mesh if extension else self._mesh(request.mesh, shape, spec)
        footprint.of_mapping(mesh.points.size, len(mesh.reference_points), shape.flow).reserve()
        if extension is None:
            self._extensions.put(key, extension := Extension(mesh))

        def carry() -> _Mapped:
            outline = shape.outline(mesh.reference_points, mesh.pore_sizes)
            if not outline.drawn.lengths.all():
                raise InvalidInput("mesh.reference_points", "repeats a point")
            count = len(mesh.reference_points)
            found = features.Penalty(0, np.zeros(count, complex), np.zeros((2, 2)), (0, 0))
            if least := spec.min_feature_mm / specs.tile_mm(spec):
                walls = shape.walls(outline.final)
                found = features.penalty(
                    walls.loops, shape.domain, FEATURE_MARGIN * least, 2 * least
                )
                found = found._replace(gradient=walls.vjp(found.gradient, count))
            return _Mapped(outline, found)

        key = digest(key, request.design.SerializeToString(), np.array(shape.offset))
        return shape, spec, extension, self._outlines.get_or_make(key, carry)

    def _mesh(
        self, message: pb.MappableMesh, shape: FlowedShape, spec: DesignSpec
    ) -> meshing.ShapeMesh:
        points = checked_points(message.mesh.points, "mesh.points", spec, self._settings)
        cells = arrays.decode_integers(message.mesh.cells, "mesh.cells", ("cells", 6))
        sizes = np.array(message.pore_sizes, np.int64)
        if not 0 < len(cells) <= len(points) or cells.min() < 0 or cells.max() >= len(points):
            raise InvalidInput("mesh.cells", "does not fit mesh.points")
        start = checked_points(
            message.reference_points, "mesh.reference_points", spec, self._settings
        )
        if np.abs(start).max(initial=0) > specs.most_tiles(spec) + 1000:
            raise InvalidInput("mesh.reference_points", "lies far outside the shape")
        seam = len(start) - sizes.sum()
        if (
            len(sizes) != len(shape.reference.pores)
            or sizes.min() < 3
            or not (seam >= 3 if shape.domain.seams else seam == 0)
            or len(start) >= len(points)
        ):
            raise InvalidInput("mesh.pore_sizes", "does not fit mesh.reference_points")
        ends = shape.reference.domain.corners[::2]
        if not message.cells and not (
            ends.size and np.allclose([points.min(0), points.max(0)], ends)
        ):
            raise InvalidInput("mesh.points", "does not fill this spec's specimen; mesh it again")
        return meshing.ShapeMesh(points, cells, start, sizes)


def _in_space(design: Design) -> bool:
    return design.spec.HasField("space_group")


def _pore_count(spec: DesignSpec, cells: int) -> int:
    """About how many a specimen has, before it is built. 0 for periodic cells, which have few."""
    width, height = specs.extents_mm(spec)
    tiles = round(spec.tiles**2 * height / width)
    return 0 if cells or spec.domain == "cell" else tiles * max(len(spec.pore), 1)


def _lattice(shape: FlowedShape, spec: DesignSpec) -> Array | None:
    lattice = shape.domain.lattice
    return None if lattice is None else arrays.encode(lattice * specs.tile_mm(spec))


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


def _patterns(name: str) -> list[pb.Pattern]:
    return [
        pb.Pattern(group=name, name=pattern, kinds=kinds, pores=pores, angles_degrees=angles)
        for pattern, kinds, pores, angles in catalogue.listed(name, specs.TILE)
    ]


def register(server: grpc.Server, settings: Settings) -> Callable[[], None]:
    """Add the service to `server`, and return what stops its gmsh workers."""
    service = GeometryService(settings)
    geometry_pb2_grpc.add_GeometryServiceServicer_to_server(service, server)
    return service.triangulator.close
