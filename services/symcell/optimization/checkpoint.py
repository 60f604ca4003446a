"""All that a run needs to take its next step, and its form as bytes."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import MappableMesh


@dataclass
class Progress:
    """The run's counters and controls. A field added later needs a default."""

    step: int = -1
    """The last step taken."""
    done: bool = False
    starts: int = 0
    """Random starts so far."""
    updates: int = 0
    """Adam updates since the last start."""
    loss: float = 0.0
    weights: list[float] = field(default_factory=list)
    """Of the penalties."""
    reach: float = 1.0
    """The share of Adam's update that keeps the outline's motion small."""
    halvings: int = 0
    record: float = np.inf
    """This start's lowest loss."""
    record_step: int = 0
    best_rank: list[float] = field(default_factory=lambda: [np.inf, np.inf])
    """Of the best design of any start: how far it breaks the bounds, then its loss."""
    feature_bias_mm: float = 0.0
    stretch_bias: float = 0.0
    next_check: int = 0
    """No verification before this step."""
    checks: int = 0
    failure: str = ""
    """Why the last update that was given up could not be measured."""


@dataclass
class State:
    """Arrays are named; `Designer` says what each is."""

    progress: Progress = field(default_factory=Progress)
    arrays: dict[str, Floats] = field(default_factory=dict)
    mesh: MappableMesh = field(default_factory=MappableMesh)
    warm_start: Array = field(default_factory=Array)
    snapshots: dict[str, Floats] = field(default_factory=dict)
    """θ by step."""

    def parts(self) -> dict[str, bytes]:
        """Apart, so that a store can skip those that did not change."""
        return {
            "progress": json.dumps(asdict(self.progress)).encode(),
            "arrays": _pack(self.arrays),
            "mesh": self.mesh.SerializeToString(),
            "warm_start": self.warm_start.SerializeToString(),
            "snapshots": _pack(self.snapshots),
        }

    @classmethod
    def from_parts(cls, parts: Mapping[str, bytes]) -> Self:
        return cls(
            Progress(**json.loads(parts["progress"])),
            _unpack(parts["arrays"]),
            MappableMesh.FromString(parts["mesh"]),
            Array.FromString(parts["warm_start"]),
            _unpack(parts["snapshots"]),
        )


def _pack(named: dict[str, Floats]) -> bytes:
    """The names, then each array, in .npy form. Unlike .npz, equal arrays give equal bytes."""
    stream = io.BytesIO()
    for array in np.array(list(named), str), *named.values():
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _unpack(data: bytes) -> dict[str, Floats]:
    stream = io.BytesIO(data)
    return {
        str(name): np.load(stream, allow_pickle=False)
        for name in np.load(stream, allow_pickle=False)
    }
