"""Needs of a resolved spec that no design can meet together, as can be told without a solve."""

import math
from itertools import combinations, product
from typing import NamedTuple

from symcell.v1 import specs
from symcell.v1.spec_pb2 import DesignSpec, Objective

_UNITS = dict.fromkeys(("modulus", "shear_modulus", "peak_stress", "stress_curve"), " MPa")
_UNITS |= {"energy": " J", "drop": " g", "isolator": " Hz", "mass": " g", "force_curve": " N"}
_UNITS |= {"displacement": " mm", "profile": " mm"}
_ON_PART = "case", "axis", "at", "lines", "stations_mm"


class Interval(NamedTuple):
    """The values that meet a need."""

    low: float
    high: float


def admitted(objective: Objective, point: int = 0) -> Interval:
    """What an objective admits at one of its strains. A curve's whole RMS error may lie there."""
    if not specs.has_target(objective):
        point *= objective.kind != "poisson"  # its one bound holds at every strain
        lows, highs = objective.at_least, objective.at_most
        return Interval(lows[point] if lows else -math.inf, highs[point] if highs else math.inf)
    if curve := _curve(objective):
        target, slack = curve[point], _slack(objective)
    else:
        target = objective.target
        slack = objective.tolerance * (1 if objective.kind == "poisson" else abs(target))
    return Interval(target - slack, target + slack)


def disagreement(first: Interval, second: Interval, kind: str, names: tuple[str, str]) -> str:
    """How far apart two intervals of one kind of value are, in words; empty if they meet."""
    if first.low > second.high:
        sides, ends = ("at least", "at most"), (first.low, second.high)
    elif second.low > first.high:
        sides, ends = ("at most", "at least"), (first.high, second.low)
    else:
        return ""
    unit = _UNITS.get(kind, "")
    one, other = (f"{names[i]} {sides[i]} {ends[i]:.4g}{unit}" for i in (0, 1))
    return f"{one}, and {other}, which are {abs(ends[0] - ends[1]):.3g}{unit} apart"


def conflict(spec: DesignSpec, first: Objective, second: Objective) -> str:
    """Why no design meets both; empty if one might."""
    pair, names = (first, second), ("one needs", "the other")
    if (kinds := {first.kind, second.kind}) <= {"stiffness", "isotropy"}:
        return _stiffness_conflict(*sorted(pair, key=lambda one: not one.stiffness))
    if kinds == {"mass", "solid_fraction"}:
        return disagreement(_masses(spec, first), _masses(spec, second), "mass", names)
    if len(kinds) > 1 or not _load_alike(first, second):
        return ""
    strains = [specs.strains_of(spec, one) or [0] for one in pair]
    shared = {
        (i, j): _place(first, i)
        for (i, one), (j, other) in product(*map(enumerate, strains))
        if math.isclose(one, other, rel_tol=1e-6)
    }
    if shared and _curve(first) and _curve(second):  # their RMS errors limit all the gaps together
        wanted = {(i, j): (_curve(first)[i], _curve(second)[j]) for i, j in shared}
        gaps = {points: abs(one - other) for points, (one, other) in wanted.items()}
        if math.hypot(*gaps.values()) <= _slack(first) + _slack(second):
            return ""
        worst = max(gaps, key=gaps.__getitem__)
        one, other = wanted[worst]
        asked = f"they ask for {one:g} and {other:g}{_UNITS[first.kind]}"
        return f"{shared[worst]}{asked}, which is further apart than their tolerances"
    for (i, j), place in shared.items():
        if words := disagreement(admitted(first, i), admitted(second, j), first.kind, names):
            return place + words
    return ""


def _masses(spec: DesignSpec, objective: Objective) -> Interval:
    scale = 1 if objective.kind == "mass" else specs.solid_mass_g(spec)
    return Interval(*(scale * end for end in admitted(objective)))


def _curve(objective: Objective) -> list[float]:
    return list(objective.stress or objective.force_n or objective.displacement_mm)


def _slack(objective: Objective) -> float:
    """The norm of the errors that a target curve's tolerance allows."""
    curve = _curve(objective)
    return objective.tolerance * max(map(abs, curve)) * math.sqrt(len(curve))


def _place(objective: Objective, point: int) -> str:
    if objective.deflection_mm:
        return f"at a deflection of {objective.deflection_mm[point]:g} mm "
    return f"at a strain of {objective.strain[point]:g} " if objective.strain else ""


def _load_alike(first: Objective, second: Objective) -> bool:
    def axis(one: Objective) -> list[float]:
        angle = math.radians(one.direction_degrees)
        vector = one.direction or [math.cos(angle), math.sin(angle), 0]
        return [part / math.hypot(*vector) for part in vector]

    cosine = sum(a * b for a, b in zip(axis(first), axis(second), strict=True))
    return (
        abs(cosine) > 1 - 1e-12
        and first.deformation_gradient == second.deformation_gradient
        and first.component == second.component
        and all(getattr(first, key) == getattr(second, key) for key in _ON_PART)
        and (first.mass_kg, first.height_m) == (second.mass_kg, second.height_m)
    )


def _stiffness_conflict(first: Objective, second: Objective) -> str:
    """A tolerance bounds each strain's energy, so it bounds the ratio of two stiffnesses'."""
    if not first.stiffness:
        return ""
    import numpy as np  # slow to import, and most specs do without it

    from symcell.numerics import voigt

    matrix = voigt.square(first.stiffness)
    room = math.prod((1 + one.tolerance) / (1 - one.tolerance) for one in (first, second))
    if second.stiffness:
        others = [voigt.square(second.stiffness)]
        low = (1 - first.tolerance) / (1 + second.tolerance)
        high = (1 + first.tolerance) / (1 - second.tolerance)
    else:  # an isotropic solid's stiffness is the same however it is turned
        dimension, others, low, high = 2 if len(matrix) == 3 else 3, [], 1 / room, room
        for plane in combinations(range(dimension), 2):
            for angle in np.pi / 4, np.pi / 2:
                turn, cos, sin = np.eye(dimension), np.cos(angle), np.sin(angle)
                turn[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
                others.append(voigt.averaged(matrix, turn[None]))
    ratios = np.linalg.eigvals(np.linalg.solve(matrix, np.array(others))).real
    if low <= ratios.min() and ratios.max() <= high:
        return ""
    factor = f"by a factor of {max(ratios.max(), 1 / ratios.min()):.3g}"
    if second.stiffness:
        return f"their stiffnesses differ {factor} under one strain"
    return f"one asks for isotropy, and the other's stiffness changes with direction {factor}"
