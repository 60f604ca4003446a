"""The defaults and the allowed values of a whole spec."""

import copy

from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Pore
from symcell.v1.specs.checks import (
    Key,
    check_block,
    check_range,
    choose,
    fill_defaults,
    refuse_others,
)
from symcell.v1.specs.groups import AUTO, group_name, has_fixed_lattice
from symcell.v1.specs.materials import resolve_material
from symcell.v1.specs.objectives import AMOUNTS, WEIGHED, is_crushed, resolve_objectives
from symcell.v1.specs.parts import PART, PART_KEYS, resolve_part
from symcell.v1.specs.sizes import BLOCK, nearer_plane_state, tile_mm

TILE, DRAWN, ORBIT = "tile", "drawn", "orbit"
DOMAINS = ("specimen", "cell", PART)
SIDES, TOPS = ("rim", "open"), ("clamped", "sliding", "free")
RIM = 0.06
"""The solid between a clipped pore and the specimen's edge, in tiles."""
DEFAULT_HIDDEN = (24, 24)
_SOLID_RANGE, _SOLID_RANGE_3D = (0.15, 0.85), (0.05, 0.45)  # for an objective on the solid's amount

TOP_KEYS = {
    "tiles": Key(7, 1, 1000),
    "solid_fraction": Key(0.5, 0.1, 0.95),
    "size_mm": Key(140.0, 1e-3, 1e6),
    "min_feature_mm": Key(1.0, 0, 1e6),
    "max_steps": Key(500, 0, 1_000_000),
    "seed": Key(0, 0, 2**32 - 1),
    "max_stretch": Key(None, 1.001, 100),
    "thickness_mm": Key(None, 1e-6, 1e6),
    "angle_degrees": Key(None, -360, 360),
    "aspect": Key(None, 0.25, 4),
    "width_mm": Key(None, 1e-3, 1e6),
    "height_mm": Key(None, 1e-3, 1e6),
    "time_limit_s": Key(None, 1e-3, 1e9),
}
TABLE_KEYS = {
    "flow": {
        "time_steps": Key(8, 1, 128),
        "bandwidth": Key(3.0, 1, 12),
        "input_bandwidth": Key(2.0, 0, 4),
        "envelope": Key(0.75, 0.05, 10),
        "initial_speed": Key(0.05, 0, 1),
        "smoothing": Key(0.8, 0, 10),
    },
    "mesh": {
        "element_size": Key(0.5, 0.005, 1),
        "remesh_below": Key(0.3, 0.01, 0.99),
        "verify_refinement": Key(2.5, 2, 8),
    },
    "optimizer": {"learning_rate": Key(0.015, 1e-9, 1), "patience": Key(25, 1, 1_000_000)},
}
TABLE_KEYS_PART = TABLE_KEYS | {
    "flow": TABLE_KEYS["flow"] | {"bandwidth": Key(2.0, 1, 3), "envelope": Key(0.4, 0.05, 10)}
}
"""A part has these in their place."""
_SHARED_KEYS = "min_feature_mm", "seed", "max_stretch", "time_limit_s"
TOP_KEYS_3D = {name: TOP_KEYS[name] for name in _SHARED_KEYS} | {
    "tiles": Key(1, 1, 1000),
    "solid_fraction": Key(0.2, 0.03, 0.6),
    "size_mm": Key(20.0, 1e-3, 1e6),
    "max_steps": Key(200, 0, 1_000_000),
    "min_pore_mm": Key(None, 0, 1e6),
}
TABLE_KEYS_3D = TABLE_KEYS | {
    "flow": {
        "time_steps": Key(6, 1, 128),
        "bandwidth": Key(4.0, 1, 8),
        "input_bandwidth": Key(3.0, 0, 4),
        "initial_speed": Key(0.02, 0, 1),
        "smoothing": Key(0.3, 0, 10),
    },
    "mesh": {
        "element_size": Key(0.085, 0.01, 0.12),
        "remesh_below": Key(0.3, 0.01, 0.99),
        "verify_refinement": Key(2.0, 1.5, 4),
    },
}
"""A lattice in 3D has these in place of the plane's."""
TABLE_KEYS_BLOCK = TABLE_KEYS_3D | {
    "mesh": TABLE_KEYS_3D["mesh"]
    | {"element_size": Key(0.11, 0.01, 0.12), "verify_refinement": Key(1.5, 1.5, 4)}
}
"""A block has many cells to verify, and so starts from coarser meshes."""
_PORES = 0.05, 0.9  # the range of min_pore_mm, in tiles
_OTHER_KEYS_3D = (
    "space_group", "name", "domain", "pattern", "free_lattice", "contact", "solid_fraction_range",
    "cells", "top",
)  # fmt: skip
PORE_KEYS = {"corner_radius": Key(0.05, 0.005, 1)}


def table_keys(spec: DesignSpec) -> dict[str, dict[str, Key]]:
    """The keys of the tables that tune the method, for this spec's domain."""
    if spec.space_group:
        return TABLE_KEYS_BLOCK if spec.domain == BLOCK else TABLE_KEYS_3D
    return TABLE_KEYS_PART if spec.outline else TABLE_KEYS


def as_sheet(spec: DesignSpec, thickness_mm: float | None, held_flat: bool = False) -> DesignSpec:
    """A resolved copy, with another thickness if one is given, and held flat if either says so."""
    sheet = copy.deepcopy(spec)
    if thickness_mm not in (None, spec.thickness_mm or None):
        sheet.MergeFrom(DesignSpec(thickness_mm=thickness_mm))
        sheet.material.ClearField("plane")
    if held_flat:
        sheet.held_flat = True
    return resolve(sheet)


def resolve(spec: DesignSpec) -> DesignSpec:
    """A checked copy of `spec` with its defaults filled in. Resolving it again changes nothing."""
    if spec.HasField("minimize"):
        raise InvalidInput(
            "minimize",
            f'is now a goal: in its place, add an [[objective]] with kind = "{spec.minimize[:40]}" '
            'and goal = "minimize"',
        )
    resolved = copy.deepcopy(spec)
    (_resolve_3d if spec.HasField("space_group") else _resolve_plane)(spec, resolved)
    if len(spec.name) > 200:
        raise InvalidInput("name", "must be at most 200 characters")
    for table, keys in table_keys(resolved).items():
        fill_defaults(getattr(resolved, table), keys, f"{table}.")
    if not resolved.flow.hidden:
        resolved.flow.hidden.extend(DEFAULT_HIDDEN)
    check_range("flow.hidden (layers)", len(resolved.flow.hidden), 1, 16)
    for width in resolved.flow.hidden:
        check_range("flow.hidden", width, 1, 1024)
    tile = tile_mm(resolved)
    if resolved.min_feature_mm > tile / 2:
        size = "tile_mm" if resolved.tile_mm else "width_mm" if spec.width_mm else "size_mm"
        raise InvalidInput(
            "min_feature_mm",
            f"{resolved.min_feature_mm:g} mm cannot fit tiles of {tile:g} mm; "
            f"lower it, or raise {size}",
        )
    if spec.HasField("cut_tolerance_mm") and not 0 < spec.cut_tolerance_mm <= tile / 10:
        raise InvalidInput(
            "cut_tolerance_mm",
            f"must be above 0 and at most a tenth of a tile, {tile / 10:g} mm, not "
            f"{spec.cut_tolerance_mm:g}; leave it out for a part that is cut exactly",
        )
    if not (resolved.objective or resolved.outline):
        resolved.objective.add(kind="poisson", target=-0.5)
    check_range("objective (count)", len(resolved.objective), 0, 32)
    resolve_objectives(resolved)
    if spec.HasField("thickness_mm") and not spec.material.HasField("plane"):
        crushed = any(is_crushed(resolved, one) for one in resolved.objective)
        resolved.material.plane = nearer_plane_state(resolved, crushed)
    check_range("pore (count)", len(resolved.pore), 0, 16)
    for index, pore in enumerate(resolved.pore):
        _resolve_pore(pore, f"pore[{index}].")
    return resolved


def _resolve_plane(spec: DesignSpec, resolved: DesignSpec) -> None:
    resolved.group = group_name(spec.group, or_auto=True)
    if spec.cells or spec.HasField("min_pore_mm") or spec.domain == BLOCK:
        key = "domain" if spec.domain == BLOCK else "cells" if spec.cells else "min_pore_mm"
        raise InvalidInput(key, "is for a lattice in 3D; give a space_group in place of group")
    fill_defaults(resolved, TOP_KEYS, "")
    choose(resolved, "domain", DOMAINS, "")
    _resolve_outline(spec, resolved)
    _resolve_pattern(resolved)
    _resolve_solid(spec, resolved)
    if not spec.HasField("contact"):
        resolved.contact = True
    if spec.optimizer.plain_adam and not spec.flow.HasField("smoothing"):
        resolved.flow.smoothing = 0  # the paper's method damps no waves
    if spec.held_flat and not spec.HasField("thickness_mm"):
        raise InvalidInput("held_flat", "needs thickness_mm, the thickness of the sheet")
    resolved.material.CopyFrom(resolve_material(resolved.material))


def _resolve_3d(spec: DesignSpec, resolved: DesignSpec) -> None:
    what, auto = "a lattice in 3D", spec.space_group.strip().lower() == AUTO
    if spec.group:
        raise InvalidInput("group", "cannot go with space_group; give one or the other")
    resolved.space_group = AUTO if auto else space_groups.name_of(spec.space_group)
    refuse_others(
        spec, (*_OTHER_KEYS_3D, *TOP_KEYS_3D, *TABLE_KEYS, "objective", "material"), "", what
    )
    refuse_others(spec.flow, (*TABLE_KEYS_3D["flow"], "hidden"), "flow.", what)
    if spec.material.HasField("plane"):
        raise InvalidInput("material.plane", f"does not apply to {what}")
    if spec.contact:
        raise InvalidInput("contact", "is not modelled in 3D, where crossing is only detected")
    fill_defaults(resolved, TOP_KEYS_3D, "")
    if not spec.HasField("size_mm"):
        resolved.size_mm *= resolved.tiles
    if choose(resolved, "domain", ("cell", BLOCK), "") == BLOCK:
        _resolve_block(resolved)
    elif spec.cells or spec.HasField("top"):
        raise InvalidInput("cells" if spec.cells else "top", f'needs domain = "{BLOCK}"')
    if spec.min_pore_mm:
        check_range("min_pore_mm", spec.min_pore_mm, *(one * tile_mm(resolved) for one in _PORES))
    _resolve_pattern(resolved)
    _resolve_solid(spec, resolved)
    resolved.material.CopyFrom(resolve_material(resolved.material))
    resolved.material.ClearField("plane")


def _resolve_block(spec: DesignSpec) -> None:
    if spec.tiles != 1:
        raise InvalidInput("tiles", "does not apply to a block, whose cells have edges of size_mm")
    spec.cells[:] = check_block("cells", spec.cells or [3, 3, 3])
    if spec.space_group != AUTO and space_groups.is_hexagonal(spec.space_group):
        problem = f"{spec.space_group} has a hexagonal cell, and a block needs right angles"
        raise InvalidInput("space_group", problem)
    _resolve_top(spec, TOPS[:2])


def _resolve_top(spec: DesignSpec, tops: tuple[str, ...]) -> None:
    if spec.HasField("top"):
        choose(spec, "top", tops, "")
    elif any(one.kind in WEIGHED for one in spec.objective):
        spec.top = "sliding"  # nothing guides a mass that rests on a pad


def _resolve_outline(spec: DesignSpec, resolved: DesignSpec) -> None:
    for name in "sides", "width_mm", "height_mm", "rim_mm", "square_ends", "top":
        if resolved.domain == "cell" and spec.HasField(name):
            raise InvalidInput(name, "does not apply to a cell, which has no edges")
    if spec.HasField("sides"):
        choose(resolved, "sides", SIDES, "")
    if spec.HasField("top") or resolved.domain == "specimen":
        _resolve_top(resolved, TOPS)
    if spec.HasField("width_mm") or spec.HasField("height_mm"):
        if spec.HasField("size_mm"):
            raise InvalidInput("size_mm", "cannot go with width_mm and height_mm")
        if not (spec.width_mm and spec.height_mm):
            missing = "height_mm" if spec.width_mm else "width_mm"
            raise InvalidInput(missing, "is required: give both width_mm and height_mm")
        resolved.ClearField("size_mm")
        if resolved.domain != PART and spec.height_mm < (tile := tile_mm(resolved)) * (1 - 1e-9):
            raise InvalidInput("height_mm", f"is less than a tile, {tile:g} mm; raise tiles")
    if resolved.domain == PART:
        resolve_part(spec, resolved)
    elif given := [field.name for field, _ in spec.ListFields() if field.name in PART_KEYS]:
        raise InvalidInput(given[0], f'needs domain = "{PART}"')
    if spec.HasField("rim_mm"):
        check_range("rim_mm", spec.rim_mm, tile_mm(resolved) / 100, 0.75 * tile_mm(resolved))


def _resolve_pattern(spec: DesignSpec) -> None:
    """Only the geometry service knows each group's patterns, and it checks the name."""
    if spec.pore and spec.group == AUTO:
        raise InvalidInput("group", "must be named beside [[pore]], which is drawn on its tile")
    if spec.free_lattice and spec.domain != "cell":
        raise InvalidInput("free_lattice", 'needs domain = "cell"')
    if spec.aspect not in (0, 1) and has_fixed_lattice(spec.group):
        raise InvalidInput("aspect", f"must be 1 in {spec.group}, whose lattice has a fixed shape")
    if not spec.HasField("pattern"):
        return
    spec.pattern = spec.pattern.strip().lower()
    if not (0 < len(spec.pattern) <= 40 and spec.pattern.replace("-", "").isalpha()):
        raise InvalidInput("pattern", "is not a pattern's name; `symcell patterns` lists them")
    if spec.pore and spec.pattern not in (TILE, DRAWN):
        raise InvalidInput("pattern", f"cannot go with [[pore]], unless it is {DRAWN!r}")
    if spec.pattern == DRAWN and not spec.pore:
        raise InvalidInput("pattern", f"{DRAWN!r} needs at least one [[pore]]")


def _resolve_solid(spec: DesignSpec, resolved: DesignSpec) -> None:
    field, bounds = "solid_fraction_range", resolved.solid_fraction_range
    _, low, high = (TOP_KEYS_3D if spec.space_group else TOP_KEYS)["solid_fraction"]
    amounts = [(i, one) for i, one in enumerate(spec.objective) if one.kind in AMOUNTS]
    if amounts and not (bounds or spec.pore or spec.HasField("solid_fraction")):
        bounds[:] = _SOLID_RANGE_3D if spec.space_group else _SOLID_RANGE
    for index, one in amounts:
        if one.goal and not bounds:
            problem = f"needs {field}, since a flow cannot change the solid fraction"
            raise InvalidInput(f"objective[{index}].goal", problem)
    if bounds:
        if spec.HasField("solid_fraction"):
            raise InvalidInput(field, "cannot go with solid_fraction; give one or the other")
        if len(bounds) != 2 or not low <= bounds[0] < bounds[1] <= high:
            raise InvalidInput(field, f"must be two rising values between {low:g} and {high:g}")
    if (bounds or spec.pore) and not spec.HasField("solid_fraction"):
        resolved.ClearField("solid_fraction")  # drawn pores are otherwise kept as they are


def _resolve_pore(pore: Pore, prefix: str) -> None:
    if len(pore.x) != len(pore.y) or not 3 <= len(pore.x) <= 1000:
        raise InvalidInput(prefix + "x", "x and y must each list the same 3 to 1000 corners")
    for name in "xy":
        for value in getattr(pore, name):
            check_range(prefix + name, value, -10, 10)
    fill_defaults(pore, PORE_KEYS, prefix)
