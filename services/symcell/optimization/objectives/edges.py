"""How a part's edges move under the full load of a case: on average, or along a profile."""

from typing import Any

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.base import Figure, Responses
from symcell.optimization.objectives.quantity import Curve, LinearQuantity
from symcell.v1 import spec_pb2, specs


class _OfEdges(LinearQuantity):
    """Its residuals are differences over the largest displacement that it names or, with only a
    goal, over its case's longest move."""

    label, unit = "Displacement", "mm"

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        named = np.abs([keys.target, *keys.displacement_mm, *keys.at_least, *keys.at_most]).max()
        travel = specs.travel_mm(specs.longest_move(spec, keys.case))
        self.scale = self.peak = float(named) or travel or specs.tile_mm(spec) / 10
        index = next(i for i, one in enumerate(spec.objective) if _measure_alike(one, keys))
        self.responses = tuple(f"probes[{one}]" for one in specs.probe_numbers(spec, index))
        super().__init__(keys, spec)

    def values(self, found: Responses) -> Floats:
        return np.array([[found[name][-1] for name in self.responses]])

    @property
    def reported(self) -> dict[str, str]:
        return {}

    def changes(self, change: Responses) -> dict[str, Floats]:
        return {"displacement_mm": self.values(change)[0]}

    def details(self, found: Responses) -> dict[str, Any]:
        return {"strain": self.strains} | self.changes(found)


class Displacement(_OfEdges):
    def figure(self, found: Responses, error: float) -> Figure:
        return super().figure(found, error)._replace(per_error=self.scale)


class Profile(_OfEdges, Curve):
    shape = "profile"

    @property
    def target(self) -> Floats:
        return np.array(self.keys.displacement_mm)

    def place(self, point: int) -> str:
        along = "y" if self.keys.axis == "x" else "x"
        return f"{along} = {self.keys.stations_mm[point]:g} mm"

    def _basis(self, residuals: Floats, every: bool) -> Floats:
        """A profile need not be smooth, as a curve is, so each station has a gradient."""
        return super()._basis(residuals, every=True)


def _measure_alike(one: spec_pb2.Objective, other: spec_pb2.Objective) -> bool:
    names = "kind", "case", "axis", "at", "lines", "stations_mm"
    return all(getattr(one, name) == getattr(other, name) for name in names)
