"""Splits bricks, wedges and pyramids into tetrahedra.

Each four-sided face is cut from its lowest corner, and each cell is a fan from its own lowest
(Dompierre and others, 1999). Lowest is along one oblique direction. That depends neither on the
numbering nor on a translation, so neighbours cut the face between them alike, and so do the
opposite sides of a periodic cell.
"""

from typing import NamedTuple

import numpy as np

from symcell.client.meshes.bisection import quadratic
from symcell.numerics.arrays import Mask
from symcell.numerics.elements import TETRAHEDRON
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

_OBLIQUE = np.array([1, np.e / 4, np.pi / 8])
_FLAT = 1e-3
"""A tetrahedron with less than this fraction of its cell's volume is a sliver."""


class Shape(NamedTuple):
    """A kind of cell. Its faces all run the same way round; a triangle repeats its last corner."""

    corners: int
    faces: Integers  # [faces, 4]

    @property
    def edges(self) -> Integers:
        ends = np.stack([self.faces, np.roll(self.faces, 1, 1)], -1).reshape(-1, 2)
        return np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)

    @property
    def quadrilaterals(self) -> Integers:
        return self.faces[self.faces[:, 2] != self.faces[:, 3]]


def _shape(faces: str) -> Shape:
    corners = np.array([list(map(int, face.ljust(4, face[-1]))) for face in faces.split()])
    return Shape(int(corners.max()) + 1, corners)


SHAPES = {
    "tetra": _shape("021 013 123 203"),
    "pyramid": _shape("0321 014 124 234 304"),
    "wedge": _shape("021 345 0143 1254 2035"),
    "hexahedron": _shape("0321 4567 0154 1265 2376 3047"),
}


def tetrahedra(
    points: Floats, blocks: list[tuple[Shape, Integers]], source: str
) -> tuple[Floats, Integers]:
    """Split every block. If any cell has mid-edge nodes, the tetrahedra keep the curved edges."""
    heights = np.argsort(np.argsort(points @ _OBLIQUE, kind="stable"))
    parts, diagonals, curved = [], [], []
    for shape, cells in blocks:
        corners = cells[:, : shape.corners]
        apex = corners[np.arange(len(cells)), heights[corners].argmin(1)]
        if shape.corners == 4:
            parts.append(corners)
        else:
            faces = _from_diagonals(points, corners[:, shape.faces], heights)
            points, fans = _fans(points, corners, faces, apex)
            parts.append(fans)
            diagonals.append(faces[(np.diff(np.sort(faces)) > 0).all(2)][:, 1::2])
        if cells.shape[1] > shape.corners:
            points, edges = _curved_edges(points, shape, cells)
            curved.append(edges)
    cells = np.vstack(parts)
    keys = TETRAHEDRON.number_edges(cells)[0] @ [len(points), 1]
    if diagonals and np.isin(np.sort(np.vstack(diagonals)) @ [len(points), 1], keys).any():
        raise InvalidInput(
            source,
            "has a four-sided face that meets two triangular ones; join bricks to tetrahedra with "
            "pyramids, or mesh it all with tetrahedra",
        )
    return quadratic(points, cells, np.vstack(curved)) if curved else (points, cells)


def _from_diagonals(points: Floats, faces: Integers, heights: Integers) -> Integers:
    """Start each face at its lowest corner, or at the next if only that diagonal is inside it."""
    faces = np.take_along_axis(faces, (heights[faces].argmin(2)[..., None] + np.arange(4)) % 4, 2)
    b, c, d = np.moveaxis(points[faces[..., 1:]] - points[faces[..., :1]], 2, 0)
    halves = np.array([np.cross(b, c), np.cross(c, d)])
    whole = halves.sum(0)
    outside = ((halves * whole).sum(-1) < _FLAT * (whole**2).sum(-1)).any(0)
    outside &= (np.diff(np.sort(faces)) > 0).all(2)
    return np.where(outside[..., None], np.roll(faces, 1, 2), faces)


def _fans(
    points: Floats, corners: Integers, faces: Integers, apex: Integers
) -> tuple[Floats, Integers]:
    """Join each cell's faces to its apex, or to a new central node if that would give a sliver."""
    triangles = faces[..., [[0, 2, 1], [0, 3, 2]]].reshape(len(faces), -1, 3)

    def fans_from(tips: Integers) -> Integers:
        return np.dstack([triangles, tips[:, None].repeat(triangles.shape[1], 1)])

    def are_solid(fans: Integers) -> Mask:
        return np.asarray((np.diff(np.sort(fans)) > 0).all(2))

    fans = fans_from(apex)
    volumes = TETRAHEDRON.corner_volumes(points, fans.reshape(-1, 4)).reshape(len(fans), -1)
    whole = volumes.sum(1, keepdims=True)
    poor = (are_solid(fans) & (volumes * whole <= _FLAT * whole**2)).any(1)
    fans = fans_from(np.where(poor, len(points) + poor.cumsum() - 1, apex))
    return np.vstack([points, points[corners[poor]].mean(1)]), fans[are_solid(fans)]


def _curved_edges(points: Floats, shape: Shape, cells: Integers) -> tuple[Floats, Integers]:
    """The start, end and middle of the edges and the diagonals. The latter's middles are new."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    ends, count = cells[:, shape.edges], len(shape.edges)
    others, chords = cells[:, shape.corners :][:, :count], points[ends].mean(2)
    # Every format lists the mid-edge nodes in an order of its own, so their places decide.
    centres = chords.mean(1, keepdims=True)
    alike = np.einsum("cai,cbi->ab", chords - centres, points[others] - centres)
    middles = others[:, linear_sum_assignment(alike, maximize=True)[1]]
    edges, bulges = [np.dstack([ends, middles]).reshape(-1, 3)], points[middles] - chords
    spans = [(face, [face[::2], face[1::2]]) for face in shape.quadrilaterals]
    if shape.corners == 8:
        spans.append((np.arange(8), [[0, 6], [1, 7], [2, 4], [3, 5]]))
    for corners, diagonals in spans:
        # The serendipity shape functions at the centre of a face, or of a brick.
        around = np.isin(shape.edges, corners).all(1)
        centre = points[cells[:, corners]].mean(1) + bulges[:, around].sum(1) * 2 / len(corners)
        whole = (np.diff(np.sort(cells[:, corners])) > 0).all(1)  # and not collapsed
        new = len(points) + np.arange(whole.sum())
        edges += [np.column_stack([cells[whole][:, diagonal], new]) for diagonal in diagonals]
        points = np.vstack([points, centre[whole]])
    return points, np.vstack(edges)
