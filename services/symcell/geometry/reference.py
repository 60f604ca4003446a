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

from symcell.geometry import patch
from symcell.geometry.groups import Group
from symcell.serving import cancellation
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput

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
    """A square specimen from (0, 0) to (tiles, tiles), or with a seam, a periodic cell."""

    tiles: int
    pores: list[CubicSpline]
    """Closed, anticlockwise curves of period 1."""
    motif: list[Polygon]
    """The pores of the fundamental tile."""
    seam: patch.Seam | None = None

    @property
    def lattice(self) -> Floats | None:
        return self.seam.lattice if self.seam else None

    @property
    def area(self) -> float:
        return float(abs(np.linalg.det(self.seam.lattice))) if self.seam else self.tiles**2

    @property
    def nbytes(self) -> int:
        return sum(pore.c.nbytes for pore in self.pores)


def place(group: Group, tiles: int) -> Placement:
    """Fit whole tiles to the specimen; a hexagonal pattern cannot fit, and is centred."""
    if group.lattice_kind == "hexagonal":
        return Placement(np.full(2, tiles / 2), 1.0)
    side = np.ptp(group.tile[:, 0])  # 1 for a square tile, and √2 for half a square
    return Placement(np.zeros(2), tiles / side / max(1, round(tiles / side)))


def specimen(
    group: Group,
    tiles: int,
    solid_fraction: float | None,
    drawn: Sequence[DrawnPore] = (),
    admit: Callable[[int, int], None] = lambda pores, corners: None,
) -> Reference:
    """Size the pores to `solid_fraction`; None keeps drawn pores as they are.

    `admit` is told about how many pores and polygon corners there will be, and may refuse them.
    """
    maps, family = _tile_maps(group, tiles), _Family(group, drawn)
    admit(tiles**2 * max(len(drawn), 1), tiles**2 * family.corners)

    def pattern(size: float) -> list[Polygon]:
        return _cover(*family.pores_and_rim(size), maps, tiles)

    size, pores = family.sized(pattern, solid_fraction, tiles**2)
    if not _sound(pores, shapely.box(0, 0, tiles, tiles)):
        raise family.refusal(f"{tiles} tiles a side")
    return Reference(tiles, [_curve(pore) for pore in pores], family.pores_and_rim(size)[0])


def motif(
    group: Group, solid_fraction: float | None, drawn: Sequence[DrawnPore] = ()
) -> list[Polygon]:
    """The pores of one tile of an endless pattern."""
    family = _Family(group, drawn)
    pores = family.sized(lambda size: family.pores_and_rim(size)[0], solid_fraction, 1)[1]
    if not _sound(pores, Polygon(group.tile)):
        raise family.refusal("a periodic cell, whose pores must stay inside their tile")
    return pores


def cell(group: Group, tiles: int, pores: list[Polygon], repeats: int) -> Reference:
    """repeats × repeats lattice cells of a motif, placed as in a specimen of `tiles`."""
    if not _sound(pores, Polygon(group.tile)):
        raise ComputationFailed(
            "a pore crosses its tile's edge, so the pattern has no cell to mesh"
        )
    maps, seam = patch.build(group, *place(group, tiles), repeats)
    outlines = [shapely.get_coordinates(pore.exterior) for pore in pores]
    curves = [_curve(Polygon(points @ a.T + b)) for points in outlines for a, b in maps]
    return Reference(tiles, curves, pores, seam)


class _Family:
    """The fundamental tile's pores at any size: the standard pore's area, or drawn ones' offset."""

    def __init__(self, group: Group, drawn: Sequence[DrawnPore]) -> None:
        self._group = group
        self._drawn = [_rounded(pore, f"pore[{index}]") for index, pore in enumerate(drawn)]
        self.corners = int(shapely.get_num_coordinates(self._drawn).sum()) if drawn else 4 * _ARC

    def pores_and_rim(self, size: float) -> tuple[list[Polygon], float]:
        if self._drawn:
            parts = shapely.get_parts([_buffer(pore, size) for pore in self._drawn])
            return [part for part in parts if not part.is_empty], _DRAWN_RIM
        pore, inset = _standard_pore(Polygon(self._group.tile), size)
        return [pore], min(inset, 0.1) if self._group.lattice_kind == "hexagonal" else 0

    def sized(
        self, pattern: Callable[[float], list[Polygon]], solid_fraction: float | None, whole: float
    ) -> tuple[float, list[Polygon]]:
        """The size that leaves this fraction of `whole` solid, and its pattern; or no pores."""
        if solid_fraction is None:
            return 0, pattern(0)
        area, bounds = (1 - solid_fraction) * whole, (-0.5, 0.5) if self._drawn else (0.01, 0.95)

        def excess(size: float) -> float:
            return shapely.area(pattern(size)).sum() - area

        if excess(bounds[0]) > 0 or excess(bounds[1]) < 0:
            return 0, []
        size = brentq(excess, *bounds, xtol=1e-7)
        pores = pattern(size)
        # The area jumps where a clipped pore appears; an even offset closes what is left.
        for _ in range(3):
            missing = area - shapely.area(pores).sum()
            if pores and abs(missing) > 1e-6 * area:
                offset = missing / shapely.length(pores).sum()
                pores = [_buffer(pore, offset) for pore in pores]
        return size, pores

    def refusal(self, where: str) -> InvalidInput:
        if self._drawn:
            return InvalidInput(
                "pore", f"overlaps, or vanishes, at this solid fraction with {where}"
            )
        return InvalidInput(
            "solid_fraction", f"is out of reach for {self._group.name} with {where}"
        )


def _buffer(shape: Polygon, *offsets: float) -> Polygon:
    for offset in offsets:
        cancellation.check()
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


def _tile_maps(group: Group, tiles: int) -> list[patch.TileMap]:
    """The fundamental tile's images in or near the specimen."""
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
    pores: list[Polygon], rim: float, maps: list[patch.TileMap], tiles: int
) -> list[Polygon]:
    """The pores' images, kept `rim` away from the specimen's edges."""
    inside = shapely.box(rim, rim, tiles - rim, tiles - rim)
    placed = []
    for part in pores:
        outline = shapely.get_coordinates(part.exterior)
        for linear, shift in maps:
            cancellation.check()
            points = outline @ linear.T + shift
            low, high = points.min(0), points.max(0)
            if low.min() >= rim and high.max() <= tiles - rim:
                placed.append(Polygon(points))
            elif high.min() > rim and low.max() < tiles - rim:
                cut = _buffer(Polygon(points) & inside, -_CLIPPED_RADIUS, _CLIPPED_RADIUS)
                placed += [piece for piece in shapely.get_parts(cut) if not piece.is_empty]
    return placed


def _sound(pores: list[Polygon], within: Polygon) -> bool:
    if not pores or any(pore.geom_type != "Polygon" or pore.is_empty for pore in pores):
        return False
    tree, inside = shapely.STRtree(pores), within.buffer(-_THINNEST)
    for pore in pores:
        cancellation.check()
        if len(tree.query(pore, "dwithin", _THINNEST)) > 1 or not inside.contains(pore):
            return False
    return True


def _curve(pore: Polygon) -> CubicSpline:
    cancellation.check()
    ring = shapely.get_coordinates(shapely.orient_polygons(pore).exterior)
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1)))
    knots = np.linspace(0, 1, _KNOTS + 1)
    points = np.column_stack([np.interp(knots * arc[-1], arc, values) for values in ring.T])
    points[-1] = points[0]
    return CubicSpline(knots, points, bc_type="periodic")
