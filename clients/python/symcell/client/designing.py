"""A whole design in one call, for scripts and notebooks."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from symcell.client.client import Address, Client
from symcell.client.errors import ServiceError
from symcell.client.files.spec import Echo, load_spec, spec_from_table
from symcell.client.messages import SpecLike, as_message
from symcell.client.resources import failure
from symcell.client.result import DesignResult
from symcell.client.surroundings import client_for, in_notebook, note, note_stream
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import suggestion

_PRESETS = Path(__file__).parent / "files" / "presets"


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
    stream = note_stream()

    def write(text: str) -> None:
        if progress:
            print(text, end="", file=stream, flush=True)

    message = _read_spec(spec, note)
    with ExitStack() as stack:
        client = stack.enter_context(client_for(server))
        show = stack.enter_context(_status_line(write, in_place=in_notebook() or stream.isatty()))
        run = client.runs.create(message)
        try:
            for warning in run.warnings:
                note(f"Warning: {warning}")
            for news in client.runs.watch(run.id):
                run = news.run
                show(_status(run))
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.runs.cancel(run.id)
            raise
        if run.state != pb.RUN_STATE_FINISHED:
            raise failure(run)
        fetched = client.runs.fetch(run.id)
    return DesignResult(run.id, fetched.outcome, list(fetched.history))


def _read_spec(spec: SpecLike | str | os.PathLike[str], echo: Echo) -> DesignSpec:
    if isinstance(spec, str | os.PathLike):
        path, presets = Path(spec), {file.stem: file for file in sorted(_PRESETS.glob("*.toml"))}
        if not path.is_file() and not path.suffix and len(path.parts) <= 1:
            if path.name.lower() not in presets:
                hint = suggestion(path.name, list(presets))
                raise InvalidInput("spec", f"{path.name!r} is neither a file nor a preset; {hint}")
            path = presets[path.name.lower()]
        return load_spec(path, echo)
    if isinstance(spec, dict):
        return spec_from_table(spec, echo=echo)
    return as_message(DesignSpec, spec)


@contextmanager
def _status_line(write: Callable[[str], None], in_place: bool) -> Iterator[Callable[[str], None]]:
    shown = ""

    def show(text: str) -> None:
        nonlocal shown
        if text != shown:
            write(f"\r{text:<{len(shown)}}" if in_place else f"{text}\n")
            shown = text

    try:
        yield show
    finally:
        if shown and in_place:
            write("\n")


def _status(run: pb.Run) -> str:
    done, most = run.latest.step, run.spec.max_steps
    filled = 20 if run.state == pb.RUN_STATE_FINISHED else 20 * done // (most + 1)
    text = (
        f"step {done}/{most}  loss {run.latest.loss:.3e}" if run.HasField("latest") else "starting"
    )
    if run.error and run.state == pb.RUN_STATE_RUNNING:  # waiting for a pool that is away
        text = run.error
    return f"[{'#' * filled:<20}] {text}"
