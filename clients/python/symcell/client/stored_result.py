"""The result.json beside a design.json, and whether it is still the verdict on that design."""

import math
from pathlib import Path

from symcell.client.files.design import load_result
from symcell.v1 import specs
from symcell.v1.result_pb2 import ObjectiveResult, Result
from symcell.v1.spec_pb2 import Design, DesignSpec, Objective

_ROUND_OFF = 1e-6


def result_path(source: Path) -> Path:
    """The result.json in a design's folder, or beside its file."""
    return (source if source.is_dir() else source.parent) / "result.json"


def stored_result(source: Path, design: Design) -> Result:
    """The result of the design read from `source`, a folder or a file. Its spec is resolved.

    If the design may have been edited since, `verdict_version` is 0, as for an old verdict.
    """
    path = result_path(source)
    result = load_result(path, design)
    file = source / "design.json" if source.is_dir() else source
    # A result is written after its design. Copies lose their times, so the numbers are read too.
    edited = file.name != "design.json" or file.stat().st_mtime_ns > path.stat().st_mtime_ns
    if edited or not _agrees(design.spec, result):
        result.verdict_version = 0
    return result


def _agrees(spec: DesignSpec, result: Result) -> bool:
    """Whether a result's numbers fit this spec's thickness, targets, tolerances and bounds."""
    part, area = result.verified, specs.extents_mm(spec)[0] * spec.thickness_mm
    for wanted, found in zip(spec.objective, part.objectives, strict=True):
        forces = [area * stress for stress in found.stress if area and spec.domain != "cell"]
        if len(forces) != len(found.force_n) or not all(map(math.isclose, forces, found.force_n)):
            return False
        if _least_error(wanted, found) > found.error + _ROUND_OFF:
            return False
        if found.met and found.error + found.mesh_error > wanted.tolerance:
            return False
    return not result.reached or (
        part.min_feature_mm >= spec.min_feature_mm
        and part.peak_stretch <= (specs.stretch_bound(spec) or math.inf)
        and part.HasField("thinner") == bool(spec.cut_tolerance_mm)
    )


def _least_error(wanted: Objective, found: ObjectiveResult) -> float:
    """What the responses alone show of an objective's error."""
    if wanted.kind == "poisson":
        return max((abs(ratio - wanted.target) for ratio in found.poisson), default=0)
    if wanted.stress and len(found.stress) == len(wanted.stress):
        rms = math.dist(found.stress, wanted.stress) / math.sqrt(len(wanted.stress))
        return rms / max(map(abs, wanted.stress))
    return 0
