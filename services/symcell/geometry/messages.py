"""Turns a Design message into a shape, reusing references and compiled flows."""

from dataclasses import dataclass

import numpy as np

from symcell.geometry import footprint
from symcell.geometry.flow.envelope import Envelope
from symcell.geometry.flow.integration import Flow
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.plane import reference
from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.outlines import FlowedShape
from symcell.geometry.plane.patterns import DrawnPore, Pattern
from symcell.geometry.symmetry import wallpaper
from symcell.serving.lru import Cache
from symcell.serving.settings import Settings
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec

_KEPT = 40
"""Enough for a sweep over every group, with each one's cell."""
_MAX_CELLS = 4
_MAX_ACTIVATIONS = 50_000_000


@dataclass(frozen=True)
class _Compiled:
    on_specimen: Flow
    on_cell: Flow
    activations: int
    nbytes: int = 3 << 20


class Designs:
    """Builds shapes for one server."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        share = settings.cache_megabytes << 18
        self._references: Cache[reference.Reference] = Cache("reference", share, _KEPT)
        self._flows: Cache[_Compiled] = Cache("flow", share, _KEPT)

    def resolve(self, given: DesignSpec) -> DesignSpec:
        """The spec with its defaults, if this server takes that many tiles."""
        spec = specs.resolve(given)
        if spec.tiles > (limit := self._settings.max_tiles):
            raise InvalidInput(
                "tiles", f"is {spec.tiles}; the limit, SYMCELL_MAX_TILES, is {limit}"
            )
        return spec

    def shape(
        self, design: Design, cells: int = 0, offset_mm: float = 0
    ) -> tuple[FlowedShape, DesignSpec]:
        """The shape, and its resolved spec. The other arguments are as in CreateMeshRequest."""
        spec = self.resolve(design.spec)
        cells = int(specs.check_range("cells", cells, 0, _MAX_CELLS)) or int(spec.domain == "cell")
        key = DesignSpec(group=spec.group, tiles=spec.tiles, flow=spec.flow).SerializeToString()
        compiled = self._flows.get_or_make(key, lambda: self._flow(spec))
        footprint.of_network(compiled.activations).reserve()
        flow = compiled.on_cell if cells else compiled.on_specimen
        theta = arrays.finite(np.array(design.theta, float), "theta")
        if theta.size not in (0, flow.stream.network.size):
            raise InvalidInput(
                "theta", f"must have {flow.stream.network.size} weights, not {theta.size}"
            )
        tile_mm = spec.size_mm / spec.tiles
        offset = specs.check_range("offset_mm", offset_mm, -tile_mm / 10, tile_mm / 10) / tile_mm
        return FlowedShape(self._reference(spec, cells), flow, theta).cut_in(offset), spec

    def _reference(self, spec: DesignSpec, cells: int) -> reference.Reference:
        group = wallpaper.group(spec.group)
        fraction = spec.solid_fraction if spec.HasField("solid_fraction") else None

        def build() -> reference.Reference:
            drawn = [DrawnPore(np.column_stack([p.x, p.y]), p.corner_radius) for p in spec.pore]
            pattern, box = Pattern(group, drawn), _box(spec)
            if not cells:
                return reference.specimen(pattern, box, fraction)
            if spec.domain == "cell":
                return reference.cell(box.place(group), reference.motif(pattern, fraction), cells)
            # A specimen's cell has the specimen's pores, which a solid rim may have made larger.
            return reference.cell(box.place(group), self._reference(spec, 0).motif, cells)

        key = DesignSpec(
            group=spec.group,
            tiles=spec.tiles,
            solid_fraction=fraction,
            pore=spec.pore,
            domain=spec.domain,
        )
        return self._references.get_or_make(key.SerializeToString() + bytes([cells]), build)

    def _flow(self, spec: DesignSpec) -> _Compiled:
        flow, limit = spec.flow, self._settings.max_weights
        psi = StreamFunction(
            wallpaper.group(spec.group), flow.hidden, flow.bandwidth, flow.input_bandwidth
        )
        if psi.network.size > limit:
            raise InvalidInput(
                "flow.hidden",
                f"needs {psi.network.size} weights; the limit, SYMCELL_MAX_WEIGHTS, is {limit}",
            )
        activations = int(psi.grid.prod()) * (2 * flow.time_steps + 1) * sum(flow.hidden)
        if activations > _MAX_ACTIVATIONS:
            raise InvalidInput("flow", "is too large; lower its bandwidth, time_steps or hidden")
        box = _box(spec)
        envelopes = Envelope((box.width, box.height), flow.envelope), None
        specimen, cell = (Flow(psi, box.place(psi.group), e, flow.time_steps) for e in envelopes)
        return _Compiled(specimen, cell, activations)


def _box(spec: DesignSpec) -> Box:
    """The specimen. A cell's pattern is placed as it would be in it."""
    return Box(spec.tiles, spec.tiles)
