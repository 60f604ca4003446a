"""A design with a wallpaper group: a specimen or a periodic cell, with pores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.geometry import footprint
from symcell.geometry.designs.interface import Geometry, Resources
from symcell.geometry.flow.envelope import NO_ENVELOPE, Envelope
from symcell.geometry.flow.integration import Flow
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.flow.velocity import VelocityField
from symcell.geometry.plane import features, meshing, patterns, reference
from symcell.geometry.plane.catalogue import CATALOGUE, tiling
from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.layout import Layout, fitted, turned, whole_tiles
from symcell.geometry.plane.mapping import HarmonicMapper
from symcell.geometry.plane.outlines import Shape2D
from symcell.geometry.plane.patterns import Pattern
from symcell.geometry.shapes import SizeField
from symcell.geometry.symmetry import wallpaper
from symcell.numerics.elements import TRIANGLE
from symcell.numerics.memory import Need
from symcell.serving.lru import digest
from symcell.v1 import geometry_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

_MAX_CELLS = 4
_SHAPE_KEYS = (
    "group", "tiles", "solid_fraction", "size_mm", "pore", "domain", "pattern", "angle_degrees",
    "sides", "width_mm", "height_mm", "solid_fraction_range", "rim_mm", "aspect", "square_ends",
)  # fmt: skip
"""The keys of a spec that change its reference shape, and so make up its cache key."""


class _PlacedPattern(NamedTuple):
    """The parts of a spec's shapes that depend on neither the solid fraction nor θ."""

    pattern: Pattern
    layout: Layout
    on_specimen: Flow
    on_cell: Flow
    nbytes: int


class Geometry2D(Geometry):
    element, tolerances = TRIANGLE, (1e-4, 1e-6)

    def __init__(
        self, design: Design, shared: Resources, cells: int, offset_mm: float, block: Sequence[int]
    ) -> None:
        super().__init__(design, shared, cells, offset_mm, block)
        if (tiles := specs.most_tiles(self.spec)) > (limit := shared.settings.max_tiles):
            field, verb = ("tile_mm", "gives") if self.spec.tile_mm else ("tiles", "is")
            raise InvalidInput(field, f"{verb} {tiles}; the limit, SYMCELL_MAX_TILES, is {limit}")
        specs.check_range("cells", cells, 0, _MAX_CELLS)
        self._cells = cells or int(self.spec.domain == "cell")
        given = {f.name: value for f, value in self.spec.ListFields() if f.name in _SHAPE_KEYS}
        self._key = DesignSpec(**given).SerializeToString()

    def shape(self, mesh: pb.MappableMesh | None = None) -> Shape2D:
        offset, placed = self._offset(), self._placed()
        flow = placed.on_cell if self._cells else placed.on_specimen
        variables = self._variables(flow, placed.layout.placed.lattice_strains, np.eye(2))
        return Shape2D(self._reference(placed, self._cells), variables, offset)

    def estimate_mesh(self, refinement: float, mapped: bool) -> tuple[int, Need]:
        shape, plan = self._plan(refinement, None)
        footprint.check_unknowns(unknowns := plan.unknowns, self._max_unknowns)
        needs = [footprint.of_mesh(unknowns, shape.domain.area)]
        if mapped:
            needs.append(footprint.of_mapping(unknowns, plan.outline_nodes, shape.variables.flow))
        return unknowns, max(needs, key=lambda need: need.nbytes)

    def create_mesh(self, refinement: float, sizes: SizeField | None) -> pb.MappableMesh:
        shape, plan = self._plan(refinement, sizes)
        mesh = meshing.create(shape, plan, self._shared.triangulator, self._max_unknowns)
        return self.codec.encode_mappable(mesh, shape.domain.lattice, self._cells)

    def mapper(self, shape: Shape2D, mesh: pb.MappableMesh) -> HarmonicMapper:
        return HarmonicMapper(shape, self.codec.decode_mesh(mesh), self._min_feature)

    def trace(self, tolerance: float, measure: bool) -> pb.TraceOutlineResponse:
        footprint.of_outline(footprint.traced_points(self._pore_count(), tolerance)).check()
        shape, codec = self.shape(), self.codec
        # A test at a segment's midpoint misses an S-bend, whose error grows as the length cubed.
        traced, at = shape.trace(tolerance, longest=0.4 * tolerance ** (1 / 3))
        boundary, *pores = (pb.Loop(points=codec.encode(one)) for one in shape.polygons(traced))
        outline = pb.Outline(boundary=boundary, pores=pores)
        reply = pb.TraceOutlineResponse(outline=outline, lattice=codec.encode(shape.domain.lattice))
        if measure:
            walls = shape.walls(traced, shape.reference_points(at))
            widths = features.measure(walls.loops, shape.domain)
            solid = shape.solid_area(traced) / shape.domain.area
            reply.measures.CopyFrom(codec.measures(solid, widths))
        return reply

    def period_size(self) -> float:
        return abs(float(np.linalg.det(self._placed().layout.placed.lattice)))

    def _offset(self) -> float:
        tile = self.codec.tile_mm
        return specs.check_range("offset_mm", self._offset_mm, -tile / 10, tile / 10) / tile

    def _pore_count(self) -> int:
        """Estimate a specimen's pores before it is built. A periodic cell's few count as none."""
        (width, height), spec = specs.extents_mm(self.spec), self.spec
        return 0 if self._cells else round(spec.tiles**2 * height / width) * max(len(spec.pore), 1)

    def _plan(self, refinement: float, field: SizeField | None) -> tuple[Shape2D, meshing.MeshPlan]:
        # Each pore has at least 2π elements, since an unrefined one spans at most a radian.
        least = 4 * 2 * math.pi * refinement * self._pore_count()
        footprint.check_unknowns(least, self._max_unknowns, "tiles")
        shape, size = self.shape(), self.spec.mesh.element_size
        variant = repr((self._cells, self._offset_mm)).encode()
        key = digest(self.spec.SerializeToString(), self._theta, variant)
        sizes = self._shared.sizes.get_or_make(key, lambda: meshing.outline_sizes(shape, size))
        plan = meshing.plan(shape, sizes, refinement, field)
        footprint.check_unknowns(plan.least_unknowns, self._max_unknowns)
        return shape, plan

    def _placed(self) -> _PlacedPattern:
        key = self._key + self.spec.flow.SerializeToString()
        return self._shared.flows.get_or_make(key, self._place)

    def _place(self) -> _PlacedPattern:
        flow, pattern = self.spec.flow, pattern_of(self.spec)
        psi = self._potential(StreamFunction, pattern.group)
        layout = _layout(self.spec, pattern)
        bands = tuple(flow.envelope * (not on_mirror) for on_mirror in layout.on_mirrors)
        on_specimen, on_cell = (
            Flow(psi, VelocityField(layout.placed, envelope), flow.time_steps)
            for envelope in (Envelope((layout.box.width, layout.box.height), bands), NO_ENVELOPE)
        )
        nbytes = (1 << 19) + psi.activations(flow.time_steps) // 8
        return _PlacedPattern(pattern, layout, on_specimen, on_cell, nbytes)

    def _reference(self, placed: _PlacedPattern, cells: int) -> reference.Reference:
        spec, pattern = self.spec, placed.pattern
        fraction = spec.solid_fraction if spec.HasField("solid_fraction") else None
        fraction = min(spec.solid_fraction_range, default=fraction)

        def build() -> reference.Reference:
            if not cells:
                return reference.specimen(pattern, placed.layout, fraction)
            if spec.domain == "cell":
                motif = reference.motif(pattern, fraction)
            else:  # the cell has the specimen's pores, which a solid rim may have made larger
                motif = self._reference(placed, 0).motif
            return reference.cell(pattern, placed.layout.placed, motif, cells)

        try:
            return self._shared.references.get_or_make(self._key + bytes([cells]), build)
        except InvalidInput as error:
            if error.field == "solid_fraction" and spec.solid_fraction_range:
                raise InvalidInput("solid_fraction_range", f"its low end {error.problem}") from None
            raise


def pattern_of(spec: DesignSpec) -> Pattern:
    group, known = wallpaper.group(spec.group), CATALOGUE[spec.group]
    if spec.pore:
        drawn = [(np.column_stack([pore.x, pore.y]), pore.corner_radius) for pore in spec.pore]
        return patterns.DrawnPattern(group, drawn)
    if spec.pattern in ("", specs.TILE):
        return patterns.TilePattern(group)
    if spec.pattern not in known:
        hint = specs.suggestion(spec.pattern, [specs.TILE, *known])
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    return patterns.SeededPattern(tiling(spec.group, spec.pattern))


def _layout(spec: DesignSpec, pattern: Pattern) -> Layout:
    """A plain square of tiles holds whole tiles, as stored designs need. Any other is fitted."""
    (width, height), tile_mm = specs.extents_mm(spec), specs.tile_mm(spec)
    box, is_open = Box(spec.tiles, spec.tiles * (height / width)), spec.sides == "open"
    rim = spec.rim_mm / tile_mm or specs.RIM
    distorted = spec.angle_degrees or spec.aspect not in (0, 1)
    if pattern.repeat is pattern.group and width == height and not (is_open or distorted):
        whole = whole_tiles(pattern.group, box)
        return whole._replace(rim=rim) if spec.rim_mm or spec.pattern == specs.DRAWN else whole
    placed = turned(pattern.group, spec.angle_degrees, spec.aspect or 1)
    if spec.domain == "cell":
        return Layout(placed, box)
    return fitted(pattern, placed, box, rim, is_open)._replace(square_ends=spec.square_ends)
