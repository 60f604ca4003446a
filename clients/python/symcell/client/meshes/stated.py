"""The materials, plane states and thicknesses that a mesh file states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import meshio
import numpy as np

from symcell.client import wording

Table = dict[str, str | float]
"""Keys of a spec's [material], with their values."""

MATERIAL_ARRAY = r"(?:avsucd:)?mat(erial)?s?[ _:-]?(id|index|number|tag)?s?|young.{0,12}"
"""The names of cell arrays whose values can only tell materials apart."""
_REGION_ARRAY = (
    r"gmsh:physical|CellEntityIds|cell_tags|block|(medit|nastran|tetgen):ref|netgen:index"
)
_SUBSTANCE = re.compile(
    r"(?<![a-z])(mat|material|rubber|silicone|elastomer|tpu|pdms|pla|abs|petg|nylon|epoxy|resin|"
    r"steel|alumini?um|glass|soft|hard|stiff|rigid|matrix|inclusion|fib(er|re))s?(?![a-z])"
)


@dataclass(frozen=True)
class Stated:
    """What a file states. A fault in it is raised only later, if no flag overrides that part."""

    materials: dict[str, Table | str] = field(default_factory=dict)
    """Each material's constants by its name, or else the reason why they cannot be used."""
    planes: dict[str, str] = field(default_factory=dict)
    """The plane state of each element type that has one."""
    thicknesses: frozenset[float] = frozenset()


def of_regions(
    mesh: meshio.Mesh, dimension: int, groups: Sequence[str]
) -> tuple[Stated, list[str]]:
    """The materials that cell arrays or the names of gmsh's physical `groups` tell apart, or a note
    of regions that may be of one material or of several."""
    regions = list(groups)
    for array, blocks in mesh.cell_data.items():
        solid = [v for v, cells in zip(blocks, mesh.cells, strict=True) if cells.dim == dimension]
        values = np.unique(np.concatenate([[], *map(np.ravel, solid)]))
        if len(values) > 1 and re.fullmatch(MATERIAL_ARRAY, array.lower()):
            return without_constants([f"{array} {value:g}" for value in values]), []
        if re.fullmatch(_REGION_ARRAY, array) and not groups:
            regions = [f"{value:g}" for value in values]
    substances = {
        re.sub(r"[\W_]+", "", name.lower()[found.start() :] if "mat" in found[1] else found[1])
        for name in groups
        if (found := _SUBSTANCE.search(name.lower()))
    }
    if len(substances) > 1:
        return without_constants(groups), []
    if len(regions) > 1:
        return Stated(), [f"its physical groups {named(regions)} are all solved in one material"]
    return Stated(), []


def without_constants(names: Sequence[str]) -> Stated:
    return Stated({name: f"gives no constants for {name}" for name in names})


def named(names: Sequence[str]) -> str:
    """A list for a message, cut short if it is long."""
    shown = [name[:80] for name in names[:6]]
    return wording.listed(shown + [f"{len(names) - 6:,} more"] * (len(names) > 6))
