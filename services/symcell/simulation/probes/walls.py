"""Finds plane walls that come close or pass through each other. It applies no force."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.simulation.terms.contact.surface import surface_of

_DEPTH = 0.02
"""The deepest overlap that the penalty sees, as a fraction of the body's size."""


class WallProbe:
    """The boundary as straight segments between its nodes, with the solid on their left.

    Positions are complex numbers here, which makes a cross product one multiplication.
    """

    names = ("contact_penalty",)

    def __init__(self, model: Model, margin: float | None) -> None:
        """Walls nearer than `margin`, in mm, add to the penalty. With none, it stays 0."""
        surface, self._model, size = model.cached(surface_of), model, model.loading.size
        self._surface, self._any, edges = surface, len(surface.edges) > 0, surface.edges
        self._starts = np.append(edges[:, 0], edges[:, 2])
        self._ends = np.append(edges[:, 2], edges[:, 1])
        self._wall, self._size, self._margin = np.tile(surface.voids, 2), size, margin
        self._rest = surface.gather(model.points)
        self._last: tuple[Any, ...] = (None,)  # the search that a state's measures share

    def measure(self, at: State) -> list[float]:
        return [self._penalty(at.displacement)[0]]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        if weights["contact_penalty"]:
            push = weights["contact_penalty"] * self._penalty(at.displacement)[1]
            total.by_displacement[:] += push
            total.by_points[:] += push

    def cross(self, displacement: Floats) -> bool:
        """Whether any two segments of one wall cross. Different walls have solid between them."""
        moved = self._moved(displacement)
        if self._surface.inside_out(self._rest, moved):
            return True
        start, along = self._segments(moved)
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

    def least_gap(self, displacement: Floats) -> float:
        """The least gap between facing walls, up to the depth that is searched."""
        depth = _DEPTH * self._size
        return float(self._gaps(displacement, depth)[-1].min(initial=depth)) if self._any else depth

    def into_solid(self) -> Floats:
        """The flat motion of the nodes that takes each wall that is not gripped 1 mm inwards."""
        supports, masters = self._model.boundary.supports, self._model.boundary.supports.masters
        start, end, middle = self._rest[(edges := self._surface.edges.T)]
        nodes = masters[self._surface.origins[edges]]
        tangents = np.array(
            [4 * middle - 3 * start - end, 3 * end + start - 4 * middle, end - start]
        )
        inwards, count = 1j * tangents / np.abs(tangents), len(masters)
        total, across = np.zeros((2, count), complex)
        np.add.at(total, nodes, inwards)
        mitred = total * np.bincount(nodes.ravel(), None, count) / (np.abs(total) ** 2).clip(1e-2)
        gripped = supports.fixed[nodes].any(2).all(0)  # a node of such an edge only slides along it
        np.add.at(across, nodes[:, gripped], inwards[:, gripped])
        mitred -= across * (across.conj() * mitred).real / (np.abs(across) ** 2).clip(1e-12)
        motion = mitred[masters, None].view(float)
        return self._model.topology.smoothed(motion, nodes.ravel(), masters).ravel()

    def _penalty(self, displacement: Floats) -> tuple[float, Floats | float]:
        """Σ max(0, 1 − gap / margin)² over the nodes, and its gradient by their positions."""
        if not ((margin := self._margin) and self._any):
            return 0, 0
        i, j, share, tangent, gap = self._gaps(displacement, margin)
        shortfall, nodes = 1 - gap / margin, [self._starts[i], self._starts[j], self._ends[j]]
        push = 2 * shortfall / margin * 1j * tangent
        forces = np.array([push, (share - 1) * push, -share * push])
        return float(shortfall @ shortfall), self._surface.scatter(np.array(nodes), forces)

    def _gaps(self, displacement: Floats, margin: float) -> tuple[np.ndarray, ...]:
        """For each node i within `margin` of a segment that faced it before loading: i, the nearest
        such segment j, where along that the node lies, its direction, and the gap."""
        start, along = self._segments(self._moved(displacement))
        length = np.abs(along)
        radius = length.max() + max(margin, _DEPTH * self._size)
        if not ((last := self._last)[0] is displacement and last[1] == radius):
            pairs = self._neighbours(start, radius, np.arange(len(start)))
            self._last = last = displacement, radius, pairs
        i, j = last[2]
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
        return i[near], j[near], local.real[near], (along / length)[j[near]], gap[near]

    def _moved(self, displacement: Floats) -> np.ndarray:
        return self._rest + self._surface.gather(displacement)

    def _segments(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
