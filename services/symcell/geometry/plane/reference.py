"""The reference shape: a pattern's pores, laid over a domain. Lengths are in tiles."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from shapely import Polygon

from symcell.geometry import footprint
from symcell.geometry.plane import clipping, domains, seams
from symcell.geometry.plane.border import Border
from symcell.geometry.plane.layout import Layout
from symcell.geometry.plane.patterns import Pattern, SeededPattern, moved
from symcell.geometry.symmetry.orbits import Placement, translations
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats

_KNOTS = 384
_THINNEST = 0.005


class Reference(NamedTuple):
    domain: domains.Domain
    pores: list[CubicSpline]  # closed, anticlockwise curves of period 1
    centres: Floats  # the pores' centroids
    motif: list[Polygon]  # the pores of one period, at the size that they have in this shape

    @property
    def nbytes(self) -> int:
        return sum(pore.c.nbytes for pore in self.pores)


def specimen(pattern: Pattern, layout: Layout, solid_fraction: float | None) -> Reference:
    """Size the pores to `solid_fraction`; None keeps drawn pores as they are."""
    box, tiles = layout.box, math.ceil(layout.box.area)
    footprint.of_reference(tiles * pattern.count, tiles * pattern.corners).reserve()
    maps = layout.maps(pattern)

    def lay_out(size: float) -> list[Polygon]:
        rim = pattern.rim(size) if layout.rim is None else layout.rim
        return clipping.cover(pattern.pores(size), maps, layout, rim)

    def area(pores: list[Polygon]) -> float:
        return shapely.area(pores) @ np.where(clipping.sides_cut(pores, box).any(1), 0.5, 1)

    void = None if solid_fraction is None else (1 - solid_fraction) * box.area
    size, pores = pattern.sized(lay_out, void, area, 1e-7 if layout.rim is None else 5e-4)
    cut = clipping.sides_cut(pores, box).sum(1) * layout.open_sides
    closed = [pore for pore, count in zip(pores, cut, strict=True) if not count]
    if not (_separated(closed, Polygon(box.corners)) and _separated(pores) and cut.max() < 2):
        raise pattern.refusal(f"{box.width:g} tiles a side")
    if layout.open_sides:
        arcs = [clipping.notch(pore, box) for pore, count in zip(pores, cut, strict=True) if count]
        margin = (layout.rim or 0) * layout.on_mirrors[1]
        border = Border(box.corners[2], [_spline(arc, False) for arc in arcs], margin)
        box = replace(box, border=border)
    return _reference(box, closed, pattern.pores(size))


def motif(pattern: Pattern, solid_fraction: float | None) -> list[Polygon]:
    """The pores of one period of an infinite pattern."""
    period = abs(np.linalg.det(pattern.repeat.lattice)) / len(pattern.repeat.shifts)
    if isinstance(pattern, SeededPattern) and solid_fraction is not None:
        return pattern.pores(1 - solid_fraction)
    void = None if solid_fraction is None else (1 - solid_fraction) * round(period, 12)
    return pattern.sized(pattern.pores, void)[1]


def cell(pattern: Pattern, placed: Placement, pores: list[Polygon], repeats: int) -> Reference:
    """Lay a motif's `pores` over `repeats` × `repeats` lattice cells."""
    placed, lattice = placed._replace(group=pattern.repeat), repeats * placed.lattice
    regions, refusal = pattern.regions, pattern.refusal("a periodic cell")
    if not _separated(pores):
        raise refusal
    homes = range(len(pores)) if len(regions) == len(pores) else [0] * len(pores)
    pairs = list(zip(pores, homes, strict=True))
    if regions and all(_separated([pore], Polygon(regions[i])) for pore, i in pairs):
        maps = seams.compact(placed, np.array([region.mean(0) for region in regions]), repeats)
        laid = [moved(pore, *one) for pore, i in pairs for one in maps[i]]
        tiles = [
            (region @ a.T + b)[:: -1 if np.linalg.det(a) > 0 else 1]
            for region, own in zip(regions, maps, strict=True)
            for a, b in own
        ]
        seam = seams.around(tiles, lattice)
    else:
        maps = seams.compact(placed, shapely.get_coordinates(shapely.centroid(pores)), repeats)
        laid = [moved(pore, *one) for pore, own in zip(pores, maps, strict=True) for one in own]
        steps = translations(lattice, 1)
        if not _separated([moved(pore, np.eye(2), step) for pore in laid for step in steps]):
            raise refusal
        seam = seams.between(laid, lattice)
    return _reference(domains.PeriodicCell(lattice, (seam,)), laid, pores)


def _reference(domain: domains.Domain, pores: list[Polygon], motif: list[Polygon]) -> Reference:
    rings = [shapely.get_coordinates(shapely.orient_polygons(pore).exterior) for pore in pores]
    centres = shapely.get_coordinates(shapely.centroid(pores))
    return Reference(domain, [_spline(ring, True) for ring in rings], centres, motif)


def _separated(pores: list[Polygon], within: Polygon | None = None) -> bool:
    if not pores or any(pore.geom_type != "Polygon" or pore.is_empty for pore in pores):
        return False
    tree, inside = shapely.STRtree(pores), within and within.buffer(-_THINNEST)
    for pore in pores:
        cancellation.check()
        if len(tree.query(pore, "dwithin", _THINNEST)) > 1 or (
            inside and not inside.contains(pore)
        ):
            return False
    return True


def _spline(line: Floats, closed: bool) -> CubicSpline:
    cancellation.check()
    arc = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    knots = np.linspace(0, 1, _KNOTS + 1)
    points = np.column_stack([np.interp(knots * arc[-1], arc, values) for values in line.T])
    points[-1] = points[0] if closed else line[-1]
    return CubicSpline(knots, points, bc_type="periodic" if closed else "not-a-knot")
