"""What a specimen does with the work done on it: the energy that it takes up, and the deceleration
of a mass that falls on it or the frequency of one that rests on it. All are quasi-static."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.objectives.base import (
    Experiment,
    Objective,
    Reference,
    Responses,
    Size,
    Until,
)
from symcell.optimization.objectives.curves import work
from symcell.optimization.objectives.quantity import Quantity
from symcell.v1 import spec_pb2, specs
from symcell.v1.result_pb2 import ObjectiveResult

GRAVITY = 9.80665  # in m/s²
_SPACING, _FEWEST_INCREMENTS = 0.03, 8
_PRESSED = tuple((-_SPACING * np.arange(1, 30)).round(9).tolist())
_NEVER = 1e15  # an amount of work that no part takes up, in MPa
_GUIDED = "clamped"
_STRETCHES = 5
"""A fall is cut into this many stretches, each of whose greatest force has its own gradient."""
_COLLAPSED = 100
"""A part that collapses is given this tangent modulus over its load, or more the weaker it is."""
_FURTHEST_SHIFT = 0.15  # of the strain under a weight, from the last at which it was solved


class _UntilCondition(Quantity):
    """Its responses end where the solver found its condition met, and so have their own strains."""

    until: Until

    @property
    def experiment(self) -> Experiment:
        return super().experiment._replace(until=self.until)

    @property
    def reported(self) -> dict[str, str]:
        return {}

    def _end(self, found: Responses) -> tuple[float, float]:
        """The strain and the stress at which it is measured."""
        return found["strain"][-1], found["stress"][-1]

    def details(self, found: Responses) -> dict[str, Any]:
        strain, stress = self._end(found)
        ratios = {key: found[key][-1:] for key in ("poisson", "core_poisson") if key in found}
        return {"strain": [strain], "stress": [stress]} | ratios


class Energy(_UntilCondition):
    label, unit, until = "Energy", "J", Until(work=_NEVER)

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        (last,) = self.strains
        count = max(math.ceil(abs(last) / _SPACING), _FEWEST_INCREMENTS)
        self.strains = tuple(np.linspace(0, last, count + 1)[1:].tolist())
        self._per_work = math.prod(specs.extents_mm(spec)) * specs.depth_mm(spec) / 1000  # J/MPa

    def values(self, found: Responses) -> Floats:
        return self._per_work * _work(found)[None, -1:]

    @property
    def level(self) -> float:
        wanted = self.keys.target or np.mean([limit for _, limit in self.limits] or 0)
        return float(wanted / (self._per_work * abs(self.strains[-1])))

    def strength(self, found: Responses) -> float:
        return self.level and float(_work(found)[-1] / abs(self.strains[-1]) / self.level)


class _Weighed(_UntilCondition):
    """A mass on the top plate. `load` is its weight over the specimen's section, in MPa."""

    carries_mass = True

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        self.strains, self.load = (
            _PRESSED,
            keys.mass_kg * GRAVITY / specs.section_mm2(spec, keys.case),
        )
        self.height_mm = specs.gauge_mm(spec, keys.case)

    def broken_bounds(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        if result.strain[0] < _PRESSED[-2]:
            yield f"The mass of {name} crushes the part flat, by over {-_PRESSED[-2]:.0%}."


class Drop(_Weighed):
    """The greatest force over the weight, up to the deflection d at which the work done equals the
    weight times the height of the fall plus d."""

    label, unit = "Peak deceleration", "g"

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        self._fall = 1000 * keys.height_m / self.height_mm  # over the part's height
        self.until = Until(work=self.load * self._fall, work_per_strain=self.load)

    @property
    def experiment(self) -> Experiment:
        most = tuning.HOPELESS_DROP * self.load * max(self.keys.at_most, default=self.keys.target)
        return super().experiment._replace(stop_stress=most)

    @cached_property
    def guided(self) -> Objective | None:
        """A pad that sways is softer than one that cannot. A falling mass's inertia resists the
        sway, by an amount that a static solve does not know, so the need must hold both ways."""
        keys = copy.deepcopy(self.keys)
        if keys.target:
            keys.at_most[:] = [keys.target * (1 + self.tolerance)]
        keys.goal = keys.goal * (self.sense > 0)
        for name in "target", "tolerance", "at_least":
            keys.ClearField(name)
        free = self.spec.top not in ("", _GUIDED) and not self.experiment.top
        return _GuidedDrop(keys, self.spec) if free and (keys.at_most or keys.goal) else None

    @cached_property
    def companions(self) -> list[Objective]:
        guided = [self.guided, *self.guided.companions] if self.guided else []
        return [*super().companions, *guided]

    def judge(self, result: ObjectiveResult, found: Responses, sizes: tuple[Size, Size]) -> None:
        super().judge(result, found, sizes)
        if result.guided.HasField("margin"):
            result.margin = min(result.margin, result.guided.margin)

    def misses(self, result: ObjectiveResult, name: str) -> Iterator[str]:
        own = copy.deepcopy(result)
        if self.limits:
            clearance = min(way * (limit[0] - own.value) for way, limit in self.limits)
            own.margin = clearance - own.value_error
        yield from super().misses(own, name)
        if self.guided:
            yield from self.guided.misses(result.guided, f"With its top guided, {name}")

    def _curve(self, found: Responses) -> tuple[Floats, Floats]:
        """The compressive strain and stress from rest to the lowest point, as a broken line.

        If the responses end sooner, the line is carried on at its last slope.
        """
        strain, stress = (np.append(0, -found[name]) for name in ("strain", "stress"))
        surplus = np.append(0, _work(found)) - self.load * (self._fall + strain)
        stopped = np.flatnonzero(surplus[1:] >= 0)
        last = stopped[0] if stopped.size else len(strain) - 1
        before = min(last, len(strain) - 2)
        length = strain[before + 1] - strain[before]
        slope = (stress[before + 1] - stress[before]) / length
        rate = (surplus[before + 1] - surplus[before]) / length - slope * length / 2
        if not stopped.size:
            slope, rate = max(slope, 1e-3 * self.load), stress[last] - self.load
        root = math.sqrt(max(rate**2 - 2 * slope * surplus[last], 0))
        further = -2 * surplus[last] / (rate + root) if rate > 0 else (root - rate) / slope
        end = strain[last] + further, stress[last] + slope * further
        return np.append(strain[: last + 1], end[0]), np.append(stress[: last + 1], end[1])

    def values(self, found: Responses) -> Floats:
        strain, stress = self._curve(found)
        edges = np.linspace(0, strain[-1], _STRETCHES + 1)
        at_edges = np.interp(edges, strain, stress)
        peaks = np.maximum(at_edges[1:], at_edges[:-1])
        places = np.searchsorted(edges[1:-1], strain)
        np.maximum.at(peaks, places, stress)
        if "overshoot" in found:  # the peak before a snap lies between two increments
            above = np.resize(np.append(found["overshoot"], 0), len(strain) - 1)
            highest = np.maximum(stress[1:], stress[:-1]) + above
            np.maximum.at(peaks, places[1:][above > 0], highest[above > 0])
        only_from_above = self.one_sided and self.sense >= 0 and not self.keys.at_least
        return (peaks if only_from_above else peaks.max(keepdims=True))[None] / self.load

    def _end(self, found: Responses) -> tuple[float, float]:
        strain, stress = self._curve(found)
        return -strain[-1], -stress[-1]

    def _planned_strain(self) -> float:
        """How far a good cushion would be pressed. With no bound, it is as far as pays."""
        allowed = max(self.keys.at_most, default=self.keys.target)
        needed = self._fall / max(tuning.DROP_EFFICIENCY * allowed - 1, 1e-9)
        return float(np.clip(needed if allowed else math.inf, _SPACING, tuning.DROP_STRAIN))

    def distance(self, reference: Reference) -> float:
        return reference.unevenness(-self._planned_strain()) / tuning.LEVEL_DISTANCE

    @property
    def level(self) -> float:
        """The mean stress that would stop the mass at the planned strain."""
        return self.load * (self._fall / self._planned_strain() + 1)

    def strength(self, found: Responses) -> float:
        planned = np.linspace(0, self._planned_strain(), 20)
        return float(np.interp(planned, *self._curve(found)).mean() / self.level)


class _GuidedDrop(Drop):
    @property
    def experiment(self) -> Experiment:
        return super().experiment._replace(top=_GUIDED)

    def progress(self, residuals: Floats) -> str:
        return f"guided, {self._worst(residuals)}"


class Isolator(_Weighed):
    """The mass's natural frequency, from the tangent stiffness under its weight."""

    label, unit = "Natural frequency", "Hz"

    def __init__(self, keys: spec_pb2.Objective, spec: spec_pb2.DesignSpec) -> None:
        super().__init__(keys, spec)
        self.until = Until(stress=self.load)

    @property
    def experiment(self) -> Experiment:
        """A part that collapses under its weight is only followed until its walls touch."""
        return super().experiment._replace(stop_stress=1e-6 * self.load)

    def _under_weight(self, found: Responses) -> tuple[float, float]:
        """The compressive strain and the tangent modulus, on the parabola through the last three
        increments. They end at the weight, unless their stresses have since been corrected."""
        strain, stress = (np.append(0, -found[name])[-3:] for name in ("strain", "stress"))
        parabola, at = Polynomial.fit(strain, stress, len(strain) - 1), strain[-1]
        slope, least = parabola.deriv(), 1e-4 * stress[-1] / strain[-1]
        for _ in range(4):
            at += (self.load - parabola(at)) / max(slope(at), least)
            at = np.clip(at, *strain[-1] * (1 + _FURTHEST_SHIFT * np.array([-1, 1])))
        return at, max(slope(at), least)

    def values(self, found: Responses) -> Floats:
        modulus, last_steps = self._under_weight(found)[1], -np.diff(found["strain"][-3:])
        if len(last_steps) < 2 or last_steps.max() > _SPACING / 2:  # it never carried the weight
            modulus = _COLLAPSED * self.load * (self.load / np.abs(found["stress"]).max()) ** 4
        per_mm = modulus / (self.load * self.height_mm)
        return np.array([[math.sqrt(1000 * GRAVITY * per_mm) / (2 * math.pi)]])

    def _end(self, found: Responses) -> tuple[float, float]:
        return -self._under_weight(found)[0], -self.load

    def distance(self, reference: Reference) -> float:
        return reference.unevenness(-2 * tuning.ISOLATOR_STRAIN) / tuning.LEVEL_DISTANCE

    @property
    def level(self) -> float:
        return self.load

    def strength(self, found: Responses) -> float:
        """A soft isolator carries its weight a little way past buckling. A part that carries it
        sooner is taken to stiffen with the root of the strain from there."""
        strain, stress = -found["strain"], -found["stress"]
        beyond = np.sqrt(max(tuning.ISOLATOR_STRAIN / strain[-1], 1))
        return float(np.interp(tuning.ISOLATOR_STRAIN, strain, stress) * beyond / self.load)


def _work(found: Responses) -> Floats:
    """The work on each unit of volume up to each increment, in MPa."""
    return work(found["strain"], found["stress"]) + found.get("extra_work", 0)
