"""Brings a stored run's checkpoint to the version that this code reads.

Version 1 is that of the releases before 0.2, which stored no version. This module works on the
stored keys alone, so it does not change when the search's classes do.
"""

import json
import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from symcell.optimization.problem.task import task_of
from symcell.optimization.strategy.checkpoint import STAMP, VERSION, unpack, value_parts
from symcell.v1.errors import ComputationFailed
from symcell.v1.spec_pb2 import DesignSpec, Objective
from symcell.v1.upgrades import upgrade_design

Parts = Mapping[str, bytes]

_NO_WEIGHTS, _NO_RANK = np.zeros(0), [math.inf, math.inf]
_LATER_KEYS = {
    "trust": 1, "back_offs": 0, "last_check": 0, "crease_bias": 0, "mesh_errors": [],
    "clearance_mm": 0, "unstable": False, "refinement": 1, "stopped_by": "",
    "best": _NO_WEIGHTS, "best_residuals": [], "best_miss": math.inf, "best_gains": [],
    "checked_theta": _NO_WEIGHTS, "checked_rank": _NO_RANK, "checked_step": 0,
}  # fmt: skip
"""What the first release's checkpoints may lack, with the values that a search begins with."""
_RENAMED = {"best": "best_theta", "heights": "residuals", "height_gradients": "jacobian"}
_SOLID_WEIGHT = 0.1  # the fourth penalty's, which the first release did not have
_TO_VERIFY_AGAIN = [0.0, 2 * math.ulp(0)]
"""A rank just short of reached. Such a design is verified at the end, and wins if it is best."""


def upgraded(parts: Parts, requested: DesignSpec) -> Parts:
    """The checkpoint of a run of the spec `requested`, in today's version."""
    version = int(parts.get("version", 1))
    if version > VERSION:
        raise ComputationFailed(
            f"the run's checkpoint has version {version}, and this symcell reads up to {VERSION}; "
            "upgrade symcell, and resume the run"
        )
    for upgrade in (_search_from_1, _search_from_2, _search_from_3, _search_from_4)[version - 1 :]:
        parts = _each_search(parts, upgrade) if "contest" in parts else upgrade(parts, requested)[0]
    return {**parts, **STAMP}


def _each_search(parts: Parts, upgrade: Callable[[Parts, DesignSpec], tuple[Parts, bool]]) -> Parts:
    """A run that chooses its pattern holds a search for each start that it has begun."""
    race = json.loads(parts["contest"])
    new = {name: part for name, part in parts.items() if "/" not in name}
    for place, form in enumerate(race["forms"]):
        prefix = f"{place}/"
        own: Parts = {k.removeprefix(prefix): v for k, v in parts.items() if k.startswith(prefix)}
        spec, has_new_loss = DesignSpec.FromString(own["spec"]), False
        if len(own) > 1:
            own, has_new_loss = upgrade(own, spec)
        else:
            own = {"spec": upgrade_design(spec).SerializeToString()}
        form |= {"corrected_at": 0, "work": 0}
        if has_new_loss:
            # Its next step clears its record. Until then, the old misses order the starts.
            form |= {"mending": 1, "misses": form["misses"][-1:], "waited": 0}
            race["finalist"] = None
        new |= {prefix + name: part for name, part in own.items()}
    return new | {"contest": json.dumps(race).encode()}


def _search_from_4(parts: Parts, _: DesignSpec) -> tuple[Parts, bool]:
    """There were no blocks."""
    values = json.loads(parts["values"]) | {"stiffness_factor": 1}
    return {**parts, "values": json.dumps(values).encode()}, False


def _search_from_3(parts: Parts, _: DesignSpec) -> tuple[Parts, bool]:
    """`minimize` tightened a bound, where its spec now has a goal; and a curve past buckling had
    Levenberg and Marquardt's steps. The stepper that replaces them begins by measuring afresh."""
    spec = upgrade_design(DesignSpec.FromString(parts["spec"]))
    stored = json.loads(parts["values"]) | unpack(parts["arrays"])
    values = {key: value for key, value in stored.items() if not key.startswith("ratchet")}
    has_goal, nothing = any(one.goal for one in spec.objective), np.zeros(())
    values |= {"thickness_factor": 0, "best_summary": ""}
    values |= {"pursuing": has_goal, "improving": False}
    if has_goal:
        values |= _from_its_weights(values, spec.max_steps)
    if values["stepper"] == "levenberg_marquardt":
        values |= {"stepper": "sqp", "goal_rows": 0, "crossings": 0, "standing": []}
        values |= {"travel": 0, "continued": 0}
        values |= dict.fromkeys(("row_values", "slopes", "planes"), np.zeros(0))
        values |= dict.fromkeys(("updates", "mean", "square"), nothing)
    new = {"version": b"4", "continued": b"", "spec": spec.SerializeToString()}
    return {**parts, **value_parts(values), **new}, has_goal


def _search_from_2(parts: Parts, _: DesignSpec) -> tuple[Parts, bool]:
    """The target chose the stepper, and a plateau took two equal stresses."""
    spec = DesignSpec.FromString(parts["spec"])
    values = json.loads(parts["values"]) | unpack(parts["arrays"])
    asked = task_of(spec).objectives[: len(spec.objective)]
    level = list(map(_level, spec.objective))
    values["stepper"] = "levenberg_marquardt" if any(level) else "adam"
    if spec.optimizer.plain_adam:
        values["stepper"] = "plain_adam"
    if has_new_loss := [getattr(one, "plateaus", []) for one in asked] != level:
        values |= _from_its_weights(values, spec.max_steps)
    return {**parts, **value_parts(values), "version": b"3"}, has_new_loss


def _level(objective: Objective) -> list[int]:
    if objective.deformation_gradient or min(objective.strain, default=0) >= 0:
        return []
    return [i for i, (one, other) in enumerate(pairwise(objective.stress)) if one == other != 0]


def _search_from_1(parts: Parts, requested: DesignSpec) -> tuple[Parts, bool]:
    """The search in version 2, and whether its loss has changed."""
    spec = DesignSpec.FromString(parts.get("spec") or requested.SerializeToString())
    if "spec" not in parts:  # the first release chose nothing for a run, and had neither key
        spec.ClearField("contact")
        spec.flow.ClearField("smoothing")
    stored = json.loads(parts["progress"]) | json.loads(parts["attempt"]) | unpack(parts["arrays"])
    values = {_RENAMED.get(key, key): value for key, value in (_LATER_KEYS | stored).items()}
    values["weights"] = [*values["weights"], _SOLID_WEIGHT][:4]
    biases = sum(key.startswith("bias") for key in values)
    values["bias"] = [values.pop(f"bias{index}").tolist() for index in range(biases)]
    if has_new_loss := _loss_has_changed(spec):
        values |= _from_its_weights(values, spec.max_steps)
    return {
        **{name: parts[name] for name in ("mesh", "warm_start", "snapshots")},
        **value_parts(values),
        "version": b"2",
        "spec": upgrade_design(spec).SerializeToString(),
    }, has_new_loss


def _loss_has_changed(stored: DesignSpec) -> bool:
    """A stiffness had other residuals, and a spec with no `contact` key had no level objective."""
    level = any(map(_level, stored.objective))
    stiffness = any(one.stiffness for one in stored.objective)
    return stiffness or (level and not stored.HasField("contact"))


def _from_its_weights(values: Mapping[str, Any], max_steps: int) -> dict[str, Any]:
    """What replaces all that a search knew of its loss. It keeps its weights and its best design.

    With no gradient, the next step leaves the weights as they are, and measures them afresh.
    """
    zeros, step = np.zeros_like(values["theta"]), values["step"]
    kept = "checked" if values["checked_rank"] == [0, 0] else "best"
    theta, found_at = values[f"{kept}_theta"], values[f"{kept}_step"]
    return {
        "done": step >= max_steps,
        "rest": np.zeros(()), "gradient": zeros,
        "residuals": np.zeros(0), "jacobian": np.zeros((0, len(zeros))),
        "updates": np.zeros(()), "mean": zeros, "square": zeros,
        "loss": math.inf, "record": math.inf,
        "reach": 0.1, "halvings": 0, "back_offs": 0, "waited": 0,
        "checks": 0, "next_check": 0, "last_check": step, "bias": [], "mesh_errors": [],
        "best_theta": theta, "best_step": found_at, "best_rank": _NO_RANK, "best_miss": math.inf,
        "best_residuals": [], "best_gains": [],
        "checked_theta": theta, "checked_step": found_at,
        "checked_rank": _TO_VERIFY_AGAIN if theta.size else _NO_RANK,
    }  # fmt: skip
