"""A periodic cell's outline, repeated."""

import numpy as np
import shapely

from symcell.client.files.svg import outline_loops
from symcell.v1 import specs
from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats, decode, decode_floats, encode
from symcell.v1.geometry_pb2 import Loop, Outline, TraceOutlineResponse
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import DesignSpec

_PORES_DRAWN = 30


def lattice_of(outcome: Outcome) -> Floats | None:
    """The translations that repeat a cell's mesh, one a row, in mm. A specimen has none."""
    if not outcome.HasField("lattice"):
        return None
    size = 3 if outcome.lattice.shape[:1] == [3] else 2
    return decode_floats(outcome.lattice, "lattice", (size, size))


def places(lattice: Floats, repeats: int) -> Floats:
    """The lattice coordinates of each copy, [repeats², 2], staggered to make a square block."""
    first, second = lattice
    slant = first @ second / (first @ first)
    row, column = np.indices((repeats, repeats)).reshape(2, -1)
    return np.column_stack([column - np.floor(row * slant + 0.25), row])


def tiled(outline: Outline, lattice: Floats, repeats: int, tolerance_mm: float) -> list[Floats]:
    """The boundary and then the pores of repeats × repeats cells, each [points, 2] in mm.

    Opposite sides of the outline were traced to `tolerance_mm` each, so may leave slivers.
    """
    boundary, *pores = outline_loops(outline)
    shifts = places(lattice, repeats) @ lattice
    if repeats > 1:
        grown = shapely.Polygon(boundary).buffer(4 * tolerance_mm, join_style="mitre")
        block = shapely.union_all([shapely.transform(grown, shift.__add__) for shift in shifts])
        block = shapely.Polygon(block.exterior).buffer(-4 * tolerance_mm, join_style="mitre")
        block = max(shapely.get_parts(block), key=shapely.area)
        boundary = np.array(shapely.orient_polygons(block).exterior.coords)[:-1]
    return [boundary, *(pore + shift for shift in shifts for pore in pores)]


def repeats_drawn(cell: Outline) -> int:
    """How many copies of a cell to draw along each side, so that about 30 pores show."""
    return int(np.clip(round((_PORES_DRAWN / len(cell.pores)) ** 0.5), 2, 4))


def drawn(cell: Outline, lattice: Floats, spec: DesignSpec) -> Outline:
    """A few repeats of a cell's outline, which may be a coarse one. A surface is left as it is."""
    if cell.HasField("surface"):
        return cell
    loops = tiled(cell, lattice, repeats_drawn(cell), 2e-3 * specs.tile_mm(spec))
    boundary, *pores = (Loop(points=encode(loop)) for loop in loops)
    return Outline(boundary=boundary, pores=pores)


def sketched(traced: TraceOutlineResponse, spec: DesignSpec) -> Outline:
    """A traced specimen as it is, or a few repeats of a traced cell."""
    if not traced.HasField("lattice"):
        return traced.outline
    return drawn(traced.outline, decode(traced.lattice), specs.resolve(spec))


def pictured(outcome: Outcome, outline: Outline | None = None, own: Array | None = None) -> Outline:
    """The design, or another of its outlines, as it is drawn: a specimen whole, a cell repeated.

    `own` is that outline's lattice. A stored outcome may lack it, and then had only one.
    """
    outline, lattice = outline or outcome.outline, lattice_of(outcome)
    if own and own.shape:
        lattice = decode(own)
    return outline if lattice is None else drawn(outline, lattice, outcome.design.spec)
