"""Closed polygons stored end to end. Points are complex numbers, x + iy."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symcell.numerics.arrays import Floats, Integers, Mask

Complexes = NDArray[np.complex128]


def as_complex(points: Floats) -> Complexes:
    """Convert coordinates, [points, 2], to complex numbers, [points]."""
    return points[:, 0] + 1j * points[:, 1]


def as_pairs(points: Complexes) -> Floats:
    """Convert complex numbers, [points], to coordinates, [points, 2]."""
    return np.column_stack([points.real, points.imag])


class Loops:
    """Outlines with the solid on their right, so pores run anticlockwise. Segment i starts at i."""

    def __init__(
        self, points: Complexes, sizes: Sequence[int] | Integers, fixed: Mask | None = None
    ) -> None:
        """`fixed` points lie on a part's own outline, which no design moves."""
        self.points, self.sizes = points, np.asarray(sizes)
        self.fixed = np.zeros(len(points), bool) if fixed is None else fixed
        self.first = np.cumsum(sizes) - self.sizes
        self.loop = np.repeat(np.arange(len(sizes)), sizes)
        self.next = np.arange(1, len(points) + 1)
        self.next[self.first + self.sizes - 1] = self.first
        self.along = points[self.next] - points
        self.lengths = np.abs(self.along)

    @cached_property
    def previous(self) -> Integers:
        return np.argsort(self.next)

    @cached_property
    def perimeters(self) -> Floats:
        return np.add.reduceat(self.lengths, self.first)

    @cached_property
    def arc(self) -> Floats:
        """Each point's distance along its loop from the loop's first."""
        total = np.cumsum(self.lengths) - self.lengths
        return total - total[self.first][self.loop]

    @property
    def area(self) -> float:
        return float((self.points.conj() * self.along).imag.sum() / 2)

    def offset(self, distance: float) -> "Loops":
        """Each point moved into the solid, square to the chord between its neighbours."""
        chords = self.points[self.next] - self.points[self.previous]
        return Loops(self.points - 1j * distance * np.sign(chords), self.sizes)

    def offset_vjp(self, distance: float, cotangent: Complexes) -> Complexes:
        """A gradient with respect to the points of `offset`, as one with respect to these."""
        chords = self.points[self.next] - self.points[self.previous]
        by_chords = 1j * distance * np.sign(chords) * (cotangent / chords).real
        return cotangent + by_chords[self.previous] - by_chords[self.next]

    def split(self, values: NDArray) -> list[NDArray]:
        """Split an array with one value for each point into one array for each loop."""
        return np.split(values, self.first[1:])

    def select(self, kept: NDArray[np.bool_]) -> "Loops":
        return Loops(self.points[kept], np.bincount(self.loop[kept]), self.fixed[kept])
