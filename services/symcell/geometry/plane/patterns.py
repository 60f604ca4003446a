"""The pores of the fundamental tile, at any size. Lengths are in tiles."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.optimize import brentq
from shapely import Polygon

from symcell.geometry.symmetry.wallpaper import Group
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.v1.errors import InvalidInput

_ARC = 128  # segments in a quarter circle
_DRAWN_RIM = 0.06


class DrawnPore(NamedTuple):
    """A user's pore."""

    corners: Floats
    radius: float


class Pattern:
    """One rounded pore, whose size is its area; or drawn pores, whose size is an offset."""

    def __init__(self, group: Group, drawn: Sequence[DrawnPore]) -> None:
        self.group, self.count = group, max(len(drawn), 1)
        self._drawn = [_rounded(pore, f"pore[{index}]") for index, pore in enumerate(drawn)]
        self.corners = int(shapely.get_num_coordinates(self._drawn).sum()) if drawn else 4 * _ARC

    def pores_and_rim(self, size: float) -> tuple[list[Polygon], float]:
        """The pores at a size, and the solid margin that a specimen needs round them."""
        if self._drawn:
            parts = shapely.get_parts([offset(pore, size) for pore in self._drawn])
            return [part for part in parts if not part.is_empty], _DRAWN_RIM
        pore, inset = _standard_pore(Polygon(self.group.tile), size)
        return [pore], min(inset, 0.1) if self.group.lattice_kind == "hexagonal" else 0

    def sized(
        self, lay_out: Callable[[float], list[Polygon]], solid_fraction: float | None, whole: float
    ) -> tuple[float, list[Polygon]]:
        """The size that leaves this fraction of `whole` solid, and its pores; or none."""
        if solid_fraction is None:
            return 0, lay_out(0)
        area, bounds = (1 - solid_fraction) * whole, (-0.5, 0.5) if self._drawn else (0.01, 0.95)

        def excess(size: float) -> float:
            return shapely.area(lay_out(size)).sum() - area

        if excess(bounds[0]) > 0 or excess(bounds[1]) < 0:
            return 0, []
        size = brentq(excess, *bounds, xtol=1e-7)
        pores = lay_out(size)
        # The area jumps where a clipped pore appears; an even offset closes what is left.
        for _ in range(3):
            missing = area - shapely.area(pores).sum()
            if pores and abs(missing) > 1e-6 * area:
                distance = missing / shapely.length(pores).sum()
                pores = [offset(pore, distance) for pore in pores]
        return size, pores

    def refusal(self, where: str) -> InvalidInput:
        if self._drawn:
            return InvalidInput(
                "pore", f"overlaps, or vanishes, at this solid fraction with {where}"
            )
        return InvalidInput("solid_fraction", f"is out of reach for {self.group.name} with {where}")


def offset(shape: Polygon, *distances: float) -> Polygon:
    for distance in distances:
        cancellation.check()
        shape = shape.buffer(distance, quad_segs=_ARC)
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
        return offset(shapely.Point(centre), radius), inradius - radius
    inset = 0.7 * sharp_inset
    lost_at_corners = (1 - inset / inradius) ** 2 - area
    radius = math.sqrt(lost_at_corners / (1 / inradius**2 - math.pi))
    core = Polygon(centre + (corners - centre) * (1 - (inset + radius) / inradius))
    return offset(core, radius), inset


def _rounded(pore: DrawnPore, field: str) -> Polygon:
    polygon = Polygon(pore.corners)
    if not polygon.is_valid:
        raise InvalidInput(field, "its edges cross, or it has no area")
    rounded = offset(polygon, -pore.radius, 2 * pore.radius, -pore.radius)
    if rounded.is_empty or rounded.geom_type != "Polygon":
        raise InvalidInput(f"{field}.corner_radius", "is too large for this pore")
    return rounded
