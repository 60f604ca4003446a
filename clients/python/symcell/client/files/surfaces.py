"""A closed surface as an STL or a 3MF file, in mm."""

import zipfile
from collections.abc import Iterable
from html import escape
from pathlib import Path

import numpy as np

from symcell.client.meshes.body import Body
from symcell.v1.arrays import Floats

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE, _MODEL = "http://schemas.openxmlformats.org/package/2006", "3D/3dmodel.model"
_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types"><Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default '
    'Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
    "</Types>",
    "_rels/.rels": f'<Relationships xmlns="{_PACKAGE}/relationships"><Relationship Id="rel0" '
    f'Target="/{_MODEL}" Type="{_SCHEMAS}/2013/01/3dmodel"/></Relationships>',
}
_BATCH = 100_000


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


def write_3mf(path: Path, body: Body, title: str) -> None:
    """One object, in its own coordinates."""
    name = escape("".join(filter(str.isprintable, title)) or "symcell design")
    tables = (
        ("vertices", '<vertex x="%.9g" y="%.9g" z="%.9g"/>\n', body.points),
        ("triangles", '<triangle v1="%d" v2="%d" v3="%d"/>\n', body.triangles),
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as package:
        for part, text in _PARTS.items():
            package.writestr(part, _HEAD + text)
        with package.open(_MODEL, "w", force_zip64=len(body.triangles) > 1e7) as model:
            model.write(
                f'{_HEAD}<model unit="millimeter" xmlns="{_SCHEMAS}/core/2015/02"><resources>'
                f'<object id="1" type="model" name="{name}"><mesh>'.encode()
            )
            for tag, row, table in tables:
                model.write(f"<{tag}>\n".encode())
                for start in range(0, len(table), _BATCH):
                    batch = table[start : start + _BATCH]
                    model.write((row * len(batch) % tuple(batch.ravel().tolist())).encode())
                model.write(f"</{tag}>".encode())
            model.write(b'</mesh></object></resources><build><item objectid="1"/></build></model>')
