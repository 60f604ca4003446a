"""All that a run needs to take its next step, and its form as bytes."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from symcell.optimization.schedule import Attempt, Progress
from symcell.v1.array_pb2 import Array
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import MappableMesh


@dataclass
class State:
    """Arrays are named; `Designer` says what each is."""

    progress: Progress = field(default_factory=Progress)
    attempt: Attempt = field(default_factory=Attempt)
    arrays: dict[str, Floats] = field(default_factory=dict)
    mesh: MappableMesh = field(default_factory=MappableMesh)
    warm_start: Array = field(default_factory=Array)
    snapshots: dict[str, Floats] = field(default_factory=dict)
    """θ by step."""

    def parts(self) -> dict[str, bytes]:
        """Apart, so that a store can skip those that did not change."""
        return {
            "progress": json.dumps(asdict(self.progress)).encode(),
            "attempt": json.dumps(asdict(self.attempt)).encode(),
            "arrays": _pack(self.arrays),
            "mesh": self.mesh.SerializeToString(),
            "warm_start": self.warm_start.SerializeToString(),
            "snapshots": _pack(self.snapshots),
        }

    @classmethod
    def from_parts(cls, parts: Mapping[str, bytes]) -> Self:
        return cls(
            Progress(**json.loads(parts["progress"])),
            Attempt(**json.loads(parts["attempt"])),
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
