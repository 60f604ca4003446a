"""The reaction on a region, and its mean displacement, along one axis."""

import numpy as np

from symcell.simulation.model.conditions import Region
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.simulation.probes.means import FacetMean

_ALL_HEIGHTS = np.array([-1e40, 1e40])  # beyond any mesh


class ReactionProbe:
    """The force that supports and loads put on the region, in N; in the plane, in N/mm."""

    def __init__(self, name: str, region: Region, axis: int, model: Model) -> None:
        nodes = np.flatnonzero(region.on(model.topology))
        self.names, self._components = (name,), model.points.shape[1] * nodes + axis

    def measure(self, at: State) -> list[float]:
        return [at.forces[self._components].sum()]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        total.by_forces[self._components] += weights[self.names[0]]


class DisplacementProbe:
    """The mean displacement in mm: by length or area over a region's facets, or else by node."""

    def __init__(self, name: str, region: Region, axis: int, model: Model) -> None:
        inside, facets = region.on(model.topology), model.topology.boundary
        facets = facets[inside[facets].all(1)] if region.facets else np.argwhere(inside)
        self.names, self._mean = (name,), FacetMean(model.points, facets, axis, _ALL_HEIGHTS)

    def measure(self, at: State) -> list[float]:
        return [self._mean.of(at.displacement)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        by_displacement, by_points, _ = self._mean.gradient(at.displacement)
        total.by_displacement[:] += weights[self.names[0]] * by_displacement
        total.by_points[:] += weights[self.names[0]] * by_points
