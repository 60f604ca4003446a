"""Solves every load case of a given part, on a mesh that is fine enough for all of them."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike

from symcell.client.analysis.applied import applied_spec, solid_of
from symcell.client.analysis.convergence import MeshStudy, solve_until_converged
from symcell.client.analysis.drawn import mesh_drawing
from symcell.client.analysis.material_choice import MaterialFlags, Setup, choose
from symcell.client.analysis.part_study import LoadCase, PartStudy
from symcell.client.client import Address, Client
from symcell.client.files import outlines
from symcell.client.files.drawings import Drawing, is_drawing, read_drawing
from symcell.client.files.meshes.read import read_mesh
from symcell.client.files.spec import as_spec
from symcell.client.meshes.bisection import bisect, quadratic
from symcell.client.meshes.boundary import free_edges
from symcell.client.meshes.rounding import with_curved_walls
from symcell.client.meshes.simplices import Simplices, simplices
from symcell.client.messages import SpecLike
from symcell.client.setups import MeshedPart
from symcell.client.simulation import Simulation
from symcell.client.surroundings import client_for, note
from symcell.client.wording import Note
from symcell.v1 import experiment_pb2, specs
from symcell.v1.parts import Part
from symcell.v1.simulation_pb2 import Problem, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec

_LOAD_FACTORS = np.array([0.25, 0.5, 0.75, 1])  # at which meshes are compared
_END_MISSED = 0.005  # a mesh may miss a place's end by about this share of the shortest place


def read_and_solve(
    part: str | os.PathLike[str] | tuple[ArrayLike, ArrayLike],
    setup: SpecLike | str | os.PathLike[str],
    refine: bool,
    server: Client | Address | None,
) -> PartStudy:
    """The work of `symcell.client.simulate_part`."""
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
    """Refine the mesh for each case in turn, on the plane model, and then measure the part."""
    part, studies = Part(spec), list[MeshStudy]()
    points, cells = quadratic(mesh.points[:, :2], mesh.cells)
    mesh = replace(mesh, points=points, cells=cells)
    if refine:
        mesh = _ending_with_places(mesh, part)
        solve = partial(
            solve_until_converged, contact=spec.contact, max_unknowns=max_unknowns, note=note
        )
        for case in specs.cases(spec):
            strains = specs.full_strain(spec, case) * _LOAD_FACTORS
            setup = partial(_setup, part, case)
            studies.append(solve(client, mesh, spec.material, strains, setup=setup))
            mesh = studies[-1].mesh
    outcome = client.simulate_part(spec, mesh.points, mesh.cells)
    return PartStudy(
        mesh,
        outcome,
        [_case(spec, *one) for one in zip(outcome.cases, outcome.loadings, strict=True)],
        1 + sum(one.meshes - 1 for one in studies),
        max((one.mesh_error.stress for one in studies if one.mesh_error), default=None),
        next((one.not_converged for one in studies if one.not_converged), None),
    )


def _setup(part: Part, case: str, mesh: Simplices) -> experiment_pb2.Setup:
    return MeshedPart(part, mesh.points, mesh.cells).setup(case)


def _ending_with_places(mesh: Simplices, part: Part) -> Simplices:
    """Halve the edges on which a place ends, since it holds only those that lie wholly in it."""
    places = part.places_on_edges()
    lengths = [shapely.multilinestrings(part.edges(place)).length for place in places]
    ends = shapely.points(np.vstack([part.ends(place) for place in places]))
    near = max(_END_MISSED * min(lengths), part.slack)
    while True:
        free = free_edges(mesh.points, mesh.cells)
        end, edge = shapely.STRtree(shapely.linestrings(free.curves)).query_nearest(ends, near)
        corners = shapely.multipoints(free.curves[edge][:, ::2])
        # A place may hold an edge that passes its end by a slack, and no more.
        past = shapely.distance(ends[end], corners) > part.slack
        edge = edge[past & (np.linalg.norm(free.chords[edge], axis=1) > 2 * near)]
        if not edge.size:
            return mesh
        marked = np.isin(np.arange(len(mesh.cells)), free.cell[edge])
        points, cells, _ = bisect(mesh.points, mesh.cells, marked)
        mesh = replace(mesh, points=points, cells=cells)


def _case(spec: DesignSpec, name: str, response: SolveResponse) -> LoadCase:
    result, full = Simulation.from_messages(Problem(), response), specs.full_strain(spec, name)
    moved = result.displacement
    factor, travel = result.strain / full, specs.travel_mm(specs.longest_move(spec, name))
    force = np.sign(full) * result.stress * specs.section_mm2(spec, name)
    return LoadCase(
        name,
        factor,
        factor * travel if travel else None,
        force if travel and spec.thickness_mm else None,
        None if moved is None else np.linalg.norm(moved.astype(float), axis=2).max(1),
        None if result.critical_strain is None else result.critical_strain / full,
        result,
    )
