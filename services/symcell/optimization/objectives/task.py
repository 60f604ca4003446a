"""The keys of a resolved spec that the search reads. spec.proto explains each of them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

_CREASE = {"strain": 0.55, "stress": 0.45, "": 0.55}
"""A free surface of neo-Hookean rubber is unstable at a stretch of 0.54 in plane strain, and 0.44
in plane stress (Biot). Beyond that, a fine mesh folds it into a crease and a coarse one does not,
so no result converges. A lattice in 3D is held to plane strain's."""


CORE = "core_poisson"
CORE_SHARE, CORE_FROM = 0.7, 0.2
"""Flaps at an open side can swing out and flatter ν. So from a target of this size on, the core
must have that share of it. The search has this as one more objective, of the kind `CORE`."""

LEVEL = "level"
"""A cushion's stress can dip or peak between the strains that were asked for. So where two
neighbours have one stress, an objective of this kind holds it at each whole percent between."""


def level_band(tolerance: float) -> float:
    """How far the stress may stray from a level there, as a fraction of it."""
    return max(0.1, 2 * tolerance)


class Objective(NamedTuple):
    kind: str
    strain: tuple[float, ...]
    stress: tuple[float, ...]
    stiffness: tuple[float, ...]
    target: float
    both_sides: bool
    stress_scale: float
    direction_degrees: float
    deformation_gradient: tuple[float, ...]
    component: str
    weight: float  # the spec's, and more for a finer tolerance
    tolerance: float
    direction: tuple[float, ...] = ()

    @property
    def levels(self) -> list[tuple[float, float, float]]:
        """Each two neighbouring strains in compression that have one stress, and that stress."""
        points = () if self.deformation_gradient else zip(self.strain, self.stress, strict=False)
        return [
            (start, end, level)
            for (start, level), (end, stress) in pairwise(points)
            if stress == level != 0 and end < 0
        ]

    def between_levels(self) -> "Objective":
        """Its objective of the kind `LEVEL`, which has no strains if it has no level."""
        found: dict[float, float] = {}
        for start, end, level in self.levels:
            percents = range(math.floor(1e-6 - 100 * start) + 1, math.ceil(-1e-6 - 100 * end))
            found |= {-percent / 100: level for percent in percents}
        return self._replace(kind=LEVEL, strain=tuple(found), stress=tuple(found.values()))


class Task(NamedTuple):
    objectives: list[Objective]
    group: str
    pattern: str
    domain: str
    width_mm: float
    height_mm: float
    tile_mm: float
    min_feature_mm: float
    max_stretch: float  # the spec's, or its material's tested stretch; 0 for no bound
    cut_tolerance_mm: float  # 0 for none
    max_steps: int
    seed: int
    learning_rate: float
    patience: int
    remesh_below: float
    cell_first: bool | None
    plain_adam: bool
    plane: str  # empty in 3D
    minimize: str
    solid_fraction_range: tuple[float, ...] = ()
    most_solid: float = 0  # a bound on a solid fraction that is a variable; 0 for none

    @property
    def crease_stretch(self) -> float:
        """The least stretch that a wall may have; see `_CREASE`."""
        return _CREASE[self.plane]

    @property
    def is_3d(self) -> bool:
        return not self.plane

    @property
    def damped(self) -> bool:
        """Whether its steps are those of `search.damping`, as a cushion's are."""
        return not self.plain_adam and any(one.levels for one in self.objectives)

    @property
    def offsets_mm(self) -> tuple[float, ...]:
        """How far the walls lie inside the solid: as drawn, and in the thinner and thicker part."""
        return (0, self.cut_tolerance_mm, -self.cut_tolerance_mm) if self.cut_tolerance_mm else (0,)

    def miss(self, errors: Sequence[float]) -> float:
        """The largest of the objectives' errors, in tolerances."""
        return max(e / one.tolerance for e, one in zip(errors, self.objectives, strict=True))
