"""Measures a design on a fresh, finer mesh. Every reported number comes from here."""

import logging

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.elements import TRIANGLE
from symcell.optimization.messages import RemoteLab, call, call_each, meshed, solved_of, task_of
from symcell.optimization.objectives.lab import Solved
from symcell.optimization.objectives.loss import peak_stretch
from symcell.optimization.objectives.plan import Goal, Plan, stress_response
from symcell.optimization.search.calibration import Verified
from symcell.optimization.verify.bounds import misses
from symcell.v1 import arrays
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import Outline, TraceOutlineRequest
from symcell.v1.result_pb2 import ObjectiveResult, Outcome, Result, Verification
from symcell.v1.simulation_pb2 import SolveRequest, SolveResponse, Stability

log = logging.getLogger(__name__)

INCREMENTS = 10
FIELD_BYTES = 128 << 20


def verify(lab: RemoteLab, theta: Floats) -> Outcome:
    """The design's outcome, with no steps and no snapshots."""
    complete(lab, outcome := measure(lab, theta)[0])
    return outcome


def measure(lab: RemoteLab, theta: Floats) -> tuple[Outcome, Verified]:
    """All of an outcome that its verdict rests on, and what a search needs of it."""
    spec, design, plan = lab.spec, lab.design(theta), Plan(task_of(lab.spec), INCREMENTS)
    fine = meshed(lab.mesh(theta, plan.cells, spec.mesh.verify_refinement))
    points, cells = arrays.decode(fine.mesh.points), arrays.decode(fine.mesh.cells)
    requests = [
        SolveRequest(
            problem=problem,
            return_fields=64 * len(points) * len(problem.strain) <= FIELD_BYTES,
            locate_critical_strain=True,
        )
        for problem in lab.problems(fine, plan.cases)
    ]
    replies = call_each(lab.simulation.Solve, requests)
    solved = list(map(solved_of, replies))
    traced = call(lab.geometry.TraceOutline, TraceOutlineRequest(design=design, cells=plan.cells))
    area = abs(np.linalg.det(arrays.decode(fine.lattice))) if plan.cells else spec.size_mm**2
    found = Verification(
        dofs=solved[0].dofs,
        solid_fraction=TRIANGLE.volumes(points, cells).sum() / area,
        cells=plan.cells,
        min_feature_mm=min(traced.measures.min_ligament_mm, traced.measures.min_gap_mm),
        min_ligament_mm=traced.measures.min_ligament_mm,
        min_gap_mm=traced.measures.min_gap_mm,
        peak_stretch=peak_stretch(solved),
        walls_cross=any(one.walls_cross for one in solved),
        objectives=[_result(goal, solved, replies[goal.case].stability) for goal in plan.goals],
    )
    limits, residuals = list(misses(spec, found)), [goal.residuals(solved) for goal in plan.goals]
    outcome = Outcome(
        design=design,
        result=Result(group=spec.group, reached=not limits, verified=found, limits=limits),
        mesh=fine.mesh,
        outline=traced.outline,
        lattice=fine.lattice if plan.cells else None,
        objective_loadings=[goal.case for goal in plan.goals],
        loadings=map(_lightened, replies),
    )
    return outcome, Verified(not limits, residuals, found.min_feature_mm, found.peak_stretch)


def complete(lab: RemoteLab, outcome: Outcome) -> None:
    """Add what a report sets beside the design: the reference shape, and the bulk response."""
    spec, verified = lab.spec, outcome.result.verified
    outcome.reference_outline.CopyFrom(coarse_outline(lab, np.zeros(0), verified.cells))
    if spec.domain == "cell":
        return
    plan, theta = Plan(task_of(spec), bulk=True), np.array(outcome.design.theta)
    try:
        fine = meshed(lab.mesh(theta, plan.cells, spec.mesh.verify_refinement))
        requests = [SolveRequest(problem=problem) for problem in lab.problems(fine, plan.cases)]
        solved = list(map(solved_of, call_each(lab.simulation.Solve, requests)))
    except ComputationFailed as error:
        log.info("no bulk response: %s", error)
        return
    for goal, result in zip(plan.goals, verified.objectives, strict=True):
        if not solved[goal.case].walls_cross:
            result.bulk_stress.extend(goal.values("stress", solved))
            result.bulk_poisson.extend(goal.values("poisson", solved))


def coarse_outline(lab: RemoteLab, theta: Floats, cells: int) -> Outline:
    """An outline that is good enough to draw."""
    tolerance = 2e-3 * lab.spec.size_mm / lab.spec.tiles
    request = TraceOutlineRequest(
        design=lab.design(theta), tolerance_mm=tolerance, skip_measures=True, cells=cells
    )
    return call(lab.geometry.TraceOutline, request).outline


def _result(goal: Goal, solved: list[Solved], stability: Stability) -> ObjectiveResult:
    wanted, found = goal.objective, goal.residuals(solved)
    last = max(map(abs, wanted.strain), default=0)
    buckles = solved[goal.case].buckles and abs(stability.critical_strain) <= last
    return ObjectiveResult(
        kind=wanted.kind,
        strain=wanted.strain,
        stress=goal.values(stress_response(wanted), solved),
        stiffness=solved[goal.case].responses.get("stiffness"),
        poisson=goal.values("poisson", solved),
        left_displacement_mm=goal.values("left_displacement", solved),
        right_displacement_mm=goal.values("right_displacement", solved),
        error=goal.error(found),
        loss=(found**2).sum(),
        met=goal.error(found) <= wanted.tolerance,
        critical_strain=stability.critical_strain if buckles else None,
        snap_strains=[strain for strain in stability.snap_strains if abs(strain) <= last],
    )


def _lightened(reply: SolveResponse) -> SolveResponse:
    """Keep only the fields that a report draws, in single precision."""
    if reply.HasField("fields"):
        reply.fields.ClearField("cauchy_stress")
        reply.fields.ClearField("thickness_stretch")
        for field in reply.fields.displacement, reply.fields.von_mises:
            field.CopyFrom(arrays.encode(arrays.decode(field).astype(np.float32)))
    return reply
