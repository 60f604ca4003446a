"""What a result reports beside its verdict: sensitivity to the cut, crushing and bulk values."""

import logging

import numpy as np

from symcell.client.files import tiling
from symcell.client.sheet import Extrusions, as_arrays
from symcell.numerics.arrays import Floats
from symcell.optimization.problem.plan import Plan
from symcell.optimization.remote import RemoteModel, call, call_each, solved_of
from symcell.optimization.verify import lattice, sheet
from symcell.optimization.verify.changes import first_order
from symcell.optimization.verify.measurement import Verifier, lightened
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import Outline, TraceOutlineRequest, TraceOutlineResponse
from symcell.v1.result_pb2 import Crush, Outcome, Snapshot, Verification
from symcell.v1.simulation_pb2 import SolveRequest

log = logging.getLogger(__name__)

CUT_MM = 0.1
_CUSHION, _CRUSHED = -0.2, -np.arange(1, 73) / 80
"""A design whose curve reaches `_CUSHION` is loaded through `_CRUSHED`, until it is dense."""
_HARDEST = 2
"""Or until its walls touch at this multiple of its peak stress. A part that stiffens steadily never
counts as dense, and would take many minutes to crush solid."""


def completed(check: Verifier) -> Outcome:
    """The design's whole outcome, with no steps and no snapshots."""
    outcome, second = check.outcome, check.studies[0].meshes[1]
    verified = outcome.result.verified
    reference = snapshot(check.model, np.zeros(0), verified.cells)
    outcome.reference_outline.CopyFrom(reference.outline)
    if reference.HasField("lattice"):
        outcome.reference_lattice.CopyFrom(reference.lattice)
    if check.task.is_block:
        _add_bulk(check, verified)
        return outcome
    if check.task.is_3d:
        verified.stiffness[:] = lattice.stiffness(check.studies[0])
        if not any(case.strains for case in second.plan.cases):
            pulled = lattice.pulled(check.studies[0])
            outcome.loadings.append(lightened(pulled, solved_of(pulled)))
        if any(map(lattice.may_buckle, second.plan.cases)):
            outcome.result.warnings[:] = [lattice.UNTESTED]
        return outcome
    for index, criterion in second.plan.asked.items():
        rates = as_arrays(second.replies[criterion.case].cut_rates)
        cut = {name: CUT_MM * rate for name, rate in rates.items()}
        own = second.solved[criterion.case].responses
        verified.objectives[index].cut_sensitivity.CopyFrom(first_order(criterion, own, cut))
    if check.model.spec.contact:
        _add_crush(check, verified)
    if not verified.cells:
        _add_bulk(check, verified)
    outcome.result.warnings[:] = sheet.spec_warnings(check.model.spec)
    return outcome


def snapshot(model: RemoteModel, theta: Floats, cells: int, step: int = 0) -> Snapshot:
    """An outline that is good enough to draw."""
    traced = _trace_coarsely(model, theta, cells)
    lattice = traced.lattice if traced.HasField("lattice") else None
    return Snapshot(step=step, outline=traced.outline, lattice=lattice)


def sketch(model: RemoteModel, theta: Floats) -> Outline:
    """A coarse outline of a whole specimen, or of a few repeats of a cell."""
    return tiling.sketched(_trace_coarsely(model, theta, 0), model.spec)


def _trace_coarsely(model: RemoteModel, theta: Floats, cells: int) -> TraceOutlineResponse:
    tolerance = (5e-3 if model.task.is_3d else 2e-3) * model.task.tile_mm
    request = TraceOutlineRequest(
        design=model.design(theta), tolerance_mm=tolerance, skip_measures=True, cells=cells
    )
    return call(model.geometry.TraceOutline, request)


def _add_crush(check: Verifier, verified: Verification) -> None:
    second = check.studies[0].meshes[1]
    for index, criterion in second.plan.asked.items():
        wanted, result = criterion.objective.keys, verified.objectives[index]
        if not wanted.stress or wanted.strain[-1] > _CUSHION or wanted.deformation_gradient:
            continue
        case = second.plan.cases[criterion.case].through(_CRUSHED.tolist())
        most = _HARDEST * float(np.abs(result.stress).max())
        try:
            found = check.model.solve_case(
                second.mesh, case, stop_when_dense=True, stop_stress=most
            )
        except ComputationFailed as error:
            log.info("not crushed beyond its objective: %s", error)
            found = second.replies[criterion.case]
        crush = Crush(strain=found.strain, absorption=found.absorption)
        plane = np.subtract(result.stress, result.thickness_effect.stress or 0)
        factor = plane @ result.stress / (plane @ plane)  # from the plane model to the solid
        crush.stress[:] = factor * np.array(found.responses.stress)
        crush.absorption.energy *= factor
        if found.stability.HasField("first_contact_strain"):
            crush.first_contact_strain = found.stability.first_contact_strain
        result.crush.CopyFrom(crush)


def _add_bulk(check: Verifier, verified: Verification) -> None:
    asked = check.task.objectives[: check.task.asked]
    if not (indices := [index for index, one in enumerate(asked) if one.has_bulk]):
        return
    task = check.task._replace(objectives=[asked[index] for index in indices], cut_tolerance_mm=0)
    model, plan = check.model, Plan(task, bulk=True)
    refinement = model.spec.mesh.verify_refinement
    try:
        mesh = model.create_mesh(check.theta, plan.cells, refinement=refinement)
        problems = [model.problem(mesh, case) for case in plan.cases]
        requests = [SolveRequest(problem=p, check_longer_modes=p.strain[0] < 0) for p in problems]
        solids = [Extrusions(model.spec.thickness_mm) for _ in problems if model.spec.thickness_mm]
        requests += map(Extrusions.request, solids, problems)
        replies = call_each(model.simulation.Solve, requests)
    except ComputationFailed as error:
        log.info("no bulk response: %s", error)
        return
    for index, solid in enumerate(solids, len(problems)):
        solid.add(requests[index], replies[index])
    for index, criterion in zip(indices, plan.loaded.values(), strict=True):
        result, reply = verified.objectives[index], replies[criterion.case]
        found = as_arrays(reply.responses)
        if solids:
            found = solids[criterion.case].corrected(reply).responses
        if not (any(reply.stability.walls_cross) or reply.stability.HasField("longer_mode")):
            result.bulk_stress.extend(criterion.own(found)["stress"])
            result.bulk_poisson.extend(criterion.own(found)["poisson"])
