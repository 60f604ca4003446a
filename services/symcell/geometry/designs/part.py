"""A design that fills the user's own outline with a graded pattern."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import shapely

from symcell.geometry import footprint
from symcell.geometry.designs.interface import Geometry, Resources
from symcell.geometry.designs.plane import Geometry2D, pattern_of
from symcell.geometry.flow.graded import SPACING, GradedFlow
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.plane import features, filling, meshing, part_reference, pruning, reference
from symcell.geometry.plane.domains import Box
from symcell.geometry.plane.filling import PartOutline, distances
from symcell.geometry.plane.layout import fitted, turned
from symcell.geometry.plane.mapping import HarmonicMapper
from symcell.geometry.plane.part_shape import PartShape, size_basis
from symcell.geometry.shapes import MappedMesh
from symcell.geometry.variables import DesignVariables
from symcell.numerics.arrays import Floats, Integers
from symcell.v1 import geometry_pb2 as pb
from symcell.v1 import specs
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import Design, DesignSpec

_PART_KEYS = "outline", "tile_mm", "flow", *specs.PLACED_TABLES[:-1]
"""Besides a specimen's keys and the measured edges, these change a part's reference shape."""
_MOST_PRUNED, _MOST_TRIED = 8, 12
_PRUNED_FEATURE = 0.75  # a change may leave this share of the least feature, which steps then mend
_SOLID = 0.06, 0.95  # the range of the pattern's own solid fraction


class _Filled(NamedTuple):
    """All of a part's shapes that does not depend on θ."""

    outline: PartOutline
    pores: list[shapely.Polygon]
    flow: GradedFlow
    size_weights: int
    nbytes: int


class PartGeometry(Geometry2D):
    def __init__(
        self, design: Design, shared: Resources, cells: int, offset_mm: float, block: Sequence[int]
    ) -> None:
        super().__init__(design, shared, cells, offset_mm, block)
        if cells:
            raise InvalidInput("cells", "must be 0 for a part, whose pattern does not repeat")
        own = {f.name: value for f, value in self.spec.ListFields() if f.name in _PART_KEYS}
        edges = [one for one in self.spec.objective if one.kind in specs.MEASURED_AT_EDGES]
        own["objective"] = [{"at": one.at, "lines": one.lines} for one in edges]
        self._key += DesignSpec(**own).SerializeToString()

    def shape(self, mesh: pb.MappableMesh | None = None) -> PartShape:
        return self._shape(self._labels)

    def _shape(self, labels: Integers) -> PartShape:
        filled, spec = self._filled, self.spec
        footprint.of_network(filled.flow).reserve()
        variables = DesignVariables(
            self._theta,
            filled.flow,
            tuple(spec.solid_fraction_range),
            np.zeros((0, 2, 2)),
            np.eye(2),
            filled.size_weights + len(filled.pores),
        )
        build = partial(part_reference.build, filled.pores, labels, filled.outline)
        built = self._shared.references.get_or_make(self._key + labels.tobytes(), build)
        solid = spec.solid_fraction or None
        return PartShape(built, variables, self._offset(), filled.outline.bounds, solid)

    def pruned(self, mapper: HarmonicMapper, mapped: MappedMesh, by_points: Floats) -> list[Floats]:
        pores, start, spec = self._filled.pores, mapped.saved.start, self.spec
        walls = self.shape().walls(mapped.saved.final, start).loops
        keeps_solid = bool(spec.solid_fraction or spec.solid_fraction_range)
        gradient, least = mapper.by_outline(by_points), self._min_feature
        pairs = pruning.candidates(walls, start, gradient, pores, least, keeps_solid)[:_MOST_TRIED]
        if not len(pairs):
            return []
        least = _PRUNED_FEATURE * min(self._least_feature(self._labels), least)
        sound = pruning.relabelled(
            self._labels, pairs, lambda one: self._least_feature(one) > least
        )
        changed = islice(sound, _MOST_PRUNED)
        kept = self._theta[: -len(pores)]
        return [
            np.append(kept, one) for count, one in enumerate(changed, 1) if count.bit_count() == 1
        ]

    def weights_from(self, start: Geometry) -> Floats:
        """A part's weights belong to its own pores, so they fit only the same ones."""
        own, given = self.shape().variables, start.shape().variables
        if given.theta.size and (own.flow.size, own.extra) != (given.flow.size, given.extra):
            raise InvalidInput("start", "has other pores than this spec's outline and pattern give")
        return super().weights_from(start)

    def period_size(self) -> float:
        return 1

    def _least_feature(self, labels: Integers) -> float:
        """With these labels; 0 if they leave no part in one piece."""
        try:
            traced, at = (shape := self._shape(labels)).trace(*meshing.TRACED)
        except ComputationFailed:
            return 0
        walls = shape.walls(traced, shape.reference_points(at))
        return min(features.measure(walls.loops, shape.domain))

    @cached_property
    def _filled(self) -> _Filled:
        return self._shared.flows.get_or_make(self._key, self._fill)

    @property
    def _labels(self) -> Integers:
        """θ ends with one for each pore, as in `filling`."""
        count = len(self._filled.pores)
        labels = self._theta[-count:] if self._theta.size else np.zeros(count)
        return np.rint(labels.clip(filling.CLOSED, count)).astype(int)

    def _pore_count(self) -> int:
        return round(specs.area_mm2(self.spec) / self.codec.tile_mm**2)

    def _fill(self) -> _Filled:
        spec, outline, pattern = self.spec, _outline(self.spec), pattern_of(self.spec)
        box = Box(*np.ptp(outline.bounds, axis=0))
        footprint.of_reference(count := round(box.area), count * pattern.corners).reserve()
        sides = shapely.multilinestrings(outline.bounds[0] + box.corners[[[0, 3], [1, 2]]])
        open_sides = (outline.open_edges & sides.buffer(1e-6)).length > box.height
        placed = turned(pattern.group, spec.angle_degrees, spec.aspect or 1)
        layout = fitted(pattern, placed, box, outline.rim, open_sides)
        solid = spec.solid_fraction or sum(spec.solid_fraction_range) / 2 or None
        if solid and outline.porous_area:
            void = (1 - solid) * outline.polygon.area / outline.porous_area
            solid = float(np.clip(1 - void, *_SOLID))
        linear, shifts = layout.maps(pattern)
        maps = linear, shifts + outline.bounds[0]
        if not (pores := filling.laid(reference.motif(pattern, solid), maps, outline)):
            raise InvalidInput("tile_mm", "is too large: no pore fits inside the outline")
        placed = layout.placed._replace(origin=layout.placed.origin + outline.bounds[0])
        psi = self._potential(StreamFunction, pattern.group)
        depths, keys = partial(_depths, outline), spec.flow
        flow = GradedFlow(psi, placed, outline.bounds, depths, keys.envelope, keys.time_steps)
        size_weights = size_basis(outline.bounds, outline.bounds).shape[1]
        nbytes = flow.nbytes + 24 * int(shapely.get_num_coordinates(pores).sum())
        return _Filled(outline, pores, flow, size_weights, nbytes)


def _outline(spec: DesignSpec) -> PartOutline:
    """The spec's part, in tiles."""
    part, tile = Part(spec), specs.tile_mm(spec)

    def lines(places: Iterable[specs.Placed]) -> shapely.Geometry:
        pieces = np.concatenate([part.all_edges[:0], *map(part.edges, places)]) / tile
        return shapely.line_merge(shapely.multilinestrings(shapely.linestrings(pieces)))

    held = part.places_on_edges()
    areas = part.polygon, shapely.union_all([part.area(one) for one in spec.solid])
    polygon, zones = shapely.transform(areas, lambda points: points / tile)
    ends = np.vstack([part.ends(one) for one in held]) / tile
    rim = spec.rim_mm / tile or specs.RIM
    return PartOutline(polygon, zones.buffer(0), lines(spec.open), lines(held), ends, rim)


def _depths(outline: PartOutline, points: Floats) -> Floats:
    """The flow runs along a closed edge. It dies away at an open one, and is still in a zone."""
    sign = np.where(shapely.contains_xy(outline.polygon, points), 1, -1)
    to_zones = distances(points, outline.zones) * ~shapely.contains_xy(outline.zones, points)
    clear = np.maximum(to_zones - 1.5 * SPACING, 0)
    return np.array(
        [sign * distances(points, outline.polygon), distances(points, outline.open_edges), clear]
    )
