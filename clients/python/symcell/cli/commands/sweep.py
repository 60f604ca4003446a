"""symcell sweep."""

import sys
from pathlib import Path

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.summaries import print_ranking, print_trade_off, sweep_status
from symcell.cli.trade_off import trade_off
from symcell.client.files.contents import SWEEP_FILES, member_name
from symcell.client.files.design import to_table
from symcell.client.folders.job import Job
from symcell.client.folders.lock import claimed
from symcell.client.folders.setup import PICTURE, write_setup
from symcell.client.folders.sweep import SweepWriter, restore_members
from symcell.client.progress import follow_sweep
from symcell.client.resources import failure
from symcell.v1 import slips, space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED, Sweep
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import AUTO, group_of, in_group, resolve, swept_groups


@click.command()
@options.spec
@click.option(
    "--vary",
    metavar="KEY=V1,V2,...",
    help="Design for each value of one key, such as thickness_mm=2,3,4 or "
    "objective.2.at_least=1,2. A key counts from 1, so objective.2 is the second objective.",
)
@click.option(
    "--groups",
    default="all",
    help="all, or a list such as p4,pg or Im-3,Ia-3d.  "
    f"[default: all; in 3D, {','.join(space_groups.USUAL)}]",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 100_000),
    default=1,
    metavar="N",
    show_default=True,
    help="Starts in each group, counting up from the spec's seed.",
)
@click.option(
    "--out", type=options.FOLDER, help="The sweep's folder.  [default: the spec's name and -sweep]"
)
@click.option("--keep-all", is_flag=True, help="Drop no start, however far behind it falls.")
@options.max_steps
@options.time_limit
@options.force
@server_options
def sweep(
    source: str,
    vary: str | None,
    groups: str,
    seeds: int,
    out: Path | None,
    keep_all: bool,
    force: bool,
    connection: Connection,
    **overrides: float | None,
) -> None:
    """Run SPEC in several groups from several seeds, and rank the designs; or, with --vary, for
    several values of one key, and plot the trade-off.

    The same command with the same --out resumes the sweep, and tries failed members again.
    """
    spec, out = options.read_spec(source, **overrides), out or Path(f"{Path(source).stem}-sweep")
    given = click.get_current_context().get_parameter_source
    if vary is None:
        if spec.HasField("space_group") and given("groups") is click.core.ParameterSource.DEFAULT:
            groups = " ".join(space_groups.USUAL)
        names = swept_groups(spec, groups.replace(",", " ").split() or [""], "--groups")
        status = _rank_groups(spec, names, seeds, keep_all, out, force, connection)
    else:
        for name in "groups", "seeds", "keep_all":
            if given(name) is click.core.ParameterSource.COMMANDLINE:
                raise InvalidInput(f"--{name.replace('_', '-')}", "cannot go with --vary")
        status = print_trade_off(*trade_off(spec, vary, out, force, connection))
    terminal.say(f"Page: {out / 'sweep.html'}")
    sys.exit(status)


def _rank_groups(
    spec: DesignSpec,
    names: list[str],
    seeds: int,
    keep_all: bool,
    out: Path,
    force: bool,
    connection: Connection,
) -> int:
    """Run the sweep over these groups, print its ranking, and return the exit status."""
    if (own := group_of(spec)).strip().lower() not in ("", AUTO):
        swept_groups(spec, [own], "space_group" if spec.space_group else "group")
    spec = in_group(spec, names[0])
    slips.refuse(resolve(spec))
    request = {"sweep": to_table(resolve(spec)), "groups": names, "seeds": seeds, "all": keep_all}
    starts = (member_name(name, spec.seed + more) for name in names for more in range(seeds))
    with claimed(out):
        job = Job(out, request, {*SWEEP_FILES, *starts}, force, terminal.note)
        with job.working(bool(connection.server)):
            write_setup(out / PICTURE, resolve(spec), force, terminal.note)
            with connection.open(database=job.database) as client:
                writer = SweepWriter(client, out)

                def record(news: Sweep) -> None:
                    if _has_started(news):
                        job.begin_writing()
                        writer.write(news)

                made = client.sweeps.create(
                    spec, names, seeds, keep_all=keep_all, request_id=job.request_id
                )
                client.sweeps.resume(made.id)
                verb = "Resuming sweep" if job.resumed else "Sweep"
                terminal.note(f"{verb} {made.id}: {len(names) * seeds} starts.")
                terminal.warn(text for run in made.members for text in run.warnings)
                with terminal.progress_bar() as show:
                    ended = follow_sweep(client, made.id, show, record)
                restore_members(client, ended, job)
            faults = [failure(run) for run in ended.members]
            if all(isinstance(fault, InvalidInput) for fault in faults):
                raise faults[0]
            if _has_started(ended) and ended.state == RUN_STATE_FINISHED:
                job.finish()
    print_ranking(ended)
    return sweep_status(ended)


def _has_started(found: Sweep) -> bool:
    return any(run.HasField("latest") or run.HasField("result") for run in found.members)
