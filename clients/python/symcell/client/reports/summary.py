"""A verdict and its numbers as a few lines of text."""

from collections.abc import Iterator

from symcell.client import wording
from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import DesignSpec


def measured_lines(spec: DesignSpec, result: Result) -> Iterator[str]:
    """What was measured of the part and of each objective. The spec is resolved."""
    verified = result.verified
    yield (
        f"solid fraction {verified.solid_fraction:.3f}, "
        f"smallest feature {verified.min_feature_mm:.3g} mm, {wording.peak_stretch(verified)}, "
        f"as {wording.plane(spec)}"
    )
    for one in verified.objectives:
        line = f"{one.kind}: {wording.error(one, verified)}"
        if one.strain and one.stress:
            line += f"; at strain {one.strain[-1]:g}, stress {one.stress[-1]:.4g} MPa"
            line += f" ({one.force_n[-1]:.4g} N)" if one.force_n else ""
            line += f" and Poisson's ratio {one.poisson[-1]:.3f}" if one.poisson else ""
        if wording.core_ratios(one):
            line += f" ({one.core_poisson[-1]:.3f} in the central half)"
        yield line
        remarks = *wording.crush_notes(one), *wording.objective_notes(one)
        yield from (f"  {remark}" for remark in remarks)
    if flatness := wording.flatness(verified, spec):
        yield flatness
    yield from wording.part_notes(verified)
