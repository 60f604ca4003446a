"""Prints a design's verdict or a sweep's ranking, and gives the exit status that it earns."""

from pathlib import Path

from symcell.cli import terminal
from symcell.client import wording
from symcell.client.files.design import result_json
from symcell.client.folders.sweep import best_warnings, ranking
from symcell.client.reports.summary import summary_lines
from symcell.client.reports.trade_off import Designed
from symcell.v1 import optimization_pb2 as pb
from symcell.v1 import specs, verdicts
from symcell.v1.errors import ComputationFailed
from symcell.v1.result_pb2 import Outcome


def print_result(outcome: Outcome, folder: Path | None = None, as_json: bool = False) -> int:
    """Print the verdict on a design whose spec is resolved, and return the exit status."""
    result, spec = outcome.result, outcome.design.spec
    if as_json:
        print(result_json(result), end="")
    else:
        terminal.say(*summary_lines(outcome))
        if folder is not None:
            terminal.say(f"Report: {folder / 'report.html'}")
    if verdicts.needs_newer_checks(result, spec):
        terminal.note(
            "That verdict is from an earlier release, which checked less, and may not stand. "
            "`symcell verify` on the design's folder gives today's."
        )
        return terminal.NOT_REACHED
    return terminal.DONE if result.reached else terminal.NOT_REACHED


def print_ranking(sweep: pb.Sweep) -> None:
    """Print a sweep's table, without its long columns."""
    names = ("rank", "group", "seed", "state", "steps", "loss", "error", "poisson", "stress")
    goal = ["goal"] * (verdicts.goal_index(sweep.spec) is not None)
    table: list[list[object]] = [[*names, "min_feature_mm", "mesh_error", *goal]]
    for row in ranking(sweep):
        row["state"] = "reached" if row["reached"] else row["state"]
        cells = (row[str(name)] for name in table[0])
        table.append(["-" if c is None else f"{c:.4g}" if type(c) is float else c for c in cells])
    terminal.table(table)
    terminal.warn(best_warnings(sweep))
    for run in sweep.members:
        if run.state == pb.RUN_STATE_FAILED:
            terminal.note(f"{specs.group_of(run.spec)} seed {run.spec.seed} failed: {run.error}")


def print_trade_off(key: str, points: list[Designed]) -> int:
    """Print a row for each value of the key, and return the exit status of the best."""
    labels = [one.label for one in max((point.objectives for point in points), key=len)]
    table: list[list[object]] = [[key, "state", "steps", *labels, "folder"]]
    for one in points:
        cells = ["-"] * (len(labels) + 2)
        if one.result:
            cells = [str(one.result.steps), *map(wording.value, one.objectives), one.point.folder]
        table.append([one.point.text, one.state, *cells])
    terminal.table(table)
    return terminal.DONE if any(one.state == "reached" for one in points) else terminal.NOT_REACHED


def sweep_status(sweep: pb.Sweep) -> int:
    """The exit status of a sweep that has ended: that of its best member."""
    if sweep.state == pb.RUN_STATE_CANCELLED:
        raise ComputationFailed(f"sweep {sweep.id} was cancelled")
    if not any(run.state == pb.RUN_STATE_FINISHED for run in sweep.members):
        raise ComputationFailed("no member of the sweep finished")
    reached = any(run.result.reached for run in sweep.members)
    return terminal.DONE if reached else terminal.NOT_REACHED
