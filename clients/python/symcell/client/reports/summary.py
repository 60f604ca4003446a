"""A result as a few lines of text, for the command and for `DesignResult`."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from symcell.client import wording
from symcell.client.homogenized import entries, on_axes
from symcell.client.reports.curves import Scales
from symcell.numerics import voigt
from symcell.v1 import specs
from symcell.v1.result_pb2 import ObjectiveResult, Outcome, Verification
from symcell.v1.spec_pb2 import DesignSpec, Objective

_SMALL_STRAIN = "at small strain:"


def summary_lines(outcome: Outcome) -> Iterator[str]:
    """The verdict on a resolved spec, its verified numbers, and what limits or may spoil it."""
    result, spec, verified = outcome.result, outcome.design.spec, outcome.result.verified
    verdict = "Target reached" if result.reached else "Target not reached"
    steps = f" after {result.steps} steps" if result.steps else ""
    block = " x ".join([str(verified.cells)] * (3 if spec.space_group else 2))
    cells = {0: "", 1: "one periodic cell, "}.get(verified.cells, f"{block} periodic cells, ")
    meshes = f" (the finest of {len(verified.mesh_dofs)} meshes)" if verified.mesh_dofs else ""
    if verified.solid_dofs:
        meshes += f", and as a solid on {verified.solid_dofs[-1]:,}"
    yield (
        f"{verdict} in {result.group}{steps}, as {wording.plane(spec)}. "
        f"Verified on {cells}{verified.dofs:,} unknowns{meshes}:"
    )
    yield from measured_lines(verified, spec)
    drift = [value for one in outcome.loadings for value in one.responses.drift]
    if drift and spec.top in ("sliding", "free"):  # result.json stores no loadings
        tilt = [value for one in outcome.loadings for value in one.responses.tilt]
        moves = wording.top_motion(spec.top, drift, tilt, specs.extents_mm(spec)[1])
        yield f"  the top plate {moves}"
    if result.entrants[1:]:
        chosen, *others = map(wording.pattern, result.entrants)
        yield f"  chose {chosen} out of {1 + len(others)}; next came {'; '.join(others[:3])}"
    yield specs.describe_material(spec.material)
    yield from wording.rate_effects(spec)
    yield from result.limits
    yield from (f"Warning: {warning}" for warning in result.warnings)


def measured_lines(verified: Verification, spec: DesignSpec) -> Iterator[str]:
    """Indented lines: each need with its value and its margin, the whole part, and each loading."""
    objectives = list(map(wording.shown, spec.objective, verified.objectives))
    yield from (f"  {_need(found)}" for found in objectives)
    yield from (f"  {line}" for line in _whole_part(verified, spec) if line)
    loadings: dict[str, list[str]] = {}
    for index, (wanted, found) in enumerate(zip(spec.objective, objectives, strict=True)):
        if found.strain:
            heading, *lines = _response(spec, wanted, found)
            if wanted.kind == "displacement":  # several may share the heading
                lines.insert(
                    0, f"objective[{index}] moves {wording.value(found)} along {wanted.axis}"
                )
        else:
            heading, lines = _SMALL_STRAIN, []
        if found.stiffness and not verified.stiffness:
            lines += _stiffness(found.stiffness, wanted.stiffness)
        loadings.setdefault(heading, []).extend([*lines, *wording.objective_notes(found)])
    if verified.stiffness:  # a 3D lattice's is always measured, whatever its objectives
        target = next((one.stiffness for one in spec.objective if one.stiffness), ())
        loadings.setdefault(_SMALL_STRAIN, []).extend(_stiffness(verified.stiffness, target))
    for heading, lines in loadings.items():
        if lines or heading != _SMALL_STRAIN:
            yield f"  {heading}"
            yield from (f"    {line}" for line in dict.fromkeys(lines))


def _need(found: ObjectiveResult) -> str:
    verdict = [wording.standing(found)]
    if found.value_error:
        error = wording.amount(found.value_error, found.unit, ".2g")
        cause = "the mesh" + " and imperfections" * (found.imperfection_spread.error > 0)
        verdict.append(f"allowing {error} for {cause}" if verdict[0] else f"±{error} for {cause}")
    text = f"{found.label} {wording.value(found)} ({found.requirement})"
    return ": ".join(filter(None, [text, ", ".join(filter(None, verdict))]))


def _response(spec: DesignSpec, wanted: Objective, found: ObjectiveResult) -> Iterator[str]:
    """A line on the last strain, one on each point of a curve, and what happens on the way."""
    scales = Scales.of(spec, wanted, found)
    verb = "it comes to rest at" if wanted.kind in specs.WEIGHED else "at"
    yield f"{wording.loading(spec, wanted, found)}, {verb} {_last_point(spec, found, scales)}"
    for at, (place, value) in enumerate(_points(wanted, found, scales)):
        need = ", ".join(f"{name} {one[at]:.4g}" for name, one in wording.asked(wanted).items())
        yield f"at {place}: {value} ({need})"
    yield from wording.events(found, scales.place)
    yield from wording.crush_notes(found, scales.place)


def _last_point(spec: DesignSpec, found: ObjectiveResult, scales: Scales) -> str:
    """Where an objective's loading ends, and the response there."""
    reached = scales.place(found.strain[-1])
    if spec.outline:
        return reached + (
            f": force {scales.load(found.stress[-1])}" if scales.per_stress and found.stress else ""
        )
    place, last = f"strain {found.strain[-1]:.4g}", f"stress {found.stress[-1]:.4g} MPa"
    if found.bulk_stress:
        last += f" (in bulk {found.bulk_stress[-1]:.4g})"
    if scales.x_unit:
        place, last = f"{reached} ({place})", f"force {scales.load(found.stress[-1])}, {last}"
    if found.poisson:
        others = ", ".join(f"{name} {ratio:.4g}" for name, ratio in wording.other_ratios(found))
        last += f", Poisson's ratio {found.poisson[-1]:.4g}" + f" ({others})" * bool(others)
    return f"{place}: {last}"


def _points(wanted: Objective, found: ObjectiveResult, scales: Scales) -> Iterator[tuple[str, str]]:
    """The place and the value of each point of a curve or a profile."""
    for station, moved in zip(wanted.stations_mm, found.displacement_mm, strict=False):
        yield (
            f"{wording.station_axis(wanted)} = {station:g} mm",
            f"{moved:.4g} mm along {wanted.axis}",
        )
    for strain, stress in zip(found.strain, found.stress, strict=False):
        if wanted.kind == "force_curve":
            yield scales.place(strain), scales.load(stress)
        elif wanted.kind == "stress_curve":
            yield f"{strain:g}", f"{stress:.4g} MPa"


def _whole_part(part: Verification, spec: DesignSpec) -> Iterator[str]:
    mass = f"mass {part.mass_g:.4g} g {wording.weighed_piece(spec)}".strip() + ", "
    yield (
        f"{mass * part.HasField('mass_g')}solid fraction {part.solid_fraction:.4f}, thinnest "
        f"{wording.ligament(spec)} {part.min_ligament_mm:.3g} mm, narrowest gap "
        f"{part.min_gap_mm:.3g} mm, peak stretch {part.peak_stretch:.3f}"
        + f" + mesh error {part.peak_stretch_error:.2g}"
        * bool(part.peak_stretch_error)
    )
    if part.pore_mm:
        yield (
            f"a ball of {part.pore_mm:.3g} mm can pass right through; the surface area is "
            f"{part.surface_per_mm:.3g} mm²/mm³"
        )
    if (most := spec.material.max_stress_mpa) and part.HasField("peak_stress_mpa"):
        yield (
            f"peak von Mises stress {part.peak_stress_mpa:.3g} MPa + mesh error "
            f"{part.peak_stress_error_mpa:.2g}, against at most {most:g} MPa"
        )
    if spec.top not in ("", "clamped"):
        yield wording.top_plate(spec)
    yield wording.flatness(part, spec)
    yield from wording.part_notes(part, spec)


def _stiffness(values: Sequence[float], target: Sequence[float]) -> Iterator[str]:
    matrix = voigt.square(values)
    young, poisson, _ = on_axes(matrix)
    ratios = wording.listed([f"{value:.4f}" for value in poisson])
    shown = [
        f"{name} {value:.4g}" + ("" if wanted is None else f" (target {wanted:.4g})")
        for (name, value), wanted in zip_longest(entries(matrix), target)
        if value or wanted or len(young) == 2
    ]
    yield ", ".join(shown) + " MPa"
    axes = wording.listed("xyz"[: len(young)])
    order = " (xy, xz, yx, yz, zx, zy)" * (len(young) > 2)
    moduli = wording.listed([f"{value:.4g}" for value in young])
    yield f"along {axes}: Young's modulus {moduli} MPa, Poisson's ratio {ratios}{order}"
