"""Finds walls that come close or pass through each other. It applies no contact force."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from symcell.simulation.body import Body
from symcell.v1.arrays import Floats, Integers

_DEPTH = 0.02
"""The deepest overlap that the penalty sees, as a fraction of the body's size."""


class Penalty(NamedTuple):
    """Σ max(0, 1 − gap / margin)² over the wall nodes."""

    value: float
    gradient: Floats
    """With respect to the deformed positions, so to displacement and points alike."""


class Walls:
    """The boundary as straight segments between its nodes, with the solid on their left.

    Positions are complex numbers here, which makes a cross product one multiplication.
    """

    def __init__(self, body: Body) -> None:
        boundary = body.layout.walls
        self._starts = np.append(boundary[:, 0], boundary[:, 2])
        self._ends = np.append(boundary[:, 2], boundary[:, 1])
        self._wall = np.tile(body.layout.wall_of_edge, 2)
        self._rest = np.ascontiguousarray(body.points).view(complex)[:, 0]
        self._size = body.size

    def cross(self, displacement: Floats) -> bool:
        """Whether any two segments of one wall cross. Different walls have solid between them."""
        start, along = self._segments(displacement)
        # A wall that turns steadily once round its own centre cannot cross itself.
        wall, counts = self._wall, np.bincount(self._wall).clip(1)
        centres = (np.bincount(wall, start.real) + 1j * np.bincount(wall, start.imag)) / counts
        spoke = start - centres[wall]
        swept = np.angle((spoke + along) * spoke.conj())
        doubtful = np.flatnonzero((np.bincount(wall, np.abs(swept)) > 2 * np.pi + 1e-9)[wall])
        if not doubtful.size:
            return False
        i, j = self._neighbours(start + along / 2, np.abs(along).max(), doubtful)
        apart = (self._starts[i] != self._ends[j]) & (self._starts[j] != self._ends[i])
        i, j = i[apart], j[apart]
        offset, turn = start[j] - start[i], _cross(along[i], along[j])
        # Segments in line have no turn but round-off, and do not cross.
        turned = np.abs(turn) > 1e-9 * np.abs(along[i] * along[j])
        at = _cross(offset[turned], np.array([along[j], along[i]])[:, turned]) / turn[turned]
        return bool(((at > 0) & (at < 1)).all(0).any())

    def penalty(self, displacement: Floats, margin: float) -> Penalty:
        """The gap is from each node to the nearest segment that faced it before loading."""
        start, along = self._segments(displacement)
        if not len(start):
            return Penalty(0, np.zeros_like(displacement))
        length = np.abs(along)
        i, j = self._neighbours(
            start, length.max() + max(margin, _DEPTH * self._size), np.arange(len(start))
        )
        opposed = (along[i] * along[j].conj()).real < -0.5 * length[i] * length[j]
        i, j = np.append(i[opposed], j[opposed]), np.append(j[opposed], i[opposed])
        local = (start[i] - start[j]) / along[j]
        gap = -local.imag * length[j]
        rest = self._rest[self._starts]
        rest_along = self._rest[self._ends] - rest
        faced = (_cross(rest_along[j], rest[i] - rest[j]) < 0) & (
            _cross(rest_along[i], rest[j] - rest[i]) < 0
        )
        near = np.flatnonzero(faced & (np.abs(local.real - 0.5) < 0.6) & (gap < margin))
        near = near[np.argsort(np.abs(gap[near]), kind="stable")]
        near = near[np.unique(i[near], return_index=True)[1]]
        i, j, share = i[near], j[near], local.real[near]
        shortfall = 1 - gap[near] / margin
        push = 2 * shortfall / margin * 1j * along[j] / length[j]
        gradient = np.zeros(len(self._rest), complex)
        np.add.at(gradient, self._starts[i], push)
        np.add.at(gradient, self._starts[j], (share - 1) * push)
        np.add.at(gradient, self._ends[j], -share * push)
        return Penalty(float(shortfall @ shortfall), gradient.view(float))

    def _segments(self, displacement: Floats) -> tuple[np.ndarray, np.ndarray]:
        moved = self._rest + np.ascontiguousarray(displacement).view(complex)
        return moved[self._starts], moved[self._ends] - moved[self._starts]

    def _neighbours(
        self, at: np.ndarray, radius: float, among: Integers
    ) -> tuple[Integers, Integers]:
        """Pairs on one wall within `radius`; a third coordinate keeps the walls apart."""
        spread = np.column_stack([at.real, at.imag, 2 * radius * self._wall])[among]
        tree = cKDTree(spread, balanced_tree=False, compact_nodes=False)
        i, j = among[tree.query_pairs(radius, output_type="ndarray").T]
        return i, j


def _cross(a: np.ndarray, b: np.ndarray) -> Floats:
    return (a.conj() * b).imag
