"""What is measured on a body with its caller's own supports: reactions and displacements."""

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.model.conditions import Region
from symcell.simulation.model.means import region_mean
from symcell.simulation.model.model import Model
from symcell.simulation.probes.interface import Partials, State, Weights
from symcell.v1.errors import InvalidInput


class StressProbe:
    """The nominal stress that does work on the prescribed moves, in MPa."""

    names = ("stress",)

    def __init__(self, model: Model) -> None:
        self._loading = model.loading

    def measure(self, at: State) -> list[float]:
        return [self._loading.stress(at.forces)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        loading, weight = self._loading, weights["stress"] / self._loading.volume
        total.by_forces[:] += weight * loading.without_load_factor(loading.drive)
        total.by_points[:] -= weight * loading.stress(at.forces) * loading.volume_gradient()


class ReactionProbe:
    """The force that supports and moves put on the region, in N; in the plane, in N/mm.

    An indenter counts if all the edges that it may press on are in the region.
    """

    def __init__(self, name: str, region: Region, axis: int, model: Model) -> None:
        mesh, inside = model.topology, region.on(model.topology)
        for indenter, node in zip(model.conditions.indenters, mesh.reference_nodes, strict=False):
            inside[node] = inside[indenter.region.on(mesh)].all()
        self.names = (name,)
        self._components = model.points.shape[1] * np.flatnonzero(inside) + axis

    def measure(self, at: State) -> list[float]:
        return [at.forces[self._components].sum()]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        total.by_forces[self._components] += weights[self.names[0]]


class DisplacementProbe:
    """The mean displacement in mm: by length or area over a region's facets, or else by node."""

    def __init__(self, name: str, region: Region, axis: int, model: Model) -> None:
        self.names, self._mean = (name,), region_mean(model.topology, model.points, region, axis)

    def measure(self, at: State) -> list[float]:
        return [self._mean.of(at.displacement)]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        if weight := weights[self.names[0]]:
            by_displacement, by_points, _ = self._mean.gradient(at.displacement)
            total.by_displacement[:] += weight * by_displacement
            total.by_points[:] += weight * by_points


class WeightedProbe:
    """A sum of displacements in mm, with one of `shares` for each of the request's nodes."""

    def __init__(self, shares: Floats, name: str, region: Region, axis: int, model: Model) -> None:
        copies = model.topology.copies
        if (unused := np.flatnonzero(region.nodes & (copies.sum(0) == 0))).size:
            raise InvalidInput(region.field, f"has node {unused[0]}, which no cell uses")
        self.names, nodes = (name,), np.flatnonzero(own := copies @ shares)
        self._components, self._shares = model.points.shape[1] * nodes + axis, own[nodes]

    def measure(self, at: State) -> list[float]:
        return [self._shares @ at.displacement[self._components]]

    def add_partials(self, total: Partials, at: State, weights: Weights) -> None:
        total.by_displacement[self._components] += weights[self.names[0]] * self._shares
