"""A measured quantity, which a spec may hold to a target, keep within bounds, or make a goal.

The residuals are differences on the quantity's own scale, which is the logarithm unless its kind
says otherwise. A bound's residual is its breach plus a margin, and that margin is its tolerance:
so the search aims to clear a bound by the margin, and has met it once its error is within that.
"""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives import base
from symcell.optimization.objectives.base import Figure, Objective, Responses, Size
from symcell.v1 import spec_pb2, specs
from symcell.v1.result_pb2 import ObjectiveResult

_WORDS = {1: "most", -1: "least"}


class Quantity(Objective):
    """A kind gives its `label`, its `unit` and its `values`."""

    label: str
    unit = ""

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        bounds = (1, keys.at_most), (-1, keys.at_least)
        self.limits: list[tuple[int, Any]] = [
            (way, np.array(limit)) for way, limit in bounds if limit
        ]
        """Each bound, after 1 if it is an upper one and −1 if it is a lower one."""
        self.one_sided = not specs.has_target(keys)
        self.is_goal = self.one_sided and not self.limits
        self.sense = {"minimize": 1, "maximize": -1}.get(keys.goal, 0)
        self.tolerance = keys.tolerance or self._margin()

    def _margin(self) -> float:
        margin = tuning.CRUSHED_BOUND_MARGIN if self.is_crushed else tuning.BOUND_MARGIN
        if len(self.limits) < 2:
            return margin
        most, least = (self.scaled(limit) for _, limit in self.limits)
        return min(margin, float((most - least).min()) / 4)

    @abstractmethod
    def values(self, found: Responses) -> Floats:
        """In `unit`, [rows, entries]. The need holds for each, and a goal lowers the worst."""

    @property
    def target(self) -> Floats | float:
        return self.keys.target

    def scaled(self, values: Floats | float) -> Floats:
        return np.log(np.maximum(values, 1e-300))

    def unscaled(self, scaled: Floats | float) -> Floats:
        return np.exp(scaled)

    @cached_property
    def companions(self) -> list[Objective]:
        """A goal beside bounds is a term of its own."""
        if self.is_goal or not self.sense:
            return []
        keys = copy.deepcopy(self.keys)
        del keys.at_least[:], keys.at_most[:]
        return [type(self)(keys, self.spec)]

    def residuals(self, found: Responses) -> Floats:
        scaled = self.scaled(self.values(found))
        if self.is_goal:
            return self.sense * scaled
        if not self.limits:
            return scaled - self.scaled(self.target)
        breaches = [way * (scaled - self.scaled(limit)) for way, limit in self.limits]
        return np.vstack(breaches) + self.tolerance

    def error(self, residuals: Floats) -> float:
        """A target's is a fraction of it."""
        return super().error(residuals if self.one_sided else np.expm1(residuals))

    def size(self, change: Floats) -> Size:
        return np.abs(change) if self.one_sided else self.error(change)

    def directions(self, residuals: Floats, parts: int, every: bool) -> list[Floats]:
        """For a bound: its worst few entries that are broken or, with `every`, that soon may be."""
        if not self.one_sided:
            return super().directions(residuals, parts, every)
        least = self.is_goal * residuals.max() - every * tuning.NEAR_BOUND * self.tolerance
        worst = np.argsort(-residuals, None)[: tuning.MOST_BOUND_ROWS]
        units = np.eye(residuals.size)[worst[residuals.flat[worst] > least]]
        return list(units.reshape(-1, *residuals.shape))

    def figure(self, found: Responses, error: float) -> Figure:
        values = self.values(found)
        value = values.flat[self.residuals(found).argmax() % values.size if self.one_sided else -1]
        return Figure(self.label, value, self.unit, self.requirement, abs(self.keys.target))

    @property
    def requirement(self) -> str:
        if not self.one_sided:
            return f"target {self._with_unit(self.keys.target)} ± {100 * self.tolerance:.4g}%"
        goal = f"as {'low' if self.sense > 0 else 'high'} as possible"
        return " and ".join(self.bounds_at(0) + [goal] * bool(self.sense))

    def bounds_at(self, entry: int) -> list[str]:
        """Each bound on one entry, in words."""
        return [f"at {_WORDS[way]} {self._with_unit(one[entry])}" for way, one in self.limits[::-1]]

    @staticmethod
    def key_of(way: int) -> str:
        return f"at_{_WORDS[way]}"

    def _with_unit(self, value: float, digits: int = 6) -> str:
        return f"{value:.{digits}g} {self.unit}".rstrip()

    def judge(self, result: ObjectiveResult, found: Responses, sizes: tuple[Size, Size]) -> None:
        if not self.one_sided:
            return super().judge(result, found, sizes)
        figure, residuals = self.figure(found, 0), self.residuals(found)
        result.label, result.value, result.unit, result.requirement, _ = figure
        own, meshed, spread = ((residuals + size).max() for size in (0, sizes[0], sum(sizes)))
        result.mesh_error = meshed - own
        if result.HasField("imperfection_spread"):
            result.imperfection_spread.error = spread - meshed
        furthest = self.unscaled(self.scaled(result.value) + spread - own)
        result.value_error = max(float(furthest) - result.value, 0)
        if self.limits:
            result.error = max(own - self.tolerance, 0)
            clearances = [way * (limit - self.values(found)) for way, limit in self.limits]
            result.margin = np.min(clearances) - result.value_error
        return None

    def progress(self, residuals: Floats) -> str:
        if not self.one_sided:
            return super().progress(residuals)
        return f"{self._worst(residuals)} ({self.requirement})"

    def _worst(self, residuals: Floats) -> str:
        """The kind, and the value that stands worst against its bounds or its goal."""
        if self.is_goal:
            scaled = self.sense * residuals.max()
        else:
            parts = 3 if self.spec.cut_tolerance_mm else 1
            by_limit = residuals.reshape(parts, len(self.limits), -1).max((0, 2))
            way, limit = self.limits[by_limit.argmax()]
            scaled = self.scaled(limit[0]) + way * (by_limit.max() - self.tolerance)
        return f"{self.keys.kind} {self._with_unit(float(self.unscaled(scaled)), 4)}"

    def misses(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        if not self.one_sided:
            yield from super().misses(result, name)
        elif self.limits and not result.margin >= 0:
            value = f"{result.value:.4g} ± {self._with_unit(result.value_error, 2)}"
            sentence = f"{name} ({result.kind}) is {value}, and must be {self._demand(result)}."
            yield sentence + base.imperfections(result)

    def _demand(self, result: ObjectiveResult) -> str:
        return " and ".join(self.bounds_at(0))

    def concessions(self, result: ObjectiveResult) -> dict[str, list[float]]:
        if not self.one_sided:
            return super().concessions(result)
        way, limit = max(self.limits, key=lambda one: one[0] * (result.value - one[1][0]))
        return {self.key_of(way): [limit[0] - way * result.margin]}

    @property
    def least_wanted(self) -> float:
        """The lowest value that meets the need, for a positive quantity."""
        return max(self.keys.at_least, default=self.keys.target * (1 - self.tolerance))


class LinearQuantity(Quantity):
    """A quantity of either sign, whose residuals are differences over `scale`."""

    scale = 1.0

    def scaled(self, values: Floats | float) -> Floats:
        return np.divide(values, self.scale)

    def unscaled(self, scaled: Floats | float) -> Floats:
        return np.multiply(scaled, self.scale)

    def error(self, residuals: Floats) -> float:
        return Objective.error(self, residuals)


class Curve(LinearQuantity):
    """A value at each of some points. A target's error is its RMS residual over its `peak`, and a
    corridor bounds each point alone."""

    shape = "curve"
    peak: float

    @abstractmethod
    def place(self, point: int) -> str:
        """Where a point is, in words."""

    def error(self, residuals: Floats) -> float:
        if self.limits:
            return super().error(residuals)
        return float(np.sqrt(np.mean(residuals**2, 1).max()) * self.scale / self.peak)

    def figure(self, found: Responses, error: float) -> Figure:
        if not self.limits:
            return base.in_percent(f"RMS {self.shape} error", error, "of its peak", self.tolerance)
        values = self.values(found)[0]
        point = int(self.residuals(found).argmax()) % len(values)
        bounds = " and ".join(self.bounds_at(point))
        wanted = f"{bounds} at {self.place(point)}, the tightest point of the corridor"
        return Figure(self.label, values[point], self.unit, wanted, self.scale)

    def progress(self, residuals: Floats) -> str:
        if not self.limits:
            return super().progress(residuals)
        breach = (residuals.max() - self.tolerance) * self.scale
        side = "outside" if breach > 0 else "inside"
        return f"{self.keys.kind} {abs(breach):.3g} {self.unit} {side} its corridor"

    def _demand(self, result: ObjectiveResult) -> str:
        return result.requirement

    def concessions(self, result: ObjectiveResult) -> dict[str, list[float]]:
        if not self.limits:
            return super().concessions(result)
        # Its margin may be taken up by any point.
        return {self.key_of(way): list(one - way * result.margin) for way, one in self.limits}
