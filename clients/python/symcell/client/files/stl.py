"""Writes binary STL."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from symcell.v1.arrays import Floats

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def write_stl(path: Path, batches: Iterable[Floats]) -> None:
    """Binary STL in mm. Each batch is [triangles, 3, 3], anticlockwise from outside."""
    count = 0
    with path.open("wb") as file:
        file.seek(84)
        for corners in batches:
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            lengths = np.linalg.norm(normals, axis=1, keepdims=True)
            records = np.zeros(len(corners), _FACET)
            records["corners"], records["normal"] = corners, normals / lengths.clip(min=1e-300)
            file.write(records.tobytes())
            count += len(records)
        file.seek(0)
        file.write(b"symcell design, mm".ljust(80) + count.to_bytes(4, "little"))
