"""A whole design in one call, for scripts and notebooks."""

import base64
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path

from symcell.client.client import Address, Client
from symcell.client.errors import Code, ServiceError, error_for
from symcell.client.files import atomic
from symcell.client.files.design import design_json, result_json
from symcell.client.files.spec import Echo, load_spec, spec_from_table
from symcell.client.files.svg import outline_svg
from symcell.client.files.tiling import pictured
from symcell.client.local import connect
from symcell.client.messages import SpecLike, as_message
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Outcome, Step, Verification
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import suggestion

_PRESETS = Path(__file__).parents[1] / "cli" / "presets"


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """A finished run. It prints as a summary, and a notebook draws it."""

    run_id: str
    outcome: Outcome  # also holds the verification mesh, the outline and the fields
    history: list[Step]

    @property
    def reached(self) -> bool:
        """Whether every objective and bound is met on the verification mesh."""
        return self.outcome.result.reached

    @property
    def verified(self) -> Verification:
        """The numbers to quote."""
        return self.outcome.result.verified

    @property
    def design(self) -> Design:
        """The resolved spec and the weights."""
        return self.outcome.design

    def svg(self) -> str:
        """A picture of the solid, at true size. A cell is repeated."""
        return outline_svg(pictured(self.outcome), self.design.spec.name)

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write design.json, result.json and design.svg. Only `force` replaces earlier ones."""
        texts = {
            Path(folder, "design.json"): design_json(self.design),
            Path(folder, "result.json"): result_json(self.outcome.result),
            Path(folder, "design.svg"): self.svg(),
        }
        for path, text in texts.items():
            if not force and path.exists() and path.read_bytes() != text.encode():
                raise InvalidInput(str(path), "exists; choose another folder, or pass force=True")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            atomic.write_text(path, text)

    def __repr__(self) -> str:
        result, verified = self.outcome.result, self.verified
        verdict = "reached" if result.reached else "not reached"
        lines = [
            f"{self.design.spec.name or result.group}: target {verdict} in {result.steps} steps",
            f"solid fraction {verified.solid_fraction:.3f}, "
            f"smallest feature {verified.min_feature_mm:.3g} mm",
        ]
        for one in verified.objectives:
            line = f"{one.kind}: error {one.error:.3g}"
            if one.strain and one.stress and one.poisson:
                line += f"; at strain {one.strain[-1]:g}, stress {one.stress[-1]:.4g} MPa"
                line += f" and Poisson's ratio {one.poisson[-1]:.3f}"
            lines.append(line)
        return "\n".join([*lines, *result.limits])

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self.svg().encode()).decode()
        return (
            '<img width="360" style="background:#fff" alt="The designed solid" '
            f'src="data:image/svg+xml;base64,{picture}"><pre>{escape(repr(self))}</pre>'
        )

    def _repr_svg_(self) -> str:
        return self.svg()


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
    # A notebook paints standard error as a warning.
    notebook = "ipykernel" in sys.modules
    stream = sys.stdout if notebook else sys.stderr

    def write(text: str) -> None:
        if progress:
            print(text, end="", file=stream, flush=True)

    message = _read_spec(spec, lambda note: print(note, file=stream))
    with ExitStack() as stack:
        client = server if isinstance(server, Client) else stack.enter_context(connect(server))
        show = stack.enter_context(_status_line(write, in_place=notebook or stream.isatty()))
        run = client.runs.create(message)
        try:
            for news in client.runs.watch(run.id):
                run = news.run
                show(_status(run))
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.runs.cancel(run.id)
            raise
        if run.state != pb.RUN_STATE_FINISHED:
            raise _failure(run)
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


def _failure(run: pb.Run) -> ServiceError:
    if run.state != pb.RUN_STATE_FAILED:
        return error_for(Code.CANCELLED, f"run {run.id} was cancelled")
    # Some specs show themselves impossible only when first meshed.
    error = run.error.removeprefix("design.").removeprefix("spec.")
    key = error.partition(": ")[0].partition(".")[0].partition("[")[0]
    if key in DesignSpec.DESCRIPTOR.fields_by_name and not run.HasField("latest"):
        return error_for(Code.INVALID_ARGUMENT, error)
    return error_for(Code.FAILED_PRECONDITION, f"run {run.id} failed: {run.error}")
