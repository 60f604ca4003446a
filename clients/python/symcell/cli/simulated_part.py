"""The part that `symcell simulate` loads: a stored design, a drawing or a mesh."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import shapely

from symcell.cli import terminal
from symcell.cli.connection import Connection
from symcell.cli.refinement_options import RefinementFlags
from symcell.client import Client, ServiceError
from symcell.client.analysis import stored
from symcell.client.analysis.applied import solid_of
from symcell.client.analysis.drawn import mesh_drawing
from symcell.client.analysis.material_choice import ChosenMaterial, MaterialFlags, Setup, choose
from symcell.client.analysis.thickness import Sheet
from symcell.client.files import outlines
from symcell.client.files.curve import Size
from symcell.client.files.design import load_design, load_result, result_path
from symcell.client.files.drawings import Drawing, is_drawing, read_drawing
from symcell.client.meshes.simplices import Simplices
from symcell.v1 import parts, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import Design, DesignSpec


@dataclass(frozen=True)
class Part:
    """A part as it was read. For a design, `path` is its design.json."""

    path: Path
    shape: Design | Drawing | Simplices
    refinement: float

    @property
    def services(self) -> list[str]:
        return ["simulation"] + ["geometry"] * (not isinstance(self.shape, Simplices))

    @property
    def own_setup(self) -> DesignSpec | None:
        """The spec of a design that has its own supports and loads."""
        shape = self.shape
        return shape.spec if isinstance(shape, Design) and shape.spec.outline else None

    @property
    def title(self) -> str:
        if isinstance(self.shape, Design):
            return self.shape.spec.name or self.path.resolve().parent.name
        return self.path.name

    def choose_material(
        self,
        flags: MaterialFlags,
        thickness: float | None,
        held_flat: bool | None,
        setup: Setup | None = None,
    ) -> ChosenMaterial:
        """A design keeps its own sheet when --material gives it another solid."""
        if not isinstance(self.shape, Design):
            return choose(flags, self.path, self.shape, terminal.note, thickness, held_flat, setup)
        spec = self.shape.spec
        sheet: dict[str, Any] = {"thickness_mm": thickness, "held_flat": held_flat}
        own = {
            key.name: value
            for key, value in spec.ListFields()
            if flags.file and key.name in sheet and sheet[key.name] is None
        }
        if self.path.name != "design.json":
            flags = flags._replace(file=flags.file or self.path)
        # The choice depends on a part's shape only through the spacing of its pores.
        tile = Drawing([shapely.box(0, 0, *[specs.tile_mm(spec)] * 2)], [], 0, str)
        choice = choose(flags, self.path, tile, terminal.note, **sheet | own, setup=setup)
        sources = choice.sources | dict.fromkeys(own, str(self.path))
        # Unlike a finite-element file's section, a design's thickness is that of a real solid.
        return ChosenMaterial(choice.material, choice.sheet._replace(plane_model=False), sources)

    def size(self, sheet: Sheet) -> Size:
        """The bounding box of a part that has a force, as a solid or a sheet has."""
        if isinstance(self.shape, Design):
            extents = list(specs.extents_mm(self.shape.spec))
        elif isinstance(self.shape, Drawing):
            corners = np.reshape(shapely.total_bounds(self.shape.solid), (2, 2))
            extents = np.ptp(corners, axis=0).tolist()
        else:
            extents = self.shape.extents.tolist()
        if not (thickness := extents[2] if extents[2:] else sheet.thickness_mm):
            other = "--strain alone gives the plane model's stress"
            raise InvalidInput("--thickness", f"{stored.NO_THICKNESS}. Without it, {other}")
        return Size(extents[0], extents[1], thickness)

    def solid(self) -> shapely.Geometry:
        """The area that it covers. For a design, that is its outline with no pores."""
        if not isinstance(self.shape, Design):
            return solid_of(self.shape, str(self.path))
        spec = self.shape.spec
        return (
            parts.Part(spec).polygon if spec.outline else shapely.box(0, 0, *specs.extents_mm(spec))
        )

    def designed_travel(self) -> dict[str, float]:
        """As `stored.designed_travel`; empty for a drawing or a mesh."""
        if not isinstance(self.shape, Design):
            return {}
        result = None
        with suppress(InvalidInput):  # a design is whole without its result.json
            result = load_result(result_path(self.path), self.shape)
        return stored.designed_travel(self.shape.spec, result)

    def setup(self, top: str | None, contact: bool | None) -> dict[str, Any]:
        """The top plate and the contact: as the flags say, or else as the design does."""
        if isinstance(self.shape, Design):
            spec = self.shape.spec
            return {"top": top or spec.top, "contact": spec.contact if contact is None else contact}
        if not top and self.path.stem == "design":
            with suppress(InvalidInput):  # the file may be no design's, whatever its name
                top = load_design(self.path.with_name("design.json")).spec.top
        return {"top": top or "", "contact": contact is not False}

    def mesh(self, client: Client, placed: parts.Part | None = None) -> Simplices:
        """The first mesh. A drawing is meshed here if the server has no geometry service."""
        if isinstance(self.shape, Simplices):
            return self.shape
        if isinstance(self.shape, Design):
            return stored.design_mesh(client, self.shape, self.refinement)
        given = self.shape, str(self.path), self.refinement, client
        try:
            mesh = mesh_drawing(*given, part=placed)
        except ServiceError as error:
            if error.code() is not grpc.StatusCode.UNIMPLEMENTED:
                raise
            with Connection(None, {}).open(["geometry"]) as local:
                mesh = mesh_drawing(*given, local, placed)
        terminal.file_notes(self.path, mesh.notes)
        return mesh


def names_a_design(path: Path) -> bool:
    """Whether this is a design's folder or its JSON file."""
    return path.is_dir() or path.suffix.lower() == ".json"


def read(
    path: Path,
    refining: RefinementFlags,
    refinement: float | None,
    flags: dict[str, Any],
    setup: DesignSpec | None = None,
) -> Part:
    """Read the part. `flags` are those that say how to read a drawing.

    Places of `setup` that have only a layer's name get their lines from the drawing.
    """
    is_design = names_a_design(path)
    if refinement is not None:
        specs.check_range("--refinement", refinement, 0.5, 8)
    if is_design or not is_drawing(path):
        for name, value in ({"refinement": None if is_design else refinement} | flags).items():
            if value not in (None, ()):
                flag = "--layer" if name == "layers" else f"--{name}"
                also = ", or to a design" * (name == "refinement")
                raise InvalidInput(flag, f"applies only to a drawing, .dxf or .svg{also}")
    if is_design:
        design = load_design(path)
        design.spec.CopyFrom(specs.resolve(design.spec))
        stored.check_specimen(design.spec, str(path), between_plates=False)
        return Part(path / "design.json" if path.is_dir() else path, design, refinement or 1)
    shape: Drawing | Simplices
    if is_drawing(path):
        shape = _drawing(path, flags, setup or DesignSpec())
    else:
        shape = refining.read(path, gripped=setup is None, periodic=False)
    terminal.file_notes(path, shape.notes)
    return Part(path, shape, refinement or 1)


def _drawing(path: Path, flags: dict[str, Any], setup: DesignSpec) -> Drawing:
    reading = flags["layers"], flags["unit"], flags["tolerance"], flags["kerf"]
    try:
        drawing = read_drawing(path, *reading, place_layers=outlines.place_layers(setup))
    except InvalidInput as error:
        if error.field in ("tolerance_mm", "kerf_mm"):
            raise InvalidInput(f"--{error.field.removesuffix('_mm')}", error.problem) from None
        raise
    outlines.read_layers(setup, drawing)
    return drawing
