"""The starts of a run: its spec, with each choice that it leaves open made in every useful way."""

from itertools import count

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization.messages import RemoteLab
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Group, ListGroupsRequest, ListPatternsRequest, Pattern
from symcell.v1.spec_pb2 import DesignSpec, Objective

FEWEST_STEPS = 30
"""With fewer than this, a run in a named group has no time to compare patterns."""
SMOOTHING = 1.5  # in tiles
_RIM_MARGIN = 1.2
_GROUPS = ["pgg", "p4g", "cmm", "p4", "p6", "p2", "pmg", "p31m", "pg", "cm", "p1", "p6m", "pmm", "p3", "pm", "p4m", "p3m1"]
"""The most versatile first. Symmetry makes a search short, and too much of it makes it fail."""
_PER_PATTERN, _PER_ANGLE = 5, 4  # how many places later a group's next one comes
_WITH_RIBS = ("m", "4g")


def starts(lab: RemoteLab) -> list[DesignSpec]:
    """The likeliest first. They differ only in their shape."""
    spec = lab.spec
    if is_settled(spec):
        drawn = bool(spec.pore and spec.max_steps and not spec.HasField("pattern"))
        return [_variant(spec, spec.group, specs.DRAWN) if drawn else _smoothed(spec)]
    request = ListPatternsRequest(group="" if spec.group == specs.AUTO else spec.group)
    listed = list(lab.geometry.ListPatterns(request).patterns)
    if not any(spec.pattern in ("", one.name) for one in listed):
        hint = specs.suggestion(spec.pattern, list(dict.fromkeys(one.name for one in listed)))
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    groups = {one.name: one for one in lab.geometry.ListGroups(ListGroupsRequest()).groups}
    places = {}
    for rank, pattern in _ranked(listed):
        angles = [spec.angle_degrees] if spec.HasField("angle_degrees") else pattern.angles_degrees
        for turn, angle in enumerate(angles if spec.pattern in ("", pattern.name) else ()):
            place = _GROUPS.index(pattern.group) + _PER_PATTERN * rank + _PER_ANGLE * turn
            places[pattern.group, pattern.name, angle] = place
    order = sorted(places, key=places.__getitem__)
    fit = [one for one in order if all(_admits(groups[one[0]], one[2], o) for o in spec.objective)]
    return [_variant(spec, *one, groups[one[0]]) for one in fit or order]


def is_settled(spec: DesignSpec) -> bool:
    """Whether a resolved spec leaves a run no pattern and no angle to choose."""
    if spec.group == specs.AUTO:
        return False
    named = spec.pattern == specs.TILE or bool(spec.pattern and spec.HasField("angle_degrees"))
    return named or bool(spec.pore) or spec.optimizer.plain_adam or spec.max_steps < FEWEST_STEPS


def title(spec: DesignSpec) -> str:
    return f"{spec.group} {spec.pattern} {spec.angle_degrees:g}°"


def _ranked(patterns: list[Pattern]) -> list[tuple[int, Pattern]]:
    """Each with its rank in its group. The tile comes first, unless mirrors make ribs of it."""
    ranked = []
    for group in dict.fromkeys(one.group for one in patterns):
        tile, *others = [one for one in patterns if one.group == group]
        ribbed = any(mark in group for mark in _WITH_RIBS)
        ranked += zip(count(), [*others, tile] if ribbed else [tile, *others])
    return ranked


def _smoothed(spec: DesignSpec) -> DesignSpec:
    variant = DesignSpec()
    variant.CopyFrom(spec)
    if spec.max_steps and not (spec.optimizer.plain_adam or spec.flow.HasField("smoothing")):
        variant.flow.smoothing = SMOOTHING
    return variant


def _variant(
    spec: DesignSpec,
    name: str,
    pattern: str,
    angle: float | None = None,
    group: Group | None = None,
) -> DesignSpec:
    variant = _smoothed(spec)
    variant.group, variant.pattern = name, pattern
    if angle is not None:
        variant.angle_degrees = angle
    if spec.domain == "cell":
        free = group is not None and group.lattice_kind not in ("square", "hexagonal")
        if free and not (spec.HasField("free_lattice") or spec.pattern):
            variant.free_lattice = True
        return variant
    rim, tile = _RIM_MARGIN * spec.min_feature_mm + 2 * spec.cut_tolerance_mm, specs.tile_mm(spec)
    if rim > specs.RIM * tile * (1 + 1e-9) and not spec.HasField("rim_mm"):
        variant.rim_mm = min(rim, 0.75 * tile)
    return variant


def _admits(group: Group, degrees: float, wanted: Objective) -> bool:
    """Whether a stiffness has the group's symmetry, to within its tolerance."""
    if not wanted.stiffness:
        return True
    upper, angle = np.triu_indices(3), np.radians(degrees)
    matrix = np.zeros((3, 3))
    matrix[upper] = matrix.T[upper] = wanted.stiffness
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    maps = [_on_stresses(turn @ one @ turn.T) for one in arrays.decode(group.linear_parts)]
    misfit = (np.mean([one @ matrix @ one.T for one in maps], 0) - matrix)[upper]
    return bool(np.sqrt(np.mean(misfit**2)) <= wanted.tolerance * matrix.diagonal().max())


def _on_stresses(linear: Floats) -> Floats:
    """How an orthogonal map changes the stresses xx, yy and xy."""
    (a, b), (c, d) = linear
    return np.array(
        [[a * a, b * b, 2 * a * b], [c * c, d * d, 2 * c * d], [a * c, b * d, a * d + b * c]]
    )
