"""A closed surface as a 3MF file, in mm."""

import zipfile
from html import escape
from pathlib import Path

from symcell.client.meshes.block import Block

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


def write_3mf(path: Path, block: Block, title: str) -> None:
    """One object, with its lowest corner at the origin."""
    name = escape("".join(filter(str.isprintable, title)) or "symcell design")
    points = block.points - block.points.min(0)
    tables = (
        ("vertices", '<vertex x="%.9g" y="%.9g" z="%.9g"/>\n', points),
        ("triangles", '<triangle v1="%d" v2="%d" v3="%d"/>\n', block.triangles),
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as package:
        for part, text in _PARTS.items():
            package.writestr(part, _HEAD + text)
        with package.open(_MODEL, "w", force_zip64=len(block.triangles) > 2e7) as model:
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
