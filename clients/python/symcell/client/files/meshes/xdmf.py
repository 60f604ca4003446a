"""The first mesh of an XDMF file.

meshio refuses files with a second grid, which is how FEniCS and ParaView store tags and time
series, so this finds the grid and takes only the names of the cells from meshio.
"""

import math
import re
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import meshio
import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from numpy.typing import NDArray

from symcell.client.files.text import MAX_MESH_BYTES, MEGABYTE
from symcell.client.meshes.simplices import NODES
from symcell.client.meshes.stated import MATERIAL_ARRAY
from symcell.v1.arrays import Integers
from symcell.v1.errors import InvalidInput

_TYPES = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
_COUNTED = {1: "vertex", 2: "line", 3: "polygon"}
"""In a mixed topology, these types are followed by their number of nodes."""


def read(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    """Read the first grid with both nodes and cells, and the others of its spatial collection."""
    root = ElementTree.fromstring(content.lstrip())
    if not (grids := _meshes(root)):
        raise InvalidInput(str(path), "has no Grid with a Geometry and a Topology")
    parts = grids[:1]
    for group in root.iter("Grid"):
        kind = group.get("GridType", "").lower(), group.get("CollectionType", "spatial").lower()
        if kind == ("collection", "spatial") and grids[0] in (members := _meshes(group)):
            in_time = any(one.get("CollectionType") == "Temporal" for one in group.iter("Grid"))
            parts = parts if in_time else members
            break
    points, cells, start = [], [], 0
    for part in (_grid(grid, path, MAX_MESH_BYTES // len(parts)) for grid in parts):
        cells += [(block.type, block.data + start) for block in part.cells]
        points.append(part.points)
        start += len(part.points)
    starts = np.cumsum([len(block) for _, block in cells])
    data = _materials(parts, path)
    data = {name: values for name, values in data.items() if len(values) == starts[-1]}
    by_block = {name: np.split(values, starts[:-1]) for name, values in data.items()}
    return meshio.Mesh(np.vstack(points), cells, cell_data=by_block)


def _materials(grids: list[Element], path: Path) -> dict[str, NDArray[Any]]:
    """The cell arrays that tell materials apart, through all of these grids."""
    found: dict[str, list[NDArray[Any]]] = {}
    for attribute in (one for grid in grids for one in grid.findall("Attribute")):
        name = attribute.get("Name", "")
        if attribute.get("Center") == "Cell" and re.fullmatch(MATERIAL_ARRAY, name.lower()):
            found.setdefault(name, []).append(_array(attribute, path, MAX_MESH_BYTES).ravel())
    return {name: np.concatenate(values) for name, values in found.items()}


def _meshes(parent: Element) -> list[Element]:
    return [
        grid for grid in parent.iter("Grid") if {"Geometry", "Topology"} <= {c.tag for c in grid}
    ]


def _grid(grid: Element, path: Path, limit: int) -> meshio.Mesh:
    geometry, topology = (grid.findall(tag)[0] for tag in ("Geometry", "Topology"))
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ"):
        raise InvalidInput(str(path), f"has geometry {layout!r}; only XY and XYZ are supported")
    points = _array(geometry, path, limit).reshape(-1, len(layout))
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    cells = _array(topology, path, limit).astype(np.int64)
    if name == "mixed":
        return meshio.Mesh(points, _mixed(cells.ravel().tolist(), path))
    if name not in _TYPES:
        raise InvalidInput(str(path), f"has cells of the unsupported type {name!r}")
    cells = cells.reshape(-1, NODES.get(_TYPES[name]) or cells.shape[-1])
    return meshio.Mesh(points, [(_TYPES[name], cells - int(topology.get("BaseOffset", 0)))])


def _mixed(numbers: list[int], path: Path) -> list[tuple[str, Integers]]:
    """Runs of like cells, from a list of each cell's type and then its nodes."""
    cells, at = [], 0
    while at < len(numbers):
        kind = _COUNTED.get(code := numbers[at]) or xdmf_idx_to_meshio_type.get(code, str(code))
        count = numbers[at + 1] if code in _COUNTED else (NODES | {"line3": 3}).get(kind)
        if count is None:
            raise InvalidInput(str(path), f"has cells of the unsupported type {kind!r}")
        start = at + 1 + (code in _COUNTED)
        if count < 1 or (at := start + count) > len(numbers):
            raise ValueError("a cell has too few nodes")
        nodes = numbers[start:at]
        # Points and lines are only counted, whatever their length.
        cells.append((kind, {"vertex": nodes[:1], "line": nodes[:2]}.get(kind, nodes)))
    runs = groupby(cells, lambda cell: (cell[0], len(cell[1])))
    return [(kind, np.array([nodes for _, nodes in run])) for (kind, _), run in runs]


def _array(parent: Element, path: Path, limit: int) -> NDArray[Any]:
    item = parent.find("DataItem")
    if item is None or "Dimensions" not in item.attrib:
        raise InvalidInput(str(path), f"its {parent.tag} has no DataItem with Dimensions")
    shape = [int(length) for length in item.attrib["Dimensions"].split()]
    too_large = InvalidInput(str(path), f"is too large; the limit is {limit / MEGABYTE:g} MB")
    if 8 * math.prod(shape) > limit:
        raise too_large
    text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
    if storage == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    heavy = path.parent / name
    if not heavy.is_file():
        raise InvalidInput(str(path), f"keeps its arrays in {name!r}, which is missing")
    if storage == "HDF":
        import h5py  # slow to import

        with h5py.File(heavy, "r") as file:
            if file[dataset].nbytes > limit:
                raise too_large
            return np.asarray(file[dataset]).reshape(shape)
    code = {"Int": "i", "UInt": "u"}.get(item.get("NumberType", item.get("DataType", "")), "f")
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    dtype = np.dtype(order + code + item.get("Precision", "4"))
    values = np.fromfile(heavy, dtype, math.prod(shape), offset=int(item.get("Seek", 0)))
    return values.reshape(shape)
