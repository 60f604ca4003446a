"""A periodic cell's mean stress, and its Poisson's ratios if it is free to contract."""

import numpy as np

from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights


class CellProbe:
    def __init__(self, model: Model) -> None:
        assert model.loading.periodic
        self._loading, axes = model.loading.periodic, "xyz"[: model.topology.element.dimension]
        self._components = [f"stress_{force}{face}" for force in axes for face in axes]
        self._lateral = self._loading.period.free[: len(axes) - 1]
        self._ratios = ("poisson", "second_poisson")[: len(self._lateral)]
        self.names = ("stress", *self._components, *self._ratios)

    def measure(self, at: State) -> list[float]:
        cell = self._loading
        piola = cell.mean_stress(at.forces)
        lateral = [(way * cell.mean_gradient(at.displacement)).sum() for way in self._lateral]
        return [cell.stress(at.forces), *piola.ravel(), *(-one / at.load for one in lateral)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        cell, driven = self._loading, self._loading.period.driven
        piola = np.reshape([weights[name] for name in self._components], driven.shape)
        total.by_forces[:] += cell.affine(piola + weights["stress"] * driven) / cell.volume
        for name, way in zip(self._ratios, self._lateral, strict=True):
            by_jumps = -weights[name] / at.load * cell.from_jumps @ way.T
            nodal = total.by_jumps.reshape(by_jumps.shape)
            nodal += by_jumps
            np.subtract.at(nodal, cell.masters, by_jumps)
