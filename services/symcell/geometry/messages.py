"""Turns a Design message into a shape, reusing references and compiled flows."""

from dataclasses import dataclass

import numpy as np

from symcell.geometry import footprint
from symcell.geometry.flow.envelope import Envelope
from symcell.geometry.flow.integration import Flow
from symcell.geometry.flow.potential import Potential, StreamFunction
from symcell.geometry.flow.velocity import VelocityField
from symcell.geometry.freedoms import Freedoms, lattice_strains
from symcell.geometry.plane import layout, reference
from symcell.geometry.plane.catalogue import CATALOGUE, tiling
from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.layout import Layout
from symcell.geometry.plane.outlines import FlowedShape
from symcell.geometry.plane.patterns import (
    DrawnPattern,
    DrawnPore,
    Pattern,
    SeededPattern,
    TilePattern,
)
from symcell.geometry.symmetry import wallpaper
from symcell.numerics.arrays import Floats
from symcell.serving.lru import Cache
from symcell.serving.settings import Settings
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Array
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import ShapeMeasures, SizeField
from symcell.v1.spec_pb2 import Design, DesignSpec, FlowSettings

FEATURE_MARGIN = 1.12
"""A penalty is always a little violated, so it aims this far above the bound."""
_KEPT = 80
"""Enough for a search over many patterns, with each one's cell."""
_MAX_CELLS = 4
_MAX_ACTIVATIONS = 50_000_000
_SHAPE_KEYS = (
    "group", "tiles", "solid_fraction", "size_mm", "pore", "domain", "pattern", "angle_degrees",
    "sides", "width_mm", "height_mm", "solid_fraction_range", "rim_mm", "aspect",
)  # fmt: skip


@dataclass(frozen=True)
class _PlacedPattern:
    """All of a spec's shapes that no solid fraction and no weights change."""

    pattern: Pattern
    layout: Layout
    on_specimen: Flow
    on_cell: Flow
    activations: int

    @property
    def nbytes(self) -> int:
        return (1 << 19) + self.activations // 8


class Designs:
    """Builds shapes for one server."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        share = settings.cache_megabytes << 18
        self._references: Cache[reference.Reference] = Cache("reference", share, _KEPT)
        self._flows: Cache[_PlacedPattern] = Cache("flow", share, _KEPT)

    def resolve(self, given: DesignSpec) -> DesignSpec:
        """The spec with its defaults, if this server takes that many tiles."""
        spec = one_group(given)
        if (tiles := specs.most_tiles(spec)) > (limit := self._settings.max_tiles):
            raise InvalidInput("tiles", f"is {tiles}; the limit, SYMCELL_MAX_TILES, is {limit}")
        return spec

    def shape(
        self, design: Design, cells: int = 0, offset_mm: float = 0
    ) -> tuple[FlowedShape, DesignSpec]:
        """The shape, and its resolved spec. The other arguments are as in CreateMeshRequest."""
        spec = self.resolve(design.spec)
        cells = int(specs.check_range("cells", cells, 0, _MAX_CELLS)) or int(spec.domain == "cell")
        key = _key(spec) + spec.flow.SerializeToString()
        laid = self._flows.get_or_make(key, lambda: self._lay_out(spec))
        footprint.of_network(laid.activations).reserve()
        flow = laid.on_cell if cells else laid.on_specimen
        strains = lattice_strains(laid.layout.placed)[: 2 * spec.free_lattice]
        freedoms = Freedoms(tuple(spec.solid_fraction_range), strains)
        theta = checked_theta(design, flow.potential.network.size + freedoms.size)
        tile_mm = specs.tile_mm(spec)
        offset = specs.check_range("offset_mm", offset_mm, -tile_mm / 10, tile_mm / 10) / tile_mm
        return FlowedShape(self._reference(spec, laid, cells), flow, freedoms, theta, offset), spec

    def _reference(self, spec: DesignSpec, laid: _PlacedPattern, cells: int) -> reference.Reference:
        fraction = spec.solid_fraction if spec.HasField("solid_fraction") else None
        fraction = min(spec.solid_fraction_range, default=fraction)

        def build() -> reference.Reference:
            pattern, own = laid.pattern, laid.layout
            if not cells:
                return reference.specimen(pattern, own, fraction)
            if spec.domain == "cell":
                return reference.cell(
                    pattern, own.placed, reference.motif(pattern, fraction), cells
                )
            # A specimen's cell has the specimen's pores, which a solid rim may have made larger.
            return reference.cell(pattern, own.placed, self._reference(spec, laid, 0).motif, cells)

        try:
            return self._references.get_or_make(_key(spec) + bytes([cells]), build)
        except InvalidInput as error:
            if error.field == "solid_fraction" and spec.solid_fraction_range:
                raise InvalidInput("solid_fraction_range", f"its low end {error.problem}") from None
            raise

    def _lay_out(self, spec: DesignSpec) -> _PlacedPattern:
        flow, pattern = spec.flow, _pattern(spec)
        psi = StreamFunction(
            pattern.group, flow.hidden, flow.bandwidth, flow.input_bandwidth, flow.smoothing
        )
        activations = checked_size(psi, flow, self._settings)
        own = _layout(spec, pattern)
        envelopes = (
            Envelope(
                (own.box.width, own.box.height),
                tuple(flow.envelope * (not on) for on in own.on_mirrors),
            ),
            None,
        )
        specimen, cell = (
            Flow(psi, VelocityField.of(own.placed, one), flow.time_steps) for one in envelopes
        )
        return _PlacedPattern(pattern, own, specimen, cell, activations)


def one_group(given: DesignSpec) -> DesignSpec:
    """The spec with its defaults, if it names its group."""
    spec = specs.resolve(given)
    if specs.group_of(spec) == specs.AUTO:
        field = "space_group" if spec.space_group else "group"
        raise InvalidInput(field, '"auto" is for a design run; a shape needs one group')
    return spec


def checked_theta(design: Design, size: int) -> Floats:
    theta = arrays.finite(np.array(design.theta, float), "theta")
    if theta.size not in (0, size):
        raise InvalidInput("theta", f"must have {size} weights, not {theta.size}")
    return theta


def checked_size(potential: Potential, flow: FlowSettings, settings: Settings) -> int:
    """The number of its network's activations, if this server takes that many."""
    if (size := potential.network.size) > (limit := settings.max_weights):
        raise InvalidInput(
            "flow.hidden", f"needs {size} weights; the limit, SYMCELL_MAX_WEIGHTS, is {limit}"
        )
    activations = int(potential.grid.prod()) * (2 * flow.time_steps + 1) * sum(flow.hidden)
    if activations > _MAX_ACTIVATIONS:
        raise InvalidInput("flow", "is too large; lower its bandwidth, time_steps or hidden")
    return activations


def checked_points(message: Array, field: str, spec: DesignSpec, settings: Settings) -> Floats:
    """In tiles."""
    points = arrays.decode_floats(message, field, ("points", 3 if spec.space_group else 2))
    specs.check_range(f"{field} (values)", points.size, 0, settings.max_unknowns)
    specs.check_range(field, np.abs(points).max(initial=0), 0, 1e30)
    return points / specs.tile_mm(spec)


def size_field(message: SizeField, spec: DesignSpec, settings: Settings) -> tuple[Floats, Floats]:
    """Its points and its lengths, in tiles."""
    points, tile = (
        checked_points(message.points, "sizes.points", spec, settings),
        specs.tile_mm(spec),
    )
    lengths = arrays.decode_floats(message.lengths, "sizes.lengths", [len(points)])
    specs.check_range("sizes.points (count)", len(points), 1, settings.max_unknowns)
    furthest = max(specs.extents_mm(spec)) + 100 * tile
    specs.check_range("sizes.points", np.abs(points).max() * tile, 0, furthest)
    specs.check_range("sizes.lengths", lengths.min(), 1e-3 * tile, 1e30)
    return points, lengths / tile


def measures(spec: DesignSpec, solid_fraction: float, widths: tuple[float, float]) -> ShapeMeasures:
    return ShapeMeasures(
        solid_fraction=solid_fraction,
        min_ligament_mm=widths[0] * specs.tile_mm(spec),
        min_gap_mm=widths[1] * specs.tile_mm(spec),
    )


def _key(spec: DesignSpec) -> bytes:
    given = {field.name: value for field, value in spec.ListFields() if field.name in _SHAPE_KEYS}
    return DesignSpec(**given).SerializeToString()


def _pattern(spec: DesignSpec) -> Pattern:
    group, known = wallpaper.group(spec.group), CATALOGUE[spec.group]
    if spec.pore:
        drawn = [DrawnPore(np.column_stack([p.x, p.y]), p.corner_radius) for p in spec.pore]
        return DrawnPattern(group, drawn)
    if spec.pattern in ("", specs.TILE):
        return TilePattern(group)
    if spec.pattern not in known:
        hint = specs.suggestion(spec.pattern, [specs.TILE, *known])
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    return SeededPattern(tiling(spec.group, spec.pattern))


def _layout(spec: DesignSpec, pattern: Pattern) -> Layout:
    """The tile pattern is laid as it always was, unless a newer key needs it to be fitted."""
    (width, height), tile_mm = specs.extents_mm(spec), specs.tile_mm(spec)
    box, is_open = Box(spec.tiles, spec.tiles * (height / width)), spec.sides == "open"
    rim = spec.rim_mm / tile_mm or specs.RIM
    by_tiles = pattern.repeat is pattern.group
    if (
        by_tiles
        and width == height
        and not (is_open or spec.angle_degrees or spec.aspect not in (0, 1))
    ):
        whole = layout.whole_tiles(pattern.group, box)
        return whole._replace(rim=rim) if spec.rim_mm or spec.pattern == specs.DRAWN else whole
    placed = layout.turned(pattern.group, spec.angle_degrees, spec.aspect or 1)
    if spec.domain == "cell":
        return Layout(placed, box)
    return layout.fitted(pattern, placed, box, rim, is_open)
