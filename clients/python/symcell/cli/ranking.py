"""A sweep's files: a result folder for each finished member, a ranked table and a page."""

from pathlib import Path
from typing import Any

from symcell.cli import results, terminal
from symcell.cli.progress import state_name, warn
from symcell.client import Client, wording
from symcell.client.files.atomic import write_text
from symcell.client.files.contents import member_name
from symcell.client.files.tiling import pictured
from symcell.client.reports.pages import render, shape
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.errors import ComputationFailed
from symcell.v1.result_pb2 import Verification

_COLUMNS = (
    "rank", "group", "seed", "state", "reached", "steps", "loss", "error", "poisson", "stress",
    "solid_fraction", "min_feature_mm", "folder", "run", "name", "note",
    "mesh_error", "core_poisson", "force_n", "cut_sensitivity", "error_as_cut",
    "imperfection_spread", "peak_stretch", "peak_stretch_error", "least_gap_mm",
    "longer_mode_strain", "dofs", "plane", "warnings", "pattern",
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
            "plane": run.spec.material.plane,
            "warnings": " ".join(run.result.warnings),
        }
        if run.state == pb.RUN_STATE_FINISHED:
            verified = run.result.verified
            pairs = zip(run.spec.objective, verified.objectives, strict=True)
            first = verified.objectives[0]
            row |= {
                "loss": sum(wanted.weight * found.loss for wanted, found in pairs),
                "poisson": first.poisson[-1] if first.poisson else None,
                "stress": first.stress[-1] if first.stress else None,
                "solid_fraction": verified.solid_fraction,
                "min_feature_mm": verified.min_feature_mm,
                "folder": member_name(run.spec.group, run.spec.seed),
                "core_poisson": first.core_poisson[-1] if wording.core_ratios(first) else None,
                "force_n": first.force_n[-1] if first.force_n else None,
                "peak_stretch": verified.peak_stretch,
                "dofs": verified.dofs,
                "pattern": wording.pattern(next(iter(run.result.entrants), run.spec)),
            }
            row |= _errors(verified)
        ranked.append(row)
    return ranked


def _errors(verified: Verification) -> dict[str, float | None]:
    """The worst objective's errors, and what else may spoil a design; None if not measured."""
    found, estimated = verified.objectives, bool(verified.mesh_dofs)
    worst, mode = max(found, key=lambda one: one.error), verified.longer_mode
    cut = [one for _, part in wording.cut_parts(verified) for one in part.objectives]
    moves = [one.cut_sensitivity.error for one in found if one.HasField("cut_sensitivity")]
    spreads = [o.imperfection_spread.error for o in found if o.HasField("imperfection_spread")]
    return {
        "error": worst.error,
        "mesh_error": worst.mesh_error if estimated else None,
        "cut_sensitivity": max(moves, default=None),
        "error_as_cut": max((one.error + one.mesh_error for one in cut), default=None),
        "imperfection_spread": max(spreads, default=None),
        "peak_stretch_error": verified.peak_stretch_error if estimated else None,
        "least_gap_mm": wording.least_gap_mm(verified),
        "longer_mode_strain": mode.strain if verified.HasField("longer_mode") else None,
    }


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
        page = render(
            "sweep.html",
            sweep=sweep,
            spec=sweep.spec,
            rows=ranked,
            shapes=self._shapes,
            warnings=_warnings(sweep),
            measured={key for row in ranked for key, value in row.items() if value is not None},
        )
        write_text(self._folder / "sweep.html", page)
        self._written = states


def print_ranking(sweep: pb.Sweep) -> None:
    """The table, without its long columns."""
    names = ("rank", "group", "seed", "state", "steps", "loss", "error", "poisson", "stress")
    table: list[list[object]] = [[*names, "min_feature_mm", "mesh_error"]]
    for row in rows(sweep):
        row["state"] = "reached" if row["reached"] else row["state"]
        cells = (row[str(name)] for name in table[0])
        table.append(["-" if c is None else f"{c:.4g}" if type(c) is float else c for c in cells])
    terminal.table(table)
    warn(_warnings(sweep))
    for run in sweep.members:
        if run.state == pb.RUN_STATE_FAILED:
            terminal.note(f"{run.spec.group} seed {run.spec.seed} failed: {run.error}")


def _warnings(sweep: pb.Sweep) -> list[str]:
    """The best member's. The others' differ mostly in their figures, and are in their reports."""
    return [text for run in sweep.members[:1] for text in run.result.warnings]


def status(sweep: pb.Sweep) -> int:
    """The exit status of a sweep that has ended: that of its best member."""
    if sweep.state == pb.RUN_STATE_CANCELLED:
        raise ComputationFailed(f"sweep {sweep.id} was cancelled")
    if not any(run.state == pb.RUN_STATE_FINISHED for run in sweep.members):
        raise ComputationFailed("no member of the sweep finished")
    reached = any(run.result.reached for run in sweep.members)
    return terminal.DONE if reached else terminal.NOT_REACHED
