"""The memory that each part of a geometry call takes at its peak, from its size alone.

`python -m tests.benchmarks.memory` sets these figures beside measured peaks.
"""

import math

from symcell.geometry.flow.integration import CHUNK, Flow
from symcell.numerics.memory import MEGABYTE, Need

_COARSER = "raise mesh.element_size, or lower tiles"
_PAIRS_BYTES = 80 * MEGABYTE
"""One block of the point-to-wall pairs in `features`."""


def of_network(activations: int) -> Need:
    """Compiling a flow, and the network's values with their derivatives."""
    remedy = "lower its bandwidth, time_steps or hidden"
    return Need(32 * MEGABYTE + 20 * activations, "the flow", "flow", remedy)


def of_reference(pores: int, corners: int) -> Need:
    """Polygons with `corners` in all, and a spline for each."""
    what, remedy = f"a shape of {pores:,} pores", "lower it, or draw fewer or simpler pores"
    return Need(30_000 * pores + 60 * corners, what, "tiles", remedy)


def traced_points(pores: int, tolerance: float) -> int:
    """About how many points outline undeformed pores: a chord's sag goes as its length squared."""
    return int(pores * max(96, 2.5 / math.sqrt(tolerance)))


def of_outline(points: int) -> Need:
    """Tracing polygons, measuring them, and sending them."""
    remedy = "lower it, or for an outline raise tolerance_mm"
    return Need(_PAIRS_BYTES + 300 * points, "the outline", "tiles", remedy)


def of_mesh(unknowns: int, area: float) -> Need:
    """Meshing `area` tiles, in this process and in gmsh's."""
    return Need(int(450 * unknowns + 200_000 * area), "the mesh", "mesh.element_size", _COARSER)


def of_mapping(unknowns: int, outline_nodes: int, flow: Flow) -> Need:
    """The harmonic extension's factor, and what the flow keeps of each stage for its VJP."""
    table = int((2 * flow.stream.harmonics + 1).prod())
    trail = 4 * flow.stages * (2 * CHUNK + table) * math.ceil(outline_nodes / CHUNK)
    nbytes = _PAIRS_BYTES + int(60 * unknowns * math.log2(unknowns + 1)) + trail
    return Need(nbytes, "moving the mesh", "mesh.element_size", _COARSER)


def of_solid_mesh(unknowns: int) -> Need:
    """Making or moving a mesh of tetrahedra. Its grid is reserved once its spacing is known."""
    return Need(_PAIRS_BYTES + 1000 * unknowns, "the mesh", "mesh.element_size", "raise it")


def of_points(count: int) -> Need:
    """Carrying points along the flow."""
    return Need(160 * count, "the points", "points", "send fewer at a time")
