"""The peak memory of each part of a geometry call, and the limit on its unknowns.

`python -m tests.benchmarks.memory` sets these figures beside measured peaks.
"""

import math

from symcell.geometry.flow.graded import GradedFlow
from symcell.geometry.flow.integration import CHUNK, Flow
from symcell.numerics.memory import MEGABYTE, Need
from symcell.v1.errors import InvalidInput

_COARSER = "raise mesh.element_size, or lower tiles"
_PAIRS_BYTES = 80 * MEGABYTE
"""The memory of one block of the point-to-wall pairs that `features` searches."""


def check_unknowns(count: float, limit: int, field: str = "mesh.element_size") -> None:
    """Refuse a mesh beyond the server's limit. A six-node mesh has about four unknowns a cell."""
    if count > limit:
        problem = f"needs about {count:,.0f} unknowns"
        raise InvalidInput(field, f"{problem}; the limit, SYMCELL_MAX_UNKNOWNS, is {limit:,}")


def of_network(flow: Flow | GradedFlow) -> Need:
    """The memory to compile a flow, and to hold the network's activations and their gradients."""
    remedy = "lower its bandwidth, time_steps or hidden"
    return Need(32 * MEGABYTE + flow.nbytes, "the flow", "flow", remedy)


def of_reference(pores: int, corners: int) -> Need:
    """The memory for the pores' polygons, which have `corners` in all, and for their splines."""
    what, remedy = f"a shape of {pores:,} pores", "lower it, or draw fewer or simpler pores"
    return Need(30_000 * pores + 60 * corners, what, "tiles", remedy)


def traced_points(pores: int, tolerance: float) -> int:
    """Estimate the points on undeformed pores. A chord's sag grows as its length squared."""
    return int(pores * max(96, 2.5 / math.sqrt(tolerance)))


def of_outline(points: int) -> Need:
    """The memory to trace polygons, measure them, and send them."""
    remedy = "lower it, or for an outline raise tolerance_mm"
    return Need(_PAIRS_BYTES + 300 * points, "the outline", "tiles", remedy)


def of_mesh(unknowns: int, area: float) -> Need:
    """The memory to mesh an `area` in square tiles, in this process and in gmsh's."""
    return Need(int(450 * unknowns + 200_000 * area), "the mesh", "mesh.element_size", _COARSER)


def of_drawing(points: int) -> Need:
    """The memory to hold a drawing's polygons, check them, and size elements along them."""
    return Need(64 * MEGABYTE + 600 * points, "the drawing", "pieces", "send fewer points")


def of_drawn_mesh(unknowns: float) -> Need:
    """The memory to mesh a drawing, in this process and in gmsh's."""
    return Need(int(700 * unknowns), "the mesh", "refinement", "lower it")


def of_step_file(nbytes: int) -> Need:
    """The memory for gmsh to read a STEP file, and to triangulate its faces."""
    return Need(128 * MEGABYTE + 30 * nbytes, "the STEP file", "step", "send a simpler solid")


def of_mapping(unknowns: int, outline_nodes: int, flow: Flow | GradedFlow) -> Need:
    """The memory for the harmonic extension's LU factors, and for the flow's trajectory."""
    table = int((2 * flow.potential.harmonics + 1).prod())
    trajectory = 4 * flow.stages * (2 * CHUNK + table) * math.ceil(outline_nodes / CHUNK)
    nbytes = _PAIRS_BYTES + int(60 * unknowns * math.log2(unknowns + 1)) + trajectory
    return Need(nbytes, "moving the mesh", "mesh.element_size", _COARSER)


def of_solid_mesh(unknowns: int) -> Need:
    """The memory to make or move tetrahedra. The grid that they are cut from is reserved apart."""
    return Need(_PAIRS_BYTES + 1000 * unknowns, "the mesh", "mesh.element_size", "raise it")


def of_points(count: int, dimension: int) -> Need:
    """The memory to move points along the flow."""
    return Need(160 * count * (dimension - 1), "the points", "points", "send fewer at a time")
