"""Whether a stored result is still the verdict on a design."""

import hashlib

from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import Design, DesignSpec

VERSION = 1
"""Result.verdict_version. Raise it when a design that was reached could now be a miss."""


def digest(design: Design) -> str:
    """Result.design_digest, for a design whose spec is resolved."""
    return hashlib.sha256(design.SerializeToString(deterministic=True)).hexdigest()


def is_current(result: Result, design: Design) -> bool:
    """Whether this design, unedited, has been through all of today's checks."""
    return result.verdict_version >= VERSION and result.design_digest == digest(design)


def needs_newer_checks(result: Result, spec: DesignSpec) -> bool:
    """Whether an earlier release called a design reached that today's checks might not."""
    found = result.verified.objectives
    affected = spec.thickness_mm or spec.space_group or any(one.stiffness for one in spec.objective)
    buckles = any(one.HasField("critical_strain") for one in found)
    return result.reached and result.verdict_version < VERSION and bool(affected or buckles)
