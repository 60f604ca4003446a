"""A whole design in one call, for scripts and notebooks."""

import os
import shutil
from contextlib import suppress

from symcell.client.client import Address, Client
from symcell.client.errors import ServiceError
from symcell.client.files.spec import find_spec, load_spec, spec_from_table
from symcell.client.messages import SpecLike
from symcell.client.progress import follow_run, text_bar
from symcell.client.result import DesignResult
from symcell.client.surroundings import client_for, in_notebook, note, note_stream


def design(
    spec: SpecLike | str | os.PathLike[str],
    *,
    server: Client | Address | None = None,
    progress: bool = True,
) -> DesignResult:
    """Run a spec to its end: a dict, a message, a TOML file or a preset's name.

    `server` is a client, or what `connect` takes. A missed target is a result, with `reached`
    false; a failed run raises. An interrupt cancels the run.
    """
    if isinstance(spec, str | os.PathLike):
        spec = load_spec(find_spec(os.fspath(spec), "spec"), note)
    elif isinstance(spec, dict):
        spec = spec_from_table(spec, echo=note)
    stream, width = note_stream(), shutil.get_terminal_size().columns - 1
    in_place = progress and (in_notebook() or stream.isatty())

    def write(line: str) -> None:
        if in_place:  # a line that wraps could not be overwritten
            print(f"\r{line[:width]:<{width}}", end="", file=stream, flush=True)
        elif progress:
            print(line, file=stream, flush=True)

    with client_for(server) as client, text_bar(write, seconds=0) as show:
        run = client.runs.create(spec)
        try:
            for warning in run.warnings:
                note(f"Warning: {warning}")
            follow_run(client, run.id, show)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.runs.cancel(run.id)
            raise
        finally:
            if in_place:
                print(file=stream)
        fetched = client.runs.fetch(run.id)
    return DesignResult(run.id, fetched.outcome, list(fetched.history))
