"""Whether a verified design meets its spec."""

from collections.abc import Iterator

from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

SOLID_FRACTION_TOLERANCE = 0.002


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
