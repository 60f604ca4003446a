"""Whether a verified design meets its spec, with the mesh's error counted against it."""

from collections.abc import Iterator

import numpy as np

from symcell.client import wording
from symcell.client.sheet import buckling_message
from symcell.optimization.messages import holds_core, task_of
from symcell.optimization.objectives.task import CORE_SHARE, level_band
from symcell.v1 import specs
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

SOLID_FRACTION_TOLERANCE = 0.002


def misses(spec: DesignSpec, verified: Verification) -> Iterator[str]:
    """A sentence for each objective or bound that is not met, as drawn or as cut."""
    yield from _of_part(spec, verified)
    wanted_solid = [spec.solid_fraction] * 2 if spec.solid_fraction else spec.solid_fraction_range
    drift = verified.solid_fraction - np.clip(verified.solid_fraction, *wanted_solid or (0, 1))
    if abs(drift) > SOLID_FRACTION_TOLERANCE:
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
        if (
            (least := (thinner.error + thicker.error) / 2)
            > wanted.tolerance
            > verified.objectives[index].error
        ):
            yield (
                f"The cut alone moves objective[{index}] by about {least:.2g}. Widen its "
                "tolerance, cut more finely, or raise size_mm or min_feature_mm."
            )


def _of_part(spec: DesignSpec, part: Verification) -> Iterator[str]:
    for index, (wanted, found) in enumerate(zip(spec.objective, part.objectives, strict=True)):
        spread = found.imperfection_spread.error
        imperfect = f" It buckles, and small imperfections move it by {spread:.2g}." * (spread > 0)
        if not found.error + found.mesh_error + spread <= wanted.tolerance:  # NaN is a miss too
            yield (
                f"objective[{index}] ({wanted.kind}) has an error of {found.error:.3g} and a mesh "
                f"error of {found.mesh_error:.2g}, against a tolerance of {wanted.tolerance:.3g}."
                + imperfect
            )
        band = level_band(wanted.tolerance)
        if found.level_error and found.level_error + found.mesh_error + spread > band:
            yield (
                f"Between the strains of objective[{index}], the stress strays from its level by "
                f"{found.level_error:.1%}, with a mesh error of {found.mesh_error:.1%}, against "
                f"{band:.0%}.{imperfect}"
            )
        undecided = found.mesh_error > wanted.tolerance > found.error - found.mesh_error
        if undecided and not part.solid_buckled:
            yield (
                f"A mesh of {part.dofs:,} unknowns cannot verify objective[{index}] so closely. "
                "Widen its tolerance, or raise mesh.verify_refinement if the server allows."
            )
    yield from broken_bounds(spec, part)


def broken_bounds(spec: DesignSpec, part: Verification) -> Iterator[str]:
    """A sentence for each bound that a part breaks, and for what its model does not cover."""
    for index, wanted in enumerate(spec.objective):
        if holds_core(spec, wanted):
            found = part.objectives[index]
            core = min(found.core_poisson, key=lambda value: value / wanted.target, default=0)
            if not wording.core_ratios(found):
                yield f"objective[{index}] is not shown by the pattern: {wording.NO_CORE_RATIO}."
            elif core * np.sign(wanted.target) - found.mesh_error < CORE_SHARE * abs(wanted.target):
                yield (
                    f"The central half has a Poisson's ratio of {core:.3g}, under {CORE_SHARE:.0%} "
                    f"of objective[{index}]'s target. What the sides show beyond it is their flaps."
                )
    if part.min_feature_mm < spec.min_feature_mm:
        feature = "ligament" if part.min_ligament_mm < part.min_gap_mm else "gap"
        feature = feature.replace("ligament", "strut") if spec.space_group else feature
        yield (
            f"A {feature} is {part.min_feature_mm:.3g} mm wide, "
            f"below min_feature_mm = {spec.min_feature_mm:g}."
        )
    if (most := specs.stretch_bound(spec)) and part.peak_stretch + part.peak_stretch_error > most:
        key = "max_stretch" if most == spec.max_stretch else "material.tested_stretch"
        yield (
            f"The peak stretch is {part.peak_stretch:.3g} with a mesh error of "
            f"{part.peak_stretch_error:.2g}, against {key} = {most:g}."
        )
    if 0 < part.least_stretch < (least := task_of(spec).crease_stretch):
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
        remedy = "" if spec.space_group else ", or a specimen"
        yield (
            f"At a strain of {part.longer_mode.strain:.3g} the endless pattern buckles in a mode "
            f"{length}, which its mesh cannot follow. Ask for less strain{remedy}."
        )
    if part.HasField("out_of_plane"):
        keys = "thickness_mm = ", "held_flat = true"
        yield buckling_message(part.out_of_plane, spec.thickness_mm, keys)
