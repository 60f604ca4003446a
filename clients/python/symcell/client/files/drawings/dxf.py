"""The visible lines of a DXF's model space, or else its paper space, with its blocks placed."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from ezdxf import units
from ezdxf.document import Drawing as Document
from ezdxf.enums import InsertUnits
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.lldxf.tags import group_tags
from ezdxf.lldxf.types import DXFTag

from symcell.client.files.drawings import dxf_curves
from symcell.client.files.drawings.sketch import Sketch
from symcell.client.files.text import decode
from symcell.v1.arrays import Floats

_PASSED_OVER = {
    "text": "TEXT MTEXT ATTDEF ATTRIB RTEXT ARCALIGNEDTEXT ACAD_TABLE",
    "dimensions": "DIMENSION ARC_DIMENSION LARGE_RADIAL_DIMENSION LEADER MLEADER MULTILEADER "
    "TOLERANCE",
    "construction lines": "XLINE RAY",
    "points": "POINT",
    "hatches and fills": "HATCH MPOLYGON SOLID TRACE WIPEOUT",
    "images": "IMAGE OLEFRAME OLE2FRAME PDFUNDERLAY PDFREFERENCE DWFUNDERLAY DGNUNDERLAY",
    "viewports and lights": "VIEWPORT LIGHT",
}
_KINDS = {kind: name for name, kinds in _PASSED_OVER.items() for kind in kinds.split()}
_BROKEN = re.compile("CENTER|DASH|DOT|HIDDEN|PHANTOM|DIVIDE|BORDER|ACAD_ISO(?!01)", re.IGNORECASE)
_CENTRE_MARK = re.compile("CENT(ER|RE)[-_ ]?(MARK|LINE)", re.IGNORECASE)
_UNITS_MM = {
    1: 25.4, 2: 304.8, 3: 1_609_344, 4: 1, 5: 10, 6: 1e3, 7: 1e6, 8: 25.4e-6, 9: 25.4e-3,
    10: 914.4, 11: 1e-7, 12: 1e-6, 13: 1e-3, 14: 100, 15: 1e4, 16: 1e5, 21: 1.2e6 / 3937,
}  # fmt: skip
_SUBCLASSES = {
    "LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "HATCH": "AcDbHatch",
    "MTEXT": "AcDbMText",
}  # fmt: skip
_COMMON = (6, 8, 48, 60, 62, 67, 370, 410, 420)
"""The group codes of an entity's layer, line type, colour, visibility and space."""
_MARKER, _EXTENDED_DATA, _R12 = 100, 1000, "AC1009"


class _Context(NamedTuple):
    """The transform, layers, line type and visibility inherited from enclosing block references."""

    matrix: Floats
    layers: tuple[str, ...] = ()
    linetype: str = "CONTINUOUS"
    hidden: bool = False


def read(content: bytes, sketch: Sketch) -> None:
    """Add a text or binary DXF's lines to `sketch`, and set its unit."""
    document = _load(content, sketch.source)
    # ezdxf makes up a header, in metres, for a file that has none.
    stated = b"$INSUNITS" in content.replace(b"\0", b"")
    code = document.header.get("$INSUNITS", 0) if stated else 0
    if code not in _UNITS_MM:
        sketch.unit_note = "states no unit; took mm"
    elif _UNITS_MM[code] != 1:
        sketch.scale *= _UNITS_MM[code]
        sketch.unit_note = f"is in {units.unit_name(InsertUnits(code)).lower()}"
    reader = _Reader(document, sketch)
    reader.read_layout(document.modelspace())
    pages = [page for page in document.layouts if page.is_any_paperspace]
    # If the model is only hidden, what is on paper is its frame and title block.
    if sketch.strokes or sketch.passed_over["what is hidden"]:
        sketch.passed_over["what is in paper space"] = sum(map(len, pages))
        return
    drawn = [page.name for page in pages if reader.read_layout(page)]
    if len(drawn) > 1:
        raise sketch.refusal(
            f"has no lines in model space, and has some on each of the layouts {drawn[0][:40]!r} "
            f"and {drawn[1][:40]!r}; move the part to model space, or choose its --layer"
        )
    if drawn:
        sketch.remarks.append("read paper space, as model space has no lines")


def _load(content: bytes, source: str) -> Document:
    if content.startswith(b"AutoCAD Binary DXF"):
        return Document.load(_with_subclass_markers(binary_tags_loader(content)))
    text, guessed = decode(content, source)
    if guessed:
        encoding = dxf_stream_info(io.StringIO(text.lstrip())).encoding
        text = content.decode(encoding, errors="replace")
    lines = (line.strip(" \t") for line in re.split(r"\r\n?|\n", text.strip()))
    # ezdxf's recovering reader is not used: it guesses at damaged numbers.
    tags = ascii_tags_loader(io.StringIO("\n".join(lines) + "\n"))
    return Document.load(_with_subclass_markers(tags))


def _with_subclass_markers(tags: Iterable[DXFTag]) -> Iterator[DXFTag]:
    """Supply the subclass markers that simple exporters leave out, and that ezdxf requires."""
    version = _R12
    for entity in group_tags(tags):
        kind = entity[0].value
        if kind == "SECTION" and (name := DXFTag(9, "$ACADVER")) in entity[:-1]:
            version = entity[entity.index(name) + 1].value
        markers = sum(tag.code == _MARKER for tag in entity) if kind in _SUBCLASSES else None
        if markers is None or (markers >= 2 and version > _R12):
            yield from entity
            continue
        own = takewhile(lambda tag: tag.code < _EXTENDED_DATA, entity)
        body = [tag for tag in own if tag.code != _MARKER]
        yield from body  # in a file that states no later version, ezdxf looks for attributes here
        yield DXFTag(_MARKER, "AcDbEntity")
        yield from (tag for tag in body if tag.code in _COMMON)
        yield DXFTag(_MARKER, _SUBCLASSES[kind])
        yield from (tag for tag in body[1:] if tag.code not in _COMMON)


def _grid(insert: Any) -> tuple[int, int]:
    """The columns and rows of a block reference. With no spacing, copies would coincide."""
    dxf = insert.dxf
    return (
        max(dxf.column_count, 1) if dxf.column_spacing else 1,
        max(dxf.row_count, 1) if dxf.row_spacing else 1,
    )


class _Reader:
    def __init__(self, document: Document, sketch: Sketch) -> None:
        self._document, self._sketch = document, sketch
        self._layers = {layer.dxf.name.casefold(): layer for layer in document.layers}
        self._broken = {
            linetype.dxf.name.casefold(): len(linetype.simplified_line_pattern()) > 1
            for linetype in document.linetypes
        }
        self._traced: dict[int, list[Floats]] = {}
        self._hatches: list[tuple[Any, _Context]] = []

    def read_layout(self, layout: Any) -> bool:
        """Draw the model space or a page of paper space, and say whether it held any line."""
        sketch, block = self._sketch, layout.block_record.dxf.name
        before, self._hatches = len(sketch.strokes), []
        sketch.check_expansion(block, self.parts)
        self.place(block, _Context(np.eye(4)))
        if not sketch.strokes and self._hatches:
            del sketch.passed_over[_KINDS["HATCH"]]
            sketch.remarks.append("took the edges of the hatches, as there are no other lines")
            for hatch, context in self._hatches:
                self.draw(hatch, context)
        return len(sketch.strokes) > before

    def parts(self, block: str) -> Iterator[tuple[str | None, int]]:
        for entity in self._document.blocks.get(block) or ():
            if entity.dxftype() == "INSERT":
                columns, rows = _grid(entity)
                yield entity.dxf.name, columns * rows
            else:
                yield None, 1

    def place(self, block: str, outer: _Context) -> None:
        sketch = self._sketch
        for entity in self._document.blocks[block]:
            kind = entity.dxftype()
            context, shown = self._context(entity, outer)
            if kind == "INSERT":
                self._insert(entity, context, shown)
            elif not sketch.admits(context.layers, not shown):
                continue
            elif _attribute(entity, "invisible", 0):
                sketch.passed_over["what is hidden"] += 1
            elif sketch.place_of(context.layers) and (kind == "HATCH" or kind not in _KINDS):
                self.draw(entity, context)
            elif kind in _KINDS:
                sketch.passed_over[_KINDS[kind]] += 1
                if kind == "HATCH":
                    self._hatches.append((entity, context))
            elif self._is_broken(context.linetype):
                sketch.passed_over["dashed and centre lines"] += 1
            else:
                self.draw(entity, context)

    def draw(self, entity: Any, context: _Context) -> None:
        sketch, layer = self._sketch, context.layers[-1]
        if id(entity) not in self._traced:
            strokes = dxf_curves.trace(entity, sketch.check_points)
            if strokes is None:
                raise sketch.refusal(
                    f"has a {entity.dxftype()[:40]!r} on layer {layer!r}, which is not a plane "
                    "curve; explode it into lines and arcs, or leave it out with --layer"
                )
            self._traced[id(entity)] = strokes
        for stroke in self._traced[id(entity)]:
            points = stroke @ context.matrix[:3, :3] + context.matrix[3, :3]
            sketch.add(points[:, :2], context.layers)
            if len(points) and (extent := np.ptp(points, axis=0))[2] > 1e-3 * extent.max() + 1e-6:
                raise sketch.refusal(
                    f"has a {entity.dxftype()} at {sketch.position(sketch.to_mm(points[0, :2]))} "
                    "that is not parallel to the xy plane; export a flat view of the part"
                )

    def _context(self, entity: Any, outer: _Context) -> tuple[_Context, bool]:
        """The entity's own layer and line type, and whether that layer is plotted."""
        name = _attribute(entity, "layer", "0")
        if name == "0" and outer.layers:
            name = outer.layers[-1]
        layer = self._layers.get(name.casefold())
        linetype = _attribute(entity, "linetype", "BYLAYER")
        if linetype.upper() == "BYLAYER":
            linetype = layer.dxf.linetype if layer else "CONTINUOUS"
        elif linetype.upper() == "BYBLOCK":
            linetype = outer.linetype
        # A frozen layer hides whole blocks; one that is off hides only what lies on it.
        hidden = outer.hidden or bool(layer and layer.is_frozen())
        off = name.casefold() == "defpoints" or (layer and (layer.is_off() or not layer.dxf.plot))
        return _Context(outer.matrix, (*outer.layers, name), linetype, hidden), not (hidden or off)

    def _is_broken(self, linetype: str) -> bool:
        return self._broken.get(linetype.casefold(), bool(_BROKEN.match(linetype)))

    def _insert(self, insert: Any, context: _Context, shown: bool) -> None:
        sketch, name, block = self._sketch, insert.dxf.name, insert.block()
        if insert.dxf.invisible:
            sketch.passed_over["what is hidden"] += 1
            return
        if _CENTRE_MARK.search(name):
            sketch.passed_over["centre marks"] += 1
            return
        if block is None:
            problem = "which it does not define; save it again with its blocks"
        elif block.block.is_xref or block.block.is_xref_overlay:
            problem = "a reference to another file, which is never opened; bind it first"
        elif insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            problem = "which is clipped; explode and trim it"
        else:
            if insert.attribs:
                sketch.passed_over["text"] += len(insert.attribs)
            matrix = np.array(list(insert.matrix44().rows()))
            angle, axes = np.radians(insert.dxf.rotation), dxf_curves.axes(insert)[:2]
            steps = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            steps = steps @ axes * [[insert.dxf.column_spacing], [insert.dxf.row_spacing]]
            for cell in np.ndindex(_grid(insert)):
                moved = matrix.copy()
                moved[3, :3] += cell @ steps
                self.place(name, context._replace(matrix=moved @ context.matrix))
            return
        if sketch.admits(context.layers, not shown):
            layer = context.layers[-1]
            raise sketch.refusal(f"places the block {name[:80]!r} on layer {layer!r}, {problem}")


def _attribute(entity: Any, name: str, default: Any) -> Any:
    """A common attribute, which ezdxf keeps apart for entities of a type that it does not know."""
    if entity.dxf.is_supported(name):
        return entity.dxf.get(name, default)
    return entity.graphic_properties().get(name, default)
