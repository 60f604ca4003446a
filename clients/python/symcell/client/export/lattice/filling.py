"""Fills a solid with a lattice. Lengths are in mm.

Only the cells that the solid's surface, its skin or a drain touches are cut, in one Boolean
operation. Those within are copies of one cell, which are joined to the result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from manifold3d import Manifold, OpType
from scipy import ndimage
from scipy.spatial import cKDTree

from symcell.client import wording
from symcell.client.export.lattice.cells import CORNERS, Assembly, ClosedCell, Mask
from symcell.client.export.lattice.stubs import without_stubs
from symcell.client.files.solids import manifold_of
from symcell.client.meshes.body import Body, compacted
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import ComputationFailed, InvalidInput

MOST_GRID_CELLS, FEWEST_CELLS = 20_000_000, 2
_OFF_FACES = np.array([0.0011, 0.0017, 0.0023])
"""The lattice is shifted by this much of a cell, lest a part's flat faces lie in those of cells."""
_CLEAR = 0.02  # of a cell: how near to one a surface may come without touching it
_LONGEST_STUB = 0.9  # in cells


class Filled(NamedTuple):
    body: Body  # it may still have loose pieces
    stubs: int  # how many were taken off


def check_size(part: Manifold, cell: ClosedCell, name: str) -> None:
    """Refuse a part that is far too small for the cell, or too large."""
    low, high = np.reshape(part.bounding_box(), (2, 3))
    cells, edge = part.volume() / cell.volume, float(np.cbrt(cell.volume))
    size = f"is {wording.by(high - low)} mm"
    if cells < FEWEST_CELLS or (high - low).min() < edge / 2:
        problem = f"{size}, which is too small for cells of {edge:.4g} mm"
        raise InvalidInput(name, f"{problem}. Check its unit, or design smaller cells")
    if np.prod((high - low) / edge + 5) > MOST_GRID_CELLS:
        problem = f"{size}, a box of over {MOST_GRID_CELLS:,} cells of {edge:.4g} mm"
        raise InvalidInput(name, f"{problem}. Check its unit, or design larger cells")
    cell.check_count(cells + part.surface_area() / edge**2 / 2, name)


def filled(
    cell: ClosedCell, part: Manifold, core: Manifold | None, drills: Sequence[Manifold]
) -> Filled:
    """The lattice in `part`. With a `core`, all else is solid. The `drills` are then taken out."""
    grid, holes = _Grid(cell, part), Manifold.batch_boolean(list(drills), OpType.Add)
    touched, within = grid.classify(part)
    occupied = touched | within
    if core is not None:
        within = grid.classify(core - holes)[1]
    outer = _without_pinches(occupied & ~within)
    within &= ~outer
    assembly = Assembly(cell, outer | within, grid.origin)

    inner_caps = assembly.caps(outer, within)
    shell = np.vstack([inner_caps, assembly.caps(outer, ~(outer | within)), assembly.walls(outer)])
    used, shell = compacted(shell, assembly.count)
    cap_id = Manifold.reserve_ids(2)
    runs = np.array([0, inner_caps.size, shell.size], np.uint64)
    ids = np.array([cap_id, cap_id + 1], np.uint32)
    solid = manifold_of(assembly.points(used), shell, run_index=runs, run_original_id=ids)
    del used, shell
    if core is not None:
        low, high = np.reshape(part.bounding_box(), (2, 3))
        solid += Manifold.cube(3 * (high - low)).translate(2 * low - high) - core
    cutter = (part - holes).as_original()
    mesh = (solid ^ cutter).to_mesh64()
    del solid
    points, triangles = np.array(mesh.vert_properties[:, :3]), mesh.tri_verts.astype(np.int32)
    sources = np.repeat(mesh.run_original_id, np.diff(mesh.run_index).astype(int) // 3)
    del mesh

    beside = within & ndimage.binary_dilation(outer, np.ones((3, 3, 3)))
    points, numbers = _joined(assembly, within, inner_caps, points, triangles[sources == cap_id])
    cuts = triangles[sources == cutter.original_id()]
    triangles = np.vstack([triangles[sources != cap_id], numbers[assembly.walls(beside)]])
    cut, kept = np.zeros((2, len(points)), bool)
    cut[cuts], kept[_bearing(points, cuts, part)] = core is None, True
    reach = _LONGEST_STUB * float(np.linalg.norm(cell.edges, axis=1).max())
    triangles, stubs = without_stubs(points, triangles, cut, kept, reach)
    triangles = np.vstack([triangles, numbers[assembly.walls(within & ~beside)]])
    return Filled(Body(points, triangles), stubs)


class _Grid:
    """Whole cells, centred on a part's bounding box, with two empty layers round it."""

    def __init__(self, cell: ClosedCell, part: Manifold) -> None:
        self._edges, self._inverse = cell.edges, np.linalg.inv(cell.edges)
        low, high = np.reshape(part.bounding_box(), (2, 3))
        places = (low + CORNERS * (high - low)) @ self._inverse
        self._shape = np.ceil(np.ptp(places, axis=0) - 1e-3).astype(int) + 6
        self.origin = (places.mean(0) - self._shape / 2 + _OFF_FACES) @ cell.edges

    def classify(self, solid: Manifold) -> tuple[Mask, Mask]:
        """The cells that a solid's surface may touch, and those that lie wholly within it."""
        mesh = solid.refine_to_length(
            0.25 / np.linalg.norm(self._inverse, axis=0).max()
        ).to_mesh64()
        corners = ((mesh.vert_properties[:, :3] - self.origin) @ self._inverse)[mesh.tri_verts]
        low, high = np.floor([corners.min(1) - _CLEAR, corners.max(1) + _CLEAR]).astype(int)
        touched = np.zeros(tuple(self._shape), bool)
        for step in np.ndindex(*(high - low).max(0) + 1):
            touched[*np.minimum(low + step, high).T] = True
        regions, _ = ndimage.label(~touched)
        numbers, firsts = np.unique(regions, return_index=True)
        middles = np.transpose(np.unravel_index(firsts, regions.shape)) + 0.5
        inside = np.array(solid.winding_number(self.origin + middles @ self._edges)) != 0
        return touched, (inside & (numbers > 0))[regions]


def _without_pinches(cells: Mask) -> Mask:
    """Add cells until no two meet along an edge alone, as their surface must be a manifold."""
    while True:
        before = cells
        for axes in (0, 1), (1, 2), (0, 2):
            shifts = (0, 0), (1, 1), (0, 1), (1, 0)
            a, b, c, d = (np.roll(cells, shift, axes) for shift in shifts)
            pinched = (a == b) & (c == d) & (a != c)
            for shift in shifts:
                cells = cells | np.roll(pinched, np.negative(shift), axes)
        if (cells == before).all():
            return cells


def _joined(
    assembly: Assembly, within: Mask, caps: Integers, points: Floats, cut_caps: Integers
) -> tuple[Floats, np.ndarray]:
    """Add the nodes of the cells `within` to the Boolean's `points`, and number the assembly's.

    The two meet round the caps, which the Boolean has not changed but has numbered afresh.
    """
    used, numbers = np.zeros(assembly.count, bool), np.zeros(assembly.count, np.int32)
    used[assembly.walls(within)] = True
    rim, theirs = np.unique(caps[used[caps]]), np.unique(cut_caps)
    if rim.size:
        distances, nearest = cKDTree(points[theirs]).query(assembly.points(rim))
        if distances.max() > 1e-9 * np.abs(points).max():
            raise ComputationFailed("the cut cells do not join those within; change the tolerance")
        numbers[rim], used[rim] = theirs[nearest], False
    numbers[used] = len(points) + np.arange(used.sum())
    return np.vstack([points, assembly.points(np.flatnonzero(used))]), numbers


def _bearing(points: Floats, cuts: Integers, part: Manifold) -> Integers:
    """The cuts that lie flat in a face of the part's bounding box, on which it stands or bears."""
    box = np.reshape(part.bounding_box(), (2, 1, 1, 3))
    on_faces = np.abs(points[cuts] - box) < 1e-6 * np.ptp(box, axis=0).max()
    return cuts[on_faces.all(2).any((0, 2))]
