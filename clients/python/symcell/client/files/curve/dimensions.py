"""A specimen's gauge length and cross-section, from the keys or from the text above its rows."""

import math
import re
from collections.abc import Iterator

from symcell.client.files.curve import numbers, words
from symcell.client.files.curve.rows import Row
from symcell.client.files.curve.table import Block, Table
from symcell.client.files.curve.units import unit_named
from symcell.client.files.curve_keys import CurveKeys
from symcell.v1.errors import InvalidInput

_NUMBER = re.compile(r"(?<![\w^.,-])(\d+(?:[.,]\d+)*)")
_UNIT = r"[(\[]?(mm|cm|m|in|inch|inches|μm|um|мм|см|毫米)(\^?2)?(?![^\W\d])[)\]]?"
_QUALIFIER = re.compile(
    words.folded(
        r"test ?piece|(test )?(specimen|sample)('s)?|measured|undeformed|unstretched|effective"
        r"|initial|original|mean|average|nominal|\b(of|the|der|de|la|l')\b|proben?"
        r"|standard(weg| travel)|anfangs|éprouvette|probeta|образца|试样|試験片"
    )
)
_SYMBOL = r"(?:\b[a-z][0o]?\b)?"
_SYMBOLS = {
    "gauge_length_mm": "l[0o]",
    "width_mm": "[bw]0",
    "thickness_mm": "[at]0",
    "area_mm2": "[as]0",
    "diameter_mm": "d0",
}
_NOT_AT_REST = re.compile(r"final|break|after")
_NOT_THE_SPECIMEN = re.compile(r"grip|jaw|clamp|platen|fixture")
_BETWEEN = re.compile(r"\b(between|zwischen|entre|tra|между)\b[^:;|]*")
# Where, when or how a dimension was measured, as in "width in the narrow section".
_CIRCUMSTANCE = re.compile(
    r"(?<=\w) ((of|in|at|across|along) (the )?(narrow|gau?ge|parallel|start|rest|middle|cent)"
    r"|(before|prior|as|by|with|used|vor)\b).*"
)
_MAX_LINES = 500

Dimensions = dict[str, float | None]
"""Specimen dimensions by key, in mm or mm²; None if stated in two ways, or without a unit."""


def by_block(table: Table, blocks: list[Block], keys: CurveKeys) -> Iterator[Dimensions]:
    """Each block's specimen dimensions. Those that it omits carry over from the block before."""
    known: Dimensions = {}
    body = (cell for row in table.body[:1000] for cell in row.cells)
    marks = keys.decimal or "".join(numbers.proven_marks(body)) or ".,"
    for block in blocks:
        own = _stated(block.text[:_MAX_LINES], marks)
        if own.keys() - {"gauge_length_mm"}:  # another cross-section
            stale = {"area_mm2", "diameter_mm"}
            if "diameter_mm" in own:
                stale |= {"width_mm", "thickness_mm"}
            known = {key: value for key, value in known.items() if key not in stale}
        known = known | own
        yield known


def gauge_length(known: Dimensions, file: str, keys: CurveKeys) -> float:
    """The gauge length in mm, from the keys or else from the file."""
    if length := keys.gauge_length_mm or known.get("gauge_length_mm"):
        return length
    raise InvalidInput(
        "gauge_length_mm",
        f"{file} holds displacement; set gauge_length_mm to the specimen's free length",
    )


def area(known: Dimensions, file: str, keys: CurveKeys) -> float:
    """The cross-section's area in mm², from the keys or else from the file."""
    by_sides = keys.width_mm or keys.thickness_mm
    if by_sides and keys.area_mm2:
        raise InvalidInput("area_mm2", "give it, or width_mm and thickness_mm, but not both")
    if not by_sides and (whole := keys.area_mm2 or known.get("area_mm2")):
        return whole
    width = keys.width_mm or known.get("width_mm")
    thickness = keys.thickness_mm or known.get("thickness_mm")
    if width and thickness:
        return width * thickness
    if not by_sides and "width_mm" not in known and (diameter := known.get("diameter_mm")):
        return math.pi / 4 * diameter**2
    raise InvalidInput(
        "thickness_mm" if width else "width_mm",
        f"{file} holds force; set width_mm and thickness_mm, or area_mm2",
    )


def _stated(text: list[Row], usual_marks: str) -> Dimensions:
    """The specimen dimensions stated in `text`. `usual_marks` are the data's decimal marks."""
    found: dict[str, set[float | None]] = {}
    for label, number in [*_in_lines(text), *_in_columns(text)]:
        unit = re.search(rf"(?<![^\W\d]){_UNIT}[\s:=]*$", label)
        squared = bool(unit and unit[2])
        if not (key := _key_of(label[: unit.start()] if unit else label, squared)):
            continue
        length = unit_named(unit[1]) if unit and squared == (key == "area_mm2") else None
        marks = numbers.possible_marks(number)
        for mark in marks if len(marks) == 1 else usual_marks:
            parsed = numbers.parse(number, mark)
            size = parsed[0] * length.factor ** (1 + squared) if parsed and length else None
            found.setdefault(key, set()).add(size if size and 1e-9 < size < 1e12 else None)
    return {key: sizes.pop() if len(sizes) == 1 else None for key, sizes in found.items()}


def _key_of(label: str, squared: bool) -> str | None:
    """The dimension that a label such as "Dimension : Width" or "Probendicke a0" means."""
    if _NOT_AT_REST.search(label) or _NOT_THE_SPECIMEN.search(label := _BETWEEN.sub(" ", label)):
        return None
    last = re.sub(r"[#=,/()\[\]]", " ", re.split(r"[:;|]", label.strip(" #:=,;"))[-1])
    for spelling in (last, *(_QUALIFIER.sub(" ", s) for s in (last, _CIRCUMSTANCE.sub("", last)))):
        name = " ".join(spelling.split())
        for key, pattern in words.DIMENSION.items():
            # As a symbol, a0 is a thickness and A0 an area.
            symbol = re.fullmatch(_SYMBOLS[key], name) and squared == (key == "area_mm2")
            if symbol or re.fullmatch(rf"(?:{pattern.pattern}) ?{_SYMBOL}", name):
                return key
    return None


def _in_lines(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Labels, each ending in its unit, with the number that follows on the same line."""
    for row in rows:
        label, *rest = _NUMBER.split(words.folded(" ".join(row.cells)[:500]))
        for number, after in zip(rest[::2], rest[1::2], strict=True):
            unit = re.match(rf"\s*{_UNIT}", after)
            yield label + (f" {unit[0].strip()}" if unit else ""), number
            # With no new label, the next number is another specimen's.
            label = after[unit.end() if unit else 0 :].strip() or label


def _in_columns(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Labels with their numbers, from a table: a row of labels, perhaps units, then numbers."""
    labels: list[str] = []
    for row in rows:
        cells = [words.folded(cell) for cell in row.cells]
        if any(map(numbers.is_number, cells)):
            if len(cells) != len(labels):
                labels = []
            yield from (p for p in zip(labels, cells, strict=False) if numbers.is_number(p[1]))
        elif labels and any(re.fullmatch(_UNIT, cell) for cell in cells):
            labels = [f"{label} {words.folded(row.cell(i))}" for i, label in enumerate(labels)]
        else:
            labels = cells if len(cells) > 1 else []
