"""The keys of a part: its outline, its supports and loads, and its load cases.

Whether a place holds any edge takes geometry to tell, which is in `symcell.v1.parts`.
"""

import math
from collections.abc import Iterator

from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import (
    DesignSpec,
    Objective,
    PartLoad,
    PartSpring,
    PartSupport,
    Place,
    Polyline,
)
from symcell.v1.specs.checks import Key, check_range, choose, fill_defaults
from symcell.v1.specs.sizes import area_mm2, extents_mm, gauge_mm, longest_move, travel_mm

PART, AXES, LOADINGS = "part", ("x", "y"), ("compression", "tension")
PLACED_TABLES = "support", "load", "spring", "solid", "open", "objective"
"""The tables of a spec whose entries may name a place."""
PART_KEYS = "outline", "tile_mm", *PLACED_TABLES[:-1]
MEASURED_AT_EDGES = "displacement", "profile"
MOST_POINTS = 20_000  # in an outline, and in the lines of one place
Placed = Place | PartSupport | PartLoad | PartSpring | Objective

_MOST_ENTRIES, _MOST_CASES, _FURTHEST_MM = 32, 8, 1e7
_TILES, _FEATURES_A_TILE = 64, 6  # by default: in a part, unless that leaves too little room
_FORCED_STRAIN = 0.1
"""A case with no move has no deflection to make a strain of, so this stands for its full load."""


def cases(spec: DesignSpec) -> list[str]:
    """The names of a part's load cases, in order. A lone one may have the empty name."""
    return list(dict.fromkeys(one.case for one in spec.load))


def placed(spec: DesignSpec) -> Iterator[tuple[str, Placed]]:
    """Every entry that names a place, after its field, such as "support[0]"."""
    for table in PLACED_TABLES:
        for index, one in enumerate(getattr(spec, table)):
            if table != "objective" or one.kind in MEASURED_AT_EDGES:
                yield f"{table}[{index}]", one


def moves(load: PartLoad) -> dict[str, float]:
    """A load's motion along each axis that it names, in mm."""
    given = {field.name: value for field, value in load.ListFields()}
    return {axis: given[name] for axis in AXES if (name := f"move_{axis}_mm") in given}


def full_strain(spec: DesignSpec, case: str) -> float:
    """The strain that stands for a case's full load. It is negative if the case mainly presses."""
    travel = travel_mm(longest_move(spec, case))
    size = travel / gauge_mm(spec, case) if travel else _FORCED_STRAIN
    return size if loading_of(spec, case) == "tension" else -size


def loading_of(spec: DesignSpec, case: str) -> str:
    """Whether a case is in "tension" or "compression": as its objectives say, or else by whether
    every load points away from the middle of the part. That only sets the solver's caution."""
    own = [one for one in spec.objective if (one.case or cases(spec)[0]) == case]
    if said := [one.loading for one in own if one.loading in LOADINGS]:
        return said[0]
    if any(one.HasField("mass_kg") for one in own):
        return "compression"
    edge = spec.outline[0]
    middle = _middle(list(edge.x), list(edge.y))

    def pulls(load: PartLoad) -> bool:
        xs = list(load.at[::2]) or [x for line in load.lines for x in line.x]
        ys = list(load.at[1::2]) or [y for line in load.lines for y in line.y]
        way = load.force_n or (load.move_x_mm, load.move_y_mm)
        outwards = sum(a * (b - c) for a, b, c in zip(way, _middle(xs, ys), middle, strict=True))
        return outwards >= 0 and not (load.pressure_mpa or load.indenter_radius_mm)

    pulled = all(pulls(one) for one in spec.load if one.case == case)
    return "tension" if pulled else "compression"


def _middle(xs: list[float], ys: list[float]) -> tuple[float, float]:
    return (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2


def resolve_part(spec: DesignSpec, resolved: DesignSpec) -> None:
    """Check the keys that only a part has, and fill in their defaults in `resolved`."""
    for name, instead in ("tiles", "tile_mm"), ("sides", "[[open]]"), ("top", "[[load]]"):
        if spec.HasField(name):  # type: ignore[arg-type]
            raise InvalidInput(name, f"does not apply to a part; use {instead}")
    if spec.HasField("square_ends"):
        raise InvalidInput("square_ends", "does not apply to a part, whose ends are always square")
    _resolve_outline(spec, resolved)
    side = math.sqrt(area_mm2(resolved))
    roomy = min(_FEATURES_A_TILE * resolved.min_feature_mm, side / 2)
    tile = float(f"{max(side / math.sqrt(_TILES), roomy):.2g}")
    fill_defaults(resolved, {"tile_mm": Key(tile, 1e-4, 1e6)}, "")
    for table in PLACED_TABLES[:-1]:
        check_range(f"{table} (count)", len(getattr(spec, table)), 0, _MOST_ENTRIES)
    for field, one in placed(resolved):
        _check_place(one, field)
    if not spec.load:
        raise InvalidInput("load", "is required: a part needs at least one [[load]]")
    for index, support in enumerate(resolved.support):
        support.fix = "".join(sorted(support.fix.strip().lower())) or "xy"
        choose(support, "fix", ("xy", *AXES), f"support[{index}].")
    for index, load in enumerate(resolved.load):
        _check_load(load, spec, f"load[{index}]")
    for index, spring in enumerate(resolved.spring):
        resolve_axis(spring, prefix := f"spring[{index}].")
        check_range(prefix + "stiffness_n_mm", spring.stiffness_n_mm, 1e-12, 1e15)
        _require_thickness(spec, prefix[:-1])
    _check_cases(resolved)


def resolve_axis(message: PartSpring | Objective, prefix: str) -> None:
    if not message.HasField("axis"):
        raise InvalidInput(prefix + "axis", 'is required: "x" or "y"')
    message.axis = message.axis.strip().lower()
    choose(message, "axis", AXES, prefix)


def resolve_case(objective: Objective, spec: DesignSpec, prefix: str, travels: bool) -> None:
    """Name the case of an objective on a part. One that `travels` needs a case with a move."""
    known = cases(spec)
    if not objective.HasField("case") and known[1:]:
        raise InvalidInput(prefix + "case", f"is required: choose from {', '.join(known)}")
    if objective.case and not known[0]:
        raise InvalidInput(prefix + "case", "is given, but no [[load]] names a case")
    if known[0]:
        choose(objective, "case", known, prefix)
    if travels and not travel_mm(longest_move(spec, objective.case)):
        problem = (
            f"{objective.kind!r} follows a deflection, so its case needs a [[load]] that moves"
        )
        raise InvalidInput(prefix + "kind", problem)
    if objective.loading not in ("", loading := loading_of(spec, objective.case)):
        raise InvalidInput(prefix + "loading", f"must be {loading!r}, as its case is")


def _resolve_outline(spec: DesignSpec, resolved: DesignSpec) -> None:
    """A rectangle becomes an outline like any other."""
    sizes = [name for name in ("size_mm", "width_mm", "height_mm") if getattr(spec, name)]
    if spec.outline and sizes:
        raise InvalidInput(sizes[0], "cannot go with outline")
    if not spec.outline:
        if not sizes:
            raise InvalidInput("outline", "is required, or else width_mm and height_mm")
        width, height = extents_mm(resolved)
        resolved.outline.add(x=[0, width, width, 0], y=[0, 0, height, height])
    for name in "tiles", "size_mm", "width_mm", "height_mm":
        resolved.ClearField(name)
    for ring in resolved.outline:
        while len(ring.x) == len(ring.y) > 1 and (ring.x[0], ring.y[0]) == (ring.x[-1], ring.y[-1]):
            del ring.x[-1], ring.y[-1]
    _check_lines(list(resolved.outline), "outline", 3)
    if not area_mm2(resolved) > 1e-8:
        raise InvalidInput("outline", "encloses no area; its outer edge comes before its holes")


def _check_lines(lines: list[Polyline], field: str, least: int) -> None:
    check_range(f"{field} (points)", sum(len(line.x) for line in lines), least, MOST_POINTS)
    for line in lines:
        if not least <= len(line.x) == len(line.y):
            raise InvalidInput(field, f"needs {least} points or more in a line, each an x and a y")
        if not all(abs(value) <= _FURTHEST_MM for value in (*line.x, *line.y)):
            raise InvalidInput(field, f"must lie within {_FURTHEST_MM:g} mm of the origin")


def _check_place(place: Placed, field: str) -> None:
    if place.at and (place.lines or place.layer):
        raise InvalidInput(f"{field}.at", "cannot go with layer; give one or the other")
    if place.lines:
        return _check_lines(list(place.lines), f"{field}.lines", 2)
    if place.layer:
        raise InvalidInput(f"{field}.layer", "needs an outline that is read from a drawing")
    if len(place.at) != 4:
        raise InvalidInput(f"{field}.at", "must be the four numbers x0, y0, x1, y1 of a box")
    for value in place.at:
        check_range(f"{field}.at", value, -_FURTHEST_MM, _FURTHEST_MM)
    return None


def _check_load(load: PartLoad, spec: DesignSpec, field: str) -> None:
    if bool(moves(load)) + bool(load.force_n) + load.HasField("pressure_mpa") != 1:
        raise InvalidInput(field, "needs one of move_x_mm and move_y_mm, force_n, or pressure_mpa")
    for name in "move_x_mm", "move_y_mm", "pressure_mpa":
        check_range(f"{field}.{name}", getattr(load, name), -_FURTHEST_MM, _FURTHEST_MM)
    if load.force_n:
        if len(load.force_n) != 2:
            raise InvalidInput(f"{field}.force_n", "must be the two numbers x, y")
        for value in load.force_n:
            check_range(f"{field}.force_n", value, -1e15, 1e15)
        _require_thickness(spec, field)
    if load.HasField("indenter_radius_mm"):
        check_range(f"{field}.indenter_radius_mm", load.indenter_radius_mm, 1e-4, _FURTHEST_MM)
        if not travel_mm(load):
            raise InvalidInput(f"{field}.indenter_radius_mm", "needs move_x_mm or move_y_mm")
    if len(load.case) > 40 or not load.case.isprintable():
        raise InvalidInput(f"{field}.case", "must be a name of at most 40 characters")


def _require_thickness(spec: DesignSpec, field: str) -> None:
    if not spec.thickness_mm:
        raise InvalidInput("thickness_mm", f"is required, since {field} is in N")


def _check_cases(spec: DesignSpec) -> None:
    check_range("load.case (count)", len(names := cases(spec)), 1, _MOST_CASES)
    for name in names:
        index, *_ = own = [i for i, one in enumerate(spec.load) if one.case == name]
        if not name and names[1:]:
            raise InvalidInput(f"load[{index}].case", "is required, since another load has one")
        loads = [spec.load[i] for i in own]
        if not any(travel_mm(one) or any(one.force_n) or one.pressure_mpa for one in loads):
            raise InvalidInput(f"load[{index}]", "is zero, and so is any other load of its case")
