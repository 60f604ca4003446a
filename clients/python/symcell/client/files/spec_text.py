"""Specs written as TOML."""

import textwrap
from typing import Any

from symcell.client.files.design import to_table
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import KINDS, ORBIT, SIDES, TABLE_KEYS, TILE, TOPS, resolve

THICKNESS_MM = 6.0
"""The thickness in a new spec, unless the user gives one."""
_SET = ("group", "tiles", "solid_fraction", "size_mm", "min_feature_mm", "max_steps", "domain")
_MEANINGS = {
    "group": "auto finds the pattern for you; or a group from `symcell groups`",
    "tiles": "the specimen has about tiles x tiles pores",
    "solid_fraction": "solid area over the specimen's area",
    "size_mm": "the side of the square specimen",
    "min_feature_mm": "the thinnest ligament and the narrowest gap; 0 sets no bound",
    "max_steps": "0 measures the reference shape",
    "seed": "another seed gives another design",
    "name": "a label for reports",
    "max_stretch": "the largest principal stretch allowed; no bound by default",
    "thickness_mm": "the sheet's thickness; it must be enough to stay flat under load",
    "held_flat": "true if plates or a backing keep the sheet in its plane",
    "cut_tolerance_mm": "also meet the spec with every wall this far in or out",
    "domain": "specimen: a square between grips; cell: one cell of the infinite pattern",
    "pattern": "one from `symcell patterns`; without it, the run chooses",
    "angle_degrees": "the pattern's turn against the load; without it, the run chooses",
    "sides": "rim: a solid strap down each side; open: the pattern runs to the edge",
    "contact": "false lets walls pass through each other, and counts that as a miss",
    "top": "clamped: the top plate is guided; sliding: it may drift; free: and tilt",
    "time_limit_s": "then the best design so far is verified; no limit by default",
    "objective.kind": "the effective Poisson's ratio; see below for other kinds",
    "objective.strain": "one or more, all of one sign; tension is positive",
    "objective.target": "or at_least, at_most, or a goal: minimize or maximize",
    "objective.weight": "this objective's factor in the loss",
    "objective.tolerance": "the error from a target that counts as reached",
    "objective.both_sides": "also make each side move by half of the change in width",
    "objective.direction_degrees": "the direction of the strain, anticlockwise from x",
    "material.model": "or mooney_rivlin or yeoh: `symcell material fit` gives their constants",
    "material.plane": "the plane model to optimise with, strain or stress; or by thickness_mm",
    "material.young_mpa": "Young's modulus of the solid",
    "material.poisson": "Poisson's ratio of the solid",
    "material.density_g_cm3": "needed for a mass; unknown by default",
    "material.max_stress_mpa": "the largest von Mises stress allowed; no bound by default",
}
_MATERIAL = (
    '# In place of the constants: shore_a = 60, or name = "tpu-95a" (`symcell material list`).'
)

_CURVE = """
# Add as many objectives as you like. This one asks for a stress curve:
# [[objective]]
# kind = "stress_curve"
# strain = [0.05, 0.1]
# stress = [0.4, 0.8]          # nominal stress in MPa
# In place of strain and stress, file = "curve.csv" reads a testing machine's file.
"""
_CELL = """
# A cell's stress curve may follow a deformation gradient (xx, xy, yx, yy), here simple shear:
#   deformation_gradient = [1, 0.1, 0, 1]
#   component = "xy"
# A cell may also ask for its small-strain C11, C12, C13, C22, C23 and C33, in MPa:
#   [[objective]]
#   kind = "stiffness"
#   stiffness = [4, -2, 0, 4, 0, 3]
"""


_LATTICE_MEANINGS = {
    "space_group": "auto tries a few cubic lattices; or one from `symcell groups --space`",
    "tiles": "a cell's edge is size_mm / tiles",
    "size_mm": "the edge of the cell",
    "solid_fraction": "solid volume over the cell's volume",
    "min_feature_mm": "the thinnest strut or wall, and the narrowest gap; 0 sets no bound",
    "domain": 'an infinite lattice; or "block", with cells = [3, 3, 3], between bonded plates',
    "pattern": "one from `symcell patterns --space-group NAME`; without it, the run chooses",
    "objective.kind": "both of the effective Poisson's ratios; see below for others",
    "objective.strain": "small strains design fastest; tension is positive",
    "objective.direction_degrees": "from x towards y; or direction = [1, 1, 1]",
}
_LATTICE_EXAMPLES = """
# This one asks for the same stiffness in every direction:
# [[objective]]
# kind = "isotropy"
# tolerance = 0.03
# kind = "stiffness" takes the 6 x 6 matrix in MPa, by rows, for xx, yy, zz, yz, xz and xy.
"""


def spec_toml(spec: DesignSpec) -> str:
    """TOML that loads back to the same spec."""
    import tomlkit

    first = {"space_group": spec.space_group}  # it is required, and comes late in the message
    return tomlkit.dumps(_given(first | to_table(spec)))


def _given(table: Any) -> Any:
    """The table without its empty texts and lists, which stand for keys that are not set."""
    if isinstance(table, dict):
        return {key: _given(value) for key, value in table.items() if value not in ("", [])}
    return list(map(_given, table)) if isinstance(table, list) else table


def commented_spec(group: str, domain: str, thickness_mm: float) -> str:
    """The default spec, explained. Keys that are seldom changed are commented out."""
    spec = _with_examples(DesignSpec(group=group, name="My design", domain=domain))
    spec.thickness_mm, spec.cut_tolerance_mm = thickness_mm, 0.1
    spec.held_flat = False
    spec.pattern, spec.angle_degrees = TILE, 0
    spec = resolve(spec)
    given = [*_SET, "thickness_mm", "objective.kind", "objective.strain", "objective.target"]
    meanings = dict(_MEANINGS)
    if domain == "cell":
        meanings |= {"tiles": "a tile's side is size_mm / tiles", "size_mm": "see tiles"}
        meanings["solid_fraction"] = "solid area over the cell's area"
    else:
        spec.sides, spec.top = SIDES[0], TOPS[0]
    lines = [
        "# A symcell spec. Every key but group has a default. Run it with `symcell design`.",
        "# In place of solid_fraction, solid_fraction_range = [0.2, 0.5] lets the run choose it.",
        *["# In place of size_mm, width_mm and height_mm give a rectangle."] * (domain != "cell"),
    ]
    return _commented(spec, lines, given, meanings, _CELL * (domain == "cell"))


def commented_lattice(space_group: str) -> str:
    """The default spec of a 3D lattice, with its keys explained."""
    spec = _with_examples(DesignSpec(space_group=space_group, name="My lattice", pattern=ORBIT))
    spec.objective.add(kind="poisson", strain=[0.001], target=-0.3)
    given = [*_SET[2:-1], "space_group", "objective.kind", "objective.strain", "objective.target"]
    head = [
        "# A symcell spec. Every key but space_group has a default. Run it with `symcell design`.",
        "# In place of solid_fraction, solid_fraction_range = [0.1, 0.4] lets the run choose it.",
    ]
    return _commented(resolve(spec), head, given, _MEANINGS | _LATTICE_MEANINGS, _LATTICE_EXAMPLES)


def _with_examples(spec: DesignSpec) -> DesignSpec:
    """Give values to show for the keys that have no default."""
    spec.max_stretch, spec.time_limit_s = 1.5, 300
    spec.material.density_g_cm3, spec.material.max_stress_mpa = 1.2, 20
    return spec


def _commented(
    spec: DesignSpec, head: list[str], given: list[str], meanings: dict[str, str], more: str
) -> str:
    for table in TABLE_KEYS:  # these tune the method, and seldom need changing
        spec.ClearField(table)  # type: ignore[arg-type]
    kinds = ", ".join(name for name, kind in KINDS.items() if spec.domain in kind.keys)
    others = f"The kinds are {kinds}. See `symcell init --for`."
    others = textwrap.fill(others, 96, initial_indent="# ", subsequent_indent="# ")
    lines, prefix = [*head, ""], ""
    for line in spec_toml(spec).splitlines():
        if line.startswith("["):
            if prefix == "objective.":
                lines += [_CURVE.strip() + more.rstrip(), others, ""]
            prefix = line.strip("[]") + "."
        elif line:
            key = prefix + line.partition(" ")[0]
            if key not in given:
                line = f"# {line}"
            line = f"{line:<30} # {meanings[key]}" if key in meanings else line
        lines += [line, *[_MATERIAL] * (line == "[material]")]
    return "\n".join(lines) + "\n"
