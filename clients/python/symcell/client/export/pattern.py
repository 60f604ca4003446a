"""A design's endless pattern: one cell's pores, and the lattice that repeats them."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Polygon

from symcell.client.client import Client
from symcell.client.errors import FailedPrecondition
from symcell.client.export.widths import closest, narrowest
from symcell.client.files.svg import outline_loops
from symcell.v1.arrays import Floats, decode, encode
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import CreateMeshRequest, FlowPointsRequest, TraceOutlineRequest
from symcell.v1.spec_pb2 import Design, DesignSpec

TOLERANCE = 1e-4
"""How far a polygon may stray from the true curve, in tiles."""
_RIM = 0.065
"""A drawn pore within this many tiles of a specimen's edge may have been clipped there."""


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


def endless_pattern(client: Client, design: Design) -> Pattern:
    """The pattern, with the middle of the design's specimen at the origin. The spec is resolved."""
    spec = design.spec
    tile, lattice = spec.size_mm / spec.tiles, cell_lattice(client, spec)
    try:
        loops = _traced_pores(client, design, cells=1)
    except FailedPrecondition:
        if not spec.pore or spec.domain == "cell":
            raise
        loops = _carried_pores(client, design, lattice)
    # Tracing spends points on straight walls too, which thousands of pores cannot afford.
    pores = [Polygon(loop - spec.size_mm / 2).simplify(0.75 * TOLERANCE * tile) for loop in loops]
    return Pattern(pores, lattice)


def cell_lattice(client: Client, spec: DesignSpec) -> Floats:
    """The translations of one periodic cell, [2, 2] in mm. They do not depend on the pores."""
    plain = DesignSpec(group=spec.group, tiles=spec.tiles, size_mm=spec.size_mm, min_feature_mm=0)
    meshing = CreateMeshRequest(design=Design(spec=plain), cells=1)
    return decode(client.geometry.CreateMesh(meshing).mesh.lattice)


def _traced_pores(client: Client, design: Design, cells: int) -> list[Floats]:
    tolerance = 0.25 * TOLERANCE * design.spec.size_mm / design.spec.tiles
    trace = TraceOutlineRequest(
        design=design, tolerance_mm=tolerance, skip_measures=True, cells=cells
    )
    return outline_loops(client.geometry.TraceOutline(trace).outline)[1:]


def _carried_pores(client: Client, design: Design, lattice: Floats) -> list[Floats]:
    """One cell's pores, when they are drawn across their tile's edge and so have no cell to trace.

    They are picked from the specimen's reference shape, and carried by the endless flow.
    """
    spec = design.spec
    tile, inverse = spec.size_mm / spec.tiles, np.linalg.inv(lattice)
    pores: list[Polygon] = []
    for loop in _traced_pores(client, Design(spec=spec), cells=0):
        if min(loop.min(), spec.size_mm - loop.max()) < _RIM * tile:
            continue
        pore = Polygon(loop)
        steps = shapely.get_coordinates(shapely.centroid(pores)) - pore.centroid.coords[0]
        steps = steps @ inverse
        if not (np.abs(steps - steps.round()).max(axis=1) < 1e-3).any():
            pores.append(pore)
    order = next(len(decode(one.shifts)) for one in client.groups() if one.name == spec.group)
    if len(pores) < order * len(spec.pore):
        raise InvalidInput(
            "fill", "the specimen is too small to show each of its drawn pores whole; raise tiles"
        )
    endless = Design(spec=spec, theta=design.theta)
    endless.spec.domain = "cell"
    for name in ("pore", "solid_fraction", "objective"):  # the flow needs none of them
        endless.spec.ClearField(name)
    loops = [shapely.get_coordinates(pore.segmentize(20 * TOLERANCE * tile)) for pore in pores]
    request = FlowPointsRequest(design=endless, points=encode(np.vstack(loops)))
    points = decode(client.geometry.FlowPoints(request).points)
    return [loop[:-1] for loop in np.split(points, np.cumsum(list(map(len, loops)))[:-1])]
