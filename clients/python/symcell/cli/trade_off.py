"""Designs each point of `symcell sweep --vary` in turn, starting from its neighbour."""

from contextlib import suppress
from pathlib import Path

from symcell.cli import terminal
from symcell.cli.connection import Connection
from symcell.cli.designing import design_into
from symcell.client import FailedPrecondition, InvalidArgument, wording
from symcell.client.files.contents import SWEEP_FILES
from symcell.client.files.design import load_design, to_table, upgraded_request
from symcell.client.files.varied import Point, varied
from symcell.client.folders.job import Job
from symcell.client.folders.lock import claimed
from symcell.client.folders.setup import PICTURE, write_setup
from symcell.client.folders.trade_off import write_trade_off
from symcell.client.reports.trade_off import Designed
from symcell.v1 import starting
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import resolve
from symcell.v1.time_limits import without_limit


def trade_off(
    spec: DesignSpec, assignment: str, out: Path, force: bool, connection: Connection
) -> tuple[str, list[Designed]]:
    """The varied key and its points. A point that fails ends nothing, unless all of them do."""
    key, points = varied(spec, assignment)
    # The values are no part of the request, so that more can be added to a finished sweep.
    request = upgraded_request({"sweep": to_table(without_limit(spec)), "vary": key})
    found, faults = [Designed(point) for point in points], []
    with claimed(out):
        job = Job(out, request, SWEEP_FILES, force, terminal.note)
        with job.working(bool(connection.server)):
            write_setup(out / PICTURE, resolve(points[0].spec), force, terminal.note)
            for index, point in enumerate(points):
                terminal.note(f"Point {index + 1} of {len(points)}: {key} = {point.text}")
                # A seed only chooses the first shape, which a neighbour's would replace.
                neighbour = None if key == "seed" else _neighbour(out, found[:index], point)
                try:
                    found[index] = _design(job, point, neighbour, connection)
                except (FailedPrecondition, InvalidArgument) as error:
                    terminal.note(f"That point failed: {error}")
                    found[index] = Designed(point, failure=str(error))
                    faults.append(error)
                if any(one.result for one in found):
                    write_trade_off(out, key, found)
            if len(faults) == len(points):
                raise faults[0]
            job.finish()
    return key, found


def _neighbour(out: Path, earlier: list[Designed], point: Point) -> Design | None:
    """The last design that was reached, or else the last; none if the key alters the pattern."""
    finished = [one for one in earlier if one.result]
    for one in ([one for one in finished if one.state == "reached"] or finished)[-1:]:
        design = load_design(out / one.point.folder)
        with suppress(InvalidInput):
            starting.spec_from(design.spec, point.spec)
            return design
    return None


def _design(sweep: Job, point: Point, start: Design | None, connection: Connection) -> Designed:
    with claimed(folder := sweep.folder / point.folder):
        job = sweep.point(folder, {"design": to_table(without_limit(resolve(point.spec)))})
        if start and not job.resumed:  # a resumed point keeps its start, whatever its neighbour is
            job.record(start=to_table(start))
        outcome = design_into(job, connection, point.spec, job.start, or_afresh=True)
        pattern = wording.pattern(outcome.design.spec)
        return Designed(point, outcome.result, pattern, (folder / "design.svg").read_bytes())
