"""A mesh with its material and its boundary conditions, from which terms and probes are made."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from symcell.numerics.arrays import Floats
from symcell.simulation.model.conditions import Conditions
from symcell.simulation.model.loading import Loading
from symcell.simulation.model.materials import Solid
from symcell.simulation.model.supports import Boundary
from symcell.simulation.model.topology import Topology

Result = TypeVar("Result")


class Model(NamedTuple):
    topology: Topology
    points: Floats  # of the quadratic mesh, [nodes, dimension], in mm
    solid: Solid
    conditions: Conditions
    boundary: Boundary
    loading: Loading
    cache: dict[Any, Any]  # shared by the models that have this topology and boundary

    def cached(self, find: Callable[..., Result], *arguments: int) -> Result:
        """`find(self, *arguments)`, for a result that stays the same while the nodes move."""
        if (key := (find, *arguments)) not in self.cache:
            self.cache[key] = find(self, *arguments)
        return self.cache[key]
