"""A mesh convergence study: solves a user's mesh, and refines it where its error is largest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.analysis.slenderness import buckling_shares
from symcell.client.analysis.thickness import Sheet, Solid, as_solid
from symcell.client.client import Client
from symcell.client.errors import FailedPrecondition, InvalidArgument
from symcell.client.meshes.bisection import bisect, quadratic
from symcell.client.meshes.simplices import Simplices
from symcell.client.simulation import Simulation, make_periodicity, make_problem
from symcell.client.wording import Note
from symcell.numerics import mesh_error
from symcell.numerics.arrays import Mask
from symcell.numerics.elements import ELEMENTS
from symcell.v1.arrays import Floats, decode
from symcell.v1.errors import InvalidInput
from symcell.v1.experiment_pb2 import Setup
from symcell.v1.simulation_pb2 import OutOfPlane, Problem, SolveRequest
from symcell.v1.spec_pb2 import Material

MAX_UNKNOWNS = {2: 500_000, 3: 300_000}
"""No mesh is refined beyond this size, by its dimension, unless the caller allows more."""
_FACTORISATIONS = 50
"""A solve that takes more factorisations, as crushing does, lowers MAX_UNKNOWNS in proportion."""
_GRIP_CLEARANCE = 0.02
"""The peak stretch leaves out cells this near to the end of a grip, where it has no bound. It is a
fraction of the part's least extent."""
_FEW_CELLS = 500
"""A mesh with fewer cells is too coarse to show where its own error is."""
_SAFETY = 2.0
"""The safety factor on an error that is estimated from one mesh's jumps in stress."""
_LEAST_GROWTH = 1.5
"""A finer mesh is worth solving only if it has at least this many times the cells."""
_GROWTH, _GAIN = 2.5, 4.0
"""A refinement ends at this many times the cells, or when it should cut the error by this much."""
_MECHANISM = 1e10
"""A periodic cell whose stiffness matrix has a larger condition number is a mechanism."""
_MARKED_SHARE = 0.5
"""The share of the error in the cells that one pass of bisection halves (Dörfler)."""
_LEAST_TRAVEL = 0.1
"""A probe's error is relative to the largest probe, or to this share of the load's travel."""
_NEAR_CREASE, _CREASING_ERROR = 0.75, 0.005
"""Cells compressed below the first stretch are not refined, up to the second, a total error.

A surface folds into a crease at a stretch of 0.54 (Biot), as any sharp corner does on a fine enough
mesh. A crease has no length of its own, so it hardly changes the answer and is very slow to solve.
"""


class MeshError(NamedTuple):
    """The estimated discretisation error of the answer, at the worst increment."""

    stress: float  # relative to the highest stress so far, to a cell's stiffness, or to a probe
    poisson: float = 0  # absolute; relative where the ratio is larger than 1
    critical_strain: float = 0  # relative


TOLERANCE = MeshError(stress=0.02, poisson=0.01, critical_strain=0.05)
"""An answer has converged when no estimate exceeds these. True errors are about a third as big."""
BUCKLED_TOLERANCE = MeshError(stress=0.03, poisson=0.02, critical_strain=0.05)
"""After buckling, a real part's imperfections change the answer by more than this."""
CRUSHED_TOLERANCE = BUCKLED_TOLERANCE._replace(stress=0.05)
"""Buckled walls that touch slip in small jumps, which differ from mesh to mesh."""


@dataclass(frozen=True)
class MeshStudy:
    """The response on the finest mesh that was solved, and its estimated error."""

    mesh: Simplices
    result: Simulation
    mesh_error: MeshError | None  # None if no refinement was asked for
    meshes: int  # how many were solved
    not_converged: str | None  # why the error is still above its tolerance, if it is
    force_n: Floats | None  # [increments], of a solid, or of a sheet with a thickness
    solid: Solid | None = None  # a sheet's extrusion, which `result` and `mesh_error` allow for

    @property
    def out_of_plane(self) -> OutOfPlane | None:
        """Where a sheet buckles out of its plane, if it does."""
        return self.solid.out_of_plane if self.solid else None


class _Solved(NamedTuple):
    mesh: Simplices
    result: Simulation
    shares: Floats  # each cell's share of the error in strain energy
    buckling: Floats  # each cell's share of the error from a buckling mode that it misses
    creasing: Mask  # whether each cell is close to creasing, and so is not refined


def solve_until_converged(
    client: Client,
    mesh: Simplices,
    material: Material,
    strains: ArrayLike,
    sheet: Sheet = Sheet(),  # noqa: B008
    *,
    contact: bool = True,
    top: str = "",
    fields: bool = False,
    lattice: Floats | None = None,
    setup: Callable[[Simplices], Setup] | None = None,
    refine: bool = True,
    max_unknowns: int | None = None,
    note: Note = lambda text: None,
) -> MeshStudy:
    """Grip `mesh` at its bottom and its top and take it through `strains`, on ever finer meshes.

    With a `lattice` and no strains, it is a periodic cell, and the answer is its stiffness. An
    error on the given mesh is raised; one on a finer mesh ends the refinement, as `not_converged`.
    `setup` places supports and loads on each mesh, instead of the grips.
    """
    strains = np.ravel(strains)

    def problem_on(mesh: Simplices) -> Problem:
        periodicity = make_periodicity(lattice)
        problem = make_problem(mesh.points, mesh.cells, strains, 1, material, periodicity, contact)
        problem.grip_clearance, problem.top = _GRIP_CLEARANCE * mesh.extents.min(), top
        if setup:
            problem.setup.CopyFrom(setup(mesh))
        return problem

    def solve(mesh: Simplices) -> Simulation:
        request = SolveRequest(
            problem=problem_on(mesh),
            return_fields=fields,
            return_error_shares=refine,
            locate_critical_strain=bool((strains < 0).any()) and not setup,
        )
        return Simulation.from_messages(request.problem, client.simulation.Solve(request))

    def finished(
        meshes: list[Simplices], result: Simulation, error: MeshError | None, reason: str | None
    ) -> MeshStudy:
        solid = None
        if sheet.thickness_mm and not sheet.plane_model:
            note("Solving the sheet in 3D.")
            if not (solid := as_solid(client, list(map(problem_on, meshes)), result, sheet)):
                reason = "the mesh is too large to extrude, so its thickness is left out"
            else:
                result, more = solid.result, (solid.stress_error, solid.poisson_error, 0)
                error = error and MeshError(*np.add(error, more).tolist())
        force_n = _force_n(meshes[-1], result, sheet)
        return MeshStudy(meshes[-1], result, error, len(meshes), reason, force_n, solid)

    result = solve(mesh)
    if result.stiffness is not None and np.linalg.cond(result.stiffness) > _MECHANISM:
        raise InvalidInput(
            "mesh",
            "has no stiffness in some direction: a slit or a void runs right through the pattern, "
            "or its parts share no nodes",
        )
    if not refine:
        return finished([mesh], result, None, None)
    solved, reason = [_with_estimates(mesh, result)], None
    while np.greater(error := _error(solved), _tolerance(solved[-1].result)).any():
        effort = max(solved[-1].result.response.work.factorisations / _FACTORISATIONS, 1)
        limit = max_unknowns or int(MAX_UNKNOWNS[mesh.dimension] / effort)
        finer = _refined(solved[-1], lattice, limit)
        if (unknowns := _unknowns(finer)) > limit:
            reason = f"a finer mesh would pass the limit of {limit:,} unknowns"
            reason += " for so slow a solve" * (effort > 1 and not max_unknowns)
            break
        note(f"Refining to {unknowns:,} unknowns.")
        try:
            solved.append(_with_estimates(finer, solve(finer)))
        except (FailedPrecondition, InvalidArgument) as failure:
            reason = f"the next mesh, of {unknowns:,} unknowns, failed ({failure})"
            break
    return finished([one.mesh for one in solved], solved[-1].result, error, reason)


def _tolerance(result: Simulation) -> MeshError:
    if result.critical_strain is None:
        return TOLERANCE
    return CRUSHED_TOLERANCE if any(result.walls_touch) else BUCKLED_TOLERANCE


def _force_n(mesh: Simplices, result: Simulation, sheet: Sheet) -> Floats | None:
    depth = mesh.extents[2] if mesh.dimension == 3 else sheet.thickness_mm
    return None if depth is None else result.stress * mesh.extents[0] * depth


def _with_estimates(mesh: Simplices, result: Simulation) -> _Solved:
    shares = decode(result.response.error_shares)
    buckling, creasing = np.zeros(len(shares)), np.zeros(len(shares), bool)
    if result.strain.size:
        stretch, strain = decode(result.response.cell_stretch), result.strain[-1]
        pressed = np.flatnonzero(stretch[1] < _NEAR_CREASE)
        pressed = pressed[np.argsort(shares[pressed], kind="stable")]
        creasing[pressed[shares[pressed].cumsum() <= _CREASING_ERROR]] = True
        if strain < 0 and result.critical_strain is None:  # else the stresses show its error
            points, cells = quadratic(mesh.points[:, : mesh.dimension], mesh.cells)
            buckling = buckling_shares(points, cells, stretch, strain)
    return _Solved(mesh, result, shares, buckling, creasing)


def _error(solved: list[_Solved]) -> MeshError:
    """Estimate the error from the changes between meshes, or from one mesh's jumps in stress."""
    if len(solved) > 2 and len(solved[0].mesh.cells) < _FEW_CELLS:
        solved = solved[1:]
    last, results = solved[-1], [one.result for one in solved]
    buckling, jumps = float(last.buckling.sum()), float(last.shares.sum())
    if len(solved) == 1:
        jumps = jumps if len(last.mesh.cells) >= _FEW_CELLS else max(jumps, 1 / _SAFETY)
        buckles = last.result.critical_strain is not None
        loaded = bool(last.result.strain.size)
        return MeshError(max(_SAFETY * jumps, buckling), jumps * loaded, _SAFETY * jumps * buckles)
    rates = mesh_error.rates([one.shares.sum() for one in solved])
    least = max(buckling, jumps / _SAFETY * (len(solved) == 2))  # two meshes can agree by chance

    def of(values: list[Floats], scale: Floats | float) -> float:
        relative = [one / scale for one in values]
        return float(mesh_error.of_response(relative, rates, lambda v: np.abs(v).max(initial=0)))

    if (stiffness := last.result.stiffness) is not None:
        # Each change is measured in the direction in which it is the largest part of the whole.
        root = np.linalg.inv(np.linalg.cholesky(stiffness))
        scaled = [root @ one.stiffness @ root.T for one in results]
        error = mesh_error.of_response(scaled, rates, lambda m: float(np.linalg.norm(m, 2)))
        return MeshError(max(float(error), least))
    ratios = [np.append(one.poisson, one.second_poisson) for one in results]
    critical = [np.array(one.critical_strain or one.strain[-1]) for one in results]
    highest = np.maximum.accumulate(np.abs(last.result.stress))
    stress = of([one.stress for one in results], np.where(highest, highest, 1))
    probes = [np.array([p.values for p in one.response.responses.probes]) for one in results]
    travel = _LEAST_TRAVEL * np.abs(last.result.strain[-1]) * last.mesh.extents.min()
    stress = max(stress, of(probes, np.abs(probes[-1]).max(initial=travel)))
    return MeshError(
        max(stress + float(last.shares[last.creasing].sum()), least),
        of(ratios, np.maximum(np.abs(ratios[-1]), 1)),
        # Under a set-up's local load, the first instability is often a crease, which never settles.
        0 if last.result.problem.HasField("setup") else of(critical, critical[-1]),
    )


def _refined(solved: _Solved, lattice: Floats | None, limit: int) -> Simplices:
    """Bisect the worst cells in several passes, predicting the error that each pass leaves.

    The mesh has over `limit` unknowns only if none within it is fine enough to tell anything new.
    """
    mesh, shares = solved.mesh, np.where(solved.creasing, 0, solved.shares)
    if solved.buckling.sum() > TOLERANCE.stress / 2:
        shares = shares + solved.buckling
    size, count, least = mesh.dimension, len(mesh.cells), shares.sum() / _GAIN
    points, cells = quadratic(mesh.points[:, :size], mesh.cells)
    while True:
        order = np.argsort(-shares, kind="stable")
        marked = np.full(len(cells), len(cells) < _FEW_CELLS)
        worst = 1 + np.searchsorted(shares[order].cumsum(), _MARKED_SHARE * shares.sum())
        marked[order[:worst]] = True
        before = ELEMENTS[size].volumes(points, cells)
        points, cells, parents = bisect(points, cells, marked, lattice)
        finer = replace(mesh, points=points, cells=cells)
        if _unknowns(finer) > limit:
            return mesh if len(mesh.cells) >= _LEAST_GROWTH * count else finer
        mesh, parts = finer, np.abs(ELEMENTS[size].volumes(points, cells) / before[parents])
        # The error per volume falls as the length to the fourth where the stress is smooth, but
        # it is largest where the stress is not.
        shares = shares[parents] * parts ** (1 + 2 / size)
        if len(cells) >= _FEW_CELLS and (len(cells) >= _GROWTH * count or shares.sum() <= least):
            return mesh


def _unknowns(mesh: Simplices) -> int:
    return mesh.dimension * len(np.unique(mesh.cells))
