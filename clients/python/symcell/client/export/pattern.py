"""A design's infinite pattern: one cell's pores, and the lattice that repeats them."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Polygon

from symcell.client import shapes
from symcell.client.client import Client
from symcell.client.export.widths import closest, narrowest
from symcell.client.files.svg import outline_loops
from symcell.v1 import specs
from symcell.v1.arrays import Floats, decode
from symcell.v1.spec_pb2 import Design

TOLERANCE = 1e-4
"""How far a polygon may stray from the true curve, in tiles."""


@dataclass(frozen=True)
class Pattern:
    """One periodic cell's pores and its lattice, in mm."""

    pores: list[Polygon]
    lattice: Floats  # [2, 2], a translation in each row

    def shifts_into(self, region: shapely.Geometry) -> list[Floats]:
        """For each pore, the translations that bring it into or near `region`, [n, 2]."""
        inverse, found = np.linalg.inv(self.lattice), []
        shapely.prepare(region)
        for pore in self.pores:
            middle = np.array(pore.centroid.coords[0])
            radius = np.hypot(*(shapely.get_coordinates(pore) - middle).T).max()
            around = region.envelope.buffer(radius, join_style="mitre")
            corners = (shapely.get_coordinates(around) - middle) @ inverse
            low, high = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0))
            steps = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T
            shifts = steps @ self.lattice
            found.append(shifts[shapely.dwithin(region, shapely.points(middle + shifts), radius)])
        return found

    def repeated(self, shifts: list[Floats]) -> list[Polygon]:
        """Each pore at each of its translations."""
        return [
            moved
            for pore, steps in zip(self.pores, shifts, strict=True)
            for moved in shapely.polygons(shapely.get_coordinates(pore) + steps[:, None])
        ]

    def widths(self, up_to: float) -> tuple[float, float]:
        """The thinnest ligament and the narrowest gap, each capped at `up_to`."""
        reach = shapely.MultiPolygon(self.pores).envelope.buffer(up_to)
        between = closest(self.repeated(self.shifts_into(reach)), up_to)
        gaps, tongues = zip(*(narrowest(pore, up_to) for pore in self.pores), strict=True)
        return min(between, *tongues).mm, min(gaps).mm


def periodic_pattern(client: Client, design: Design) -> Pattern:
    """The pattern, with the middle of the design's specimen at the origin. The spec is resolved."""
    tolerance = TOLERANCE * specs.tile_mm(design.spec)
    traced = shapes.trace(client, design, tolerance_mm=tolerance / 4, cells=1)
    middle = np.divide(specs.extents_mm(design.spec), 2)
    # Tracing spends points on straight walls too, which thousands of pores cannot afford.
    loops = outline_loops(traced.outline)[1:]
    pores = [Polygon(loop - middle).simplify(0.75 * tolerance) for loop in loops]
    return Pattern(pores, decode(traced.lattice))
