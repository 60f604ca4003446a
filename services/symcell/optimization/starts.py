"""The starts of a run: its spec, with each choice that it leaves open made in every useful way."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.messages import RemoteLab
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import ListGroupsRequest, ListPatternsRequest, Pattern
from symcell.v1.spec_pb2 import DesignSpec, Objective

FEWEST_STEPS = 30
"""With fewer than this, a run in a named group has no time to compare patterns."""
_RIM_MARGIN = 1.2
_GROUPS = (
    "pgg", "p4g", "cmm", "p4", "p6", "p2", "pmg", "p31m", "pg", "cm", "p1", "p6m", "pmm", "p3",
    "pm", "p4m", "p3m1",
)  # fmt: skip
"""The most versatile first. Symmetry makes a search short, and too much of it makes it fail."""
_ASPECTS = {1.0: 0, 1.5: 14, 0.667: 14, 4.0: 20}  # a specimen's, and how much later each comes
_PER_PATTERN, _PER_ANGLE = 5, 4  # the same for a group's next pattern, and a pattern's next angle
_UNMIRRORED = 12  # the same where open sides cannot lie on mirrors, so that the flow must fade
_PER_OPERATION = 2  # and how many sooner, for a stiffness that has a group's symmetry already


def starts(lab: RemoteLab) -> list[DesignSpec]:
    """The likeliest first. They differ only in their shape."""
    spec = lab.spec
    if is_settled(spec):
        drawn = spec.pore and spec.max_steps and not spec.HasField("pattern")
        return [_variant(spec, pattern=specs.DRAWN) if drawn else _variant(spec)]
    request = ListPatternsRequest(group="" if spec.group == specs.AUTO else spec.group)
    listed = list(lab.geometry.ListPatterns(request).patterns)
    groups = lab.geometry.ListGroups(ListGroupsRequest()).groups
    operations = {one.name: arrays.decode(one.linear_parts) for one in groups}
    stiffness = [one for one in spec.objective if one.stiffness]
    found = []
    for place, one in _choices(spec, listed):
        unfit = not all(_admits(operations[one.group], one.angle_degrees, o) for o in stiffness)
        found.append(
            (unfit, place - _PER_OPERATION * len(operations[one.group]) * bool(stiffness), one)
        )
    if not found:
        hint = specs.suggestion(spec.pattern, list(dict.fromkeys(one.name for one in listed)))
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    found.sort(key=lambda entry: entry[:2])
    return [one for unfit, _, one in found if unfit == found[0][0]]


def is_settled(spec: DesignSpec) -> bool:
    """Whether a resolved spec leaves a run no pattern and no angle to choose."""
    if spec.group == specs.AUTO:
        return False
    named = spec.pattern == specs.TILE or bool(spec.pattern and spec.HasField("angle_degrees"))
    return named or bool(spec.pore) or spec.optimizer.plain_adam or spec.max_steps < FEWEST_STEPS


def _choices(spec: DesignSpec, patterns: list[Pattern]) -> Iterator[tuple[int, DesignSpec]]:
    """Each with its place in the order. The tile leads its group, unless mirrors are ribs in it."""
    for group in dict.fromkeys(one.group for one in patterns):
        tile, *others = [one for one in patterns if one.group == group]
        ribbed, fixed = "m" in group or group == "p4g", specs.has_fixed_lattice(group)
        for rank, pattern in enumerate([*others, tile] if ribbed else [tile, *others]):
            if spec.pattern not in ("", pattern.name) or (fixed and spec.aspect not in (0, 1)):
                continue
            free = not (fixed or spec.pattern or spec.aspect or spec.HasField("free_lattice"))
            angles = [spec.angle_degrees] * spec.HasField("angle_degrees") or pattern.angles_degrees
            aspects = _ASPECTS if free and spec.domain != "cell" else [1.0]
            for (turn, angle), aspect in product(enumerate(angles), aspects):
                one = _variant(spec, group=group, pattern=pattern.name, angle_degrees=angle)
                if aspect != 1:
                    one.aspect = aspect
                if free and spec.domain == "cell":
                    one.free_lattice = True
                later = _PER_PATTERN * rank + _PER_ANGLE * turn + _ASPECTS[aspect]
                later += _UNMIRRORED * (spec.sides == "open" and not ribbed)
                yield _GROUPS.index(group) + later, one


def _variant(spec: DesignSpec, **chosen: str | float) -> DesignSpec:
    """With these keys, smooth walls, contact, and a rim that a pattern's features can keep to."""
    variant = DesignSpec()
    variant.CopyFrom(spec)
    for name, value in chosen.items():
        setattr(variant, name, value)
    variant.contact = spec.contact or not spec.HasField("contact")
    if spec.max_steps and not (spec.optimizer.plain_adam or spec.flow.HasField("smoothing")):
        variant.flow.smoothing = specs.SMOOTHING
    rim, tile = _RIM_MARGIN * spec.min_feature_mm + 2 * spec.cut_tolerance_mm, specs.tile_mm(spec)
    clipped = spec.domain != "cell" and (
        chosen or spec.sides == "open" or spec.width_mm or spec.pattern not in ("", specs.TILE)
    )
    if clipped and spec.max_steps and rim > 1.001 * specs.RIM * tile and not spec.rim_mm:
        variant.rim_mm = min(rim, 0.75 * tile)
    return variant


def _admits(operations: Floats, degrees: float, wanted: Objective) -> bool:
    """Whether a stiffness has a turned group's symmetry, to within its tolerance."""
    upper, angle = np.triu_indices(3), np.radians(degrees)
    matrix = np.zeros((3, 3))
    matrix[upper] = matrix.T[upper] = wanted.stiffness
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    maps = [_on_stresses(turn @ one @ turn.T) for one in operations]
    misfit = (np.mean([one @ matrix @ one.T for one in maps], 0) - matrix)[upper]
    return bool(np.sqrt(np.mean(misfit**2)) <= wanted.tolerance * matrix.diagonal().max())


def _on_stresses(linear: Floats) -> Floats:
    """How an orthogonal map changes the stresses xx, yy and xy."""
    (a, b), (c, d) = linear
    return np.array(
        [[a * a, b * b, 2 * a * b], [c * c, d * d, 2 * c * d], [a * c, b * d, a * d + b * c]]
    )
