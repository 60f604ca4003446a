"""A finished design in Python: its numbers, arrays, plots and files."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from symcell.client import shapes
from symcell.client.client import Address, Client
from symcell.client.files.curve import Size
from symcell.client.files.curve_keys import COMPARED, CurveKeys
from symcell.client.files.design import load_design, load_history, load_result, result_path
from symcell.client.files.spec import spec_from_table
from symcell.client.files.svg import outline_loops
from symcell.client.files.tiling import lattice_of, pictured
from symcell.client.messages import as_message
from symcell.client.reports.summary import summary_lines
from symcell.client.surroundings import client_for, note
from symcell.v1 import specs
from symcell.v1.arrays import Floats, Integers, decode, encode
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Outcome, Step, Verification
from symcell.v1.spec_pb2 import Design, Material

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symcell.client.analysis.force_curve import ForceCurve
    from symcell.client.export.blank import Fill


class MeshArrays(NamedTuple):
    """Six-node triangles or ten-node tetrahedra: the corners, and then the middles of the edges."""

    points: Floats  # [nodes, 2] or [nodes, 3], in mm
    cells: Integers  # [cells, 6] or [cells, 10], counted from 0


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """A finished run. It prints as a summary, and a notebook draws it."""

    run_id: str
    outcome: Outcome  # also holds the verification mesh, the outline and the fields
    history: list[Step]
    _server: Client | Address | None = field(default=None, kw_only=True)  # as given to `load`

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        verify: bool = False,
        server: Client | Address | None = None,
    ) -> Self:
        """Read a folder's design.json and result.json, and its history.csv if it has one.

        That needs no server. The outline and the mesh are made again when first used, by `server`
        or else by the one that `connect` gives. `verify` measures the design afresh instead of
        reading result.json, which also gives its fields and its whole curves.
        """
        design = load_design(path := Path(folder))
        design.spec.CopyFrom(specs.resolve(design.spec))
        stored = result_path(path)
        if verify:
            with client_for(server) as client:
                outcome = client.verify(design)
        elif stored.exists():
            outcome = Outcome(design=design, result=load_result(stored, design))
        else:
            raise InvalidInput(str(stored), "is missing; pass verify=True to measure the design")
        history, steps = stored.with_name("history.csv"), []
        try:
            steps = load_history(history) if history.exists() else []
        except InvalidInput as error:  # nothing else depends on it
            note(f"{error}, so the history is left empty.")
        return cls("", outcome, steps, _server=server)

    @classmethod
    def verify(
        cls,
        design: Design | Mapping[str, Any],
        objective: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        *,
        server: Client | Address | None = None,
    ) -> Self:
        """Verify weights that no run made, such as `RemoteMap.design(theta)`, on finer meshes.

        `objective` holds one or several of a spec's tables of that name, in place of the design's.
        The verdict is on those and on the spec's bounds, since a loss in Python cannot be stored.
        """
        design = as_message(Design, design, "design")
        if objective is not None:
            size = {key.name: v for key, v in design.spec.ListFields() if not key.message_type}
            stated = spec_from_table(size | {"objective": objective}, echo=note).objective
            design.spec.ClearField("objective")
            design.spec.objective.extend(stated)
        if not design.spec.objective:
            raise InvalidInput(
                "objective",
                "is needed, since the design has none, and a loss of your own does not say what "
                "counts as met. State the loading and the need to verify, such as "
                'objective={"kind": "poisson", "strain": 0.05, "at_most": 0.3}',
            )
        with client_for(server) as client:
            return cls("", client.verify(design), [], _server=server)

    @property
    def reached(self) -> bool:
        """Whether every objective and bound is met on the verification mesh."""
        return self.outcome.result.reached

    @property
    def verified(self) -> Verification:
        """The numbers to quote."""
        return self.outcome.result.verified

    @property
    def warnings(self) -> list[str]:
        """Where the model may not describe the real part. They do not change `reached`."""
        return list(self.outcome.result.warnings)

    @property
    def design(self) -> Design:
        """The resolved spec and the weights."""
        return self.outcome.design

    @property
    def outlines(self) -> list[Floats]:
        """The boundary and then the pores: anticlockwise polygons, each [points, 2] in mm."""
        if self.design.spec.space_group:
            raise InvalidInput("outlines", "a 3D lattice has none; use its mesh, or export it")
        return [loop.copy() for loop in outline_loops(self._outlined().outline)]

    @property
    def mesh(self) -> MeshArrays:
        """The verification mesh. A loaded result is solved again to find it."""
        if not self.outcome.HasField("mesh"):
            with client_for(self._server) as client:
                found = shapes.verified_mesh(client, self.design, self.verified.cells, note)
            self.outcome.mesh.CopyFrom(found.mesh)
        mesh = self.outcome.mesh
        return MeshArrays(decode(mesh.points).copy(), decode(mesh.cells).copy())

    @property
    def lattice(self) -> Floats | None:
        """The translations that repeat a cell's outlines and mesh, one a row in mm; else None."""
        return lattice_of(self._outlined()) if self.verified.cells else None

    def svg(self) -> str:
        """A picture of the solid, at true size. A cell is repeated."""
        from symcell.client.files.picture import design_svg

        return design_svg(self._outlined())

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw the solid in mm, on these matplotlib axes or on new ones. A cell is repeated.

        `style` is passed to the patch, as in `facecolor="black"`, or in 3D to the image.
        """
        from symcell.client.reports import plots

        if self.design.spec.space_group:
            return plots.lattice(ax, self._outlined().outline.surface, style)
        return plots.pattern(ax, outline_loops(pictured(self._outlined())), style)

    def plot_response(self, ax: Axes | None = None, *, objective: int = 0) -> Axes:
        """Draw one objective's verified response and its target, on these axes or on new ones."""
        from symcell.client.reports import plots

        return plots.response(ax, self.outcome, objective)

    def simulate(
        self,
        travel: float | None = None,
        loading: str | None = None,
        *,
        compare: str | os.PathLike[str] | None = None,
        increments: int | None = None,
        material: Material | Mapping[str, Any] | None = None,
        thickness: float | None = None,
        held_flat: bool = False,
        top: str | None = None,
        refine: bool = True,
        max_unknowns: int | None = None,
        server: Client | Address | None = None,
        **reading: Any,
    ) -> ForceCurve:
        """The specimen's force against deflection, as `symcell simulate DIR` gives it.

        `travel` is in mm, and `loading` is "compression" or "tension". A negative travel is
        compression too. Both default to those of `compare`, a file with a test of the part, or else
        to the objectives'. `material`, `thickness`, `held_flat` and `top` replace the spec's.
        Further keywords say how to read the test's file, as `cycle=2` does.
        """
        from symcell.client.analysis import stored  # these are slow to import
        from symcell.client.analysis.convergence import solve_until_converged
        from symcell.client.analysis.force_curve import ForceCurve
        from symcell.client.analysis.thickness import Sheet
        from symcell.client.analysis.travel import plan_travel

        for key in reading:
            if key not in COMPARED or compare is None:
                raise InvalidInput(key, "is not an option, nor a key for the file of compare")
        stored.check_specimen(self.design.spec, "design")
        spec = stored.made_as(self.design.spec, material, thickness, held_flat, top)
        size = Size(*specs.extents_mm(spec), spec.thickness_mm)
        designed = stored.designed_travel(spec, self.outcome.result)
        keys = CurveKeys.from_table(reading)
        plan = plan_travel(size, designed, travel, loading, increments, compare, keys, note)
        options: dict[str, Any] = {"contact": spec.contact, "top": spec.top, "note": note}
        options |= {"refine": refine, "max_unknowns": max_unknowns}
        with client_for(server or self._server) as client:
            mesh = stored.design_mesh(client, self.design)
            sheet = Sheet(spec.thickness_mm, spec.held_flat)
            study = solve_until_converged(
                client, mesh, spec.material, plan.strains, sheet, **options
            )
        curve = ForceCurve(plan, study)
        for warning in curve.warnings:
            note(f"Warning: {warning}")
        return curve

    def export(
        self,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        tabs: float | None = None,
        kerf: float | None = None,
        thickness: float | None = None,
        refinement: float | None = None,
        repeats: int | str | Sequence[int] | None = None,
        fill: Fill | None = None,
        margin: float | None = None,
        layers: str | Sequence[str] = (),
        unit: str | None = None,
        tolerance: float | None = None,
        skin: float | None = None,
        drain: float | None = None,
        drain_at: Sequence[Sequence[float]] = (),
        up: str | None = None,
        held_flat: bool = False,
        allow_miss: bool = False,
        simulate: bool = True,
        force: bool = False,
        server: Client | Address | None = None,
    ) -> Path:
        """Write a file as `symcell export` does, with its options, and return the file's path.

        The format is dxf, svg, stl, 3mf, inp, msh or vtu, and defaults to the path's ending. `fill`
        is a shapely Polygon in mm, or a DXF or SVG file, to which `layers`, `unit` and `tolerance`
        apply. A sheet needs a `thickness`, unless the spec has one. With another than the spec's,
        or with `held_flat`, it is verified again. Only `allow_miss` exports a miss for cutting or
        printing, and only `force` replaces an earlier file. A filled part is simulated,
        unless `simulate` is false. A part's inp has its first load case, and any others are written
        beside it. In 3D, `repeats` may be three numbers, and `fill` is an STL, 3MF or STEP file.
        """
        from symcell.client.export import request, writing  # slow to import

        path = Path(path)
        if path.is_dir():
            raise InvalidInput(str(path), "is a folder; name the file to write")
        options: dict[str, Any] = {"tabs": tabs, "kerf": kerf, "thickness": thickness}
        options |= {"refinement": refinement, "repeats": repeats, "margin": margin}
        options |= {"layers": layers, "unit": unit, "tolerance": tolerance}
        options |= {"skin": skin, "drain": drain, "drain_at": drain_at, "up": up}
        options |= {"held_flat": held_flat, "allow_miss": allow_miss, "simulate": simulate}
        wanted = request.export_request(self.design, path, format, fill, **options)
        request.check_destination(path, wanted)
        for file in request.files_written(path, wanted):
            if file.exists() and not force:
                raise InvalidInput(str(file), "exists; choose another file, or pass force=True")
        with client_for(server or self._server) as client:
            writing.export(client, wanted, self.outcome.result, path, note)
        return path

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write the files that `symcell design` does. Only `force` replaces earlier ones.

        A result that was loaded without `verify`, or edited since, has no report and no mesh file.
        """
        from symcell.client.folders.design import save  # slow to import

        save(Path(folder), self._outlined(), self.history, force, note)

    def _outlined(self) -> Outcome:
        """The outcome with its outline, and a cell's lattice, which a loaded result must fetch."""
        if not self.outcome.HasField("outline"):
            with client_for(self._server) as client:
                traced = shapes.trace(client, self.design, cells=self.verified.cells)
            self.outcome.outline.CopyFrom(traced.outline)
            if cells := self.verified.cells:
                traces = cells if self.design.spec.space_group else 1  # 3D traces only one cell
                self.outcome.lattice.CopyFrom(encode(traces * decode(traced.lattice)))
        return self.outcome

    def __repr__(self) -> str:
        spec = self.design.spec
        name = f"{spec.name}: " if spec.name else ""
        return name + "\n".join(summary_lines(self.outcome))

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self.svg().encode()).decode()
        return (
            '<img width="360" style="background:#fff" alt="The designed solid" '
            f'src="data:image/svg+xml;base64,{picture}"><pre>{escape(repr(self))}</pre>'
        )

    def _repr_svg_(self) -> str:
        return self.svg()
