"""The edge of a specimen with open sides, into which pores cut notches. Lengths are in tiles.

A notch meets its side squarely, so with its mirror image in that side it is a smooth, closed pore.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from symcell.geometry.plane.loops import Complexes, Loops
from symcell.numerics.arrays import Floats, Integers, Mask

_ON_EDGE = 1e-9


class Border:
    """A closed, clockwise curve. Its notches and straight pieces share t in [0, 1) equally."""

    def __init__(self, extents: Floats, notches: list[CubicSpline], margin: float) -> None:
        """Each notch runs from a side into the solid and back, with the solid on its right.

        The flow does not act within `margin` of the grips.
        """
        self._extents, self._margin, self.notches = extents, margin, len(notches)
        width, height = extents
        notches = sorted(notches, key=lambda notch: notch(0)[1])
        left = [notch for notch in notches if notch(0)[0] < width / 2]
        right = [notch for notch in notches[::-1] if notch not in left]
        pieces: list[tuple[Floats, CubicSpline | None]] = []
        for x, side, (start, end) in (0, left, (0, height)), (width, right, (height, 0)):
            pieces.append((np.array([x, start], float), None))
            for notch in side:
                pieces += [(np.array([x, notch(0)[1]]), notch), (np.array([x, notch(1)[1]]), None)]
            pieces.append((np.array([x, end], float), None))
        self.corners = np.array([corner for corner, _ in pieces])
        self._arcs = {index: arc for index, (_, arc) in enumerate(pieces) if arc is not None}
        self._starts = np.array(list(self._arcs), int)
        self.partners = np.arange(len(pieces))  # unlike a `Seam`, it ties no piece to another
        inner = np.linspace(0, 1, 130)[1:-1]
        self._tree = cKDTree(np.array([arc(inner) for arc in self._arcs.values()]).reshape(-1, 2))

    def __call__(self, at: Floats) -> Floats:
        along = at % 1 * len(self.corners)
        piece = (along + 1e-9).astype(int)
        share, piece = np.maximum(along - piece, 0), piece % len(self.corners)
        spans = np.roll(self.corners, -1, 0) - self.corners
        points = self.corners[piece] + share[:, None] * spans[piece]
        for index, arc in self._arcs.items():
            on_arc = (piece == index) & (share > 1e-9)
            points[on_arc] = arc(share[on_arc])
        return points

    def on_edges(self, points: Floats) -> Mask:
        """Whether each coordinate of the border's points is that of an edge, [points, 2]."""
        return np.minimum(np.abs(points), np.abs(points - self._extents)) < _ON_EDGE

    def in_flow(self, points: Floats) -> Floats:
        """The nearest points at which the flow acts."""
        return np.clip(points, [-np.inf, self._margin], [np.inf, self._extents[1] - self._margin])

    def dilation(self, points: Floats) -> Floats:
        """How the border's points move as each notch grows about the middle of its mouth."""
        mouths = (self.corners[self._starts] + self.corners[self._starts + 1]) / 2
        half = self.corners[self._starts + 1] - mouths
        return self._field(
            points,
            self._at_mouths(half),
            lambda on: on - mouths[self._tree.query(on)[1] * self.notches // self._tree.n],
        )

    def offset(self, points: Floats, offset: float) -> Floats:
        """How the border's points move as the sides are offset. Notch normals are added later."""
        width, reach = self._extents[0], max(3 * abs(offset), 0.03)
        ends = self._at_mouths(np.sign(self.corners[self._starts + 1] - self.corners[self._starts]))
        ends[:, 0] = np.sign(width / 2 - self.corners[:, 0])

        def slide(on: Floats) -> Floats:
            near = np.maximum(1 - np.minimum(on[:, 0], width - on[:, 0]) / reach, 0)
            return np.outer(np.sign(width / 2 - on[:, 0]) * near**2, [1, 0])

        return offset * self._field(points, ends, slide)

    def _at_mouths(self, at_ends: Floats) -> Floats:
        """A value at each corner: this one where a notch ends, and its opposite where it starts."""
        values = np.zeros_like(self.corners)
        values[self._starts], values[self._starts + 1] = -at_ends, at_ends
        return values

    def _field(
        self, points: Floats, at_corners: Floats, on_notches: Callable[[Floats], Floats]
    ) -> Floats:
        """A displacement of the border that is interpolated linearly along each straight piece."""
        found, straight = np.zeros_like(points), self.on_edges(points).any(1)
        found[~straight] = on_notches(points[~straight])
        for axis, end in np.ndindex(2, 2):
            on, known = (
                np.flatnonzero(np.abs(one[:, axis] - end * self._extents[axis]) < _ON_EDGE)
                for one in (points, self.corners)
            )
            known = known[np.argsort(self.corners[known, 1 - axis])]
            along = points[on, 1 - axis], self.corners[known, 1 - axis]
            found[on] = np.column_stack([np.interp(*along, one) for one in at_corners[known].T])
        return found


class Walls(NamedTuple):
    """The pores as closed loops. The last are notches, each completed by its mirror image."""

    loops: Loops
    sources: Integers  # the index of the outline's point that each point copies or mirrors
    mirrored: Mask

    def vjp(self, gradient: Complexes, count: int) -> Complexes:
        """Pull a gradient by these points back to the outline's `count` points."""
        found = np.zeros(count, complex)
        np.add.at(found, self.sources, np.where(self.mirrored, -gradient.conj(), gradient))
        return found


def walls(outline: Loops, pores: int, corners: Floats) -> Walls:
    """Extract the walls from an outline of `pores` closed loops, and then any seam or border."""
    count, sizes = outline.sizes[:pores].sum(), list(outline.sizes[:pores])
    sources, mirrors = [np.arange(count)], [np.full(count, np.nan)]
    if len(corners) and len(outline.sizes) > pores:
        border = outline.points[count:, None].view(float)
        inside = (np.abs(border[:, None] - corners[::2]) > _ON_EDGE).all((1, 2))
        for start, end in count + np.flatnonzero(np.diff(inside, append=False)).reshape(-1, 2):
            arc = np.arange(start, end + 2)
            sources += [arc, arc[-2:0:-1]]
            side = outline.points[start].real
            mirrors += [np.full(len(arc), np.nan), np.full(len(arc) - 2, side)]
            sizes.append(2 * len(arc) - 2)
    source, mirror = np.concatenate(sources), np.concatenate(mirrors)
    points, mirrored = outline.points[source], ~np.isnan(mirror)
    loops = Loops(np.where(mirrored, 2 * mirror - points.conj(), points), sizes)
    return Walls(loops, source, mirrored)
