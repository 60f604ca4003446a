"""Solves every load case of a part on ever finer meshes, until the answers agree."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.analysis.applied import applied_spec, is_only_measured, solid_of
from symcell.client.analysis.convergence import TOLERANCE, size_limit, unknowns_of
from symcell.client.analysis.drawn import mesh_drawing
from symcell.client.analysis.material_choice import MaterialFlags, Setup, choose
from symcell.client.client import Address, Client
from symcell.client.errors import FailedPrecondition, InvalidArgument
from symcell.client.files import outlines
from symcell.client.files.design import to_table
from symcell.client.files.drawings import Drawing, is_drawing, read_drawing
from symcell.client.files.meshes.read import read_mesh
from symcell.client.files.spec import as_spec
from symcell.client.meshes.bisection import bisect, quadratic
from symcell.client.meshes.rounding import with_curved_walls
from symcell.client.meshes.simplices import Simplices, simplices
from symcell.client.messages import SpecLike
from symcell.client.simulation import Simulation
from symcell.client.surroundings import client_for, note
from symcell.client.wording import Note
from symcell.v1 import specs
from symcell.v1.arrays import Floats
from symcell.v1.parts import Part
from symcell.v1.result_pb2 import ObjectiveResult, Outcome
from symcell.v1.simulation_pb2 import Problem, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec

_SAFETY = 2.0  # the error is taken as this many times the change from the mesh before
_LEAST_SCALE = 0.1
"""A small displacement's error is measured against this share of the largest in its case."""
_FEW_CELLS = 500  # two coarser meshes can agree by chance


class LoadCase(NamedTuple):
    """One load case's response. The arrays have a value for each increment."""

    name: str
    load_factor: Floats  # 1 at the full load
    deflection_mm: Floats | None  # of the case's longest move; None if nothing is moved
    force_n: Floats | None  # the force that does work on that deflection, if there is a thickness
    largest_displacement_mm: Floats
    buckles_at: float | None  # a load factor, as the next one is
    leaves_plane_at: float | None
    result: Simulation  # with the fields at the mesh's nodes

    def columns(self) -> dict[str, list[float] | None]:
        names = self._fields[1:5]
        return {name: None if (v := getattr(self, name)) is None else v.tolist() for name in names}


@dataclass(frozen=True)
class PartStudy:
    """A part's response on the finest mesh that was solved."""

    mesh: Simplices
    outcome: Outcome
    cases: list[LoadCase]
    meshes: int = 1  # how many were solved
    mesh_error: float | None = None  # relative, of forces and displacements; None for one mesh
    not_converged: str | None = None  # why that is still above its tolerance, if it is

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
            {"case": one.name, **one.columns()}
            | {"buckles_at": one.buckles_at, "leaves_plane_at": one.leaves_plane_at}
            | {"walls_touch": one.result.walls_touch, "walls_cross": one.result.walls_cross}
            for one in self.cases
        ]
        settled = None if self.mesh_error is None and not self.not_converged else True
        return {
            "objectives": objectives,
            "cases": cases,
            "dofs": self.cases[0].result.dofs,
            "mesh_error": self.mesh_error,
            "meshes": self.meshes,
            "settled": settled and not self.not_converged,
        }


def simulate_part(
    part: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike],
    setup: SpecLike | str | os.PathLike[str],
    *,
    refine: bool = True,
    server: Client | Address | None = None,
) -> PartStudy:
    """Apply a spec's supports, loads and springs to a part, and measure any objectives.

    `part` is a drawing, a plane mesh's file, or its points and triangles. `setup` is a dict, a
    message or a TOML file; its material and thickness override the mesh's. `server` is a client,
    or what `connect` takes.
    """
    given = as_spec(setup, note)
    path = Path("part" if isinstance(part, tuple) else part)
    shape: Drawing | Simplices
    if isinstance(part, tuple):
        points, cells = np.asarray(part[0], float), np.asarray(part[1])
        kind = "triangle6" if cells.shape[1:] == (6,) else "triangle"
        shape = simplices(points, [(kind, cells)], str(path), [])
    elif is_drawing(path):
        shape = read_drawing(path, place_layers=outlines.place_layers(given))
        outlines.read_layers(given, shape)
    else:
        shape = read_mesh(path, gripped=False, periodic=False)
    if refine and isinstance(shape, Simplices):
        shape = with_curved_walls(shape)
    for text in shape.notes:
        note(f"{path.name}: {text}")
    choice = choose(MaterialFlags(None, {}), path, shape, note, setup=Setup("setup", given))
    spec = applied_spec(given, solid_of(shape, str(path)), choice, str(path), note)
    (placed := Part(spec)).check()
    with client_for(server) as client:
        if isinstance(shape, Drawing):
            shape = mesh_drawing(shape, str(path), 1, client, part=placed)
        return solve_part(client, spec, shape, refine)


def solve_part(
    client: Client,
    spec: DesignSpec,
    mesh: Simplices,
    refine: bool = True,
    max_unknowns: int | None = None,
    note: Note = lambda text: None,
) -> PartStudy:
    """An error on the given mesh is raised; one on a finer mesh ends the refinement."""
    points, cells = quadratic(mesh.points[:, :2], mesh.cells)
    mesh = replace(mesh, points=points, cells=cells)
    while refine and len(mesh.cells) < _FEW_CELLS:
        mesh = _halved(mesh)
    found = _solved(client, spec, mesh)
    while refine and (found.mesh_error is None or found.mesh_error > TOLERANCE.stress):
        finer = _halved(found.mesh)
        work = max(one.work.factorisations for one in found.outcome.loadings)
        limit, too_large = size_limit(2, work, max_unknowns)
        if (unknowns := unknowns_of(finer)) > limit:
            return replace(found, not_converged=too_large)
        note(f"Refining to {unknowns:,} unknowns.")
        try:
            better = _solved(client, spec, finer)
        except (FailedPrecondition, InvalidArgument) as failure:
            reason = f"the next mesh, of {unknowns:,} unknowns, failed ({failure})"
            return replace(found, not_converged=reason)
        error = _SAFETY * _change(found, better)
        found = replace(better, meshes=found.meshes + 1, mesh_error=error)
    return found


def _halved(mesh: Simplices) -> Simplices:
    points, cells, _ = bisect(mesh.points, mesh.cells, np.ones(len(mesh.cells), bool))
    return replace(mesh, points=points, cells=cells)


def _solved(client: Client, spec: DesignSpec, mesh: Simplices) -> PartStudy:
    outcome = client.simulate_part(spec, mesh.points, mesh.cells)
    loadings = zip(outcome.cases, outcome.loadings, strict=True)
    return PartStudy(mesh, outcome, [_case(outcome.design.spec, *one) for one in loadings])


def _case(spec: DesignSpec, name: str, response: SolveResponse) -> LoadCase:
    result, full = Simulation.from_messages(Problem(), response), specs.full_strain(spec, name)
    assert result.displacement is not None
    factor, travel = result.strain / full, specs.travel_mm(specs.longest_move(spec, name))
    force = np.sign(full) * result.stress * specs.section_mm2(spec, name)
    leaves_plane = response.stability.HasField("out_of_plane")
    return LoadCase(
        name,
        factor,
        factor * travel if travel else None,
        force if travel and spec.thickness_mm else None,
        np.linalg.norm(result.displacement.astype(float), axis=2).max(1),
        None if result.critical_strain is None else result.critical_strain / full,
        response.stability.out_of_plane.strain / full if leaves_plane else None,
        result,
    )


def _change(coarse: PartStudy, fine: PartStudy) -> float:
    """The largest relative change in a force or a displacement, at the end of any case."""
    changes = []
    for before, now in zip(coarse.cases, fine.cases, strict=True):
        largest = now.largest_displacement_mm[-1]
        changes.append(abs(largest - before.largest_displacement_mm[-1]) / (largest or 1))
        if now.deflection_mm is not None:
            peak = np.abs(now.result.stress).max() or 1
            changes.append(abs(now.result.stress[-1] - before.result.stress[-1]) / peak)
        probes = (one.result.response.responses.probes for one in (before, now))
        old, new = (np.array([probe.values[-1] for probe in one]) for one in probes)
        scale = max(np.abs(new).max(initial=0), _LEAST_SCALE * largest) or 1
        changes.append(np.abs(new - old).max(initial=0) / scale)
    return float(max(changes))
