"""symcell design."""

import sys
from pathlib import Path

import click

from symcell.cli import folder, options, progress, restoring, results, terminal
from symcell.cli.connection import Connection, server_options
from symcell.client.files.contents import DESIGN_FILES
from symcell.client.files.design import load_design, to_table
from symcell.client.folders.overwriting import move_exports_aside
from symcell.client.reports.charts import importing_matplotlib
from symcell.v1 import slips, verdicts
from symcell.v1.result_pb2 import Result, Step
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
    slips.refuse(resolve(spec))
    request = {"design": to_table(resolve(spec))}
    out = out or Path(Path(source).stem)
    with folder.claimed(out):
        job = folder.Job(out, request, DESIGN_FILES, force)
        unsound = restoring.unsound(out, job) if job.done else []
        if job.done and not unsound:
            terminal.note(f"{out} already holds this design, unchanged. --force runs it again.")
            result = restoring.read_result(out)
        else:
            with job.working(bool(connection.server), "run"):
                result = _run(spec, out, job, connection, unsound)
    if verdicts.needs_newer_checks(result, resolve(spec)):
        terminal.note("Its verdict is from an earlier release, so it is verified again...")
        with connection.open(database=":memory:", run_slots=0) as client:
            result = client.verify(load_design(out)).result
        terminal.note(f"{out} keeps its files; `symcell verify {out} --out DIR` writes new ones.")
        sys.exit(results.summarise(result, None, as_json, resolve(spec)))
    sys.exit(results.summarise(result, out, as_json, resolve(spec)))


def _run(
    spec: DesignSpec, out: Path, job: folder.Job, connection: Connection, unsound: list[Path]
) -> Result:
    def record(history: list[Step]) -> None:
        if not job.done:
            job.begin_writing()
            results.write_history(out, history)

    with importing_matplotlib(), connection.open(database=job.database) as client:
        made = client.runs.create(spec, job.request_id)
        run = client.runs.resume(made.id)
        if job.done:
            how = "the stored run" if run.HasField("result") else "a new run: the old one is gone"
            terminal.note(f"Restoring {', '.join(path.name for path in unsound)} from {how}.")
        elif run.HasField("latest") and job.resumed:
            terminal.note(f"Resuming run {run.id} from step {run.latest.step}.")
        else:
            across = f"{run.spec.tiles} tiles {'wide' if run.spec.width_mm else 'a side'}"
            extent = "a periodic cell" if run.spec.domain == "cell" else across
            terminal.note(f"Run {run.id}: {group_of(run.spec)}, {extent}.")
        progress.warn(made.warnings)
        progress.follow_run(client, run.id, record)
        fetched = client.runs.fetch(run.id)
    job.begin_writing()
    if not job.done:  # an interrupted command may have left some of the files
        if not (out / "design.json").exists():
            move_exports_aside(out, [out], terminal.note)
        results.write_results(out, fetched.outcome, fetched.history)
        unsound = restoring.unsound(out, job)
    restoring.restore(out, job, unsound, fetched)
    job.remember([out / name for name in DESIGN_FILES])
    job.finish()
    return fetched.outcome.result
