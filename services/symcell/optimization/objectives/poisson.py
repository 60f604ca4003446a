"""A Poisson's ratio at one or more strains."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives.base import Figure, Objective, Reference, Responses, Row
from symcell.v1 import specs, verdicts
from symcell.v1.result_pb2 import ObjectiveResult

_CORE_SHARE, _CORE_FROM = 0.7, 0.2
"""Flaps at an open side can swing out and flatter the ratio. So the specimen's central half must
show the first share of any target that is at least as large as the second."""
_SMALL_STRAIN = 0.01


class PoissonRatio(Objective):
    """The residual is ν − target; in 3D, for both ratios. With `both_sides`, each side's inward
    displacement over the top's must also be half the target."""

    @cached_property
    def companions(self) -> list[Objective]:
        held = self.spec.sides == "open" and abs(self.keys.target) >= _CORE_FROM
        return [CoreRatio(self.keys, self.spec, self.weight)] if held else []

    def rows(self, found: Responses) -> list[Row]:
        target = self.keys.target
        rows = [Row(name, 1, target) for name in ("poisson", "second_poisson") if name in found]
        if self.keys.both_sides and "left_displacement" in found:
            per_top = 1 / (specs.extents_mm(self.spec)[0] * np.array(self.strains))
            rows.append(Row("left_displacement", per_top, target / 2))
            rows.append(Row("right_displacement", -per_top, target / 2))
        return rows

    def figure(self, found: Responses, error: float) -> Figure:
        wanted = f"target {self.keys.target:g} ± {self.tolerance:g} at strain {self.strains[-1]:g}"
        return Figure("Poisson's ratio", found["poisson"][-1], "", wanted)

    @property
    def reported(self) -> dict[str, str]:
        sides = ["left_displacement", "right_displacement"] * self.keys.both_sides
        return super().reported | {f"{side}_mm": side for side in sides}

    def broken_bounds(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        if not self.companions:
            return
        target = self.keys.target
        core = min(result.core_poisson, key=lambda value: value / target, default=0)
        if not verdicts.core_ratios(result):
            yield f"{name} is not shown by the pattern: {verdicts.NO_CORE_RATIO}."
        elif core * np.sign(target) - result.mesh_error < _CORE_SHARE * abs(target):
            yield (
                f"The central half has a Poisson's ratio of {core:.3g}, under {_CORE_SHARE:.0%} "
                f"of {name}'s target. What the sides show beyond it is their flaps."
            )

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        """The bound on area holds only for a cell of incompressible solid in plane strain."""
        spec, strains = self.spec, np.array(self.strains)
        widths = 1 - (self.keys.target - np.sign(strains) * self.tolerance) * strains
        least = min(spec.solid_fraction_range, default=spec.solid_fraction)
        keeps_area = spec.material.plane == "strain" and spec.material.poisson > 0.45
        area = float(((1 + strains) * widths).min())
        if area < 0.9 * least * (keeps_area and spec.domain == "cell"):
            yield (
                f"any pattern of {fraction:.0%} solid: it would shrink to {max(area, 0):.0%} of "
                "its area, which is less than its solid's"
            )
        if specs.has_fixed_lattice(spec.group) and self._least_linear_ratio > 1.025:
            yield (
                f"{spec.group}, whose symmetry holds Poisson's ratio between -1 and 1 at small "
                "strain"
            )

    def beyond_with(self, other: Objective) -> str:
        """A positive definite stiffness has ν_xy ν_yx < 1."""
        if not isinstance(other, PoissonRatio) or self.keys.target * other.keys.target < 0:
            return ""
        apart = (self.keys.direction_degrees - other.keys.direction_degrees) % 180
        if abs(apart - 90) < 0.1 and self._least_linear_ratio * other._least_linear_ratio > 1.05:
            return "any stable solid, whose Poisson's ratios at right angles have a product under 1"
        return ""

    @property
    def _least_linear_ratio(self) -> float:
        """The least |ν| within the tolerance, for a plane cell at small strain; otherwise 0."""
        linear = self.spec.domain == "cell" and abs(self.strains[0]) <= _SMALL_STRAIN
        size = max(abs(self.keys.target) - self.tolerance, 0)
        return size if linear and not self.keys.direction else 0

    def distance(self, reference: Reference) -> float:
        """The distance to the target, over how far the pattern's ratio moved in a few steps."""
        least, start, most = reference[:3]
        went = start - least if self.keys.target < start else most - start
        return (abs(self.keys.target - start) + tuning.RATIO_ALLOWANCE) / max(went, 1e-3)

    def advice(self) -> str:
        group = self.spec.group
        mirrored = "m" in specs.GROUP_NAMES.get(group, "")
        if not (self.keys.target < 0 and mirrored and self.spec.pattern in ("", specs.TILE)):
            return ""
        return (
            f"In the tile pattern each mirror of {group} is a straight rib, which no flow can "
            "bend, and which resists a negative Poisson's ratio. Let the run choose the pattern."
        )

    @property
    def follows_bulk(self) -> bool:
        return super().follows_bulk and not self.keys.both_sides


class CoreRatio(PoissonRatio):
    """How far the central half's ratio falls short of its share of the target, if it does."""

    def rows(self, found: Responses) -> list[Row]:
        least = _CORE_SHARE * abs(self.keys.target) + self.tolerance
        name = "core_poisson" if "core_poisson" in found else "poisson"  # a cell is all core
        return [Row(name, -np.sign(self.keys.target), -least)]

    def residuals(self, found: Responses) -> Floats:
        return np.maximum(super().residuals(found), 0)

    def _basis(self, residuals: Floats, every: bool) -> Floats:
        return np.eye(len(self.strains))[residuals.max(0) > 0]
