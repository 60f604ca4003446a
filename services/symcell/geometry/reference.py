"""The reference shape: one rounded pore in each fundamental tile. Lengths are in tiles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from shapely import Polygon

from symcell.geometry.groups import Group
from symcell.serving import cancellation
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_ARC = 128
"""Segments in a quarter circle."""
_KNOTS = 384
_CLIPPED_RADIUS = 0.12
"""Rounds a pore that the rim cuts; a remnant too thin for it is filled."""
_DRAWN_RIM = 0.06
_THINNEST = 0.005


class Placement(NamedTuple):
    """A point p of the group's plane lies at origin + pitch × p in the specimen."""

    origin: Floats
    pitch: float


class DrawnPore(NamedTuple):
    """A user's pore."""

    corners: Floats
    radius: float


@dataclass(frozen=True)
class Reference:
    """A square specimen from (0, 0) to (tiles, tiles)."""

    tiles: int
    pores: list[CubicSpline]
    """Closed, anticlockwise curves of period 1."""

    @property
    def nbytes(self) -> int:
        return sum(pore.c.nbytes for pore in self.pores)


def place(group: Group, tiles: int) -> Placement:
    """Fit whole tiles to the specimen; a hexagonal pattern cannot fit, and is centred."""
    if group.lattice_kind == "hexagonal":
        return Placement(np.full(2, tiles / 2), 1.0)
    side = np.ptp(group.tile[:, 0])  # 1 for a square tile, and √2 for half a square
    return Placement(np.zeros(2), tiles / side / max(1, round(tiles / side)))


def build(
    group: Group, tiles: int, solid_fraction: float | None, drawn: Sequence[DrawnPore] = ()
) -> Reference:
    """Size the pores to `solid_fraction`; None keeps drawn pores as they are."""
    maps = _tile_maps(group, tiles)
    tile = Polygon(group.tile)
    if drawn:
        rounded = [_rounded(pore, f"pore[{index}]") for index, pore in enumerate(drawn)]
        bounds = (-0.5, 0.5)

        def pattern(offset: float) -> list[Polygon]:
            return _cover([_buffer(pore, offset) for pore in rounded], maps, tiles, _DRAWN_RIM)
    else:
        bounds = (0.01, 0.95)

        def pattern(offset: float) -> list[Polygon]:
            pore, inset = _standard_pore(tile, offset)
            clipped = group.lattice_kind == "hexagonal"
            return _cover([pore], maps, tiles, min(inset, 0.1) if clipped else 0)

    if solid_fraction is None:
        pores = pattern(0)
    else:
        pores = _sized(pattern, bounds, (1 - solid_fraction) * tiles**2)
    if not _sound(pores, tiles):
        if drawn:
            raise InvalidInput("pore", "overlaps its images or vanishes, at this solid fraction")
        raise InvalidInput(
            "solid_fraction",
            f"{solid_fraction:g} is out of reach for {group.name} with {tiles} tiles a side",
        )
    return Reference(tiles, [_curve(pore) for pore in pores])


def _buffer(shape: Polygon, *offsets: float) -> Polygon:
    for offset in offsets:
        shape = shape.buffer(offset, quad_segs=_ARC)
    return shape


def _standard_pore(tile: Polygon, area: float) -> tuple[Polygon, float]:
    """A pore of this area, and its distance from the tile's edges.

    It is a circle where that leaves fair ligaments, and otherwise the tile, inset and rounded.
    Every tile has an inscribed circle, so insetting only scales it about that circle's centre.
    """
    inradius = 2 * tile.area / tile.length
    corners = np.array(tile.exterior.coords)
    along = np.diff(corners, axis=0)
    inward = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1)[:, None]
    centre = np.linalg.lstsq(inward, (inward * corners[:-1]).sum(1) + inradius)[0]
    sharp_inset, radius = inradius * (1 - math.sqrt(area)), math.sqrt(area / math.pi)
    if inradius - radius >= 0.48 * sharp_inset:
        return _buffer(shapely.Point(centre), radius), inradius - radius
    inset = 0.7 * sharp_inset
    lost_at_corners = (1 - inset / inradius) ** 2 - area
    radius = math.sqrt(lost_at_corners / (1 / inradius**2 - math.pi))
    core = Polygon(centre + (corners - centre) * (1 - (inset + radius) / inradius))
    return _buffer(core, radius), inset


def _rounded(pore: DrawnPore, field: str) -> Polygon:
    polygon = Polygon(pore.corners)
    if not polygon.is_valid:
        raise InvalidInput(field, "its edges cross, or it has no area")
    rounded = _buffer(polygon, -pore.radius, 2 * pore.radius, -pore.radius)
    if rounded.is_empty or rounded.geom_type != "Polygon":
        raise InvalidInput(f"{field}.corner_radius", "is too large for this pore")
    return rounded


def _tile_maps(group: Group, tiles: int) -> list[tuple[Floats, Floats]]:
    """(A, b) taking the fundamental tile to each of its images in or near the specimen."""
    origin, pitch = place(group, tiles)
    reach = np.arange(-2 * tiles - 4, 2 * tiles + 5)
    translations = np.stack(np.meshgrid(reach, reach), -1).reshape(-1, 2) @ group.lattice
    maps = []
    for linear, shift in zip(group.linear_parts, group.shifts, strict=True):
        shifts = origin + pitch * (shift + translations)
        centres = shifts + pitch * linear @ group.tile.mean(0)
        near = np.abs(centres - tiles / 2).max(1) < tiles / 2 + 2
        maps += [(pitch * linear, b) for b in shifts[near]]
    return maps


def _cover(
    pores: list[Polygon], maps: list[tuple[Floats, Floats]], tiles: int, rim: float
) -> list[Polygon]:
    """The pores' images, kept `rim` away from the specimen's edges."""
    cancellation.check()
    inside = shapely.box(rim, rim, tiles - rim, tiles - rim)
    placed = []
    for part in shapely.get_parts(pores):
        outline = shapely.get_coordinates(part.exterior)
        for linear, shift in maps if len(outline) else ():
            points = outline @ linear.T + shift
            low, high = points.min(0), points.max(0)
            if low.min() >= rim and high.max() <= tiles - rim:
                placed.append(Polygon(points))
            elif high.min() > rim and low.max() < tiles - rim:
                cut = _buffer(Polygon(points) & inside, -_CLIPPED_RADIUS, _CLIPPED_RADIUS)
                placed += [piece for piece in shapely.get_parts(cut) if not piece.is_empty]
    return placed


def _sized(
    pattern: Callable[[float], list[Polygon]], bounds: tuple[float, float], area: float
) -> list[Polygon]:
    """The pattern with this pore area, or no pores if there is none."""

    def excess(size: float) -> float:
        return shapely.area(pattern(size)).sum() - area

    if excess(bounds[0]) > 0 or excess(bounds[1]) < 0:
        return []
    pores = pattern(brentq(excess, *bounds, xtol=1e-7))
    # The area jumps where a clipped pore appears; an even offset closes what is left.
    for _ in range(3):
        missing = area - shapely.area(pores).sum()
        if pores and abs(missing) > 1e-6 * area:
            offset = missing / shapely.length(pores).sum()
            pores = [_buffer(pore, offset) for pore in pores]
    return pores


def _sound(pores: list[Polygon], tiles: int) -> bool:
    if not pores or any(pore.geom_type != "Polygon" or pore.is_empty for pore in pores):
        return False
    extent = shapely.total_bounds(pores)
    touching = shapely.STRtree(pores).query(pores, "dwithin", _THINNEST).shape[1] > len(pores)
    return not touching and extent.min() > _THINNEST and extent.max() < tiles - _THINNEST


def _curve(pore: Polygon) -> CubicSpline:
    ring = shapely.get_coordinates(shapely.orient_polygons(pore).exterior)
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1)))
    knots = np.linspace(0, 1, _KNOTS + 1)
    points = np.column_stack([np.interp(knots * arc[-1], arc, values) for values in ring.T])
    points[-1] = points[0]
    return CubicSpline(knots, points, bc_type="periodic")
