"""A periodic cell's mean stress, and its Poisson's ratios if it is free to contract."""

import numpy as np

from symcell.simulation.model.loading import CellLoading
from symcell.simulation.probes.interface import Partials, State, Weights


class CellProbe:
    def __init__(self, loading: CellLoading) -> None:
        self._loading, axes = loading, "xyz"[: len(loading.mean.driven)]
        self._components = [f"stress_{force}{face}" for force in axes for face in axes]
        self._lateral = loading.mean.free[: len(axes) - 1]
        self._ratios = ("poisson", "second_poisson")[: len(self._lateral)]
        self.names = ("stress", *self._components, *self._ratios)

    def measure(self, at: State) -> list[float]:
        cell = self._loading
        piola = cell.mean_stress(at.forces)
        lateral = [(way * cell.mean_gradient(at.displacement)).sum() for way in self._lateral]
        return [cell.stress(at.forces), *piola.ravel(), *(-one / at.strain for one in lateral)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        cell, driven = self._loading, self._loading.mean.driven
        piola = np.reshape([weights[name] for name in self._components], driven.shape)
        total.by_forces[:] += cell.affine(piola + weights["stress"] * driven) / cell.volume
        for name, way in zip(self._ratios, self._lateral, strict=True):
            by_jumps = -weights[name] / at.strain * cell.from_jumps @ way.T
            nodal = total.by_jumps.reshape(by_jumps.shape)
            nodal += by_jumps
            np.subtract.at(nodal, cell.masters, by_jumps)
