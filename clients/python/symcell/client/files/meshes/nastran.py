"""A Nastran file's bulk data. meshio passes over any entry that it does not know."""

import re
from pathlib import Path

import meshio
import numpy as np

from symcell.v1.errors import InvalidInput

_ELEMENT = rb"(?m)^C(?:TRI|TRAX|QUAD|SHEAR|PLST|TETRA|PYRA|PENTA|HEXA)\w*\*?"
_READ = rb"C(TRIA[36R]|QUAD[489R]|TETRA|PYRAM?|PENTA|HEXA)"


def read(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    lines = (line.partition(b"$")[0].expandtabs().rstrip() for line in content.upper().splitlines())
    bulk = re.split(rb"BEGIN +BULK.*", b"\n".join(filter(None, lines)), maxsplit=1)[-1]
    bulk, end, _ = bulk.partition(b"ENDDATA")
    if not end:
        raise InvalidInput(str(path), "has no ENDDATA; is the file cut short?")
    bulk = re.sub(rb"(?m)^ +(?=[A-Z])", b"", bulk)
    unread = [name for name in re.findall(_ELEMENT, bulk) if not re.fullmatch(_READ, name)]
    for name in unread + re.findall(rb"(?m)^(INCLUDE|GRDSET|=)", bulk):
        raise InvalidInput(str(path), f"has {name[:20].decode()} entries, which are not supported")
    # meshio needs a mark on each line that continues the last, and takes no empty fields after it.
    bulk = re.sub(rb"(?m)^(?: {8}|(?=,))", lambda blank: b"+".ljust(len(blank[0])), bulk)
    scratch.write_bytes(b"BEGIN BULK\n%b\nENDDATA\n" % re.sub(rb"(?m),+$", b"", bulk))
    mesh = meshio.nastran.read(scratch)
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InvalidInput(
            str(path), "has GRIDs in a local coordinate system; write them in the basic one"
        )
    return mesh


def materials(content: bytes) -> list[str]:
    """The names of its material entries, such as "MAT1 2"."""
    found = re.findall(rb"(?im)^ *(MAT(?:\d+|HE|HP))\*?[\s,]+(\d{1,8})", content)
    return [b" ".join(one).decode().upper() for one in found]
