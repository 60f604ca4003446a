"""A whole design in one call, for scripts and notebooks."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from symcell.client.client import Address, Client
from symcell.client.errors import ServiceError
from symcell.client.files.spec import find_spec, load_spec, spec_from_table
from symcell.client.messages import SpecLike
from symcell.client.progress import Show, bar, follow_run
from symcell.client.result import DesignResult
from symcell.client.surroundings import client_for, in_notebook, note, note_stream
from symcell.client.wording import printable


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
    with client_for(server) as client, _status_line() as show:
        run = client.runs.create(spec)
        try:
            for warning in run.warnings:
                note(f"Warning: {warning}")
            follow_run(client, run.id, show if progress else lambda *_: None)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.runs.cancel(run.id)
            raise
        fetched = client.runs.fetch(run.id)
    return DesignResult(run.id, fetched.outcome, list(fetched.history))


@contextmanager
def _status_line() -> Iterator[Show]:
    """Show progress in place on a terminal or in a notebook, and on ever new lines in a log."""
    stream, shown = note_stream(), ""
    in_place = in_notebook() or stream.isatty()

    def show(fraction: float, text: str) -> None:
        nonlocal shown
        line = bar(fraction, printable(text))
        if in_place:  # a line that wraps cannot be overwritten
            width = shutil.get_terminal_size().columns - 1
            line = f"\r{line[:width]:<{width}}"
        if line != shown:
            print(shown := line, end="" if in_place else "\n", file=stream, flush=True)

    try:
        yield show
    finally:
        if shown and in_place:
            print(file=stream)
