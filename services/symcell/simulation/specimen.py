"""A specimen between two grips: the bottom is clamped, and the top moves vertically."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symcell.simulation.body import Body, Partials, Weights
from symcell.simulation.laws import Solid
from symcell.simulation.linear import LinearSolver
from symcell.simulation.sides import Side
from symcell.simulation.topology import CELLS, POINTS, Layout, Topology, pieces
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

LEFT, RIGHT, BOTTOM, TOP = 1, 2, 4, 8
Marks = NDArray[np.uint8]
_WINDOW = np.array([0.25, 0.75])


@dataclass(frozen=True)
class Grips(Layout):
    """Where a mesh is held."""

    extremes: dict[int, Integers]
    """The nodes on each of LEFT, RIGHT, BOTTOM and TOP."""
    sides: tuple[Integers, Integers]
    """The edges of the left and of the right side, from one grip to the other."""


def mark_extremes(points: Floats, cells: Integers) -> Marks:
    """For each node, the sum of the flags of the bounding box's sides that it lies on."""
    used = np.zeros(len(points), bool)
    used[cells] = True
    marks = np.zeros(len(points), np.uint8)
    for values, low_flag, high_flag in (points[:, 0], LEFT, RIGHT), (points[:, 1], BOTTOM, TOP):
        low, high = values[used].min(), values[used].max()
        # Room for coordinates written with seven digits, but never for a whole element.
        slack = min(1e-6 * max(abs(low), abs(high), 2 * (high - low)), 1e-4 * (high - low))
        marks[used & (values <= low + slack)] += low_flag
        marks[used & (values >= high - slack)] += high_flag
    return marks


def find_grips(topology: Topology, marks: Marks) -> Grips:
    """`marks` are those of the request's nodes."""
    rows, boundary = topology.prolongation, topology.boundary
    marks = np.bitwise_and.reduceat(marks[rows.indices], rows.indptr[:-1])
    edge_marks = np.bitwise_and.reduce(marks[boundary], axis=1)
    extremes = {flag: np.flatnonzero(marks & flag) for flag in (LEFT, RIGHT)}
    piece = topology.pieces(np.arange(len(marks)))
    for flag, name in (BOTTOM, "bottom"), (TOP, "top"):
        extremes[flag] = np.unique(boundary[edge_marks & flag > 0])
        if not extremes[flag].size:
            raise InvalidInput(POINTS, f"has no flat {name} edge to grip; loading is along y")
        held = piece[np.isin(topology.cells[:, 3:], extremes[flag]).any(1)]
        if (loose := np.flatnonzero(~np.isin(piece, held))).size:
            raise InvalidInput(
                CELLS,
                f"cell {loose[0]} is in a loose piece that does not reach from the bottom to the "
                "top; merge coincident nodes, or remove the piece",
            )
    free = np.ones(len(marks), bool)
    free[extremes[BOTTOM]] = free[extremes[TOP]] = False
    sides = _sides(boundary[edge_marks & (BOTTOM | TOP) == 0], extremes, len(marks))
    return Grips(topology, np.where(free, np.cumsum(free) - 1, -1), boundary, extremes, sides)


def _sides(
    ungripped: Integers, extremes: dict[int, Integers], nodes: int
) -> tuple[Integers, Integers]:
    piece = pieces(ungripped[:, 0], ungripped[:, 1], nodes)
    piece[ungripped[:, 2]] = piece[ungripped[:, 0]]
    sides = []
    # With the solid on its left, the boundary runs down the left side and up the right.
    for flag, start, end in (LEFT, TOP, BOTTOM), (RIGHT, BOTTOM, TOP):
        starts = np.intersect1d(ungripped[:, 0], extremes[start])
        ends = np.intersect1d(ungripped[:, 1], extremes[end])
        spanning = np.intersect1d(piece[starts], piece[ends])
        outermost = np.intersect1d(spanning, piece[extremes[flag]])
        chosen = outermost if outermost.size else spanning
        sides.append(ungripped[np.isin(piece[ungripped[:, 0]], chosen)])
    return sides[0], sides[1]


class Specimen(Body):
    """Strain is the top's displacement over the height."""

    def __init__(self, grips: Grips, solver: LinearSolver, points: Floats, solid: Solid) -> None:
        super().__init__(grips, solver, points, solid)
        self._grips = grips
        # The gradients of the bottom's level, the width and the height, all linear in the points.
        self._of_bottom = self._of_mean(BOTTOM, 1)
        self._of_width = self._of_mean(RIGHT, 0) - self._of_mean(LEFT, 0)
        self._of_height = self._of_mean(TOP, 1) - self._of_bottom
        self.bottom, self.width, self.height = (
            float(gradient @ points.ravel())
            for gradient in (self._of_bottom, self._of_width, self._of_height)
        )
        self.area, self.size = self.width * self.height, min(self.width, self.height)
        self.drive = np.zeros(points.size)
        self.drive[2 * grips.extremes[TOP] + 1] = self.height

    def supported(self, displacement: Floats, strain: float) -> Floats:
        return (
            self.layout.expansion @ (self.layout.restriction @ displacement) + strain * self.drive
        )

    def strained_evenly(self, displacement: Floats, strain: float, further: float) -> Floats:
        moved = displacement.copy()
        moved[1::2] += (
            (further - strain) / (1 + strain) * (self.points[:, 1] - self.bottom + moved[1::2])
        )
        return self.supported(moved, further)

    def pulls(self, strain: float) -> bool:
        return strain > 0

    def responses(self, strain: float, displacement: Floats, forces: Floats) -> dict[str, float]:
        left, right = (float(side.weights @ displacement) for side in self._sides)
        return {
            "stress": self.stress(forces),
            "poisson": (left - right) / (self.width * strain),
            "left_displacement": left,
            "right_displacement": right,
        }

    def partials(
        self, strain: float, displacement: Floats, forces: Floats, weights: Weights
    ) -> Partials:
        values = self.responses(strain, displacement, forces)
        per_width = weights["stress"] * values["stress"] + weights["poisson"] * values["poisson"]
        partials = Partials(
            weights["stress"] / self.area * self.drive,
            np.zeros_like(displacement),
            -per_width / self.width * self._of_width,
        )
        narrowing = weights["poisson"] / (self.width * strain)
        shares = weights["left_displacement"] + narrowing, weights["right_displacement"] - narrowing
        for side, share in zip(self._sides, shares, strict=True):
            if share:
                by_points, by_window = side.gradient(displacement)
                by_points += (
                    by_window.sum() * self._of_bottom + by_window @ _WINDOW * self._of_height
                )
                partials.by_displacement += share * side.weights
                partials.by_points += share * by_points
        return partials

    def area_gradient(self) -> Floats:
        return self.height * self._of_width + self.width * self._of_height

    def drive_gradient(self, cotangent: Floats) -> Floats:
        return cotangent @ self.drive / self.height * self._of_height

    @cached_property
    def _sides(self) -> list[Side]:
        window, grips = self.bottom + self.height * _WINDOW, self._grips
        pairs = zip(grips.sides, (LEFT, RIGHT), strict=True)
        return [Side(self.points, edges, grips.extremes[flag], window) for edges, flag in pairs]

    def _of_mean(self, extreme: int, axis: int) -> Floats:
        nodes = self._grips.extremes[extreme]
        gradient = np.zeros(self.points.size)
        gradient[2 * nodes + axis] = 1 / len(nodes)
        return gradient
