"""Which needs conflict in a design that missed, and how far each must give for it to pass."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

from symcell.client.wording import listed
from symcell.optimization.problem.task import Task
from symcell.optimization.verify.bounds import broken_bounds, has_drifted
from symcell.v1 import slips, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

_DIGITS, _SPARE = 3, 1e-3
_RISING = ("tolerance", "at_most", "max_stretch", "max_stress_mpa")


def conflict(task: Task, verified: Verification, pressed: Sequence[str]) -> Iterator[str]:
    """Name what a design misses, and what it only just meets. `pressed` are bounds of that kind."""
    missed, held = [], []
    pairs = zip(task.objectives, verified.objectives, strict=False)
    for index, (wanted, found) in enumerate(pairs):
        name = f"objective[{index}] ({found.kind})"
        near = not wanted.one_sided or found.margin < 2 * wanted.tolerance * abs(found.value)
        if not found.met:
            missed.append(name)
        elif near and not wanted.is_goal:
            held.append(name)
    if missed and missed[1:] + held:
        others = listed([*missed[1:], *held, *pressed])
        yield f"In this pattern, {missed[0]} conflicts with {others}."
    elif pressed:
        yield f"The best design presses against {listed(pressed)}."


def concession(task: Task, verified: Verification) -> Iterator[str]:
    """The values of the spec's keys with which this very design is reached, if there are any."""
    parts = [part for part in (verified, verified.thinner, verified.thicker) if part.objectives]
    lax = copy.deepcopy(task.spec)
    lax.min_feature_mm = lax.min_pore_mm = lax.max_stretch = lax.material.max_stress_mpa = 0
    drifted = has_drifted(lax, verified.solid_fraction)
    if drifted or any(any(broken_bounds(lax, part)) for part in parts):
        return
    needed: dict[str, list[list[float]]] = {}
    for key, values in (pair for part in parts for pair in _needed(task, part)):
        needed.setdefault(key, []).append(values)
    given = {key: _loosest(key, by_part) for key, by_part in needed.items()}
    if given and _is_accepted(task.spec, given):
        words = [f"{key} = {_as_toml(values)}" for key, values in given.items()]
        yield f"This design would be reached with {listed(words)}."


def _needed(task: Task, part: Verification) -> Iterator[tuple[str, list[float]]]:
    spec = task.spec
    for index, (wanted, found) in enumerate(zip(task.objectives, part.objectives, strict=False)):
        for key, values in () if found.met else wanted.concessions(found).items():
            yield f"objective[{index}].{key}", values
    if part.min_feature_mm < spec.min_feature_mm:
        yield "min_feature_mm", [part.min_feature_mm]
    if part.pore_mm < spec.min_pore_mm:
        yield "min_pore_mm", [part.pore_mm]
    if 0 < spec.max_stretch < (stretch := part.peak_stretch + part.peak_stretch_error):
        yield "max_stretch", [stretch]
    stress = part.peak_stress_mpa + part.peak_stress_error_mpa
    if 0 < spec.material.max_stress_mpa < stress:
        yield "material.max_stress_mpa", [stress]


def _loosest(key: str, by_part: list[list[float]]) -> list[float]:
    """The values that suit every part, rounded the way that loosens them."""
    way, rounded = 1 if key.endswith(_RISING) else -1, []
    for values in zip(*by_part, strict=True):
        value = max(way * one + _SPARE * abs(one) for one in values)
        digit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) + 1 - _DIGITS)
        rounded.append(float(f"{way * math.ceil(value / digit) * digit:.{_DIGITS + 1}g}"))
    return rounded


def _as_toml(values: list[float]) -> str:
    text = ", ".join(f"{one:g}" for one in values)
    return f"[{text}]" if values[1:] else text


def _is_accepted(spec: DesignSpec, given: dict[str, list[float]]) -> bool:
    """Whether a run would take the spec with these values. It refuses a vacuous tolerance."""
    eased = copy.deepcopy(spec)
    tables: dict[str, Any] = {"": eased, "material": eased.material}
    tables |= {f"objective[{index}]": one for index, one in enumerate(eased.objective)}
    for key, values in given.items():
        table, _, name = key.rpartition(".")
        if name in ("at_least", "at_most"):
            getattr(tables[table], name)[:] = values
        else:
            setattr(tables[table], name, values[0])
    try:
        slips.refuse(specs.resolve(eased))
    except InvalidInput:
        return False
    return True
