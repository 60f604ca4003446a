"""A plane specimen's nominal stress, and its Poisson's ratio as the paper defines it.

ν = (left − right) / (width × strain), with each side's x displacement averaged over `_WINDOW`.
"""

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.model.loading import GripLoading
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.simulation.probes.sides import Side, SideMean

_WINDOW = np.array([0.25, 0.75])  # of the height


class SpecimenProbe:
    names = ("stress", "poisson", "left_displacement", "right_displacement")

    def __init__(self, loading: GripLoading, points: Floats, sides: list[Side]) -> None:
        self._loading, (self._width, height) = loading, loading.extents
        self._sides = [SideMean(points, side, loading.bottom + height * _WINDOW) for side in sides]

    def measure(self, at: State) -> list[float]:
        left, right = (float(side.weights @ at.displacement) for side in self._sides)
        poisson = (left - right) / (self._width * at.strain)
        return [self._loading.stress(at.forces), poisson, left, right]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        loading, (stress, poisson, _, _) = self._loading, self.measure(at)
        of_width, of_height = loading.extent_gradients
        per_width = weights["stress"] * stress + weights["poisson"] * poisson
        total.by_forces[:] += weights["stress"] / loading.volume * loading.drive
        total.by_points[:] -= per_width / self._width * of_width
        narrowing = weights["poisson"] / (self._width * at.strain)
        shares = weights["left_displacement"] + narrowing, weights["right_displacement"] - narrowing
        for side, share in zip(self._sides, shares, strict=True):
            if share:
                moved, by_window = side.gradient(at.displacement)
                moved += by_window.sum() * loading.bottom_gradient + by_window @ _WINDOW * of_height
                total.by_displacement[:] += share * side.weights
                total.by_points[:] += share * moved
