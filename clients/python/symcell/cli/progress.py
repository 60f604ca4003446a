"""Following a run or a sweep to its end, with progress on standard error."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from symcell.cli import terminal
from symcell.client import Client
from symcell.client.resources import failure, state_name
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.result_pb2 import Step

_LOG_SECONDS = 5.0
ACTIVE = (pb.RUN_STATE_QUEUED, pb.RUN_STATE_RUNNING)

Update = Callable[[float, float, str], None]
"""Takes the work done, the most there can be, and a line about it."""


def waiting(found: pb.Run | pb.Sweep) -> str:
    """Where a run is in the queue and why, or a sweep that has no slot; otherwise empty."""
    runs = [found] if isinstance(found, pb.Run) else found.members
    queued = [run for run in runs if run.queue_place]
    if not queued or any(run.state == pb.RUN_STATE_RUNNING for run in runs):
        return ""
    first = min(queued, key=lambda run: run.queue_place)
    reason = terminal.printable(first.waiting_for)
    return f"place {first.queue_place} in the queue, waiting for {reason}"


def warn(warnings: Iterable[str]) -> None:
    """Print each different warning once."""
    for warning in dict.fromkeys(warnings):
        terminal.note(f"Warning: {warning}")


@contextmanager
def progress_bar() -> Iterator[Update]:
    """A live bar on a terminal. A log gets a bar on a new line every few seconds."""
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (
            progress.SpinnerColumn(),
            progress.BarColumn(20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, refresh_per_second=4) as bar:
            task = bar.add_task("starting", total=None)
            # One more than the total, because verifying follows the last step.
            yield lambda done, total, text: bar.update(
                task, completed=done, total=total + 1, description=text
            )
        return
    due, shown, latest = 0.0, "", ""

    def log(done: float, total: float, text: str) -> None:
        nonlocal due, shown, latest
        latest = f"[{'#' * round(20 * done / max(total, 1)):<20}] {text}"
        if latest != shown and time.monotonic() >= due:
            due, shown = time.monotonic() + _LOG_SECONDS, latest
            terminal.note(latest)

    yield log
    if latest != shown:
        terminal.note(latest)


def follow_run(
    client: Client, run_id: str, on_steps: Callable[[list[Step]], None] = lambda _: None
) -> pb.Run:
    """The run once it has finished. `on_steps` gets the whole history each time that it grows."""
    history: list[Step] = []
    with progress_bar() as update:
        for news in client.runs.watch(run_id):
            run, text = news.run, state_name(news.run.state)
            if news.steps:
                history += news.steps
                on_steps(history)
            if run.HasField("latest"):
                errors = ", ".join(f"{error:.3g}" for error in run.latest.errors[:4])
                text = f"step {run.latest.step}/{run.spec.max_steps}"
                text += f"  loss {run.latest.loss:.3e}  error {errors}"
                text += f"  {terminal.printable(run.latest.leader)}".rstrip()
                text += "  on the cell" * run.latest.on_cell
            if place := waiting(run):
                text = f"after step {run.latest.step}: " * run.HasField("latest") + place
            if run.error and run.state in ACTIVE:  # waiting for a pool that is away
                text = terminal.printable(run.error)
            update(run.latest.step, run.spec.max_steps, text)
    if run.state != pb.RUN_STATE_FINISHED:
        raise failure(run)
    return run


def follow_sweep(
    client: Client, sweep_id: str, on_change: Callable[[pb.Sweep], None] = lambda _: None
) -> pb.Sweep:
    """The sweep once it has ended in any way."""
    with progress_bar() as update:
        for sweep in client.sweeps.watch(sweep_id):
            on_change(sweep)
            members = sweep.members
            states = Counter(state_name(member.state) for member in members)
            text = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
            if losses := [one.best_loss for one in members if one.HasField("best_loss")]:
                text += f"  best loss {min(losses):.3e}"
            if place := waiting(sweep):
                text += f"; {place}"
            done = sum(
                one.latest.step / (one.spec.max_steps + 1) if one.state in ACTIVE else 1
                for one in members
            )
            update(done, len(members), text)
    return sweep
