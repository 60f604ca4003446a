"""symcell runs."""

import functools
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import click

from symcell.cli import options, terminal
from symcell.cli.connection import Connection, server_options
from symcell.cli.summaries import print_ranking, print_result, sweep_status
from symcell.client import Client, NotFound, progress
from symcell.client.files.contents import DESIGN_FILES, SWEEP_FILES
from symcell.client.files.design import json_text, to_table
from symcell.client.folders import job
from symcell.client.folders.design import write_results
from symcell.client.folders.lock import claimed
from symcell.client.folders.overwriting import check_free, make_way
from symcell.client.folders.sweep import SweepWriter, member_folders
from symcell.client.resources import state_name
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import group_of


def _browse(store: Connection) -> AbstractContextManager[Client]:
    """A client of the store. Services that are started here work on no run."""
    return store.open(["optimization"], run_slots=0)


def _store_options(command: Callable[..., None]) -> Callable[..., None]:
    @click.option("--dir", "home", type=options.FOLDER, help="The runs of this --out folder.")
    @click.option("--database", metavar="URL", help="The runs in this SQLite file or database.")
    @server_options
    @functools.wraps(command)
    def stored(
        home: Path | None, database: str | None, connection: Connection, **rest: Any
    ) -> None:
        source = click.get_current_context().get_parameter_source("server")
        flagged = source is click.core.ParameterSource.COMMANDLINE
        if sum(map(bool, (home, database, flagged))) > 1:
            raise click.UsageError("give only one of --dir, --database and --server")
        if home and not job.database(home).exists():
            raise InvalidInput("--dir", f"{home} holds no run that was computed here")
        if database and "://" not in database and not Path(database).expanduser().exists():
            raise InvalidInput("--database", f"{database} does not exist")
        database = str(job.database(home)) if home else database
        command(store=Connection(None, {}, database) if database else connection, **rest)

    return stored


def _find(client: Client, identity: str) -> pb.Run | pb.Sweep:
    for resources in (client.runs, client.sweeps):
        with suppress(NotFound):
            return resources.get(identity)
    raise InvalidInput(
        "ID", f"no run or sweep is called {identity[:80]!r}; see `symcell runs list`"
    )


def _resources(client: Client, identity: str) -> Any:
    return client.runs if isinstance(_find(client, identity), pb.Run) else client.sweeps


def _row(found: pb.Run | pb.Sweep) -> dict[str, object]:
    row: dict[str, object] = {"id": found.id, "state": state_name(found.state)}
    if isinstance(found, pb.Sweep):
        row |= {"groups": ",".join(found.groups), "seeds": found.seeds}
    else:
        finished = found.state == pb.RUN_STATE_FINISHED
        row |= {
            "reached": ("yes" if found.result.reached else "no") if finished else "-",
            "group": group_of(found.spec),
            "seed": found.spec.seed,
            "step": found.latest.step if found.HasField("latest") else "-",
            "best_loss": f"{found.best_loss:.3e}" if found.HasField("best_loss") else "-",
        }
    created = f"{found.create_time.ToDatetime():%Y-%m-%dT%H:%M:%SZ}"
    return row | {"created": created, "name": found.spec.name}


def _listed(found: pb.Run | pb.Sweep) -> dict[str, object]:
    row = _row(found)
    if isinstance(found, pb.Run) and found.queue_place:
        row["state"] = f"queued:{found.queue_place}"
    return row


def _age(_: click.Context, __: click.Parameter, text: str) -> timedelta:
    units = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
    if not (match := re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) *([smhdw])", text.strip())):
        raise click.BadParameter("must be a number and one of s, m, h, d or w, such as 30d")
    return timedelta(**{units[match[2]]: float(match[1])})


def _print_verdict(run: pb.Run) -> int:
    return print_result(Outcome(design=Design(spec=run.spec), result=run.result))


def _follow(client: Client, found: pb.Run | pb.Sweep) -> int:
    if isinstance(found, pb.Run):
        with terminal.progress_bar() as show:
            run = progress.follow_run(client, found.id, show, terminal.note)
        return _print_verdict(run)
    with terminal.progress_bar() as show:
        ended = progress.follow_sweep(client, found.id, show)
    print_ranking(ended)
    return sweep_status(ended)


identity_argument = click.argument("identity", metavar="ID")


@click.group()
def runs() -> None:
    """Work with stored runs and sweeps. An ID names either.

    They are those of --server, of a result folder (--dir) or of --database. With none of these,
    they are those that `symcell serve` keeps on this machine.
    """


@runs.command("list")
@click.option("--sweeps", is_flag=True, help="List sweeps instead.")
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="Only the newest N.")
@options.as_json
@_store_options
def list_runs(sweeps: bool, limit: int | None, as_json: bool, store: Connection) -> None:
    """List runs, newest first. A queued run's state ends in its place in the queue."""
    with _browse(store) as client:
        found: list[Any] = list(islice((client.sweeps if sweeps else client.runs).list(), limit))
    if as_json:
        print(json_text([to_table(one) for one in found]), end="")
    elif rows := [_listed(one) for one in found]:
        terminal.records(rows)
    else:
        terminal.note("None here. For those in a design's or a sweep's folder, give --dir.")


@runs.command()
@identity_argument
@options.as_json
@_store_options
def show(identity: str, as_json: bool, store: Connection) -> None:
    """Show a run's state and result, or a sweep's ranking."""
    with _browse(store) as client:
        found = _find(client, identity)
    if as_json:
        print(json_text(to_table(found)), end="")
        return
    terminal.table(list(_row(found).items()))
    if place := progress.waiting(found):
        terminal.say(f"It has {place}.")
    if isinstance(found, pb.Sweep):
        print_ranking(found)
    elif found.HasField("result"):
        _print_verdict(found)
    elif found.error:
        terminal.say(found.error)


@runs.command()
@identity_argument
@_store_options
def watch(identity: str, store: Connection) -> None:
    """Follow a run to its end. Ctrl-C leaves it going."""
    with _browse(store) as client:
        found = _find(client, identity)
        if not store.server and found.state == pb.RUN_STATE_QUEUED:
            terminal.note("It is queued. If nothing else works on it, `symcell runs resume` does.")
        sys.exit(_follow(client, found))


@runs.command()
@identity_argument
@_store_options
def cancel(identity: str, store: Connection) -> None:
    """Stop a run, and keep its checkpoint."""
    with _browse(store) as client:
        found = _resources(client, identity).cancel(identity)
    terminal.say(f"{found.id} is {state_name(found.state)}")


@runs.command()
@identity_argument
@options.time_limit
@_store_options
def resume(identity: str, time_limit_s: float | None, store: Connection) -> None:
    """Go on from a run's checkpoint: at the server, or else here and now."""
    with store.open() as client:
        if isinstance(found := _find(client, identity), pb.Run):
            found = client.runs.resume(identity, time_limit_s)
        elif time_limit_s:
            raise InvalidInput(
                "--time-limit", "applies to one run; give the ID of a sweep's member"
            )
        else:
            found = client.sweeps.resume(identity)
        if store.server:
            terminal.say(f"{found.id} is {state_name(found.state)}")
            return
        sys.exit(_follow(client, found))


@runs.command()
@identity_argument
@click.option("--out", type=options.FOLDER, required=True, help="The result folder.")
@click.option(
    "--best-so-far",
    is_flag=True,
    help="If the run is unfinished, verify and write its best design.",
)
@options.force
@_store_options
def fetch(identity: str, out: Path, best_so_far: bool, force: bool, store: Connection) -> None:
    """Write a finished run's result files, or a sweep's."""
    with claimed(out), store.open(run_slots=0) if best_so_far else _browse(store) as client:
        found = _find(client, identity)
        if isinstance(found, pb.Sweep):
            if best_so_far:
                raise InvalidInput("--best-so-far", "applies to one run; give a member's ID")
            names = {*SWEEP_FILES, *member_folders(found).values()}
            if names == {*SWEEP_FILES}:
                raise ComputationFailed(f"no member of sweep {found.id} has finished")
            check_free(out, names, force)
            make_way(out, names, None, terminal.note)
            SweepWriter(client, out).write(found)
            terminal.say(f"Page: {out / 'sweep.html'}")
        else:
            check_free(out, DESIGN_FILES, force)
            fetched = client.runs.fetch(identity, best_so_far=best_so_far)
            if fetched.best_so_far:
                terminal.note(progress.best_at(fetched))
            make_way(out, DESIGN_FILES, fetched.outcome.design, terminal.note)
            write_results(out, fetched.outcome, fetched.history)
            print_result(fetched.outcome, out)


@runs.command()
@identity_argument
@_store_options
def delete(identity: str, store: Connection) -> None:
    """Remove a run that has ended from the store. Result files stay."""
    with _browse(store) as client:
        _resources(client, identity).delete(identity)
    terminal.say(f"{identity} is deleted")


@runs.command()
@click.option(
    "--older-than",
    "age",
    required=True,
    metavar="AGE",
    callback=_age,
    help="The least time since it ended, such as 12h or 30d.",
)
@click.option("--dry-run", is_flag=True, help="Only list what would be removed.")
@options.as_json
@_store_options
def prune(age: timedelta, dry_run: bool, as_json: bool, store: Connection) -> None:
    """Remove old runs and sweeps that finished, failed or were cancelled. Result files stay."""
    with _browse(store) as client:
        gone = client.runs.prune(age, dry_run)
    if as_json:
        print(json_text({"run_ids": [*gone.run_ids], "sweep_ids": [*gone.sweep_ids]}), end="")
        return
    for identity in (*gone.run_ids, *gone.sweep_ids):
        terminal.say(identity)
    verb = "Would remove" if dry_run else "Removed"
    terminal.note(f"{verb} {len(gone.run_ids)} run(s) and {len(gone.sweep_ids)} sweep(s).")
