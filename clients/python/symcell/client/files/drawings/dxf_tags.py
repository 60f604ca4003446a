"""Supplies the subclass markers that simple DXF exporters leave out, and that ezdxf requires."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from ezdxf.lldxf.tags import group_tags
from ezdxf.lldxf.types import DXFTag

_SUBCLASSES = {
    "LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "HATCH": "AcDbHatch",
    "MTEXT": "AcDbMText",
}  # fmt: skip
_COMMON = (6, 8, 48, 60, 62, 67, 370, 410, 420)
"""The group codes of an entity's layer, line type, colour, visibility and space."""
_MARKER, _EXTENDED_DATA, _R12 = 100, 1000, "AC1009"


def with_subclass_markers(tags: Iterable[DXFTag]) -> Iterator[DXFTag]:
    """The same tags, with each entity that is newer than R12 in a form that ezdxf reads whole."""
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
