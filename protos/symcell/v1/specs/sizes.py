"""The lengths that follow from a resolved spec."""

import math

from symcell.v1.spec_pb2 import DesignSpec, PartLoad, Polyline

BLOCK = "block"
_LONGEST_TRAVEL = 0.5  # of a part's gauge length


def extents_mm(spec: DesignSpec) -> tuple[float, float]:
    """The width and the height of a resolved spec's specimen or block, or of its part."""
    if spec.outline:
        edge = spec.outline[0]
        return max(edge.x) - min(edge.x), max(edge.y) - min(edge.y)
    across, high, _ = spec.cells or (1, 1, 1)
    return spec.width_mm or across * spec.size_mm, spec.height_mm or high * spec.size_mm


def area_mm2(spec: DesignSpec) -> float:
    """The area that the pattern fills."""
    if not spec.outline:
        return math.prod(extents_mm(spec))
    whole, *holes = map(_enclosed, spec.outline)
    return whole - sum(holes)


def _enclosed(ring: Polyline) -> float:
    x, y = [one - ring.x[0] for one in ring.x], list(ring.y)
    return abs(sum(x[i - 1] * (y[i] - y[i - 2]) for i in range(len(x)))) / 2


def longest_move(spec: DesignSpec, case: str) -> PartLoad:
    """The load of a part's case that moves furthest. It may not move at all."""
    return max((one for one in spec.load if one.case == case), key=travel_mm)


def travel_mm(load: PartLoad) -> float:
    return math.hypot(load.move_x_mm, load.move_y_mm)


def gauge_mm(spec: DesignSpec, case: str = "") -> float:
    """The length over which a deflection counts as a strain. For a specimen it is the height. For a
    part it is the extent along its case's longest move, or more if that move is long."""
    width, height = extents_mm(spec)
    if not (spec.load and (travel := travel_mm(move := longest_move(spec, case)))):
        return height
    extent = (abs(move.move_x_mm) * width + abs(move.move_y_mm) * height) / travel
    asked = [max(one.deflection_mm, default=0) for one in spec.objective if one.case == case]
    return max(extent, max([travel, *asked]) / _LONGEST_TRAVEL)


def tile_mm(spec: DesignSpec) -> float:
    """The length that a resolved spec calls a tile."""
    return spec.tile_mm or (spec.width_mm or spec.size_mm) / spec.tiles


def section_mm2(spec: DesignSpec, case: str = "") -> float:
    """The area over which a force counts as a nominal stress, such as that of a specimen's top
    plate; 0 for a plane model."""
    width, height = extents_mm(spec)
    return width * (height / gauge_mm(spec, case)) * depth_mm(spec)


def depth_mm(spec: DesignSpec) -> float:
    """The extent along z; 0 for a plane model."""
    return spec.size_mm * (spec.cells or [1])[-1] if spec.space_group else spec.thickness_mm


def solid_mass_g(spec: DesignSpec) -> float:
    """The mass of the part with no pores; 0 if its thickness or its density is not given."""
    return area_mm2(spec) * depth_mm(spec) * spec.material.density_g_cm3 / 1000


def most_tiles(spec: DesignSpec) -> int:
    """Along the longer side of a resolved spec's specimen."""
    return round(max(extents_mm(spec)) / tile_mm(spec))


def nearer_plane_state(spec: DesignSpec, crushed: bool = False) -> str:
    """The plane model nearer to a sheet of this thickness. Extruded patterns lie halfway between
    the two at 1.5 tiles or beyond. A `crushed` one's buckled walls bend as plates do, and it gets
    there at half of that."""
    return "stress" if spec.thickness_mm <= (0.75 if crushed else 1.5) * tile_mm(spec) else "strain"
