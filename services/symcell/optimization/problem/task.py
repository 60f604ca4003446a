"""A resolved spec as the search reads it: its objectives, and the limits in force."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives import KINDS, Objective
from symcell.optimization.objectives.whole_part import Peak, PeakStress, PoreSize
from symcell.optimization.problem.model import Margins
from symcell.v1 import spec_pb2, specs
from symcell.v1.spec_pb2 import DesignSpec

_CREASE = {"strain": 0.55, "stress": 0.45, "": 0.55}
"""A free surface of neo-Hookean rubber is unstable at a stretch of 0.54 in plane strain, and 0.44
in plane stress (Biot). Beyond that, a fine mesh folds it into a crease and a coarse one does not,
so no result converges. A lattice in 3D is held to plane strain's."""


class Task(NamedTuple):
    """Read these fields in place of the spec's keys: a search may replace their values."""

    spec: DesignSpec
    objectives: list[Objective]  # the spec's, then their companions, then other bounds
    max_stretch: float  # the spec's, or its material's tested stretch; 0 for no bound
    cut_tolerance_mm: float  # 0 for none
    max_steps: int
    cell_first: bool | None
    margins: Margins = Margins()

    @property
    def asked(self) -> int:
        """How many of the objectives are the spec's own."""
        return len(self.spec.objective)

    @property
    def judged(self) -> list[int]:
        """The indices of the objectives that have a result: those, and their guided companions."""
        guided = [one.guided for one in self.objectives]
        return [i for i, one in enumerate(self.objectives) if i < self.asked or one in guided]

    @property
    def has_goal(self) -> bool:
        return any(one.is_goal for one in self.objectives)

    @property
    def tile_mm(self) -> float:
        return specs.tile_mm(self.spec)

    @property
    def plain_adam(self) -> bool:
        return self.spec.optimizer.plain_adam

    @property
    def crease_stretch(self) -> float:
        """The least stretch that a wall may have; see `_CREASE`."""
        return _CREASE[self.spec.material.plane]

    @property
    def is_3d(self) -> bool:
        return not self.spec.material.plane

    @property
    def is_part(self) -> bool:
        return self.spec.domain == specs.PART

    @property
    def is_block(self) -> bool:
        return self.spec.domain == specs.BLOCK

    @property
    def is_crushed(self) -> bool:
        return any(one.is_crushed for one in self.objectives)

    @property
    def is_small_pad(self) -> bool:
        """Whether it is a crushed specimen that costs about as much as its own periodic cells."""
        tiles = specs.area_mm2(self.spec) / self.tile_mm**2
        return self.is_crushed and bool(tiles <= tuning.SMALL_PAD_TILES)

    @property
    def unit_breach(self) -> float:
        """The breach of a bound on the shape or the stretch that counts as one tolerance."""
        return tuning.CRUSHED_BOUND_MARGIN if self.is_crushed else tuning.BOUND_MARGIN

    @property
    def miss_for_goal(self) -> float:
        """How far a goal's steps may stray from the needs. Past buckling it is hard to return."""
        return tuning.CRUSHED_MISS_FOR_GOAL if self.is_crushed else tuning.MISS_FOR_GOAL

    @property
    def measures_peaks(self) -> bool:
        return any(isinstance(one, Peak) for one in self.objectives)

    @property
    def offsets_mm(self) -> tuple[float, ...]:
        """How far the walls lie inside the solid: as drawn, and in the thinner and thicker part."""
        return (0, self.cut_tolerance_mm, -self.cut_tolerance_mm) if self.cut_tolerance_mm else (0,)

    @property
    def tolerances(self) -> Floats:
        return np.array([one.tolerance for one in self.objectives])

    @property
    def unit_loss(self) -> float:
        """The loss of one residual as large as its tolerance, in the objective that weighs most."""
        return max(one.weight * one.tolerance**2 for one in self.objectives[: self.asked])

    def errors(self, residuals: Sequence[Floats]) -> list[float]:
        return [one.error(found) for one, found in zip(self.objectives, residuals, strict=True)]

    def goal(self, residuals: Sequence[Floats]) -> float | None:
        """The largest residual of the goal, in any of its experiments; None if there is no goal."""
        pairs = zip(self.objectives, residuals, strict=True)
        return max((float(own.max()) for one, own in pairs if one.is_goal), default=None)

    def miss(self, errors: Sequence[float]) -> float:
        """The largest of the objectives' errors, in tolerances."""
        return max(e / one.tolerance for e, one in zip(errors, self.objectives, strict=True))

    def progress(self, residuals: Sequence[Floats]) -> str:
        """How a design with these residuals stands against each of the spec's needs."""
        return "; ".join(self.objectives[i].progress(residuals[i]) for i in self.judged)

    def stretch_onsets(self, margins: Margins) -> tuple[float, float]:
        """The stretches below and above which the penalty acts; the second only under a bound."""
        room, most = max(1 - self.crease_stretch - margins.crease_bias, 0), self.max_stretch - 1
        allowed = np.clip(most - margins.stretch_bias, 0, most)
        return 1 - tuning.PENALTY_ONSET * room, 1 + tuning.PENALTY_ONSET * allowed


def lengths_mm(spec: DesignSpec) -> Floats:
    """A resolved spec's extents along each of its two or three axes."""
    return np.array([*specs.extents_mm(spec), specs.depth_mm(spec)][: 2 + bool(spec.space_group)])


def task_of(spec: DesignSpec) -> Task:
    """`spec` is resolved."""
    asked, optimizer = [KINDS[one.kind](one, spec) for one in spec.objective], spec.optimizer
    heaviest, limited = max((one.weight for one in asked), default=1), list[Objective]()
    if (most := spec.material.max_stress_mpa) and (spec.load or any(one.strains for one in asked)):
        keys = spec_pb2.Objective(kind="peak_stress", at_most=[most], weight=heaviest)
        limited.append(PeakStress(keys, spec))
    if spec.min_pore_mm:
        keys = spec_pb2.Objective(kind="pore_mm", at_least=[spec.min_pore_mm], weight=heaviest)
        limited.append(PoreSize(keys, spec))
    if asked and not optimizer.plain_adam:  # so that an error of one tolerance counts alike in each
        finest = min(one.tolerance * (heaviest / one.weight) ** 0.5 for one in asked)
        for one in (*asked, *limited):
            one.weight *= (finest / one.tolerance) ** 2
    companions = [companion for one in asked for companion in one.companions]
    for one in asked:
        if one.guided:
            one.guided.weight = one.weight * (one.tolerance / one.guided.tolerance) ** 2
    return Task(
        spec,
        # A checkpoint holds a bias for each, in this order.
        objectives=[*asked, *sorted(companions, key=lambda one: one.keys.kind), *limited],
        max_stretch=specs.stretch_bound(spec),
        cut_tolerance_mm=spec.cut_tolerance_mm,
        max_steps=spec.max_steps,
        cell_first=optimizer.cell_first if optimizer.HasField("cell_first") else None,
        margins=Margins(thickness_factor=float(_goal_may_buckle_sheet(spec, asked))),
    )


def _goal_may_buckle_sheet(spec: DesignSpec, asked: list[Objective]) -> bool:
    """A goal thins a sheet's hinges until something stops it, so flatness is steered on from the
    first step. But a cell that is pressed is never flat, and the measure that steers knows nothing
    of contact."""
    is_sheet = spec.thickness_mm and spec.material.plane == "stress" and not spec.held_flat
    hopeless = spec.domain == "cell" and any(one.experiment.may_buckle for one in asked)
    touched = any(one.is_crushed for one in asked) or any(
        one.indenter_radius_mm for one in spec.load
    )
    return bool(is_sheet) and not (hopeless or touched) and any(one.goal for one in spec.objective)
