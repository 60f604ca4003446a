"""A stored design as a part that can be loaded between two plates."""

from collections.abc import Mapping
from typing import Any

from symcell.client import shapes
from symcell.client.client import Client
from symcell.client.meshes.simplices import Simplices
from symcell.client.messages import as_message
from symcell.v1 import specs
from symcell.v1.arrays import decode
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import Design, DesignSpec, Material

NO_THICKNESS = "is needed, in mm, since a force in N depends on it and the part has none"
_FIRST_ELEMENT = 1 / 3
"""The first mesh's longest edge, in tiles. Finer meshes keep its walls, so no change between them
would show an error in their shape."""


def check_specimen(spec: DesignSpec, source: str, between_plates: bool = True) -> None:
    """Refuse a resolved spec of an infinite pattern. A part's edges would change its force."""
    if spec.domain == specs.BLOCK:
        raise InvalidInput(
            source,
            "is a block in 3D. Write its mesh with `symcell export DIR --format inp`, and then run "
            "`symcell simulate` on that file",
        )
    if spec.space_group:
        raise InvalidInput(
            source,
            "is an infinite 3D lattice, which has no top or bottom to load. `symcell verify` gives "
            "its stress at its objectives' strains, and `symcell homogenize` its stiffness",
        )
    if spec.domain == specs.PART and between_plates:
        raise InvalidInput(
            source,
            "is a part, which has its own supports and loads. `symcell simulate DIR` applies them",
        )
    if spec.domain == "cell":
        raise InvalidInput(
            source,
            "is a periodic cell, which has no top or bottom to load. Cut a part from it with "
            "`symcell export DIR --fill OUTLINE --format dxf`, and then run `symcell simulate "
            "FILE.dxf --material DIR/design.json`",
        )


def made_as(
    spec: DesignSpec,
    material: Material | Mapping[str, Any] | None,
    thickness: float | None,
    held_flat: bool,
    top: str | None,
) -> DesignSpec:
    """The resolved spec of a design that is made or loaded otherwise. None changes nothing."""
    if thickness is None and not spec.thickness_mm:
        raise InvalidInput("thickness", NO_THICKNESS)
    made = as_message(DesignSpec, spec)
    if material is not None:
        made.material.CopyFrom(as_message(Material, material, "material"))
    made.MergeFrom(as_message(DesignSpec, {"top": top}))
    return specs.as_sheet(made, thickness, held_flat)


def designed_travel(spec: DesignSpec, result: Result | None) -> dict[str, float]:
    """How far a resolved spec's objectives move the top in each of their directions, in mm.

    Only the result knows where a mass comes to rest; without one, that travel counts as 0. A
    modulus is mostly a side condition at a tiny strain, so it counts only if it stands alone.
    """
    travels: dict[bool, dict[str, float]] = {False: {}, True: {}}
    for index, objective in enumerate(spec.objective):
        if objective.kind in specs.WEIGHED:
            found = result.verified.objectives[index].strain if result else []
            strains = [-abs(found[-1]) if found else 0]
        else:
            strains = specs.strains_of(spec, objective)[-1:]
        for strain in strains:
            loading = "tension" if strain > 0 else "compression"
            known = travels[objective.kind == "modulus"]
            known[loading] = max(known.get(loading, 0), abs(strain) * specs.extents_mm(spec)[1])
    return travels[False] or travels[True]


def design_mesh(client: Client, design: Design, refinement: float = 1) -> Simplices:
    """A convergence study's first mesh, with elements `refinement` times shorter than usual."""
    refinement = max(refinement * design.spec.mesh.element_size / _FIRST_ELEMENT, 1)
    mesh = shapes.even_mesh(client, design, 0, refinement).mesh
    return Simplices(decode(mesh.points), decode(mesh.cells), [])
