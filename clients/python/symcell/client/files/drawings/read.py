"""From a drawing's file to the solid that it outlines."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from symcell.client.files.drawings import contours, places
from symcell.client.files.drawings.flaws import Flaw
from symcell.client.files.drawings.places import PlaceLayer
from symcell.client.files.drawings.sketch import MAX_BYTES, Sketch
from symcell.client.files.text import parsing, read_bytes
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import suggestion

UNITS_MM = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_TOLERANCE, _LARGEST_TOLERANCE = 5e-4, 0.05
"""The default and the largest joining tolerance, as fractions of the drawing's diagonal."""

_NARROWEST_KERF = 2e-5
"""As a fraction of the diagonal. The mesh resolves nothing finer."""

_SUFFIXES = {".dxf": "DXF", ".svg": "SVG", ".dwg": "DWG", ".svgz": "SVGZ"}
_SIGNATURES = {
    "DXF": r"\AAutoCAD Binary DXF|(?:\A|[\r\n])[ \t]*0[ \t]*[\r\n]+[ \t]*SECTION\b",
    "SVG": r"<(?:\w+:)?svg[\s>]",
    "DWG": r"\AAC10\d\d",
}


@dataclass(frozen=True)
class Drawing:
    """What a drawing outlines, in mm with y upwards. An SVG's y starts at the foot of its page."""

    solid: list[shapely.Polygon]
    """Each separate piece with its holes, the largest first."""
    notes: list[str]
    """What was passed over, joined or assumed."""
    tolerance_mm: float
    """Ends this close were taken to meet."""
    position: Callable[[Sequence[float]], str]
    """Spells a point of `solid` in the file's own coordinates, for a message."""
    places: dict[str, list[Floats]] = field(default_factory=dict)
    """The lines on each layer that shows a place, by the layer's name in lower case."""
    layer_list: str = ""
    """A clause that names the drawing's layers."""


def is_drawing(path: Path) -> bool:
    """Whether a file's start, or else its name, is a drawing's."""
    head = b""
    if path.is_file():  # a pipe can be read only once
        with suppress(OSError), path.open("rb") as file:  # the reader will report the error
            head = file.read(4096)
    return _format(path, head) is not None


def read_drawing(
    path: Path,
    layers: Sequence[str] = (),
    unit: str | None = None,
    tolerance_mm: float | None = None,
    kerf_mm: float | None = None,
    place_layers: Sequence[PlaceLayer] = (),
) -> Drawing:
    """Read a DXF or an SVG. An outermost contour bounds solid, and one inside it bounds a hole.

    `layers` are the only ones to read, `unit` (a key of UNITS_MM) overrides the file's own, and
    `tolerance_mm` is the widest gap to close, by default 1/2000 of the drawing's diagonal.
    With `kerf_mm`, open lines are cuts of that width, with round ends. The lines on
    `place_layers` go to `Drawing.places`.
    """
    if unit is not None and unit not in UNITS_MM:
        raise InvalidInput("unit", f"{unit!r} is unknown; {suggestion(unit, list(UNITS_MM))}")
    sketch = _sketch(path, layers, place_layers)
    if unit is not None:
        sketch.scale = np.sign(sketch.scale) * UNITS_MM[unit]
    strokes, own_layers, marks = _by_layer(sketch)
    extents = np.ptp(np.vstack(strokes or list(map(sketch.to_mm, sketch.strokes))), axis=0)
    diagonal = float(np.hypot(*extents))
    if tolerance_mm is None:
        tolerance_mm = _TOLERANCE * diagonal
    elif not 0 < tolerance_mm <= _LARGEST_TOLERANCE * diagonal:
        most = _LARGEST_TOLERANCE * diagonal
        raise InvalidInput("tolerance_mm", f"must be above 0 and, here, at most {most:.3g} mm")
    if kerf_mm is not None and not 0 < kerf_mm < diagonal:
        raise InvalidInput("kerf_mm", f"must be above 0 and, here, under {diagonal:.3g} mm")
    on_edges = sorted(
        marks.keys() & {one.name.casefold() for one in place_layers if not one.is_zone}
    )
    try:
        lines = {name: places.chained(own, tolerance_mm) for name, own in marks.items()}
        moved = places.missing_edges(strokes, map(marks.__getitem__, on_edges), tolerance_mm)
        joined = _joined(strokes, moved, tolerance_mm, kerf_mm or 0)
    except Flaw as flaw:
        where = " and ".join(map(sketch.position, flaw.points))
        if flaw.stroke is not None and len(set(own_layers)) > 1:
            where += f" on layer {own_layers[flaw.stroke]!r}"
        raise sketch.refusal(flaw.problem.format(where), with_context=True) from None
    sketch.passed_over["lines drawn twice"] = joined.duplicates
    sketch.passed_over[f"specks under {tolerance_mm:.2g} mm"] = joined.specks
    sketch.passed_over["centre marks"] += joined.centre_marks
    sketch.passed_over["open lines that meet no solid"] = joined.idle_cuts
    if not joined.solid:
        raise sketch.refusal("has no contour that encloses an area", with_context=True)
    notes = sketch.notes()
    if joined.cuts and kerf_mm:
        if kerf_mm < (least := _NARROWEST_KERF * diagonal):
            raise InvalidInput("kerf_mm", f"must be at least {least:.2g} mm in a part of this size")
        notes.append(f"took open lines ({joined.cuts}) as cuts {kerf_mm:.3g} mm wide")
    if joined.offcuts:
        largest = max(joined.offcuts, key=shapely.area).representative_point().coords[0]
        notes.append(
            f"left out offcuts ({len(joined.offcuts)}) of {shapely.area(joined.offcuts).sum():.4g} "
            f"mm² in all, the largest at {sketch.position(largest)}"
        )
    if joined.widest_gap > 1e-6 * diagonal:
        notes.append(f"closed gaps of up to {joined.widest_gap:.2g} mm")
    if unit is None and sketch.unit_note:
        width, height = np.ptp(shapely.total_bounds(joined.solid).reshape(2, 2), axis=0)
        notes.append(f"{sketch.unit_note}, so the part is {width:.6g} by {height:.6g} mm")
    solid = joined.solid
    if holes := places.missing_holes(solid, (line for name in on_edges for line in lines[name])):
        solid = list(shapely.orient_polygons(shapely.difference(solid, shapely.union_all(holes))))
        first = sketch.position(holes[0].centroid.coords[0])
        notes.append(f"cut the holes ({len(holes)}) that only a place's layer has, as at {first}")
    return Drawing(solid, notes, tolerance_mm, sketch.position, lines, sketch.layer_list())


def _by_layer(sketch: Sketch) -> tuple[list[Floats], list[str], dict[str, list[Floats]]]:
    """In mm: the outline's strokes, the layer of each, and the strokes of each place."""
    strokes, layers, marks = [], [], defaultdict(list)
    for stroke, layer in zip(map(sketch.to_mm, sketch.strokes), sketch.layers, strict=True):
        if sketch.place_of([layer]):
            marks[layer.casefold()].append(stroke)
        else:
            strokes.append(stroke)
            layers.append(layer)
    return strokes, layers, marks


def _joined(
    strokes: list[Floats], moved: list[Floats], tolerance: float, kerf: float
) -> contours.Joined:
    """The outline with the edges that seem to have been `moved` to other layers, or else alone."""
    if moved:
        with suppress(Flaw):
            return contours.join(strokes + moved, tolerance, kerf)
    if not strokes:
        raise Flaw("has no outline, apart from the layers that the spec names as places", [])
    return contours.join(strokes, tolerance, kerf)


def _format(path: Path, content: bytes) -> str | None:
    # The signatures are ASCII, which is what UTF-16 leaves without its mark and its zeros.
    head = content[:4096].decode("ascii", "ignore").replace("\0", "")
    kinds = (kind for kind, signature in _SIGNATURES.items() if re.search(signature, head))
    return next(kinds, _SUFFIXES.get(path.suffix.lower()))


def _sketch(path: Path, layers: Sequence[str], place_layers: Sequence[PlaceLayer]) -> Sketch:
    content = read_bytes(path, MAX_BYTES)
    sketch = Sketch(str(path), layers, [one.name for one in place_layers])
    kind = _format(path, content)
    # Both parsers are slow to import.
    if kind == "DXF":
        from symcell.client.files.drawings.dxf import read
    elif kind == "SVG":
        from symcell.client.files.drawings.svg import read
    else:
        what = f"is a {kind} file" if kind else "is not a drawing"
        raise sketch.refusal(f"{what}; save the outline as DXF or plain SVG")
    with parsing(str(path), kind), np.errstate(all="ignore"):  # the sketch refuses NaN itself
        read(content, sketch)
    for name in layers:
        if name.casefold() not in map(str.casefold, sketch.layers_seen):
            raise sketch.refusal(f"has nothing on a layer {name!r}; {sketch.layer_list()}")
    drawn = set(map(str.casefold, sketch.layers))
    for name, _, needed_by in place_layers:
        if needed_by and name.casefold() not in drawn:
            problem = f"{path} has no lines on a layer {name[:40]!r}; {sketch.layer_list()}"
            raise InvalidInput(needed_by, problem)
    if not sketch.strokes:
        raise sketch.refusal("has no lines that could outline a part", with_context=True)
    return sketch
