"""Checks that a part meets its spec before it is exported for cutting or printing."""

from symcell.client import wording
from symcell.client.client import Client
from symcell.client.errors import FailedPrecondition
from symcell.client.export.request import ExportRequest
from symcell.client.reports.summary import measured_lines
from symcell.client.wording import Note
from symcell.v1 import verdicts
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Result


def require_verdict(
    client: Client, request: ExportRequest, stored: Result | None, note: Note
) -> Result | None:
    """The verdict on the request's design. A miss is refused, unless the request allows one.

    `stored` is the verdict on the design as it was given. The result is None for an allowed miss
    that cannot be solved at all.
    """
    spec, result = request.design.spec, stored
    if why := reason_to_verify(request, stored):
        note(f"Verifying it as {wording.plane(spec)}, since {why}...")
        try:
            result = client.verify(request.design).result
        except FailedPrecondition as error:
            _missed(request, [f"It cannot be verified: {error}."], note)
            return None
        for line in measured_lines(result.verified, spec):
            note(line)
    assert result is not None
    if result.reached:
        note(f"The design reaches its target as {wording.plane(spec)}.")
    else:
        hint = "The export has options for another thickness and for a sheet that is held flat."
        hints = [hint] if result.verified.out_of_plane.holding_thickness else []
        _missed(request, [*result.limits, *hints], note)
    for warning in result.warnings:
        note(f"Warning: {warning}")
    return result


def reason_to_verify(request: ExportRequest, stored: Result | None) -> str:
    """Why `stored` is not the verdict on the requested part; empty if it is."""
    if request.is_another_sheet:
        return "the design was not made for that sheet"
    if stored is None:
        return "no result belongs to this design"
    if not verdicts.is_current(stored, request.design):
        return "its result is from an earlier release, or from before the design was changed"
    return ""


def _missed(request: ExportRequest, reasons: list[str], note: Note) -> None:
    miss = f"misses its target as {wording.plane(request.design.spec)}"
    if not request.allow_miss:
        problem = f"is needed to export this design, which {miss}."
        raise InvalidInput("allow_miss", " ".join([problem, *reasons]))
    note(" ".join([f"Warning: this design {miss}.", *reasons]))
