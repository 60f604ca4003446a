"""What a result sets beside its verdict: the cut, imperfections, crushing and the bulk."""

import logging
from collections.abc import Sequence

import numpy as np

from symcell.client.files import tiling
from symcell.numerics.arrays import Floats
from symcell.optimization.messages import RemoteLab, as_arrays, call, call_each, solved_of
from symcell.optimization.objectives import isotropy
from symcell.optimization.objectives.lab import Responses
from symcell.optimization.objectives.plan import Goal, Plan, responses_of, stress_response
from symcell.optimization.verify import imperfections, lattice, sheet
from symcell.optimization.verify.measurement import Check
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import (
    CreateMeshRequest,
    Outline,
    TraceOutlineRequest,
    TraceOutlineResponse,
)
from symcell.v1.result_pb2 import Change, Crush, Outcome, Snapshot
from symcell.v1.simulation_pb2 import SolveRequest

log = logging.getLogger(__name__)

CUT_MM = 0.1
_CUSHION, _CRUSHED = -0.2, -np.arange(1, 73) / 80
"""A curve to this strain is a cushion's. It is crushed through those strains, until it is dense."""


def completed(check: Check) -> Outcome:
    """The design's whole outcome, with no steps and no snapshots."""
    outcome, second = check.outcome, check.ladders[0].rungs[1]
    verified = outcome.result.verified
    reference = snapshot(check.lab, np.zeros(0), verified.cells)
    outcome.reference_outline.CopyFrom(reference.outline)
    if reference.HasField("lattice"):
        outcome.reference_lattice.CopyFrom(reference.lattice)
    if check.task.in_space:
        verified.stiffness[:] = lattice.stiffness(check.ladders[0])
        if any(map(lattice.may_buckle, second.plan.cases)):
            outcome.result.warnings[:] = [lattice.UNTESTED]
        return outcome
    for goal, result in zip(second.plan.goals, verified.objectives, strict=False):
        rates = as_arrays(second.replies[goal.case].cut_rates)
        if "stiffness" in rates:
            probe = second.solved[goal.case].responses["stiffness"] + 1e-30j * rates["stiffness"]
            rates[isotropy.RESPONSE] = isotropy.anisotropy(probe).imag / 1e-30
        result.cut_sensitivity.CopyFrom(_change(goal, [{k: CUT_MM * v for k, v in rates.items()}]))
    if any(one.HasField("critical_strain") for one in verified.objectives):
        _add_imperfections(check)
    if check.lab.spec.contact:
        _add_crush(check)
    if not verified.cells:
        _add_bulk(check)
    sheet.add_sheet(outcome)
    return outcome


def snapshot(lab: RemoteLab, theta: Floats, cells: int, step: int = 0) -> Snapshot:
    """An outline that is good enough to draw."""
    traced = _trace_coarsely(lab, theta, cells)
    lattice = traced.lattice if traced.HasField("lattice") else None
    return Snapshot(step=step, outline=traced.outline, lattice=lattice)


def sketch(lab: RemoteLab, theta: Floats) -> Outline:
    """The same for a whole specimen, or for a few repeats of a cell."""
    return tiling.sketched(_trace_coarsely(lab, theta, 0), lab.spec)


def _trace_coarsely(lab: RemoteLab, theta: Floats, cells: int) -> TraceOutlineResponse:
    tolerance = (5e-3 if lab.task.in_space else 2e-3) * lab.task.tile_mm
    request = TraceOutlineRequest(
        design=lab.design(theta), tolerance_mm=tolerance, skip_measures=True, cells=cells
    )
    return call(lab.geometry.TraceOutline, request)


def _change(goal: Goal, changes: Sequence[Responses]) -> Change:
    """The largest of some changes of a load case's responses, entry by entry and with its sign."""
    found = {}
    for name in responses_of(goal.objective):
        values = np.array(
            [one[name] if name == "stiffness" else goal.pick(one, name) for one in changes]
        )
        key = "stress" if name == stress_response(goal.objective) else name
        found[key + "_mm" * key.endswith("displacement")] = np.choose(
            np.abs(values).argmax(0), values
        )
    moved = [
        np.array([r.factor * goal.pick(one, r.response) for r in goal.rows]) for one in changes
    ]
    return Change(**found, error=max(map(goal.error, moved)))


def _add_imperfections(check: Check) -> None:
    result, second = check.outcome.result, check.ladders[0].rungs[1]
    size_mm = imperfections.AMPLITUDE * check.task.tile_mm
    try:
        samples = imperfections.imperfect(check.ladders[0])
    except ComputationFailed as error:
        result.warnings.append(f"With imperfections of {size_mm:.2g} mm, {error}.")
        return
    for index, (goal, found) in enumerate(
        zip(second.plan.goals, result.verified.objectives, strict=False)
    ):
        if not found.HasField("critical_strain"):
            continue
        perfect = second.solved[goal.case].responses
        changes = [
            {k: one[goal.case].responses[k] - v for k, v in perfect.items()} for one in samples
        ]
        found.imperfection_spread.CopyFrom(spread := _change(goal, changes))
        if spread.error > goal.objective.tolerance:
            result.warnings.append(
                f"It buckles, and imperfections of {size_mm:.2g} mm move objective[{index}] by up "
                f"to {spread.error:.3g}, which is more than its tolerance."
            )


def _add_crush(check: Check) -> None:
    second = check.ladders[0].rungs[1]
    for goal, result in zip(
        second.plan.goals, check.outcome.result.verified.objectives, strict=False
    ):
        wanted = goal.objective
        if not wanted.stress or wanted.strain[-1] > _CUSHION or wanted.deformation_gradient:
            continue
        case = second.plan.cases[goal.case]._replace(strains=tuple(_CRUSHED))
        (problem,) = check.lab.problems(second.mesh, [case])
        try:
            found = call(
                check.lab.simulation.Solve, SolveRequest(problem=problem, stop_when_dense=True)
            )
        except ComputationFailed as error:
            log.info("not crushed beyond its objective: %s", error)
            found = second.replies[goal.case]
        crush = Crush(
            strain=found.strain, stress=found.responses.stress, absorption=found.absorption
        )
        if found.stability.HasField("first_contact_strain"):
            crush.first_contact_strain = found.stability.first_contact_strain
        result.crush.CopyFrom(crush)


def _add_bulk(check: Check) -> None:
    lab, plan = check.lab, Plan(check.task._replace(cut_tolerance_mm=0), bulk=True)
    refinement = lab.spec.mesh.verify_refinement
    request = CreateMeshRequest(
        design=check.outcome.design, cells=plan.cells, refinement=refinement
    )
    try:
        problems = lab.problems(call(lab.geometry.CreateMesh, request).mesh, plan.cases)
        requests = [SolveRequest(problem=p, check_longer_modes=p.strain[0] < 0) for p in problems]
        replies = call_each(lab.simulation.Solve, requests)
    except ComputationFailed as error:
        log.info("no bulk response: %s", error)
        return
    for goal, result in zip(plan.goals, check.outcome.result.verified.objectives, strict=False):
        solved, stability = solved_of(replies[goal.case]), replies[goal.case].stability
        if not (solved.walls_cross or stability.HasField("longer_mode")):
            result.bulk_stress.extend(goal.pick(solved.responses, "stress"))
            result.bulk_poisson.extend(goal.pick(solved.responses, "poisson"))
