"""Takes a design's folder to its result, from whatever stage it is at."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from symcell.cli import terminal
from symcell.cli.connection import Connection
from symcell.client import Client, FailedPrecondition, InvalidArgument, NotFound, wording
from symcell.client.files.design import load_design, load_result, result_path
from symcell.client.folders.design import complete, damaged_files, record_steps
from symcell.client.folders.job import Job
from symcell.client.progress import follow_run
from symcell.client.reports.charts import importing_matplotlib
from symcell.v1 import verdicts
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import FetchRunResponse
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import group_of, resolve
from symcell.v1.time_limits import is_longer

_AFRESH = "-afresh"


def design_into(
    job: Job,
    connection: Connection,
    spec: DesignSpec,
    start: Design | None,
    or_afresh: bool = False,
) -> Outcome:
    """Run the job, resume it, restore its files or only read them, and return its outcome.

    With `or_afresh`, a run from `start` that misses or fails is followed by a fresh search, and
    the better design is kept.
    """
    goes_on = job.done and is_longer(spec.time_limit_s, than=job.stopped_at_s)
    damaged = damaged_files(job.folder, job) if job.done and not goes_on else []
    if job.done and not (goes_on or damaged):
        terminal.note(f"{job.folder} already holds this design, unchanged. --force runs it again.")
        design = load_design(job.folder)
        design.spec.CopyFrom(resolve(design.spec))
        outcome = Outcome(design=design, result=load_result(result_path(job.folder), design))
    else:
        with job.working(bool(connection.server)):
            with importing_matplotlib(), connection.open(database=job.database) as client:
                if goes_on:
                    _reopen(client, job)
                run = partial(_run, client, job, spec, damaged)
                found = _runs(run, start) if start and or_afresh else [run(start, "")]
            best = min(found, key=lambda one: _rank(one.outcome))
            if not job.done:
                job.record(stopped_at_s=spec.time_limit_s * any(one.best_so_far for one in found))
            complete(job, damaged, best)
        outcome = best.outcome
    if job.stopped_at_s:
        terminal.note(
            f"This is the best design so far: the search stopped at its time limit of "
            f"{job.stopped_at_s:g} s. The same command with a longer --time-limit goes on."
        )
    return outcome


def _rank(outcome: Outcome) -> tuple[int, float]:
    return verdicts.rank(outcome.result, outcome.design.spec)


def _reopen(client: Client, job: Job) -> None:
    try:
        client.runs.get(job.run_id)
    except NotFound:
        raise InvalidInput(
            "--out",
            f"the run of {job.folder} is not stored here, so it cannot go on; give the --server "
            "that has it, or start again with --force",
        ) from None
    job.reopen()


def _runs(
    run: Callable[[Design | None, str], FetchRunResponse], start: Design
) -> list[FetchRunResponse]:
    """Those that finish of a run from `start` and, unless that reaches its target, a fresh one."""
    try:
        first = run(start, "")
    except (FailedPrecondition, InvalidArgument) as error:
        terminal.note(f"A fresh search follows, since that start gave no design: {error}")
        return [run(None, _AFRESH)]
    if first.outcome.result.reached:
        return [first]
    terminal.note("A fresh search follows, since that start missed.")
    try:
        return [first, run(None, _AFRESH)]
    except (FailedPrecondition, InvalidArgument) as error:
        terminal.note(f"The fresh search gave no design: {error}")
        return [first]


def _run(
    client: Client,
    job: Job,
    spec: DesignSpec,
    damaged: list[Path],
    start: Design | None,
    suffix: str,
) -> FetchRunResponse:
    """Follow one of the job's runs to its end. `suffix` tells their request ids apart."""
    made = client.runs.create(spec, job.request_id + suffix, start=start)
    job.record(run_id=made.id)
    run = client.runs.resume(made.id, None if job.done else spec.time_limit_s)
    if job.done:
        how = "the stored run" if run.HasField("result") else "a new run: the old one is gone"
        terminal.note(f"Restoring {', '.join(path.name for path in damaged)} from {how}.")
    elif run.HasField("latest") and job.resumed:
        terminal.note(f"Resuming run {run.id} from step {run.latest.step}.")
    else:
        across = f"{run.spec.tiles} tiles {'wide' if run.spec.width_mm else 'a side'}"
        others = {
            "cell": "a periodic cell",
            "block": wording.plane(run.spec),
            "part": f"a part with tiles of {run.spec.tile_mm:g} mm",
        }
        extent = others.get(run.spec.domain, across)
        origin = ", from a stored design" if start else ""
        terminal.note(f"Run {run.id}: {group_of(run.spec)}, {extent}{origin}.")
    terminal.warn(made.warnings)
    with terminal.progress_bar() as show:
        follow_run(client, run.id, show, terminal.note, partial(record_steps, job))
    return client.runs.fetch(run.id)
