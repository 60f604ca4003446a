"""A gmsh file's nodes, elements and physical names."""

import re
import struct
from pathlib import Path

import meshio
import numpy as np

from symcell.client.files.text import tidied
from symcell.v1.errors import InvalidInput


def read(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    is_text = bool(re.search(rb"\$MeshFormat\s+\S+\s+0\s", content[:4096]))
    content = tidied(content) if is_text else content

    def section(name: bytes) -> bytes:
        start, end = content.find(b"$" + name), content.find(b"$End" + name)
        if not 0 <= start < end:
            raise InvalidInput(str(path), f"has no whole ${name.decode()} section")
        return content[start:end].partition(b"\n")[2]

    header = section(b"MeshFormat")
    if b"$ParametricNodes" in content:
        nodes = _plain_nodes_2(section(b"ParametricNodes"), is_text)
    elif header.split()[0] == b"4.1":
        nodes = (_plain_text_nodes_4 if is_text else _plain_binary_nodes_4)(section(b"Nodes"))
    else:
        nodes = section(b"Nodes")
    # meshio trips over the other sections, as when only some elements are in physical groups.
    sections = {b"MeshFormat": header, b"Nodes": nodes, b"Elements": section(b"Elements")}
    scratch.write_bytes(b"".join(b"$%b\n%b$End%b\n" % (n, s, n) for n, s in sections.items()))
    return meshio.gmsh.read(scratch)


def physical_names(content: bytes, dimension: int) -> list[str]:
    """The names of the physical groups of this dimension, which are text even in a binary file."""
    section = content.partition(b"$PhysicalNames")[2].partition(b"$End")[0]
    names = re.findall(rb'(?m)^\s*%d\s+\d+\s+"(.*)"' % dimension, section)
    return list(dict.fromkeys(name.decode(errors="replace") for name in names))


def _plain_nodes_2(nodes: bytes, is_text: bool) -> bytes:
    """Version 2's nodes without their parametric coordinates, which meshio does not read."""
    count, _, body = nodes.partition(b"\n")
    if is_text:
        rows = [b" ".join(line.split()[:4]) + b"\n" for line in body.splitlines()]
        return b"".join([count, b"\n", *rows])
    rows, at = [], 0
    for _ in range(int(count)):
        rows.append(body[at : at + 28])
        (dimension,) = struct.unpack_from("i", body, at + 28)
        at += 36 + 8 * (dimension % 3)
    return b"".join([count, b"\n", *rows, b"\n"])


def _plain_text_nodes_4(nodes: bytes) -> bytes:
    """Version 4.1's nodes without their parametric coordinates. Tags come before coordinates."""
    words, at = nodes.split(), 4
    kept = words[:4]
    for _ in range(int(words[0])):
        dimension, tag, parametric, count = map(int, words[at : at + 4])
        start, width = at + 4 + count, 3 + dimension * parametric
        kept += [b"%d %d 0 %d" % (dimension, tag, count), *words[at + 4 : start]]
        at = start + count * width
        if count < 0 or at > len(words):
            raise ValueError("it has fewer nodes than it states")
        kept += [b" ".join(words[row : row + 3]) for row in range(start, at, width)]
    return b"\n".join([*kept, b""])


def _plain_binary_nodes_4(nodes: bytes) -> bytes:
    kept, at, block = [nodes[:32]], 32, struct.Struct("=iiiQ")
    for _ in range(struct.unpack_from("Q", nodes)[0]):
        dimension, tag, parametric, count = block.unpack_from(nodes, at)
        start, width = at + block.size + 8 * count, 3 + dimension * parametric
        places = np.frombuffer(nodes, float, count * width, start).reshape(count, width)
        kept += [block.pack(dimension, tag, 0, count), nodes[at + block.size : start]]
        kept.append(places[:, :3].tobytes())
        at = start + places.nbytes
    return b"".join([*kept, b"\n"])
