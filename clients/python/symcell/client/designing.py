"""A whole design in one call, for scripts and notebooks."""

import os
import shutil
from contextlib import suppress

from symcell.client.client import Address, Client
from symcell.client.errors import FailedPrecondition, ServiceError
from symcell.client.files.design import load_design
from symcell.client.files.spec import as_spec
from symcell.client.messages import SpecLike
from symcell.client.progress import best_at, follow_run, text_bar
from symcell.client.result import DesignResult
from symcell.client.surroundings import client_for, in_notebook, note, note_stream
from symcell.v1.spec_pb2 import Design


def design(
    spec: SpecLike | str | os.PathLike[str],
    *,
    start: DesignResult | Design | str | os.PathLike[str] | None = None,
    server: Client | Address | None = None,
    progress: bool = True,
) -> DesignResult:
    """Run a spec to its end: a dict, a message, a TOML file or a preset's name.

    `start` is a design, or its folder, whose pattern the run keeps and begins from. `server` is a
    client, or what `connect` takes. A missed target is a result, with `reached` false; a failed
    run raises. An interrupt cancels the run, and leaves its design to `best_so_far`.
    """
    spec = as_spec(spec, note)
    if isinstance(start, str | os.PathLike):
        start = load_design(os.fspath(start))
    elif isinstance(start, DesignResult):
        start = start.design
    stream, width = note_stream(), shutil.get_terminal_size().columns - 1
    in_place = progress and (in_notebook() or stream.isatty())

    def write(line: str) -> None:
        if in_place:  # a line that wraps could not be overwritten
            print(f"\r{line[:width]:<{width}}", end="", file=stream, flush=True)
        elif progress:
            print(line, file=stream, flush=True)

    def write_lasting(line: str) -> None:
        if progress:
            print(f"\r{line:<{width}}" if in_place else line, file=stream, flush=True)

    with client_for(server) as client, text_bar(write, seconds=0) as show:
        run = client.runs.create(spec, start=start)
        try:
            for warning in run.warnings:
                note(f"Warning: {warning}")
            follow_run(client, run.id, show, write_lasting)
        except (KeyboardInterrupt, FailedPrecondition) as stop:
            with suppress(ServiceError):
                if client.runs.cancel(run.id).HasField("latest"):
                    call = f"best_so_far({run.id!r}{', server=...' * (server is not None)})"
                    stop.add_note(f"symcell.client.{call} gives the run's best design.")
            raise
        finally:
            if in_place:
                print(file=stream)
        return best_so_far(run.id, server=client)


def best_so_far(run_id: str, *, server: Client | Address | None = None) -> DesignResult:
    """A run's best design, verified, whether or not the run has finished. It can still resume."""
    with client_for(server) as client:
        fetched = client.runs.fetch(run_id, best_so_far=True)
    if fetched.best_so_far:
        note(best_at(fetched))
    return DesignResult(run_id, fetched.outcome, list(fetched.history))
