"""The formats that are left to meshio, with checks that a file is whole."""

import re
from pathlib import Path
from typing import IO, Any

import meshio
import numpy as np

from symcell.client.files.text import tidied

_ENDINGS = {"PERMAS": b"$FIN", "Medit": b"End"}
_READ_BY_LINE = {"MDPA": "rb", "PLY": "rb", "Tecplot": "r", "OFF": "r"}
"""meshio's readers of these would wait for ever for the next line of a file that is cut short."""


class _FiniteLines:
    """An open file that refuses to be read again and again at its end."""

    def __init__(self, file: IO[Any]) -> None:
        self._file, self._ends = file, 0

    def __getattr__(self, name: str) -> object:
        return getattr(self._file, name)

    def readline(self) -> bytes:
        line = self._file.readline()
        self._ends += not line
        if self._ends > 2:
            raise EOFError
        return line


def read(kind: str, path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    """`kind` is meshio's name for the format, in any case."""
    if kind == "TetGen":
        for part in path.with_suffix(".node"), path.with_suffix(".ele"):
            if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
                raise ValueError(f"{part.name} is empty")
        return meshio.read(path, "tetgen")
    is_text = b"\0" not in content and path.suffix.lower() != ".meshb"
    if is_text:
        content = tidied(content)
    if is_text and kind == "Medit":
        content = tidied(re.sub(rb"#.*", b"", content))
        content = re.sub(rb"(?m)^(?!MeshV)([A-Za-z]+) +(?=\d)", rb"\1\n", content)
    if is_text and not content.rstrip().endswith(ending := _ENDINGS.get(kind, b"")):
        raise ValueError(f"its last line is not {ending.decode()}")
    scratch = scratch.with_name(path.name.lower())  # the name tells binary forms from text
    scratch.write_bytes(content)
    if kind in _READ_BY_LINE:
        with scratch.open(_READ_BY_LINE[kind]) as file:
            return meshio.read(_FiniteLines(file), kind.lower())
    mesh = meshio.read(scratch, kind.lower())
    stated = re.search(rb"NELEM *= *(\d+)", content) if kind == "SU2" else None
    if stated and int(stated[1]) > sum(map(len, mesh.cells)):
        raise ValueError(f"it should have {int(stated[1])} cells")
    if kind == "Exodus":
        mesh.cell_data["block"] = [np.full(len(one), i) for i, one in enumerate(mesh.cells, 1)]
    return mesh
