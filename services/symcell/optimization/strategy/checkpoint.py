"""A search's state as bytes, in parts, so that a store can skip those that did not change.

Stored runs hold the keys below, so a key never changes with the name of its field. To add a key,
remove one or change what one means, raise `VERSION` and add a step to `checkpoint_upgrades.py`.
"""

import io
import json
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.problem.calibration import Calibration
from symcell.optimization.problem.iterate import WorkingMesh
from symcell.optimization.problem.loss import Linearisation
from symcell.optimization.problem.model import WarmStart
from symcell.optimization.steppers.adam import Adam, PlainAdam
from symcell.optimization.steppers.sqp import TrustRegionSqp
from symcell.optimization.strategy.attempt import Attempt
from symcell.optimization.strategy.best import Best, BestVerified
from symcell.optimization.strategy.diagnosis import Diagnosis
from symcell.optimization.strategy.loop import State
from symcell.optimization.strategy.restarts import Restarts
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Array

VERSION = 5
STAMP = {"version": str(VERSION).encode()}
"""The part that gives a checkpoint's version."""

T = TypeVar("T")


class Keys(Generic[T]):
    """The keys of a class's fields: `"key"` if the field has that name, or else `key="field"`."""

    def __init__(self, kind: type[T], /, *same: str, **renamed: str) -> None:
        self.kind, self._fields = kind, {key: key for key in same} | renamed

    def dump(self, record: T) -> dict[str, Any]:
        return {key: getattr(record, name) for key, name in self._fields.items()}

    def load(self, values: Mapping[str, Any], **others: Any) -> T:
        """Every key is required, so that no field can fall back to its default unnoticed."""
        return self.kind(**{name: values[key] for key, name in self._fields.items()} | others)


_STATE = Keys(State, "step", "done")
_ATTEMPT = Keys(
    Attempt,
    "theta",
    "weights",
    "halvings",
    "record",
    "waited",
    "pursuing",
    "improving",
    loss="total",
)
_MESH = Keys(WorkingMesh, "outline")
_LINEARISATION = Keys(Linearisation, "rest", "gradient", "residuals", "jacobian")
_ADAM = "reach", "updates", "mean", "square", "trust", "back_offs"
_STEPPERS: dict[str, Keys] = {
    "adam": Keys(Adam, *_ADAM),
    "plain_adam": Keys(PlainAdam, *_ADAM),
    "sqp": Keys(
        TrustRegionSqp,
        *_ADAM[:4],
        "slopes",
        "goal_rows",
        "standing",
        "planes",
        "crossings",
        "travel",
        "continued",
        row_values="values",
    ),
}
_CALIBRATION = Keys(
    Calibration, "checks", "next_check", "last_check", "feature_bias_mm", "stretch_bias",
    "crease_bias", "mesh_errors", "clearance_mm", "unstable", "refinement", "thickness_factor",
    "stiffness_factor",
)  # fmt: skip
_RESTARTS = Keys(Restarts, "starts", "on_cell")
_BEST = Keys(
    Best, best_theta="theta", best_rank="rank", best_step="step", best_bounds="bounds",
    best_residuals="residuals", best_miss="miss", best_gains="gains", best_summary="summary",
)  # fmt: skip
_BEST_VERIFIED = Keys(BestVerified, checked_theta="theta", checked_rank="rank", checked_step="step")
_DIAGNOSIS = Keys(Diagnosis, "failure", "stopped_by")


def dump(state: State) -> dict[str, bytes]:
    attempt = state.attempt
    assert attempt, "no step has been taken"
    stepper = next(key for key, one in _STEPPERS.items() if one.kind is type(attempt.stepper))
    values = {
        **_STATE.dump(state),
        **_ATTEMPT.dump(attempt),
        **_MESH.dump(attempt.mesh),
        "stepper": stepper,
        **_STEPPERS[stepper].dump(attempt.stepper),
        **(_LINEARISATION.dump(attempt.linear) if attempt.linear else {}),
        **_CALIBRATION.dump(attempt.calibration),
        "bias": [one.tolist() for one in attempt.calibration.bias],
        **_RESTARTS.dump(state.restarts),
        **_BEST.dump(state.best),
        **_BEST_VERIFIED.dump(state.best_verified),
        **_DIAGNOSIS.dump(state.diagnosis),
    }
    guess, points, states = attempt.mesh.warm_start
    continued = {str(case): one for case, one in states.items()}
    return {
        **STAMP,
        **value_parts(values),
        "mesh": attempt.mesh.mesh,
        "warm_start": b"" if guess is None else arrays.encode(guess).SerializeToString(),
        "continued": b"" if points is None else _pack(continued | {"points": points}),
        "snapshots": _pack({str(step): theta for step, theta in state.snapshots.items()}),
    }


def load(parts: Mapping[str, bytes]) -> State:
    """`parts` are of this version."""
    values = json.loads(parts["values"]) | unpack(parts["arrays"])
    guess = arrays.decode(Array.FromString(parts["warm_start"])) if parts["warm_start"] else None
    states = unpack(parts["continued"]) if parts["continued"] else {}
    points = states.pop("points", None)
    warm_start = WarmStart(guess, points, {int(case): one for case, one in states.items()})
    attempt = _ATTEMPT.load(
        values,
        mesh=_MESH.load(values, mesh=parts["mesh"], warm_start=warm_start),
        stepper=_STEPPERS[values["stepper"]].load(values),
        linear=_LINEARISATION.load(values) if "gradient" in values else None,
        calibration=_CALIBRATION.load(values, bias=[np.array(one) for one in values["bias"]]),
    )
    return _STATE.load(
        values,
        attempt=attempt,
        restarts=_RESTARTS.load(values),
        best=_BEST.load(values),
        best_verified=_BEST_VERIFIED.load(values),
        diagnosis=_DIAGNOSIS.load(values),
        snapshots={int(step): theta for step, theta in unpack(parts["snapshots"]).items()},
    )


def value_parts(values: Mapping[str, Any]) -> dict[str, bytes]:
    """The two parts that hold values by key: one for arrays, and JSON for the rest."""
    named = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
    rest = {key: value for key, value in values.items() if key not in named}
    return {"values": json.dumps(rest).encode(), "arrays": _pack(named)}


def _pack(named: Mapping[str, Floats]) -> bytes:
    """The names, then each array, in .npy form. Unlike .npz, equal arrays give equal bytes."""
    stream = io.BytesIO()
    for array in np.array(list(named), str), *named.values():
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def unpack(data: bytes) -> dict[str, Floats]:
    stream = io.BytesIO(data)
    return {str(name): np.load(stream) for name in np.load(stream)}
