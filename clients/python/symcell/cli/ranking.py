"""A sweep's files: a result folder for each finished member, a ranked table and a page."""

from pathlib import Path
from typing import Any

from symcell.cli import results, terminal
from symcell.cli.progress import state_name
from symcell.cli.report.pages import render, shape
from symcell.client import Client
from symcell.client.files.atomic import write_text
from symcell.client.files.tiling import pictured
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.errors import ComputationFailed

FILES = ("sweep.csv", "sweep.html", *(f"[pc]*-seed[0-9]*/{name}" for name in results.FILES))

_COLUMNS = (
    "rank", "group", "seed", "state", "reached", "steps", "loss", "error", "poisson", "stress",
    "solid_fraction", "min_feature_mm", "folder", "run", "name", "note",
)  # fmt: skip


def rows(sweep: pb.Sweep) -> list[dict[str, Any]]:
    """One for each member, best first. Only finished members have verified numbers."""
    ranked = []
    for rank, run in enumerate(sweep.members, 1):
        row: dict[str, Any] = dict.fromkeys(_COLUMNS) | {
            "rank": rank,
            "group": run.spec.group,
            "seed": run.spec.seed,
            "state": state_name(run.state),
            "reached": int(run.result.reached),
            "steps": run.result.steps or run.latest.step,
            "run": run.id,
            "name": run.spec.name,
            "note": run.error or " ".join(run.result.limits),
        }
        if run.state == pb.RUN_STATE_FINISHED:
            verified = run.result.verified
            pairs = zip(run.spec.objective, verified.objectives, strict=True)
            first = verified.objectives[0]
            row |= {
                "loss": sum(wanted.weight * found.loss for wanted, found in pairs),
                "error": max(found.error for found in verified.objectives),
                "poisson": first.poisson[-1] if first.poisson else None,
                "stress": first.stress[-1] if first.stress else None,
                "solid_fraction": verified.solid_fraction,
                "min_feature_mm": verified.min_feature_mm,
                "folder": f"{run.spec.group}-seed{run.spec.seed}",
            }
        ranked.append(row)
    return ranked


class SweepWriter:
    """Keeps a folder in step with a sweep. A member's files are fetched and written once."""

    def __init__(self, client: Client, folder: Path) -> None:
        self._client, self._folder = client, folder
        self._shapes: dict[str, dict[str, str]] = {}
        self._written: list[tuple[str, int]] = []

    def write(self, sweep: pb.Sweep) -> None:
        """Write whatever has changed state since the last call."""
        states = sorted((run.id, int(run.state)) for run in sweep.members)
        if states == self._written:
            return
        ranked = rows(sweep)
        for row in ranked:
            if row["folder"] and row["run"] not in self._shapes:
                folder = self._folder / row["folder"]
                complete = (folder / "result.json").exists()
                fetched = self._client.runs.fetch(row["run"], brief=complete)
                if not complete:
                    results.write_results(folder, fetched.outcome, fetched.history)
                self._shapes[row["run"]] = shape(pictured(fetched.outcome))
        table = [_COLUMNS, *(list(row.values()) for row in ranked)]
        write_text(self._folder / "sweep.csv", results.csv_text(table))
        page = render("sweep.html", sweep=sweep, spec=sweep.spec, rows=ranked, shapes=self._shapes)
        write_text(self._folder / "sweep.html", page)
        self._written = states


def print_ranking(sweep: pb.Sweep) -> None:
    """The table, without its long columns."""
    names = ("rank", "group", "seed", "state", "steps", "loss", "error", "poisson", "stress")
    table: list[list[object]] = [[*names, "min_feature_mm"]]
    for row in rows(sweep):
        row["state"] = "reached" if row["reached"] else row["state"]
        cells = (row[str(name)] for name in table[0])
        table.append(["-" if c is None else f"{c:.4g}" if type(c) is float else c for c in cells])
    terminal.table(table)
    for run in sweep.members:
        if run.state == pb.RUN_STATE_FAILED:
            terminal.note(f"{run.spec.group} seed {run.spec.seed} failed: {run.error}")


def status(sweep: pb.Sweep) -> int:
    """The exit status of a sweep that has ended: that of its best member."""
    if sweep.state == pb.RUN_STATE_CANCELLED:
        raise ComputationFailed(f"sweep {sweep.id} was cancelled")
    if not any(run.state == pb.RUN_STATE_FINISHED for run in sweep.members):
        raise ComputationFailed("no member of the sweep finished")
    reached = any(run.result.reached for run in sweep.members)
    return terminal.DONE if reached else terminal.NOT_REACHED
