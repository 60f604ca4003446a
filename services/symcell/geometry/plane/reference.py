"""The reference shape: a pattern's pores, laid over a domain. Lengths are in tiles."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from shapely import Polygon

from symcell.geometry import footprint
from symcell.geometry.plane import domains
from symcell.geometry.plane.patterns import Pattern, offset
from symcell.geometry.symmetry.orbits import Placement, TileMap
from symcell.numerics import cancellation
from symcell.v1.errors import ComputationFailed

_KNOTS = 384
_CLIPPED_RADIUS = 0.12
"""Rounds a pore that the rim cuts; a remnant too thin for it is filled."""
_THINNEST = 0.005


class Reference(NamedTuple):
    domain: domains.Domain
    pores: list[CubicSpline]  # closed, anticlockwise curves of period 1
    motif: list[Polygon]  # the pores of the fundamental tile

    @property
    def nbytes(self) -> int:
        return sum(pore.c.nbytes for pore in self.pores)


def specimen(pattern: Pattern, box: domains.Box, solid_fraction: float | None) -> Reference:
    """Size the pores to `solid_fraction`; None keeps drawn pores as they are."""
    maps, tiles = box.tile_maps(pattern.group), math.ceil(box.area)
    footprint.of_reference(tiles * pattern.count, tiles * pattern.corners).reserve()
    size, pores = pattern.sized(
        lambda size: _cover(*pattern.pores_and_rim(size), maps, box), solid_fraction, box.area
    )
    if not _sound(pores, Polygon(box.corners)):
        raise pattern.refusal(f"{box.width:g} tiles a side")
    return Reference(box, [_curve(pore) for pore in pores], pattern.pores_and_rim(size)[0])


def motif(pattern: Pattern, solid_fraction: float | None) -> list[Polygon]:
    """The pores of one tile of an endless pattern."""
    pores = pattern.sized(lambda size: pattern.pores_and_rim(size)[0], solid_fraction, 1)[1]
    if not _sound(pores, Polygon(pattern.group.tile)):
        raise pattern.refusal("a periodic cell, whose pores must stay inside their tile")
    return pores


def cell(placed: Placement, pores: list[Polygon], repeats: int) -> Reference:
    """repeats × repeats lattice cells of a motif."""
    if not _sound(pores, Polygon(placed.group.tile)):
        raise ComputationFailed(
            "a pore crosses its tile's edge, so the pattern has no cell to mesh"
        )
    maps, patch = domains.patch(placed, repeats)
    outlines = [shapely.get_coordinates(pore.exterior) for pore in pores]
    curves = [_curve(Polygon(points @ a.T + b)) for points in outlines for a, b in maps]
    return Reference(patch, curves, pores)


def _cover(
    pores: list[Polygon], rim: float, maps: list[TileMap], box: domains.Box
) -> list[Polygon]:
    """The pores' images, kept `rim` away from the specimen's edges."""
    inside = shapely.box(rim, rim, *(top := box.corners[2] - rim))
    placed = []
    for part in pores:
        outline = shapely.get_coordinates(part.exterior)
        for linear, shift in maps:
            cancellation.check()
            points = outline @ linear.T + shift
            low, high = points.min(0), points.max(0)
            if low.min() >= rim and (high <= top).all():
                placed.append(Polygon(points))
            elif high.min() > rim and (low < top).all():
                cut = offset(Polygon(points) & inside, -_CLIPPED_RADIUS, _CLIPPED_RADIUS)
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
