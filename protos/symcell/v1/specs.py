"""A spec's defaults and allowed values, shared by the command and every service."""

import difflib
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from symcell.v1 import space_groups
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Material, Objective, Pore

GROUP_NAMES = {
    "p1": "p1", "p2": "p211", "pm": "p1m1", "pg": "p1g1", "cm": "c1m1", "pmm": "p2mm",
    "pmg": "p2mg", "pgg": "p2gg", "cmm": "c2mm", "p4": "p4", "p4m": "p4mm", "p4g": "p4gm",
    "p3": "p3", "p3m1": "p3m1", "p31m": "p31m", "p6": "p6", "p6m": "p6mm",
}  # fmt: skip
"""Short name to full name, in the order of the International Tables."""

AUTO, TILE, DRAWN, ORBIT = "auto", "tile", "drawn", "orbit"
SIDES, MINIMIZED = ("rim", "open"), ("peak_stretch", "solid_fraction")
RIM = 0.06
"""The solid between a clipped pore and the specimen's edge, in tiles."""
OBJECTIVE_KINDS = ("poisson", "stress_curve", "stiffness", "isotropy")
DOMAINS, PLANES, COMPONENTS = ("specimen", "cell"), ("strain", "stress"), ("xx", "xy", "yx", "yy")
SPACE_COMPONENTS = tuple(force + face for force in "xyz" for face in "xyz")
_CURVE, _DIRECTED = ("strain", "stress", "stress_scale"), ("direction_degrees", "direction")
_KIND_KEYS = {
    ("poisson", "specimen"): ("strain", "target", "both_sides"),
    ("poisson", "cell"): ("strain", "target", *_DIRECTED),
    ("stress_curve", "specimen"): _CURVE,
    ("stress_curve", "cell"): (*_CURVE, *_DIRECTED, "deformation_gradient", "component"),
    ("stiffness", "cell"): ("stiffness", "stress_scale"),
    ("isotropy", "cell"): (),
}
MIN_STRAIN, MAX_STRAIN, SMALLEST_STRAIN = -0.9, 10.0, 1e-9
DEFAULT_HIDDEN = (24, 24)
_MINIMIZED_RANGE, _MINIMIZED_IN_SPACE = (0.15, 0.85), (0.05, 0.45)  # of the solid fraction


class Key(NamedTuple):
    """A numeric key's default (None leaves it unset) and inclusive range."""

    default: float | None
    low: float
    high: float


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
}
_POISSON, _REQUIRED, _TERM = Key(0.46, -0.99, 0.4999), Key(None, -1e15, 1e15), Key(0.0, -1e15, 1e15)
MODEL_KEYS = {
    "neo_hookean": {"young_mpa": Key(50.0, 1e-9, 1e15), "poisson": _POISSON},
    "mooney_rivlin": {"c10_mpa": _REQUIRED, "c01_mpa": _TERM, "poisson": _POISSON},
    "yeoh": {"c10_mpa": _REQUIRED, "c20_mpa": _TERM, "c30_mpa": _TERM, "poisson": _POISSON},
}
"""Each energy's constants, in the order in which its function takes them."""
_TESTED_KEYS = {"tested_stretch": Key(None, 1.001, 100)}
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
SPACE_KEYS = {name: TOP_KEYS[name] for name in ("min_feature_mm", "seed", "max_stretch")} | {
    "tiles": Key(1, 1, 1000),
    "solid_fraction": Key(0.2, 0.03, 0.6),
    "size_mm": Key(20.0, 1e-3, 1e6),
    "max_steps": Key(200, 0, 1_000_000),
}
SPACE_TABLE_KEYS = TABLE_KEYS | {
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
"""A lattice in space has these in place of the plane's."""
_SPACE_WORDS = (
    "space_group", "name", "domain", "pattern", "free_lattice", "contact", "solid_fraction_range",
    "minimize",
)  # fmt: skip
OBJECTIVE_KEYS = {"weight": Key(1.0, 1e-9, 1e9), "tolerance": Key(0.01, 1e-9, 10)}
PORE_KEYS = {"corner_radius": Key(0.05, 0.005, 1)}


def suggestion(word: str, known: Sequence[str]) -> str:
    """The end of an error message about an unknown word: the nearest known one, or all."""
    near = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"


def group_name(text: str, field: str = "group", or_auto: bool = False) -> str:
    """The short name of a group given by either of its names, in any letter case."""
    shorts = [AUTO] * or_auto + list(GROUP_NAMES)
    names = {s: s for s in shorts} | {full: short for short, full in GROUP_NAMES.items()}
    if not text:
        raise InvalidInput(field, f"is required; choose from {', '.join(shorts)}")
    if (name := names.get(text.strip().lower())) is None:
        hint = suggestion(text, list(names))
        raise InvalidInput(field, f"{text[:40]!r} is not a wallpaper group; {hint}")
    return name


def group_of(spec: DesignSpec) -> str:
    """A spec's wallpaper group or space group."""
    return spec.space_group or spec.group


def has_fixed_lattice(group: str) -> bool:
    """Whether a wallpaper group, by its short name, has a square or a hexagonal lattice."""
    return group[1:2] in ("3", "4", "6")


def lattice_freedoms(spec: DesignSpec) -> int:
    """How many numbers the shape of the lattice of a resolved spec's group has."""
    if spec.space_group:
        return space_groups.lattice_freedoms(spec.space_group)
    return {"p1": 2, "p2": 2}.get(spec.group, int(not has_fixed_lattice(spec.group)))


def check_range(field: str, value: float, low: float, high: float) -> float:
    """Refuse a value outside [low, high], and NaN."""
    if not low <= value <= high:
        raise InvalidInput(field, f"must be between {low:g} and {high:g}, not {value:g}")
    return value


def check_strains(field: str, strains: Sequence[float]) -> None:
    """Refuse strains that are not one loading path away from zero."""
    if not strains:
        raise InvalidInput(field, "needs at least one strain")
    for strain in strains:
        if 1 <= abs(strain) <= 100 and not MIN_STRAIN <= strain <= MAX_STRAIN:
            raise InvalidInput(
                field,
                f"must be between {MIN_STRAIN:g} and {MAX_STRAIN:g}, not {strain:g}; it is a "
                f"fraction, so {strain:g}% is {strain / 100:g}",
            )
        check_range(field, strain, MIN_STRAIN, MAX_STRAIN)
        if abs(strain) < SMALLEST_STRAIN:
            raise InvalidInput(field, f"must not be zero, or smaller than {SMALLEST_STRAIN:g}")
    if any(a * b < 0 or abs(b) <= abs(a) for a, b in pairwise(strains)):
        raise InvalidInput(field, "must be all of one sign, and grow in size")


def check_deformation(field: str, gradient: Sequence[float], dimension: int = 2) -> None:
    """Refuse a deformation gradient that cannot be reached by a straight path from I."""
    import numpy as np  # slow to import, and most specs do without it

    if len(gradient) != dimension**2:
        wanted = "four numbers xx, xy, yx, yy" if dimension == 2 else "nine numbers xx, xy to zz"
        raise InvalidInput(field, f"must be the {wanted}, not {len(gradient)}")
    entries = [check_range(field, value, -1 - MAX_STRAIN, 1 + MAX_STRAIN) for value in gradient]
    matrix = np.reshape(entries, (dimension, dimension))
    if np.abs(matrix - np.eye(dimension)).max() < SMALLEST_STRAIN:
        raise InvalidInput(field, "is the identity, which loads nothing")
    if np.linalg.det(matrix) < 0.01 or np.linalg.eigvals(matrix).real.min() <= 0:
        raise InvalidInput(field, "collapses the cell, or turns it inside out")


def check_direction(field: str, direction: Sequence[float]) -> None:
    """Refuse what is not a direction in space."""
    sizes = [abs(check_range(field, value, -1e15, 1e15)) for value in direction]
    if len(sizes) != 3 or max(sizes) < 1e-15:
        raise InvalidInput(field, "must be the three numbers x, y, z, and not all 0")


def resolve_material(material: Material, field: str = "material") -> Material:
    """A checked copy of `material` with its defaults filled in."""
    resolved = Material()
    resolved.CopyFrom(material)
    _choose(resolved, "plane", PLANES, f"{field}.")
    keys = MODEL_KEYS[_choose(resolved, "model", list(MODEL_KEYS), f"{field}.")]
    allowed = ("model", "plane", *keys, *_TESTED_KEYS)
    _refuse_others(resolved, allowed, f"{field}.", f"model {resolved.model!r}")
    _fill(resolved, keys | _TESTED_KEYS, f"{field}.")
    for name in keys:
        if not resolved.HasField(name):  # type: ignore[arg-type]
            raise InvalidInput(f"{field}.{name}", f"is required for model {resolved.model!r}")
    if resolved.HasField("c10_mpa") and resolved.c10_mpa + resolved.c01_mpa <= 0:
        raise InvalidInput(f"{field}.c10_mpa", "the shear modulus, 2 (c10 + c01), must be positive")
    return resolved


def extents_mm(spec: DesignSpec) -> tuple[float, float]:
    """The width and the height of a resolved spec's specimen."""
    return spec.width_mm or spec.size_mm, spec.height_mm or spec.size_mm


def tile_mm(spec: DesignSpec) -> float:
    """The length that a resolved spec calls a tile."""
    return extents_mm(spec)[0] / spec.tiles


def most_tiles(spec: DesignSpec) -> int:
    """Along the longer side of a resolved spec's specimen."""
    return round(max(extents_mm(spec)) / tile_mm(spec))


def stretch_bound(spec: DesignSpec) -> float:
    """The largest stretch that a spec and its material's tests admit; 0 if neither bounds it."""
    return min(filter(None, (spec.max_stretch, spec.material.tested_stretch)), default=0)


def nearer_plane_state(spec: DesignSpec) -> str:
    """The plane model to steer on at a spec's thickness. Extruded patterns lie halfway between the
    two at 1.5 tiles or beyond; see docs/sheets.md."""
    return "stress" if spec.thickness_mm <= 1.5 * tile_mm(spec) else "strain"


def as_sheet(spec: DesignSpec, thickness_mm: float | None, held_flat: bool = False) -> DesignSpec:
    """A resolved copy, with another thickness if one is given, and held flat if either says so."""
    sheet = DesignSpec()
    sheet.CopyFrom(spec)
    if thickness_mm not in (None, spec.thickness_mm or None):
        sheet.MergeFrom(DesignSpec(thickness_mm=thickness_mm))
        sheet.material.ClearField("plane")
    if held_flat:
        sheet.held_flat = True
    return resolve(sheet)


def resolve(spec: DesignSpec) -> DesignSpec:
    """A checked copy of `spec` with its defaults filled in. Resolving it again changes nothing."""
    resolved = DesignSpec()
    resolved.CopyFrom(spec)
    (_resolve_space if spec.HasField("space_group") else _resolve_plane)(spec, resolved)
    if len(spec.name) > 200:
        raise InvalidInput("name", "must be at most 200 characters")
    for table, keys in (SPACE_TABLE_KEYS if spec.space_group else TABLE_KEYS).items():
        _fill(getattr(resolved, table), keys, f"{table}.")
    if not resolved.flow.hidden:
        resolved.flow.hidden.extend(DEFAULT_HIDDEN)
    check_range("flow.hidden (layers)", len(resolved.flow.hidden), 1, 16)
    for width in resolved.flow.hidden:
        check_range("flow.hidden", width, 1, 1024)
    tile = tile_mm(resolved)
    if resolved.min_feature_mm > tile / 2:
        raise InvalidInput(
            "min_feature_mm",
            f"{resolved.min_feature_mm:g} mm cannot fit tiles of {tile:g} mm; "
            f"lower it, or raise {'width_mm' if spec.width_mm else 'size_mm'}",
        )
    if spec.HasField("cut_tolerance_mm") and not 0 < spec.cut_tolerance_mm <= tile / 10:
        raise InvalidInput(
            "cut_tolerance_mm",
            f"must be above 0 and at most a tenth of a tile, {tile / 10:g} mm, not "
            f"{spec.cut_tolerance_mm:g}; leave it out for a part that is cut exactly",
        )
    if not resolved.objective:
        resolved.objective.add(kind="poisson", target=-0.5)
    check_range("objective (count)", len(resolved.objective), 1, 32)
    for index, objective in enumerate(resolved.objective):
        _resolve_objective(
            objective, resolved.domain, 2 + bool(spec.space_group), f"objective[{index}]."
        )
    check_range("pore (count)", len(resolved.pore), 0, 16)
    for index, pore in enumerate(resolved.pore):
        _resolve_pore(pore, f"pore[{index}].")
    return resolved


def _resolve_plane(spec: DesignSpec, resolved: DesignSpec) -> None:
    resolved.group = group_name(spec.group, or_auto=True)
    _fill(resolved, TOP_KEYS, "")
    _choose(resolved, "domain", DOMAINS, "")
    _resolve_outline(spec, resolved)
    _resolve_pattern(resolved)
    _resolve_solid(spec, resolved)
    if not spec.HasField("contact"):
        resolved.contact = True
    if spec.optimizer.plain_adam and not spec.flow.HasField("smoothing"):
        resolved.flow.smoothing = 0  # the paper's method damps no waves
    if spec.held_flat and not spec.HasField("thickness_mm"):
        raise InvalidInput("held_flat", "needs thickness_mm, the thickness of the sheet")
    if spec.HasField("thickness_mm") and not spec.material.HasField("plane"):
        resolved.material.plane = nearer_plane_state(resolved)
    resolved.material.CopyFrom(resolve_material(resolved.material))


def _resolve_space(spec: DesignSpec, resolved: DesignSpec) -> None:
    what, auto = "a lattice in space", spec.space_group.strip().lower() == AUTO
    if spec.group:
        raise InvalidInput("group", "cannot go with space_group; give one or the other")
    resolved.space_group = AUTO if auto else space_groups.name_of(spec.space_group)
    _refuse_others(
        spec, (*_SPACE_WORDS, *SPACE_KEYS, *TABLE_KEYS, "objective", "material"), "", what
    )
    _refuse_others(spec.flow, (*SPACE_TABLE_KEYS["flow"], "hidden"), "flow.", what)
    if spec.material.HasField("plane"):
        raise InvalidInput("material.plane", f"does not apply to {what}")
    if spec.contact:
        raise InvalidInput("contact", "is not modelled in space, where crossing is only detected")
    _fill(resolved, SPACE_KEYS, "")
    if not spec.HasField("size_mm"):
        resolved.size_mm *= resolved.tiles
    _choose(resolved, "domain", DOMAINS[1:], "")
    _resolve_pattern(resolved)
    _resolve_solid(spec, resolved)
    resolved.material.CopyFrom(resolve_material(resolved.material))
    resolved.material.ClearField("plane")


def _resolve_outline(spec: DesignSpec, resolved: DesignSpec) -> None:
    for name in "sides", "width_mm", "height_mm", "rim_mm":
        if resolved.domain == "cell" and spec.HasField(name):
            raise InvalidInput(name, "does not apply to a cell, which has no edges")
    if spec.HasField("sides"):
        _choose(resolved, "sides", SIDES, "")
    if spec.HasField("width_mm") or spec.HasField("height_mm"):
        if spec.HasField("size_mm"):
            raise InvalidInput("size_mm", "cannot go with width_mm and height_mm")
        if not (spec.width_mm and spec.height_mm):
            missing = "height_mm" if spec.width_mm else "width_mm"
            raise InvalidInput(missing, "is required: give both width_mm and height_mm")
        resolved.ClearField("size_mm")
        if spec.height_mm < (tile := tile_mm(resolved)) * (1 - 1e-9):
            raise InvalidInput("height_mm", f"is less than a tile, {tile:g} mm; raise tiles")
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
    _, low, high = (SPACE_KEYS if spec.space_group else TOP_KEYS)["solid_fraction"]
    if spec.HasField("minimize"):
        lighter = _choose(resolved, "minimize", MINIMIZED, "") == "solid_fraction"
        if lighter and not bounds:
            if spec.HasField("solid_fraction"):
                raise InvalidInput("minimize", f"needs {field} in place of solid_fraction")
            bounds[:] = _MINIMIZED_IN_SPACE if spec.space_group else _MINIMIZED_RANGE
    if bounds:
        if spec.HasField("solid_fraction"):
            raise InvalidInput(field, "cannot go with solid_fraction; give one or the other")
        if len(bounds) != 2 or not low <= bounds[0] < bounds[1] <= high:
            raise InvalidInput(field, f"must be two rising values between {low:g} and {high:g}")
    if (bounds or spec.pore) and not spec.HasField("solid_fraction"):
        resolved.ClearField("solid_fraction")  # drawn pores are otherwise kept as they are


def _fill(message: Any, keys: dict[str, Key], prefix: str) -> None:
    for name, key in keys.items():
        if message.HasField(name):
            check_range(prefix + name, getattr(message, name), key.low, key.high)
        elif key.default is not None:
            setattr(message, name, key.default)


def _choose(message: Any, name: str, choices: Sequence[str], prefix: str) -> str:
    """Check a word, whose default is the first choice."""
    if not message.HasField(name):
        setattr(message, name, choices[0])
    if (word := getattr(message, name)) not in choices:
        raise InvalidInput(prefix + name, f"{word[:40]!r} is unknown; {suggestion(word, choices)}")
    return str(word)


def _refuse_others(message: Any, allowed: Sequence[str], prefix: str, what: str) -> None:
    for field, _ in message.ListFields():
        if field.name not in allowed:
            raise InvalidInput(prefix + field.name, f"does not apply to {what}")


def check_kind(field: str, kind: str) -> None:
    """Refuse what is not a kind of objective."""
    if kind not in OBJECTIVE_KINDS:
        hint = suggestion(kind, OBJECTIVE_KINDS)
        raise InvalidInput(field, f"{kind[:40]!r} is not a kind; {hint}")


def _resolve_objective(objective: Objective, domain: str, dimension: int, prefix: str) -> None:
    check_kind(prefix + "kind", kind := objective.kind)
    if (kind, domain) not in _KIND_KEYS:
        raise InvalidInput(prefix + "kind", f'{kind!r} needs domain = "cell"')
    allowed = ("kind", *OBJECTIVE_KEYS, *_KIND_KEYS[kind, domain])
    _refuse_others(objective, allowed, prefix, f"kind {kind!r} on a {domain}")
    keys = dict(OBJECTIVE_KEYS)
    if kind == "poisson":
        objective.strain[:] = list(objective.strain) or [0.1]
        check_strains(prefix + "strain", objective.strain)
        keys |= {"target": Key(-0.5, -20, 20), "both_sides": Key(False, 0, 1)}
    elif kind == "stress_curve":
        keys["stress_scale"] = Key(_resolve_curve(objective, prefix), 1e-12, 1e15)
    elif kind == "stiffness":
        keys["stress_scale"] = Key(_resolve_stiffness(objective, dimension, prefix), 1e-12, 1e15)
    if objective.direction:
        if dimension == 2:
            raise InvalidInput(prefix + "direction", "needs a space_group; use direction_degrees")
        if objective.deformation_gradient or objective.HasField("direction_degrees"):
            raise InvalidInput(prefix + "direction", "cannot go with another loading")
        check_direction(prefix + "direction", objective.direction)
    elif not objective.deformation_gradient:
        keys["direction_degrees"] = Key(90.0, -360, 360)
    elif objective.HasField("direction_degrees"):
        raise InvalidInput(prefix + "direction_degrees", "cannot go with deformation_gradient")
    else:
        check_deformation(
            prefix + "deformation_gradient", objective.deformation_gradient, dimension
        )
    if objective.HasField("component"):
        _choose(objective, "component", COMPONENTS if dimension == 2 else SPACE_COMPONENTS, prefix)
    _fill(objective, {name: key for name, key in keys.items() if name in allowed}, prefix)


def _resolve_stiffness(objective: Objective, dimension: int, prefix: str) -> float:
    """Check a wanted stiffness, keep its upper triangle, and return its largest entry in MPa."""
    import numpy as np

    from symcell.numerics import voigt

    field, count = prefix + "stiffness", len(objective.stiffness)
    if dimension == 2 and count != 6:
        raise InvalidInput(field, "must be the six numbers C11, C12, C13, C22, C23, C33")
    if dimension == 3 and count not in (21, 36):
        raise InvalidInput(field, "must be the 21 numbers C11, C12 to C66 by rows, or all 36")
    matrix = voigt.square([check_range(field, one, -1e15, 1e15) for one in objective.stiffness])
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InvalidInput(field, "must be symmetric, as every elastic solid's is")
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InvalidInput(field, "must be positive definite, as every stable solid's is")
    objective.stiffness[:] = voigt.upper(matrix)
    return float(matrix.max())


def _resolve_curve(objective: Objective, prefix: str) -> float:
    """Check a stress curve, drop a leading origin, and return the size of its peak in MPa."""
    strain, stress = objective.strain, objective.stress
    if not stress or len(stress) != len(strain):
        raise InvalidInput(
            prefix + "stress",
            f"needs one value for each strain: it has {len(stress)}, and strain has {len(strain)}",
        )
    if len(strain) > 1 and strain[0] == 0 and stress[0] == 0:
        del strain[0], stress[0]
    check_strains(prefix + "strain", strain)
    for value in stress:
        check_range(prefix + "stress", value, -1e15, 1e15)
    peak = max(stress, key=abs)
    signed = abs(peak) if objective.HasField("component") else peak * math.copysign(1, strain[0])
    if signed < 1e-12:
        raise InvalidInput(prefix + "stress", "must have the strain's sign; tension is positive")
    return abs(peak)


def _resolve_pore(pore: Pore, prefix: str) -> None:
    if len(pore.x) != len(pore.y) or not 3 <= len(pore.x) <= 1000:
        raise InvalidInput(prefix + "x", "x and y must each list the same 3 to 1000 corners")
    for name in "xy":
        for value in getattr(pore, name):
            check_range(prefix + name, value, -10, 10)
    _fill(pore, PORE_KEYS, prefix)
