"""The starts of a run: its spec, with each choice that it leaves open made in every useful way."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.task import Task, task_of
from symcell.optimization.remote import RemoteModel
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import ListGroupsRequest, ListPatternsRequest, Pattern
from symcell.v1.spec_pb2 import DesignSpec

_GROUPS = (
    "pgg", "p4g", "cmm", "p4", "p6", "p2", "pmg", "p31m", "pg", "cm", "p1", "p6m", "pmm", "p3",
    "pm", "p4m", "p3m1",
)  # fmt: skip
"""The most versatile first. Symmetry makes a search short, and too much of it makes it fail."""
_ASPECTS = {1.0: 0, 1.5: 14, 0.667: 14, 4.0: 20}  # a specimen's, and how much later each comes
_PER_PATTERN, _PER_ANGLE = 5, 4  # the same for a group's next pattern, and a pattern's next angle
_UNMIRRORED = 12  # the same where open sides cannot lie on mirrors, so that the flow must fade
_PER_OPERATION = 2  # and how many sooner, for a stiffness that has a group's symmetry already
_LEVEL: dict[tuple[str, float], int] = {("dodecagons", 0): 40, ("kagome", 0): 20}
"""And how many for a cushion. These buckle by turning their triangles, at a stress that stays level
or falls. That of a honeycomb or a grid rises by a quarter on the way to half its height."""
_RODS = ("rods", "grid")
_LATTICES = (
    (("Im-3", "rods"), ("I23", "rods"), ("Pm-3m", "octet"), ("I432", "kelvin"), ("Pm-3", "orbit")),
    (("Immm", "rods"), ("Pmmm", "octet"), ("Immm", "kelvin")),
    (("P-1", "octet"), ("P-1", "kelvin")),
)
"""What "auto" tries in 3D: cubic groups, or others for a stiffness that is not cubic."""
_GROUPS_FOR_ANY_NET = (
    ("I4132", "P4132", "P4332", "I213", "P213", "P23"),
    ("I212121", "P212121", "P222"),
    ("P1",),
)
"""The groups of each of those rows have every net between them. None has a mirror, which would
hold struts straight."""


def starts(model: RemoteModel) -> list[DesignSpec]:
    """The likeliest first. They differ only in their shape."""
    spec = model.spec
    if is_settled(spec):
        drawn = spec.pore and spec.max_steps and not spec.HasField("pattern")
        return [_variant(spec, pattern=specs.DRAWN) if drawn else _variant(spec)]
    if spec.space_group:
        return _3d(model)
    request = ListPatternsRequest(group="" if spec.group == specs.AUTO else spec.group)
    listed = list(model.geometry.ListPatterns(request).patterns)
    groups = model.geometry.ListGroups(ListGroupsRequest()).groups
    operations = {one.name: arrays.decode(one.linear_parts) for one in groups}
    wanted, task = [one for one in spec.objective if one.stiffness], task_of(spec)
    slender, found = _is_slender(spec) and (spec.domain == "cell" or spec.sides == "open"), []
    for place, one in _choices(spec, listed):
        unfit = not _admits(task, operations[one.group], one.angle_degrees)
        sooner = _PER_OPERATION * len(operations[one.group]) * bool(wanted)
        sooner += slender * _LEVEL.get((one.pattern, one.angle_degrees), 0)
        found.append((unfit, place - sooner, one))
    if not found:
        hint = specs.suggestion(spec.pattern, list(dict.fromkeys(one.name for one in listed)))
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    found.sort(key=lambda entry: entry[:2])
    return [one for unfit, _, one in found if unfit == found[0][0]]


def is_settled(spec: DesignSpec) -> bool:
    """Whether a resolved spec leaves a run no pattern and no angle to choose."""
    if specs.group_of(spec) == specs.AUTO:
        return False
    turned = spec.HasField("angle_degrees") or spec.space_group
    named = spec.pattern == specs.TILE or bool(spec.pattern and turned)
    return (
        named
        or bool(spec.pore)
        or spec.optimizer.plain_adam
        or spec.max_steps < tuning.FEWEST_RACE_STEPS
    )


def _is_slender(spec: DesignSpec) -> bool:
    """Whether it is a cushion that may have thin walls."""
    least = min(spec.solid_fraction_range, default=spec.solid_fraction or 1)
    return least <= tuning.SLENDER_SOLID and task_of(spec).has_plateau


def _3d(model: RemoteModel) -> list[DesignSpec]:
    """A group's nets, or those of the short list whose symmetry a wanted stiffness has.

    A net that is not on that list is raced in the groups of a second list that have it.
    """
    spec = model.spec
    if spec.space_group != specs.AUTO:
        names = sorted(_nets(model, spec.space_group), key=lambda name: name not in _RODS)
        pairs = [(spec.space_group, name) for name in names]
    else:
        groups = model.geometry.ListGroups(ListGroupsRequest(in_space=True)).groups
        operations = {one.name: arrays.decode(one.linear_parts) for one in groups}
        fit = (_admits(task_of(spec), operations[tier[0][0]], 0) for tier in _LATTICES)
        tier = next((index for index, admitted in enumerate(fit) if admitted), -1)
        pairs = [pair for pair in _LATTICES[tier] if spec.pattern in ("", pair[1])]
        pairs = pairs or _having(model, _GROUPS_FOR_ANY_NET[tier], spec.pattern)
    found = [_variant(spec, space_group=group, pattern=name) for group, name in pairs]
    for one in found:
        if specs.lattice_freedoms(one) and not spec.HasField("free_lattice"):
            one.free_lattice = True
    return found


def _having(model: RemoteModel, groups: tuple[str, ...], pattern: str) -> list[tuple[str, str]]:
    """Each of these groups that has a net, beside that net's name."""
    nets = {group: _nets(model, group) for group in groups}
    if not (pairs := [(group, pattern) for group in groups if pattern in nets[group]]):
        hint = specs.suggestion(pattern, sorted({name for own in nets.values() for name in own}))
        raise InvalidInput("pattern", f"{pattern!r} is not a net; {hint}")
    return pairs


def _nets(model: RemoteModel, space_group: str) -> list[str]:
    listed = model.geometry.ListPatterns(ListPatternsRequest(space_group=space_group))
    return [one.name for one in listed.patterns]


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
    """With these keys, and a mesh and a rim that suit its features."""
    variant = DesignSpec()
    variant.CopyFrom(spec)
    for name, value in chosen.items():
        setattr(variant, name, value)
    if spec.space_group:
        return variant
    usual = spec.mesh.element_size == specs.TABLE_KEYS["mesh"]["element_size"].default
    if usual and spec.max_steps and spec.domain == "cell" and _is_slender(spec):
        variant.mesh.element_size = tuning.SLENDER_ELEMENT_SIZE
    rim, tile = (
        tuning.RIM_MARGIN * spec.min_feature_mm + 2 * spec.cut_tolerance_mm,
        specs.tile_mm(spec),
    )
    clipped = spec.domain != "cell" and (
        chosen or spec.sides == "open" or spec.width_mm or spec.pattern not in ("", specs.TILE)
    )
    if clipped and spec.max_steps and rim > 1.001 * specs.RIM * tile and not spec.rim_mm:
        variant.rim_mm = min(rim, 0.75 * tile)
    return variant


def _admits(task: Task, operations: Floats, degrees: float) -> bool:
    """Whether every objective allows the symmetry of a group that is turned by this angle."""
    angle, turn = np.radians(degrees), np.eye(len(operations[0]))
    turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return all(one.admits(turn @ operations @ turn.T) for one in task.objectives)
