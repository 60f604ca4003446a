"""Measures a design on a fresh, finer mesh. Every reported number comes from here."""

import logging
from collections.abc import Iterator

import numpy as np

from symcell.optimization.backends import Backends, call, call_each
from symcell.optimization.objectives import Goal, Plan
from symcell.v1 import arrays, specs, triangles
from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed
from symcell.v1.geometry_pb2 import CreateMeshRequest, MappableMesh, Outline, TraceOutlineRequest
from symcell.v1.result_pb2 import ObjectiveResult, Outcome, Result, Verification
from symcell.v1.simulation_pb2 import SolveRequest, SolveResponse
from symcell.v1.spec_pb2 import Design, DesignSpec

log = logging.getLogger(__name__)

SOLID_FRACTION_TOLERANCE = 0.002
_INCREMENTS = 10
_FIELD_BYTES = 128 << 20


def verify(design: Design, backends: Backends) -> Outcome:
    """The design's outcome, with no steps and no snapshots."""
    outcome = measure(Design(spec=specs.resolve(design.spec), theta=design.theta), backends)
    complete(outcome, backends)
    return outcome


def measure(design: Design, backends: Backends) -> Outcome:
    """All of an outcome that its verdict rests on. The spec is resolved."""
    spec, plan = design.spec, Plan(design.spec, _INCREMENTS)
    meshed = _fine_mesh(design, plan, backends)
    mesh = meshed.mesh
    requests = [
        SolveRequest(
            problem=problem,
            return_fields=64 * mesh.points.shape[0] * len(problem.strain) <= _FIELD_BYTES,
            locate_critical_strain=True,
        )
        for problem in plan.problems(meshed, mesh.points)
    ]
    solved = call_each(backends.simulation.Solve, requests)
    traced = call(
        backends.geometry.TraceOutline, TraceOutlineRequest(design=design, cells=plan.cells)
    )
    solid = triangles.areas(arrays.decode(mesh.points), arrays.decode(mesh.cells)).sum()
    area = abs(np.linalg.det(arrays.decode(meshed.lattice))) if plan.cells else spec.size_mm**2
    verified = Verification(
        dofs=solved[0].dofs,
        solid_fraction=solid / area,
        cells=plan.cells,
        min_feature_mm=min(traced.measures.min_ligament_mm, traced.measures.min_gap_mm),
        min_ligament_mm=traced.measures.min_ligament_mm,
        min_gap_mm=traced.measures.min_gap_mm,
        peak_stretch=max(max(reply.responses.peak_stretch, default=1) for reply in solved),
        walls_cross=any(any(reply.stability.walls_cross) for reply in solved),
        objectives=[_objective_result(goal, solved) for goal in plan.goals],
    )
    limits = list(misses(spec, verified))
    return Outcome(
        design=design,
        result=Result(group=spec.group, reached=not limits, verified=verified, limits=limits),
        mesh=mesh,
        outline=traced.outline,
        lattice=meshed.lattice if plan.cells else None,
        objective_loadings=[goal.loading for goal in plan.goals],
        loadings=[_lightened(reply) for reply in solved],
    )


def complete(outcome: Outcome, backends: Backends) -> None:
    """Add what a report sets beside the design: the reference shape, and the bulk response."""
    design = outcome.design
    outcome.reference_outline.CopyFrom(coarse_outline(Design(spec=design.spec), outcome, backends))
    if design.spec.domain == "cell":
        return
    plan = Plan(design.spec, bulk=True)
    try:
        meshed = _fine_mesh(design, plan, backends)
        requests = [SolveRequest(problem=p) for p in plan.problems(meshed, meshed.mesh.points)]
        solved = call_each(backends.simulation.Solve, requests)
    except ComputationFailed as error:
        log.info("no bulk response: %s", error)
        return
    for goal, result in zip(plan.goals, outcome.result.verified.objectives, strict=True):
        if not any(solved[goal.loading].stability.walls_cross):
            result.bulk_stress.extend(goal.values("stress", solved))
            result.bulk_poisson.extend(goal.values("poisson", solved))


def residuals(outcome: Outcome) -> list[Floats]:
    """Each objective's residuals on the verification mesh."""
    return [
        goal.residuals(outcome.loadings) for goal in Plan(outcome.design.spec, _INCREMENTS).goals
    ]


def coarse_outline(design: Design, like: Outcome, backends: Backends) -> Outline:
    """An outline that is good enough to draw, of as many cells as `like` has."""
    request = TraceOutlineRequest(
        design=design,
        tolerance_mm=2e-3 * design.spec.size_mm / design.spec.tiles,
        skip_measures=True,
        cells=like.result.verified.cells,
    )
    return call(backends.geometry.TraceOutline, request).outline


def misses(spec: DesignSpec, verified: Verification) -> Iterator[str]:
    """A sentence for each objective or bound that is not met."""
    for index, (wanted, found) in enumerate(zip(spec.objective, verified.objectives, strict=True)):
        if not found.met:
            yield (
                f"objective[{index}] ({wanted.kind}) has an error of {found.error:.3g}, "
                f"against a tolerance of {wanted.tolerance:.3g}."
            )
    if verified.min_feature_mm < spec.min_feature_mm:
        feature = "ligament" if verified.min_ligament_mm < verified.min_gap_mm else "gap"
        yield (
            f"A {feature} is {verified.min_feature_mm:.3g} mm wide, "
            f"below min_feature_mm = {spec.min_feature_mm:g}."
        )
    if spec.HasField("max_stretch") and verified.peak_stretch > spec.max_stretch:
        yield (
            f"The peak stretch is {verified.peak_stretch:.3g}, "
            f"above max_stretch = {spec.max_stretch:g}."
        )
    if verified.walls_cross:
        yield "Pore walls pass through each other under load, and contact is not modelled."
    drift = abs(verified.solid_fraction - spec.solid_fraction)
    if spec.HasField("solid_fraction") and drift > SOLID_FRACTION_TOLERANCE:
        yield f"The solid fraction drifted to {verified.solid_fraction:.4f}; raise flow.time_steps."


def _fine_mesh(design: Design, plan: Plan, backends: Backends) -> MappableMesh:
    refinement = design.spec.mesh.verify_refinement
    request = CreateMeshRequest(design=design, refinement=refinement, cells=plan.cells)
    return call(backends.geometry.CreateMesh, request).mesh


def _objective_result(goal: Goal, solved: list[SolveResponse]) -> ObjectiveResult:
    found = goal.residuals(solved)
    stability, last = (
        solved[goal.loading].stability,
        max(map(abs, goal.objective.strain), default=0),
    )
    buckles = stability.HasField("critical_strain") and abs(stability.critical_strain) <= last
    return ObjectiveResult(
        kind=goal.objective.kind,
        strain=goal.objective.strain,
        stress=goal.values(goal.stress_response, solved),
        stiffness=solved[goal.loading].responses.stiffness,
        poisson=goal.values("poisson", solved),
        left_displacement_mm=goal.values("left_displacement", solved),
        right_displacement_mm=goal.values("right_displacement", solved),
        error=goal.error(found),
        loss=(found**2).sum(),
        met=goal.error(found) <= goal.objective.tolerance,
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
