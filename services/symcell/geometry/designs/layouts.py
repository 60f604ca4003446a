"""The pattern that a 2D spec names, and where it lies in the specimen."""

import numpy as np

from symcell.geometry.plane import layout, patterns
from symcell.geometry.plane.catalogue import CATALOGUE, tiling
from symcell.geometry.plane.domains import Box
from symcell.geometry.symmetry import wallpaper
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec

_SHAPE_KEYS = (
    "group", "tiles", "solid_fraction", "size_mm", "pore", "domain", "pattern", "angle_degrees",
    "sides", "width_mm", "height_mm", "solid_fraction_range", "rim_mm", "aspect",
)  # fmt: skip


def key(spec: DesignSpec) -> bytes:
    """A cache key, made of those of a spec's keys that change its reference shape."""
    given = {field.name: value for field, value in spec.ListFields() if field.name in _SHAPE_KEYS}
    return DesignSpec(**given).SerializeToString()


def pattern_of(spec: DesignSpec) -> patterns.Pattern:
    group, known = wallpaper.group(spec.group), CATALOGUE[spec.group]
    if spec.pore:
        drawn = [
            patterns.DrawnPore(np.column_stack([p.x, p.y]), p.corner_radius) for p in spec.pore
        ]
        return patterns.DrawnPattern(group, drawn)
    if spec.pattern in ("", specs.TILE):
        return patterns.TilePattern(group)
    if spec.pattern not in known:
        hint = specs.suggestion(spec.pattern, [specs.TILE, *known])
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    return patterns.SeededPattern(tiling(spec.group, spec.pattern))


def layout_of(spec: DesignSpec, pattern: patterns.Pattern) -> layout.Layout:
    """A plain square of tiles holds whole tiles, as stored designs need. Any other is fitted."""
    (width, height), tile_mm = specs.extents_mm(spec), specs.tile_mm(spec)
    box, is_open = Box(spec.tiles, spec.tiles * (height / width)), spec.sides == "open"
    rim = spec.rim_mm / tile_mm or specs.RIM
    distorted = spec.angle_degrees or spec.aspect not in (0, 1)
    if pattern.repeat is pattern.group and width == height and not (is_open or distorted):
        whole = layout.whole_tiles(pattern.group, box)
        return whole._replace(rim=rim) if spec.rim_mm or spec.pattern == specs.DRAWN else whole
    placed = layout.turned(pattern.group, spec.angle_degrees, spec.aspect or 1)
    if spec.domain == "cell":
        return layout.Layout(placed, box)
    return layout.fitted(pattern, placed, box, rim, is_open)
