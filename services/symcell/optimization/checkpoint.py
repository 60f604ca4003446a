"""A search's state as bytes, in parts, so that a store can skip those that did not change.

Stored runs hold these names. A field that is added later needs a default, and a name of its own.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.loss import Slope
from symcell.optimization.search.attempt import Attempt
from symcell.optimization.search.best import Best, Checked
from symcell.optimization.search.calibration import Calibration
from symcell.optimization.search.diagnosis import Diagnosis
from symcell.optimization.search.loop import State
from symcell.optimization.search.ratchet import Ratchet
from symcell.optimization.search.remeshing import WorkingMesh
from symcell.optimization.search.restarts import Restarts
from symcell.optimization.search.schedule import Schedule
from symcell.optimization.search.steering import Moments
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Array
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.upgrades import upgrade_design

T = TypeVar("T", Best, Checked, Calibration, Diagnosis, Ratchet, Restarts, Schedule)
_RENAMED = {"heights": "residuals", "height_gradients": "jacobian"}


def dump(state: State) -> dict[str, bytes]:
    attempt = state.attempt
    assert attempt, "no step has been taken"
    best, checked, ratchet = asdict(state.best), asdict(state.checked), asdict(state.ratchet)
    calibration = asdict(attempt.calibration)
    named = {"theta": attempt.theta, "outline": attempt.mesh.outline, "best": best.pop("theta")}
    named["checked_theta"] = checked.pop("theta")
    named["ratchet_theta"] = ratchet.pop("theta")
    named |= attempt.moments._asdict() | (attempt.slope._asdict() if attempt.slope else {})
    named |= {f"bias{index}": bias for index, bias in enumerate(calibration.pop("bias"))}
    progress = {"step": state.step, "done": state.done} | asdict(state.diagnosis)
    progress |= asdict(state.restarts) | {f"best_{name}": value for name, value in best.items()}
    progress |= {f"checked_{name}": value for name, value in checked.items()}
    progress |= {f"ratchet_{name}": value for name, value in ratchet.items()}
    guess = attempt.mesh.warm_start
    return {
        "progress": json.dumps(progress).encode(),
        "attempt": json.dumps(asdict(attempt.schedule) | calibration).encode(),
        "arrays": _pack(named),
        "mesh": attempt.mesh.mesh,
        "warm_start": b"" if guess is None else arrays.encode(guess).SerializeToString(),
        "snapshots": _pack({str(step): theta for step, theta in state.snapshots.items()}),
    }


def load(parts: Mapping[str, bytes]) -> State:
    found = json.loads(parts["progress"]) | json.loads(parts["attempt"]) | _unpack(parts["arrays"])
    found["bias"] = [found[f"bias{i}"] for i in range(len(found)) if f"bias{i}" in found]
    found |= {new: found[old] for old, new in _RENAMED.items() if old in found}
    found["weights"] += Schedule().weights[len(found["weights"]) :]
    found["best_theta"] = found.get("best", np.zeros(0))

    def build(kind: type[T], prefix: str = "") -> T:
        names = [field.name for field in fields(kind) if prefix + field.name in found]
        return kind(**{name: found[prefix + name] for name in names})

    guess = arrays.decode(Array.FromString(parts["warm_start"])) if parts["warm_start"] else None
    attempt = Attempt(
        found["theta"],
        WorkingMesh(parts["mesh"], found["outline"], guess),
        Moments(*map(found.get, Moments._fields)),
        Slope(*map(found.get, Slope._fields)) if "gradient" in found else None,
        build(Schedule),
        build(Calibration),
    )
    snapshots = {int(step): theta for step, theta in _unpack(parts["snapshots"]).items()}
    others = build(Restarts), build(Best, "best_"), build(Checked, "checked_"), build(Diagnosis)
    return State(
        found["step"], found["done"], attempt, *others, snapshots, build(Ratchet, "ratchet_")
    )


def stored_spec(parts: Mapping[str, bytes], requested: DesignSpec) -> DesignSpec:
    """The spec that a checkpoint's weights go with, which holds the run's own choices."""
    if "spec" in parts:
        return upgrade_design(DesignSpec.FromString(parts["spec"]))
    spec = DesignSpec.FromString(requested.SerializeToString())
    spec.contact, spec.flow.smoothing = False, 0  # the first release had neither, and chose nothing
    return spec


def _pack(named: dict[str, Any]) -> bytes:
    """The names, then each array, in .npy form. Unlike .npz, equal arrays give equal bytes."""
    stream = io.BytesIO()
    for array in np.array(list(named), str), *named.values():
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _unpack(data: bytes) -> dict[str, Floats]:
    stream = io.BytesIO(data)
    return {str(name): np.load(stream) for name in np.load(stream)}
