"""A part's outline and its places, read from the drawing that its spec names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from symcell.client.files.drawings import Drawing, PlaceLayer, read_drawing
from symcell.client.files.text import located
from symcell.client.wording import Note
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Polyline

_KEYS = ("file", "layer", "unit")
_LAYER_KEY = 'outline = {file = "…", layer = "…"}'
_DETAILS = 2e-5, 4e-5, 8e-5
"""The detail that simplifying may drop, as a share of the part's diagonal. The first that leaves
few points is taken. Twice the last is still within the slack of a place."""
_HOLE_DETAIL = 3e-4  # of a line's own length, so that a small hole stays round
_FEW_POINTS = specs.MOST_POINTS // 5


def read_outline(outline: Any, spec: DesignSpec, folder: Path, echo: Note) -> None:
    """Give `spec` the outline that the key `outline` names, and the lines of its layers."""
    keys = dict(outline) if isinstance(outline, Mapping) else {"file": outline}
    file, layers, unit = _checked(keys)
    try:
        path = located(folder, file)
        drawing = read_drawing(path, layers, unit, place_layers=place_layers(spec))
    except InvalidInput as error:
        if error.field.endswith("].layer"):
            raise
        if error.field == "unit":
            raise InvalidInput("outline.unit", error.problem) from None
        raise InvalidInput("outline", _without_flags(str(error))) from None
    part, *others = drawing.solid
    if others:
        raise InvalidInput(
            "outline",
            f"{path} has {len(drawing.solid)} separate pieces, and a part must be one; the second "
            f"is at {drawing.position(others[0].representative_point().coords[0])}. To read only "
            f"some layers, give {_LAYER_KEY}; {drawing.layer_list}",
        )
    for note in drawing.notes:
        echo(f"{path.name}: {note}")
    spec.outline.extend(polylines(shapely.get_rings(part), diagonal(part)))
    read_layers(spec, drawing)


def place_layers(spec: DesignSpec) -> list[PlaceLayer]:
    """The layers that a spec names. A drawing must have those whose lines are still to be read."""
    return [
        PlaceLayer(one.layer.strip(), field.startswith("solid"), f"{field}.layer" * (not one.lines))
        for field, one in specs.placed(spec)
        if one.layer
    ]


def read_layers(spec: DesignSpec, drawing: Drawing) -> None:
    """Give lines to each place that has only a layer's name, from a drawing that was read with
    `place_layers(spec)`."""
    size = diagonal(shapely.MultiPolygon(drawing.solid))
    for _, place in specs.placed(spec):
        if place.layer and not place.lines:
            lines = drawing.places[place.layer.strip().casefold()]
            place.lines.extend(polylines(list(map(shapely.LineString, lines)), size))


def polylines(lines: Sequence[shapely.LineString], diagonal_mm: float) -> list[Polyline]:
    """Lines without their needless points. A closed one ends with its first point."""
    for detail in _DETAILS:
        tolerances = np.minimum(detail * diagonal_mm, _HOLE_DETAIL * shapely.length(lines))
        simple = shapely.simplify(lines, tolerances)
        if shapely.get_num_coordinates(simple).sum() <= _FEW_POINTS:
            break
    decimals = 8 - int(np.log10(diagonal_mm))
    rounded = (shapely.get_coordinates(line).round(decimals) + 0.0 for line in simple)
    return [Polyline(x=points[:, 0], y=points[:, 1]) for points in rounded]


def diagonal(shape: shapely.Geometry) -> float:
    """The diagonal of a shape's bounding box."""
    return float(np.hypot(*np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0)))


def _checked(keys: dict[str, Any]) -> tuple[str, list[str], str | None]:
    for key in keys.keys() - set(_KEYS):
        hint = specs.suggestion(str(key), list(_KEYS))
        raise InvalidInput(f"outline.{key}"[:100], f"is not a key; {hint}")
    file, layers, unit = keys.get("file"), keys.get("layer", []), keys.get("unit")
    file = str(file) if hasattr(file, "__fspath__") else file
    layers = list(layers) if isinstance(layers, list | tuple) else [layers]
    for key, values in ("file", [file]), ("layer", layers), ("unit", [unit] * (unit is not None)):
        if not all(isinstance(value, str) and value for value in values):
            raise InvalidInput(f"outline.{key}", "must be a name, in quotes")
    return str(file), layers, unit


def _without_flags(message: str) -> str:
    """The reader's message names the flags of `symcell simulate`, which a spec does not have."""
    message = re.sub(r", or give --kerf MM if [\w ]+", "", message)
    return message.replace("--layer", _LAYER_KEY)
