"""A plane design with a thickness: the responses of its solid, and whether that stays flat."""

import logging
from collections.abc import Iterator

import numpy as np

from symcell.client import InvalidArgument
from symcell.client.sheet import Corrected, Extrusions, moved, too_large
from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.base import Size
from symcell.optimization.objectives.curves import work
from symcell.optimization.problem.model import Solved
from symcell.optimization.problem.plan import Plan
from symcell.optimization.remote import RemoteModel, call_each, side_by_side, until_of
from symcell.optimization.verify.mesh_study import MeshStudy
from symcell.v1 import specs
from symcell.v1.geometry_pb2 import MappableMesh
from symcell.v1.simulation_pb2 import Flatness, OutOfPlane, SolveRequest, Until
from symcell.v1.spec_pb2 import DesignSpec

log = logging.getLogger(__name__)

_SCREEN = 0.93
"""A sheet that stays flat on the first mesh at this share of its thickness needs no finer test."""
_BLOCK_WAVE = 2
"""The longest wave in which a pressed cell of a thick block is tested, in lengths of its mesh."""
_BUCKLED_INCREMENTS = 4
_OF_MESH, _UNSOLVED = slice(2), slice(2, None)  # among `Corrected.errors`


class SheetMeshStudy(MeshStudy):
    """Its first two meshes are also extruded, and the later ones where the verdict needs that."""

    def __init__(
        self,
        model: RemoteModel,
        theta: Floats,
        offset_mm: float = 0,
        thorough: bool = False,
        reported: bool = False,
    ) -> None:
        """If `thorough`, it extrudes a third mesh, or lets a specimen buckle that would."""
        super().__init__(model, theta, offset_mm, reported)
        self._thorough, self._clearly_flat, self.out_of_plane_case = thorough, True, ""
        self._start(Plan(self._task))

    @property
    def solved(self) -> list[Solved]:
        pairs = zip(self.meshes[-1].solved, self._corrected, strict=True)
        return [plane._replace(responses=solid.responses) for plane, solid in pairs]

    @property
    def mesh_errors(self) -> list[Size]:
        return list(map(np.add, super().mesh_errors, self._solid_errors(slice(None))))

    @property
    def solid_dofs(self) -> list[int]:
        return self._solids[0].dofs

    def _out_of_plane(self) -> OutOfPlane | None:
        """The earliest buckling on the third mesh, and a thickness that is flat in every case."""
        found = [] if self._clearly_flat else self._buckling(self.meshes[-1].mesh)
        if not found:
            return None
        needs = [one.holding_thickness for _, one in found]
        strains = ((case, one.strain) for case, one in found)
        self.out_of_plane_case, strain = min(strains, key=lambda pair: abs(pair[1]))
        return OutOfPlane(strain=strain, holding_thickness=max(needs) if all(needs) else None)

    def prepare_forecast(self, rough: bool) -> None:
        """A rough forecast takes a single extrusion, or none if the sheet is thin."""
        while len(self.solid_dofs) < (2 if not rough else 0 if is_thin(self.model.spec) else 1):
            self._extrude()

    def finish(self) -> None:
        super().finish()
        if not self._thorough:
            return
        if self.out_of_plane and not self._solid_plan.cells:
            self._start(Plan(self._task, _BUCKLED_INCREMENTS), may_buckle=True)
            self._extrude()
            self._extrude()
        elif len(self.solid_dofs) < min(3, len(self.meshes)):
            self._extrude_if_possible()

    def _add_third_mesh(self) -> bool:
        """The sheet's own solves fill the time in which it waits for gmsh."""

        def as_a_sheet() -> None:
            self.prepare_forecast(rough=False)
            self._clearly_flat = not self._buckling(self.meshes[0].mesh, quick=True)

        if any(case.experiment.until for case in self.plan.cases):
            self.prepare_forecast(rough=False)  # `_until` needs the extrusions
        added = bool(side_by_side(super()._add_third_mesh, as_a_sheet)[0])
        self.out_of_plane = self._out_of_plane()
        return added

    def _undecided(self, gain: float) -> bool:
        return not is_never_flat(self.out_of_plane, self.plan.cells) and super()._undecided(gain)

    def _until(self, plan: Plan, case: int) -> Until | None:
        """A plane solve ends where the solid's correction will make its condition hold. On a
        plateau, a percent of the stress is many percent of the strain."""
        if not (until := super()._until(plan, case)):
            return None
        plane = self.meshes[-1].replies[case]
        own, solid = np.array(plane.responses.stress), self._solids[case].corrected(plane).responses
        if until.stress:
            until.stress *= own[-1] / solid["stress"][-1]
        else:
            done, truly = (work(solid["strain"], one)[-1] for one in (own, solid["stress"]))
            until.work, until.work_per_strain = np.multiply(
                [until.work, until.work_per_strain], max(done / truly, 1)
            )
        return until

    def _refine(self) -> None:
        """Refine whichever has the larger error: the extrusion, or the plane mesh."""
        sizes = self._solid_errors(_OF_MESH), super().mesh_errors
        solid, plane = (max(self.growths(one) / self._task.tolerances) for one in sizes)
        if not (solid > plane and self._extrude_if_possible()):
            super()._refine()

    def _extrude_if_possible(self, spare: float = 1) -> bool:
        """`spare` is as in `too_large`."""
        if len(self.solid_dofs) == len(self.meshes):
            return False
        if any(too_large(request, spare) for request in self._requests()):
            return False
        try:
            self._extrude()
        except InvalidArgument as error:
            log.info("no finer extrusion: %s", error)
            return False
        return True

    def _start(self, plan: Plan, may_buckle: bool = False) -> None:
        self._solid_plan, self.solid_buckled = plan, may_buckle
        self._solids = [Extrusions(self.model.spec.thickness_mm, may_buckle) for _ in plan.cases]

    def _requests(self) -> list[SolveRequest]:
        """The requests that extrude the next mesh, one for each loading."""
        mesh = self.meshes[count := len(self.solid_dofs)].mesh
        finer = mesh is not self.meshes[count - 1].mesh
        return [
            solid.request(self.model.problem(mesh, case), finer, until_of(case))
            for solid, case in zip(self._solids, self._solid_plan.cases, strict=True)
        ]

    def _extrude(self) -> None:
        replies = call_each(self.model.simulation.Solve, requests := self._requests())
        for solid, request, reply in zip(self._solids, requests, replies, strict=True):
            solid.add(request, reply)

    def _buckling(self, mesh: MappableMesh, quick: bool = False) -> list[tuple[str, OutOfPlane]]:
        """For each loading in which the sheet buckles: its name, if it has one, and how it does."""
        spec = self.model.spec
        cases = [case for case in self._solid_plan.cases if case.strains and not spec.held_flat]
        requests = []
        for case in cases:
            wanted = Flatness(thickness=spec.thickness_mm * (_SCREEN if quick else 1), quick=quick)
            if _is_block(spec) and case.experiment.may_buckle:
                wanted.longest_wave = _BLOCK_WAVE
            problem, until = self.model.problem(mesh, case), until_of(case, exact=True)
            requests.append(SolveRequest(problem=problem, flatness=wanted, until=until))
        found = [reply.stability for reply in call_each(self.model.simulation.Solve, requests)]
        pairs = zip((case.experiment.case for case in cases), found, strict=True)
        return [(name, one.out_of_plane) for name, one in pairs if one.HasField("out_of_plane")]

    @property
    def _corrected(self) -> list[Corrected]:
        return list(map(Extrusions.corrected, self._solids, self.meshes[-1].replies))

    @property
    def _lasting_errors(self) -> list[Size]:
        return list(map(np.add, self.spreads, self._solid_errors(_UNSOLVED)))

    def _solid_errors(self, which: slice) -> list[Size]:
        corrected, errors = self._corrected, dict[int, Size]()
        for index, criterion in self.plan.loaded.items():
            found, mesh_errors = corrected[criterion.case]
            own = criterion.of_part(found)
            changes = [criterion.of_part(moved(found, one)) - own for one in mesh_errors[which]]
            errors[index] = sum(map(criterion.objective.size, changes))
        return [errors.get(index, 0) for index in range(len(self.plan.criteria))]


def spec_warnings(spec: DesignSpec) -> Iterator[str]:
    """What a resolved spec's user should hear about a cell that is pressed, before the run."""
    pressed = any(min(one.strain, default=0) < 0 for one in spec.objective)
    if not (pressed and spec.thickness_mm and spec.domain == "cell") or spec.held_flat:
        return
    if _is_block(spec):
        yield (
            f"Buckling out of the plane is tested for a piece up to {2 * _BLOCK_WAVE} cells high. "
            "For a higher one, design a specimen of that height."
        )
    else:
        yield (
            "An infinite sheet that is pressed buckles out of its plane, so this will be a miss. "
            "Set held_flat = true if plates or a backing keep it flat, or design a specimen."
        )


def is_never_flat(buckling: OutOfPlane | None, cells: int) -> bool:
    """Whether a specimen buckles out of its plane however thick it is, as another may not."""
    return buckling is not None and not (cells or buckling.holding_thickness)


def is_thin(spec: DesignSpec) -> bool:
    """Whether a sheet is within a few percent of plane stress, so a search can use that."""
    return spec.thickness_mm <= specs.tile_mm(spec) / 4 and spec.material.plane == "stress"


def _is_block(spec: DesignSpec) -> bool:
    return specs.nearer_plane_state(spec) == "strain"
