"""A sweep's files: a result folder for each finished member, a ranked table and a page."""

from pathlib import Path
from typing import Any

from symcell.client import wording
from symcell.client.client import Client
from symcell.client.files.atomic import write_text
from symcell.client.files.contents import DESIGN_FILES, member_name
from symcell.client.files.design import csv_text
from symcell.client.files.tiling import pictured
from symcell.client.folders.design import damaged_files, restore, write_results
from symcell.client.folders.job import Job
from symcell.client.reports.pages import render, shape
from symcell.client.resources import state_name
from symcell.v1 import optimization_pb2 as pb
from symcell.v1 import verdicts
from symcell.v1.result_pb2 import Verification
from symcell.v1.specs import group_of

_COLUMNS = (
    "rank", "group", "seed", "state", "reached", "steps", "loss", "error", "poisson", "stress",
    "solid_fraction", "min_feature_mm", "folder", "run", "name", "note",
    "mesh_error", "core_poisson", "force_n", "cut_sensitivity", "error_as_cut",
    "imperfection_spread", "peak_stretch", "peak_stretch_error", "least_gap_mm",
    "longer_mode_strain", "dofs", "plane", "warnings", "pattern", "goal",
)  # fmt: skip


def ranking(sweep: pb.Sweep) -> list[dict[str, Any]]:
    """A row for each member, best first. Only finished members have verified numbers."""
    ranked = []
    for rank, run in enumerate(sweep.members, 1):
        row: dict[str, Any] = dict.fromkeys(_COLUMNS) | {
            "rank": rank,
            "group": group_of(run.spec),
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
            first, goal = verified.objectives[0], verdicts.goal_index(run.spec)
            row |= {
                "loss": sum(wanted.weight * found.loss for wanted, found in pairs),
                "poisson": first.poisson[-1] if first.poisson else None,
                "stress": first.stress[-1] if first.stress else None,
                "solid_fraction": verified.solid_fraction,
                "min_feature_mm": verified.min_feature_mm,
                "folder": member_name(group_of(run.spec), run.spec.seed),
                "core_poisson": first.core_poisson[-1] if wording.core_ratios(first) else None,
                "force_n": first.force_n[-1] if first.force_n else None,
                "peak_stretch": verified.peak_stretch,
                "dofs": verified.dofs,
                "pattern": wording.pattern(next(iter(run.result.entrants), run.spec)),
                "goal": None if goal is None else verified.objectives[goal].value,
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


def member_folders(sweep: pb.Sweep) -> dict[str, str]:
    """The name of each finished member's folder, by the id of its run."""
    return {row["run"]: row["folder"] for row in ranking(sweep) if row["folder"]}


def restore_members(client: Client, sweep: pb.Sweep, job: Job) -> None:
    """Check each finished member's files, which an earlier command may have written."""
    members = {run_id: job.folder / name for run_id, name in member_folders(sweep).items()}
    for run_id, member in members.items():
        if damaged := damaged_files(member, job):
            restore(member, job, damaged, client.runs.fetch(run_id))
    job.remember([member / name for member in members.values() for name in DESIGN_FILES])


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
        for run_id, name in member_folders(sweep).items():
            if run_id not in self._shapes:
                complete = (self._folder / name / "result.json").exists()
                fetched = self._client.runs.fetch(run_id, brief=complete)
                if not complete:
                    write_results(self._folder / name, fetched.outcome, fetched.history)
                self._shapes[run_id] = shape(pictured(fetched.outcome))
        ranked = ranking(sweep)
        table = [_COLUMNS, *(list(row.values()) for row in ranked)]
        write_text(self._folder / "sweep.csv", csv_text(table))
        page = render(
            "sweep.html",
            sweep=sweep,
            spec=sweep.spec,
            rows=ranked,
            shapes=self._shapes,
            warnings=best_warnings(sweep),
            measured={key for row in ranked for key, value in row.items() if value is not None},
        )
        write_text(self._folder / "sweep.html", page)
        self._written = states


def best_warnings(sweep: pb.Sweep) -> list[str]:
    """The best member's warnings. The others' are much the same, and are in their reports."""
    return [text for run in sweep.members[:1] for text in run.result.warnings]
