"""Meshes a shape with curved six-node triangles. Lengths are in tiles.

The nodes on the pores are chosen here, as images of known points of the reference pores, and gmsh
fills the rest. So a remesh needs no inverse flow, and adds no error to the shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from symcell.geometry import footprint
from symcell.geometry.plane import sizing, untangling
from symcell.geometry.plane.border import Border
from symcell.geometry.plane.loops import Loops, as_complex, as_pairs
from symcell.geometry.plane.outlines import Shape2D
from symcell.geometry.plane.rings import Ring
from symcell.geometry.plane.seams import Seam
from symcell.geometry.shapes import ShapeMesh, SizeField
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.elements import TRIANGLE
from symcell.v1.errors import ComputationFailed

_ATTEMPTS = 5
GOOD_QUALITY, MIN_QUALITY = 0.3, 0.05
"""Meshing is repeated until `untangling.quality` is GOOD_QUALITY, and fails below MIN_QUALITY."""
TRACED = 3e-4, 0.04  # the tolerance and the longest segment of the outline that is meshed


class OutlineSizes(NamedTuple):
    """A traced shape, and the element sizes along it; see `sizing.factors`."""

    loops: Loops
    parameters: list[Floats]
    edge: Loops | None
    size: float
    on_loops: Floats
    on_edge: Floats

    @property
    def nbytes(self) -> int:
        return 16 * self.on_loops.nbytes


class MeshPlan(NamedTuple):
    refined: OutlineSizes
    least_unknowns: float
    unknowns: int  # about how many the mesh will have
    outline_nodes: int
    field: sizing.Interpolant | None


def outline_sizes(shape: Shape2D, size: float) -> OutlineSizes:
    loops, parameters = shape.trace(*TRACED)
    domain = shape.domain
    edge = None if domain.seams else sizing.frame(domain.corners)
    notched = None
    if domain.seams and domain.lattice is None:
        notched = shape.notched(shape.reference_points(parameters), loops.sizes)
    factors = sizing.factors(loops, edge, size, notched, len(domain.seams))
    return OutlineSizes(loops, parameters, edge, size, *factors)


def plan(shape: Shape2D, sizes: OutlineSizes, refinement: float, own: SizeField | None) -> MeshPlan:
    """Size a mesh with edges up to size / refinement long, or shorter by a caller's `own` field."""
    loops, parameters, edge, size, on_loops, on_edge = sizes
    size, field = size / refinement, sizing.Interpolant(*own) if own else None
    if field:
        on_loops = sizing.graded(loops, np.minimum(on_loops, field(loops.points) / size))
        if edge:
            on_edge = sizing.graded(edge, np.minimum(on_edge, field(edge.points) / size))
    solid = shape.solid_area(loops)
    edges = loops.lengths / on_loops / size
    # A band of elements lines each loop, and the rest of the solid is filled at the full size.
    least = 4 * (edges.sum() + solid / (0.43 * size**2))
    # That is a lower bound, since graded regions add more. These factors are fitted to gmsh.
    grading = (edges * (1 - np.sqrt(on_loops))).sum() / size
    unknowns, nodes = int(6 * edges.sum() + 4 * grading + 7 * solid / size**2), int(2 * edges.sum())
    refined = OutlineSizes(loops, parameters, edge, size, on_loops, on_edge)
    return MeshPlan(refined, least, unknowns, nodes, field)


def create(
    shape: Shape2D, planned: MeshPlan, triangulate: Triangulator, max_unknowns: int
) -> ShapeMesh:
    """Mesh as planned, and try again with shorter edges wherever an element is poor."""
    (loops, parameters, edge, size, on_loops, on_edge), _, unknowns, _, field = planned
    domain, pores = shape.domain, len(shape.reference.pores)
    seams: Sequence[Seam | Border | Ring] = domain.seams
    footprint.of_mesh(unknowns, domain.area).reserve()
    corners = _edge_corners(edge, size * on_edge) if edge else np.zeros((0, 2))
    best, best_quality = None, MIN_QUALITY
    for _ in range(_ATTEMPTS):
        curves = _curves(loops, parameters, size * on_loops)
        chosen = [_nodes(at, arc, lengths, 6) for at, arc, lengths in curves[:pores]]
        chosen += [_seam_nodes(seam, *curves[pores + i]) for i, seam in enumerate(seams)]
        start = shape.reference_points(chosen)
        outline = Loops(shape.points(chosen), [len(at) for at in chosen])
        sizes = np.append(outline.sizes // 2, len(corners))
        boundary = Loops(np.append(outline.points[::2], as_complex(corners)), sizes[sizes > 0])
        if not len(poor := crossings(polygon(boundary))):
            background = sizing.background(boundary, size, field)
            points, cells = triangulate(as_pairs(boundary.points), boundary.sizes, background)
            footprint.check_unknowns(4 * len(cells), max_unknowns)
            points, cells = raise_order(points, cells, outline)
            holes = outline.sizes[: len(outline.sizes) - bool(seams)]
            mesh = ShapeMesh(untangling.untangle(points, cells), cells, start, holes)
            quality = untangling.quality(mesh.points, cells)
            if quality.min() > best_quality:
                best, best_quality = mesh, quality.min()
            if quality.min() >= GOOD_QUALITY:
                break
            middles = mesh.cells[quality < GOOD_QUALITY, 3:].ravel()
            poor = mesh.points[middles[middles < len(outline.points)]]
        near = cKDTree(poor).query(as_pairs(loops.points))[0] < size * on_loops / 2
        on_loops = sizing.graded(loops, np.where(near, 0.6, 1) * on_loops)
    if best is None:
        raise ComputationFailed("the shape has a feature too thin or too sharp to mesh")
    return best


def polygon(boundary: Loops) -> shapely.Polygon:
    """Of some holes, and then the edge round them."""
    *holes, edge = boundary.split(as_pairs(boundary.points))
    return shapely.Polygon(edge, holes)


def crossings(chords: shapely.Polygon) -> Floats:
    """Where the straight edges between nodes meet one another, [points, 2]. gmsh may never finish
    on such edges, which a thin, curved ligament has if they are too long."""
    if chords.is_valid:
        return np.zeros((0, 2))
    noded = shapely.get_coordinates(shapely.node(chords.boundary))
    points, counts = np.unique(noded, axis=0, return_counts=True)
    return points[counts > 2] if counts.max() > 2 else points


def _curves(loops: Loops, parameters: list[Floats], lengths: Floats) -> list[tuple[Floats, ...]]:
    """Each loop's reference parameter, arc length and element length, with its start repeated."""
    parts = parameters, loops.split(loops.arc), loops.split(lengths), loops.perimeters
    return [
        (np.append(at, 1), np.append(arc, perimeter), np.append(length, length[0]))
        for at, arc, length, perimeter in zip(*parts, strict=True)
    ]


def _nodes(at: Floats, arc: Floats, lengths: Floats, least: int) -> Floats:
    """Parameters of corner and mid-edge nodes in turn, without the last corner."""
    corners = sizing.divide(arc, lengths, least)
    nodes = np.column_stack([corners[:-1], (corners[:-1] + corners[1:]) / 2]).ravel()
    return np.interp(nodes, arc, at)


def _seam_nodes(seam: Seam | Border | Ring, at: Floats, arc: Floats, lengths: Floats) -> Floats:
    """`_nodes` for a seam, with each edge divided exactly as its periodic partner is."""
    count = len(seam.corners)
    along = at * count
    shares: dict[int, Floats] = {}
    for index, partner in enumerate(seam.partners):
        if partner < index:
            shares[index] = np.append(0, 1 - shares[partner][:0:-1])
            continue
        own = np.abs(along - index - 0.5) < 0.5 + 1e-9
        share = along[own] - index
        needed = np.minimum(lengths[own], np.interp(partner + 1 - share, along, lengths))
        shares[index] = _nodes(share, arc[own] - arc[own][0], needed, 2)
    return np.concatenate([(index + share) / count for index, share in shares.items()])


def _edge_corners(edge: Loops, lengths: Floats) -> Floats:
    """Corner nodes round a fixed edge, its own corners among them."""
    corners, turns = [], np.abs(np.angle(edge.along / edge.along[edge.previous])) > 1e-6
    for side in np.split(np.arange(len(edge.points)), np.flatnonzero(turns)[1:]):
        side = np.append(side, edge.next[side[-1]])
        start, span = edge.points[side[0]], edge.points[side[-1]] - edge.points[side[0]]
        shares = sizing.divide(np.linspace(0, 1, len(side)), lengths[side] / abs(span), 2)
        corners.append(start + span * shares[:-1])
    return as_pairs(np.concatenate(corners))


def raise_order(points: Floats, cells: Integers, outline: Loops) -> tuple[Floats, Integers]:
    """Add mid-edge nodes, and renumber so that the outline's nodes come first."""
    count = len(outline.points) // 2
    if not (len(cells) and np.array_equal(points[:count], as_pairs(outline.points[::2]))):
        raise ComputationFailed("gmsh did not keep the pore outlines; two walls nearly touch")
    cells = np.where(TRIANGLE.corner_volumes(points, cells)[:, None] < 0, cells[:, ::-1], cells)
    points = np.vstack([as_pairs(outline.points), points[count:]])
    cells = np.where(cells < count, 2 * cells, cells + count)
    following = np.full(len(points) + len(cells), -1)
    following[: 2 * count] = outline.next[outline.next]

    def curved(cells: Integers) -> np.ndarray:
        # The solid is on an outline's right, so a cell runs along it backwards.
        return following[np.roll(cells, -1, axis=1)] == cells

    # Two edges on one smooth curve would meet at 180°: split such a cell at its centroid.
    ears = curved(cells).sum(1) > 1
    centres = np.repeat(len(points) + np.arange(ears.sum()), 3)
    points = np.vstack([points, points[cells[ears]].mean(1)])
    fans = np.column_stack([cells[ears][:, TRIANGLE.edges[:, :2]].reshape(-1, 2), centres])
    cells = np.vstack([cells[~ears], fans])
    on_outline = curved(cells)
    if on_outline.sum() != count:
        raise ComputationFailed("gmsh did not keep the pore outlines; two walls nearly touch")
    ends, numbers = TRIANGLE.number_edges(cells)
    straight = np.ones(len(ends), bool)
    straight[numbers[on_outline]] = False
    middles = (len(points) + np.cumsum(straight) - 1)[numbers]
    middles[on_outline] = np.roll(cells, -1, axis=1)[on_outline] + 1
    return np.vstack([points, points[ends[straight]].mean(1)]), np.hstack([cells, middles])
