"""A Poisson's ratio at one or more strains."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives.base import Figure, Objective, Reference, Responses, Size
from symcell.optimization.objectives.quantity import LinearQuantity
from symcell.v1 import specs, verdicts
from symcell.v1.result_pb2 import ObjectiveResult

_CORE_SHARE, _CORE_FROM = 0.7, 0.2
"""Flaps at an open side can swing out and flatter the ratio. So the specimen's central half must
show the first share of any target that is at least as large as the second."""
_SMALL_STRAIN = 0.01


class PoissonRatio(LinearQuantity):
    """In 3D the need holds for both ratios. With `both_sides`, each side's inward displacement over
    the top's must also be half the target."""

    label = "Poisson's ratio"
    responses = "poisson", "second_poisson", "left_displacement", "right_displacement"
    has_bulk = True

    @cached_property
    def aim(self) -> float:
        """The target, the bound that keeps the ratio from 0, or a ratio far along the goal."""
        if not self.one_sided:
            return self.keys.target
        if self.sense:
            return -self.sense * tuning.GOAL_RATIO
        return self._nearest(0)

    def _nearest(self, ratio: float) -> float:
        """The ratio nearest to this one that is within the bounds, or else the target."""
        keys = self.keys
        within = min([max([ratio, *keys.at_least]), *keys.at_most])
        return within if self.one_sided else keys.target

    @cached_property
    def companions(self) -> list[Objective]:
        found = super().companions
        if self.spec.sides != "open" or abs(wanted := self._nearest(0)) < _CORE_FROM:
            return found
        keys = copy.deepcopy(self.keys)
        for name in "target", "at_least", "at_most", "goal":
            keys.ClearField(name)
        (keys.at_least if wanted > 0 else keys.at_most).append(_CORE_SHARE * wanted)
        keys.tolerance, keys.weight = self.tolerance, self.weight
        return [CoreRatio(keys, self.spec), *found]

    def scaled(self, values: Floats | float) -> Floats:
        """A goal may take the ratio far from 0, where only a relative gain is worth more steps."""
        return np.arcsinh(values) if self.is_goal else super().scaled(values)

    def unscaled(self, scaled: Floats | float) -> Floats:
        return np.sinh(scaled) if self.is_goal else super().unscaled(scaled)

    def values(self, found: Responses) -> Floats:
        rows = [found[name] for name in ("poisson", "second_poisson") if name in found]
        if self.keys.both_sides and "left_displacement" in found:
            per_top = 1 / (specs.extents_mm(self.spec)[0] * np.array(self.strains))
            rows.append(per_top * found["left_displacement"] + self.keys.target / 2)
            rows.append(-per_top * found["right_displacement"] + self.keys.target / 2)
        if self.is_goal and self.spec.sides == "open" and "core_poisson" in found:
            rows.append(found["core_poisson"] / _CORE_SHARE)  # or flaps alone would do
        return np.array(rows)

    def figure(self, found: Responses, error: float) -> Figure:
        ratios = np.array([found[name] for name in ("poisson", "second_poisson") if name in found])
        if not self.one_sided:
            wanted = f"target {self.aim:g} ± {self.tolerance:g} at strain {self.strains[-1]:g}"
            return Figure(self.label, ratios[0, -1], "", wanted, 1)
        breaches = [way * (ratios - limit) for way, limit in self.limits] or [self.sense * ratios]
        worst = np.argmax(breaches) % ratios.size
        wanted = f"{self.requirement}, at strain {self.strains[worst % len(self.strains)]:g}"
        return Figure(self.label, ratios.flat[worst], "", wanted, 1)

    @property
    def reported(self) -> dict[str, str]:
        sides = ["left_displacement", "right_displacement"] * self.keys.both_sides
        return super().reported | {f"{side}_mm": side for side in sides}

    def concessions(self, result: ObjectiveResult) -> dict[str, list[float]]:
        """Several ratios may lie on both sides of their bounds, so then both give way."""
        if self.limits[1:] and len(result.poisson) + len(result.second_poisson) > 1:
            return {self.key_of(way): list(one - way * result.margin) for way, one in self.limits}
        return super().concessions(result)

    def broken_bounds(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        target = self._nearest(0)
        if self.spec.sides != "open" or abs(target) < _CORE_FROM:
            return
        core = min(result.core_poisson, key=lambda value: value / target, default=0)
        if not verdicts.core_ratios(result):
            yield f"{name} is not shown by the pattern: {verdicts.NO_CORE_RATIO}."
        elif core * np.sign(target) - result.mesh_error < _CORE_SHARE * abs(target):
            yield (
                f"The central half has a Poisson's ratio of {core:.3g}, under {_CORE_SHARE:.0%} "
                f"of what {name} asks. What the sides show beyond it is their flaps."
            )

    def beyond(self, solid: Callable[[], Responses], fraction: float) -> Iterator[str]:
        """The bound on area holds only for a cell of incompressible solid in plane strain."""
        spec, strains = self.spec, np.array(self.strains)
        if self.is_goal:
            return
        widest = self._nearest(-math.copysign(math.inf, strains[0]))
        widths = 1 - (widest - np.sign(strains) * self.keys.tolerance) * strains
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
        if not isinstance(other, PoissonRatio) or self._nearest(0) * other._nearest(0) < 0:
            return ""
        apart = (self.keys.direction_degrees - other.keys.direction_degrees) % 180
        if abs(apart - 90) < 0.1 and self._least_linear_ratio * other._least_linear_ratio > 1.05:
            return "any stable solid, whose Poisson's ratios at right angles have a product under 1"
        return ""

    @property
    def _least_linear_ratio(self) -> float:
        """The least |ν| within the tolerance, for a plane cell at small strain; otherwise 0."""
        linear = self.spec.domain == "cell" and abs(self.strains[0]) <= _SMALL_STRAIN
        size = max(abs(self._nearest(0)) - self.keys.tolerance, 0)
        return size if linear and not self.keys.direction else 0

    def distance(self, reference: Reference) -> float:
        """The distance to the target, over how far the pattern's ratio moved in a few steps."""
        least, start, most = reference[:3]
        aim = self.aim if self.sense else self._nearest(start)
        went = start - least if aim < start else most - start
        return (abs(aim - start) + tuning.RATIO_ALLOWANCE) / max(went, 1e-3)

    def advice(self) -> str:
        spec = self.spec
        mirrored = "m" in specs.GROUP_NAMES.get(spec.group, "")
        if not (self.aim < 0 and mirrored and spec.pattern in ("", specs.TILE)):
            return ""
        cause = (
            f"In the tile pattern each mirror of {spec.group} is a straight rib, which no flow can "
            "bend, and which resists a negative Poisson's ratio."
        )
        keeps_tile = spec.pore or spec.optimizer.plain_adam
        if keeps_tile or not spec.pattern or spec.max_steps < tuning.FEWEST_RACE_STEPS:
            return cause  # without its `pattern` key, the run would still have no choice
        return f"{cause} Let the run choose the pattern."

    @property
    def follows_bulk(self) -> bool:
        return super().follows_bulk and not self.keys.both_sides


class CoreRatio(LinearQuantity):
    """A bound on the central half's ratio, at its share of what the sides must show."""

    label = "Poisson's ratio of the central half"
    responses = "core_poisson", "poisson"

    def values(self, found: Responses) -> Floats:
        return found.get("core_poisson", found["poisson"])[None]  # a cell is all core

    def size(self, change: Floats) -> Size:
        return self.error(change)

    def details(self, found: Responses) -> dict[str, Any]:
        return {}
