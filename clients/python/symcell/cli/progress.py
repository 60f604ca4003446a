"""A progress bar on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from symcell.cli import terminal
from symcell.client.progress import Show, bar
from symcell.client.wording import printable

_LOG_SECONDS = 5.0


@contextmanager
def progress_bar() -> Iterator[Show]:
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
        with progress.Progress(
            *columns, console=Console(stderr=True), refresh_per_second=4
        ) as live:
            task = live.add_task("starting", total=None)
            yield lambda fraction, text: live.update(
                task, completed=fraction, total=1, description=printable(text)
            )
        return
    due, shown, latest = 0.0, "", ""

    def log(fraction: float, text: str) -> None:
        nonlocal due, shown, latest
        latest = bar(fraction, text)
        if latest != shown and time.monotonic() >= due:
            due, shown = time.monotonic() + _LOG_SECONDS, latest
            terminal.note(latest)

    yield log
    if latest != shown:
        terminal.note(latest)
