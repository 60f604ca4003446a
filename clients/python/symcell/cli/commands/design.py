"""symcell design."""

import sys
from pathlib import Path

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.summaries import print_result
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design, read_result, to_table
from symcell.client.folders.design import complete, damaged_files, record_steps
from symcell.client.folders.job import Job
from symcell.client.folders.lock import claimed
from symcell.client.progress import follow_run
from symcell.client.reports.charts import importing_matplotlib
from symcell.v1 import slips, verdicts
from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import group_of, resolve


@click.command()
@options.spec
@click.option("--out", type=options.FOLDER, help="The result folder.  [default: the spec's name]")
@click.option("--seed", type=int, metavar="N", help="Replaces the spec's.")
@options.max_steps
@options.as_json
@options.force
@server_options
def design(
    source: str,
    out: Path | None,
    seed: int | None,
    max_steps: int | None,
    as_json: bool,
    force: bool,
    connection: Connection,
) -> None:
    """Find the pore pattern that meets SPEC, a TOML file or a preset's name.

    After an interruption, the same command with the same --out resumes the run.
    """
    spec = options.read_spec(source, seed=seed, max_steps=max_steps)
    slips.refuse(resolved := resolve(spec))
    out = out or Path(Path(source).stem)
    with claimed(out):
        job = Job(out, {"design": to_table(resolved)}, DESIGN_FILES, force, terminal.note)
        damaged = damaged_files(out, job) if job.done else []
        if job.done and not damaged:
            terminal.note(f"{out} already holds this design, unchanged. --force runs it again.")
            result = read_result(out)
        else:
            with job.working(bool(connection.server), "run"):
                result = _run(spec, job, connection, damaged)
    if verdicts.needs_newer_checks(result, resolved):
        terminal.note("Its verdict is from an earlier release, so it is verified again...")
        with connection.open(database=":memory:", run_slots=0) as client:
            result = client.verify(load_design(out)).result
        terminal.note(f"{out} keeps its files; `symcell verify {out} --out DIR` writes new ones.")
        sys.exit(print_result(result, resolved, None, as_json))
    sys.exit(print_result(result, resolved, out, as_json))


def _run(spec: DesignSpec, job: Job, connection: Connection, damaged: list[Path]) -> Result:
    with importing_matplotlib(), connection.open(database=job.database) as client:
        made = client.runs.create(spec, job.request_id)
        run = client.runs.resume(made.id)
        if job.done:
            how = "the stored run" if run.HasField("result") else "a new run: the old one is gone"
            terminal.note(f"Restoring {', '.join(path.name for path in damaged)} from {how}.")
        elif run.HasField("latest") and job.resumed:
            terminal.note(f"Resuming run {run.id} from step {run.latest.step}.")
        else:
            across = f"{run.spec.tiles} tiles {'wide' if run.spec.width_mm else 'a side'}"
            extent = "a periodic cell" if run.spec.domain == "cell" else across
            terminal.note(f"Run {run.id}: {group_of(run.spec)}, {extent}.")
        terminal.warn(made.warnings)
        with terminal.progress_bar() as show:
            follow_run(client, run.id, show, lambda history: record_steps(job, history))
        fetched = client.runs.fetch(run.id)
    complete(job, damaged, fetched)
    return fetched.outcome.result
