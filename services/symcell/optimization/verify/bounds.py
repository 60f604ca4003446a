"""Whether a verified design meets its spec, with the mesh's error counted against it."""

from collections.abc import Iterator

import numpy as np

from symcell.client import wording
from symcell.client.sheet import buckling_message
from symcell.optimization.problem.task import task_of
from symcell.v1 import specs
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

SOLID_FRACTION_TOLERANCE = 0.002


def misses(spec: DesignSpec, verified: Verification) -> Iterator[str]:
    """A sentence for each objective or bound that is not met, as drawn or as cut."""
    yield from _of_part(spec, verified)
    if has_drifted(spec, verified.solid_fraction):
        yield f"The solid fraction drifted to {verified.solid_fraction:.4f}; raise flow.time_steps."
    if not spec.cut_tolerance_mm:
        return
    for name, part in ("thinner", verified.thinner), ("thicker", verified.thicker):
        for sentence in _of_part(spec, part):
            yield f"Cut {spec.cut_tolerance_mm:g} mm {name}: {sentence[0].lower()}{sentence[1:]}"
    parts = zip(
        spec.objective, verified.thinner.objectives, verified.thicker.objectives, strict=True
    )
    for index, (wanted, thinner, thicker) in enumerate(parts):
        least = (thinner.error + thicker.error) / 2
        if least > wanted.tolerance > verified.objectives[index].error:
            yield (
                f"The cut alone moves objective[{index}] by about {least:.2g}. Widen its "
                "tolerance, cut more finely, or use larger tiles."
            )


def has_drifted(spec: DesignSpec, solid_fraction: float) -> bool:
    """Whether a design has another solid fraction than its spec allows."""
    wanted = [spec.solid_fraction] * 2 if spec.solid_fraction else spec.solid_fraction_range
    drift = solid_fraction - np.clip(solid_fraction, *wanted or (0, 1))
    if spec.cells:  # a block lacks the ends of struts that its faces cut loose
        drift = max(drift, 0)
    return bool(abs(drift) > SOLID_FRACTION_TOLERANCE)


def _of_part(spec: DesignSpec, part: Verification) -> Iterator[str]:
    pairs = zip(task_of(spec).objectives, part.objectives, strict=False)
    for index, (wanted, found) in enumerate(pairs):
        yield from wanted.misses(found, f"objective[{index}]")
        undecided = (
            found.mesh_error > wanted.keys.tolerance > max(found.error - found.mesh_error, 0)
        )
        if undecided and not part.solid_buckled:
            yield (
                f"A mesh of {part.dofs:,} unknowns cannot verify objective[{index}] so closely. "
                "Widen its tolerance, or raise mesh.verify_refinement if the server allows."
            )
    yield from broken_bounds(spec, part)


def broken_bounds(spec: DesignSpec, part: Verification) -> Iterator[str]:
    """A sentence for each bound that a part breaks, and for what its model does not cover."""
    task = task_of(spec)
    for index, (wanted, found) in enumerate(zip(task.objectives, part.objectives, strict=False)):
        yield from wanted.broken_bounds(found, f"objective[{index}]")
    if part.min_feature_mm < spec.min_feature_mm:
        feature = wording.ligament(spec) if part.min_ligament_mm < part.min_gap_mm else "gap"
        yield (
            f"A {feature} is {part.min_feature_mm:.3g} mm wide, "
            f"below min_feature_mm = {spec.min_feature_mm:g}."
        )
    if part.pore_mm < spec.min_pore_mm:
        yield (
            f"The largest ball that can pass through is {part.pore_mm:.3g} mm wide, "
            f"below min_pore_mm = {spec.min_pore_mm:g}."
        )
    if (most := specs.stretch_bound(spec)) and part.peak_stretch + part.peak_stretch_error > most:
        key = "max_stretch" if most == spec.max_stretch else "material.tested_stretch"
        yield (
            f"The peak stretch is {part.peak_stretch:.3g} with a mesh error of "
            f"{part.peak_stretch_error:.2g}, against {key} = {most:g}."
        )
    if (most := spec.material.max_stress_mpa) and (
        part.peak_stress_mpa + part.peak_stress_error_mpa > most
    ):
        yield (
            f"The peak von Mises stress is {part.peak_stress_mpa:.3g} MPa with a mesh error of "
            f"{part.peak_stress_error_mpa:.2g}, against material.max_stress_mpa = {most:g}."
        )
    if 0 < part.least_stretch < (least := task.crease_stretch):
        yield (
            f"A wall is compressed to a stretch of {part.least_stretch:.3g}. Below {least:g} it "
            "folds into a crease, which is not modelled, and which no mesh can verify."
        )
    if part.walls_cross:
        yield "Pore walls pass through each other under load, and contact is not modelled."
    elif not spec.contact and part.least_gap_mm < part.least_gap_error_mm:
        yield (
            f"Pore walls come within {part.least_gap_mm:.2g} mm, with a mesh error of "
            f"{part.least_gap_error_mm:.2g} mm. They may touch, and contact is not modelled."
        )
    if part.HasField("longer_mode"):
        turns = np.abs(part.longer_mode.wave).max(initial=0)
        length = f"about {part.cells / turns:.2g} cells long" if turns else "of very long waves"
        length = length if part.longer_mode.wave else "two cells long"
        remedy = "" if spec.space_group else " Ask for less strain, or a specimen."
        yield (
            f"At a strain of {part.longer_mode.strain:.3g} the infinite pattern buckles in a mode "
            f"{length}, which its mesh cannot follow.{remedy}"
        )
    yield from buckling_out_of_plane(spec, part)


def buckling_out_of_plane(spec: DesignSpec, part: Verification) -> Iterator[str]:
    if part.HasField("out_of_plane"):
        keys = "thickness_mm = ", "held_flat = true"
        onset = wording.buckling_onset(part, spec)
        yield buckling_message(part.out_of_plane, spec.thickness_mm, keys, onset)
