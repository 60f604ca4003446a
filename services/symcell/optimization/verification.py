"""Measures a design on a fresh, finer mesh. Every reported number comes from here."""

from collections.abc import Iterator

import numpy as np

from symcell.optimization.backends import Backends, call, call_each
from symcell.optimization.objectives import Goal, Plan
from symcell.v1 import arrays, specs, triangles
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import CreateMeshRequest, Outline, TraceOutlineRequest
from symcell.v1.result_pb2 import ObjectiveResult, Outcome, Result, Verification
from symcell.v1.simulation_pb2 import SolveRequest, SolveResponse
from symcell.v1.spec_pb2 import Design, DesignSpec

SOLID_FRACTION_TOLERANCE = 0.002
_INCREMENTS = 10
_FIELD_BYTES = 128 << 20


def verify(design: Design, backends: Backends) -> Outcome:
    """The design's outcome, with no steps and no snapshots."""
    spec = specs.resolve(design.spec)
    design = Design(spec=spec, theta=design.theta)
    request = CreateMeshRequest(design=design, refinement=spec.mesh.verify_refinement)
    mesh = call(backends.geometry.CreateMesh, request).mesh.mesh
    plan = Plan(spec, _INCREMENTS)
    requests = [
        SolveRequest(
            problem=problem,
            return_fields=56 * mesh.points.shape[0] * len(problem.strain) <= _FIELD_BYTES,
            locate_critical_strain=True,
        )
        for problem in plan.problems(mesh)
    ]
    solved = call_each(backends.simulation.Solve, requests)
    traced = call(backends.geometry.TraceOutline, TraceOutlineRequest(design=design))
    jacobians = triangles.jacobians(arrays.decode(mesh.points), arrays.decode(mesh.cells))
    verified = Verification(
        dofs=solved[0].dofs,
        solid_fraction=jacobians[3:].sum() / 6 / spec.size_mm**2,
        min_feature_mm=min(traced.measures.min_ligament_mm, traced.measures.min_gap_mm),
        min_ligament_mm=traced.measures.min_ligament_mm,
        min_gap_mm=traced.measures.min_gap_mm,
        peak_stretch=max(max(reply.responses.peak_stretch) for reply in solved),
        walls_cross=any(any(reply.stability.walls_cross) for reply in solved),
        objectives=[_objective_result(goal, solved) for goal in plan.goals],
    )
    limits = list(misses(spec, verified))
    return Outcome(
        design=design,
        result=Result(group=spec.group, reached=not limits, verified=verified, limits=limits),
        mesh=mesh,
        outline=traced.outline,
        reference_outline=coarse_outline(Design(spec=spec), backends),
        loadings=[_lightened(reply) for reply in solved],
    )


def residuals(outcome: Outcome) -> list[Floats]:
    """Each objective's residuals on the verification mesh."""
    return [
        goal.residuals(outcome.loadings) for goal in Plan(outcome.design.spec, _INCREMENTS).goals
    ]


def coarse_outline(design: Design, backends: Backends) -> Outline:
    """An outline that is good enough to draw."""
    request = TraceOutlineRequest(
        design=design,
        tolerance_mm=2e-3 * design.spec.size_mm / design.spec.tiles,
        skip_measures=True,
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
        yield f"The peak stretch is {verified.peak_stretch:.3g}, above max_stretch = {spec.max_stretch:g}."
    if verified.walls_cross:
        yield "Pore walls pass through each other under load, and contact is not modelled."
    drift = abs(verified.solid_fraction - spec.solid_fraction)
    if spec.HasField("solid_fraction") and drift > SOLID_FRACTION_TOLERANCE:
        yield f"The solid fraction drifted to {verified.solid_fraction:.4f}; raise flow.time_steps."


def _objective_result(goal: Goal, solved: list[SolveResponse]) -> ObjectiveResult:
    found = goal.residuals(solved)
    stability, last = solved[goal.loading].stability, abs(goal.objective.strain[-1])
    buckles = stability.HasField("critical_strain") and abs(stability.critical_strain) <= last
    return ObjectiveResult(
        kind=goal.objective.kind,
        strain=goal.objective.strain,
        stress=goal.values("stress", solved),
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
        for field in reply.fields.displacement, reply.fields.von_mises:
            field.CopyFrom(arrays.encode(arrays.decode(field).astype(np.float32)))
    return reply
