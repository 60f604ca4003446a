"""What a given part does under each of its load cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from symcell.client.files.design import to_table
from symcell.client.simulation import Simulation
from symcell.v1.arrays import Floats
from symcell.v1.result_pb2 import ObjectiveResult, Outcome
from symcell.v1.spec_pb2 import Objective

if TYPE_CHECKING:
    from symcell.client.meshes.simplices import Simplices

NO_BOUND_MM = -1e7
"""Edges may be measured with nothing asked of them. They get this bound, which always holds."""


def is_only_measured(objective: Objective) -> bool:
    return NO_BOUND_MM in objective.at_least


class LoadCase(NamedTuple):
    """One load case's response. The arrays have a value for each increment."""

    name: str
    load_factor: Floats  # 1 at the full load
    deflection_mm: Floats | None  # of the case's longest move; None if nothing is moved
    force_n: Floats | None  # the force that does work on that deflection, if there is a thickness
    largest_displacement_mm: Floats | None  # None, like the fields, past about 400,000 unknowns
    buckles_at: float | None  # the load factor at which it first does, in its plane
    result: Simulation  # with the fields at the mesh's nodes

    def columns(self) -> dict[str, list[float] | None]:
        names = self._fields[1:5]
        return {name: None if (v := getattr(self, name)) is None else v.tolist() for name in names}


@dataclass(frozen=True)
class PartStudy:
    """A part's response on the finest mesh that was solved."""

    mesh: "Simplices"
    outcome: Outcome
    cases: list[LoadCase]
    meshes: int  # how many were solved
    mesh_error: float | None  # relative, of forces and displacements; None without refinement
    not_converged: str | None  # why that is still above its tolerance, if it is

    @property
    def objectives(self) -> Sequence[ObjectiveResult]:
        """The spec's objectives as they were measured. Each has a `value` and its `unit`."""
        return self.outcome.result.verified.objectives

    def table(self) -> dict[str, Any]:
        """The keys that `symcell simulate --setup --json` prints."""
        objectives = list(map(to_table, self.objectives))
        for found, wanted in zip(objectives, self.outcome.design.spec.objective, strict=True):
            for key in ("requirement", "margin", "met") if is_only_measured(wanted) else ():
                found.pop(key, None)
        cases = [
            {"case": one.name, **one.columns(), "buckles_at": one.buckles_at}
            | {"walls_touch": one.result.walls_touch, "walls_cross": one.result.walls_cross}
            for one in self.cases
        ]
        verified = to_table(self.outcome.result.verified)
        return {
            "objectives": objectives,
            "cases": cases,
            "dofs": self.cases[0].result.dofs,
            "mesh_error": self.mesh_error,
            "meshes": self.meshes,
            "settled": None if self.mesh_error is None else not self.not_converged,
            "out_of_plane": verified.get("out_of_plane"),
            "solid_dofs": verified.get("solid_dofs", []),
        }
