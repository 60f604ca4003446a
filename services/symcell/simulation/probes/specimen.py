"""A specimen's nominal stress, and its Poisson's ratios along x and z as the paper defines them.

ν = (low side − high side) / (extent × strain), with each side's displacement averaged over the
middle half of the height.
"""

import numpy as np

from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.numerics.graphs import components
from symcell.simulation.model.loading import BoundaryLoading
from symcell.simulation.model.means import FacetMean, shape_integrals
from symcell.simulation.model.model import Model
from symcell.simulation.model.topology import CELLS
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.v1.errors import InvalidInput

_WINDOW = np.array([0.25, 0.75])  # of the height
_FLAT, _OUTERMOST = 1e-5, 0.05  # of the extent: the depth of a flat side, and of any other
_RATIOS = {"poisson": 0, "second_poisson": 2}  # each with its lateral axis


class SpecimenProbe:
    def __init__(self, model: Model) -> None:
        loading = model.loading
        assert isinstance(loading, BoundaryLoading)
        model.cached(_require_spanning_pieces)
        self._loading, size = loading, model.topology.element.dimension
        self._ratios = {name: axis for name, axis in _RATIOS.items() if axis < size}
        self.names = ("stress", *self._ratios, "left_displacement", "right_displacement")
        window = loading.low[1] + loading.extents[1] * _WINDOW
        find = _plane_side if size == 2 else _solid_side
        self._sides = [
            FacetMean(model.points, find(model, axis, end, window), axis, window)
            for axis in self._ratios.values()
            for end in (0, 1)
        ]

    def measure(self, at: State) -> list[float]:
        means = np.array([side.of(at.displacement) for side in self._sides])
        extents = self._loading.extents[list(self._ratios.values())]
        ratios = (means[::2] - means[1::2]) / (extents * at.load)
        return [self._loading.stress(at.forces), *ratios, *means[:2]]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        loading, (stress, *ratios, _, _) = self._loading, self.measure(at)
        total.by_forces[:] += weights["stress"] / loading.volume * loading.drive
        shares = [weights["left_displacement"], weights["right_displacement"], 0.0, 0.0]
        for (name, axis), ratio in zip(self._ratios.items(), ratios, strict=True):
            by_extent = (weights["stress"] * stress + weights[name] * ratio) / loading.extents[axis]
            total.by_points[:] -= by_extent * loading.extent_gradients[axis]
            narrowing = weights[name] / (loading.extents[axis] * at.load)
            shares[axis] += narrowing
            shares[axis + 1] -= narrowing
        for side, share in zip(self._sides, shares, strict=False):
            if share:
                by_displacement, by_points, by_window = side.gradient(at.displacement)
                by_points += by_window.sum() * loading.low_gradients[1]
                by_points += by_window @ _WINDOW * loading.extent_gradients[1]
                total.by_displacement[:] += share * by_displacement
                total.by_points[:] += share * by_points


def _require_spanning_pieces(model: Model) -> None:
    piece = model.topology.pieces(model.boundary.supports.masters)
    for grip in model.boundary.faces[1]:
        reaching = piece[grip[model.topology.middles].any(1)]
        if (loose := np.flatnonzero(~np.isin(piece, reaching))).size:
            raise InvalidInput(
                CELLS,
                f"cell {loose[0]} is in a loose piece that does not reach from the bottom to the "
                "top; merge coincident nodes, or remove the piece",
            )


def _plane_side(model: Model, axis: int, end: int, window: Floats) -> Integers:
    edges, flat = model.cached(_chains)[end]
    within = shape_integrals(model.points[edges[:, :2]], window).sum(1) > 0
    # Where pores open onto a flat side, their walls are not part of it.
    return edges[within & flat if flat[within].any() else within]


def _chains(model: Model) -> list[tuple[Integers, Mask]]:
    """The left and the right edges from grip to grip, and whether each is on the bounding box."""
    edges, (sides, grips), chains = model.boundary.walls, model.boundary.faces, []
    piece = components(edges[:, 0], edges[:, 1], len(model.points))[edges[:, 0]]
    # With the solid on its left, the boundary runs down the left side and up the right.
    for end in 0, 1:
        starts, ends = grips[1 - end, edges[:, 0]], grips[end, edges[:, 1]]
        spanning, outer = np.intersect1d(piece[starts], piece[ends]), sides[end, edges]
        outermost = np.intersect1d(spanning, piece[outer.any(1)])
        chosen = np.isin(piece, outermost if outermost.size else spanning)
        chains.append((edges[chosen], outer[chosen].all(1)))
    return chains


def _solid_side(model: Model, axis: int, end: int, window: Floats) -> Integers:
    """The walls on the bounding box if there are any, or else those that reach furthest."""
    walls, heights = model.boundary.walls, model.points[:, axis] * (2 * end - 1)
    walls = walls[shape_integrals(model.points[walls[:, :3]], window).any(1)]
    corners, extent = heights[walls[:, :3]], np.ptp(heights)
    if (flat := corners.min(1) >= heights.max() - _FLAT * extent).any():
        return walls[flat]
    return walls[corners.mean(1) >= corners.mean(1).max() - _OUTERMOST * extent]
