"""The starts of a run: its spec, with each choice that it leaves open made in every useful way."""

import copy
import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np

from symcell.client import FailedPrecondition, InvalidArgument
from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem.task import Task
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy import references
from symcell.v1 import arrays, space_groups, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import (
    ListGroupsRequest,
    ListPatternsRequest,
    Pattern,
    TraceOutlineRequest,
)
from symcell.v1.spec_pb2 import Design, DesignSpec

AUTO_SPACE_GROUPS: tuple[tuple[str, ...], ...] = (
    space_groups.USUAL,
    ("Immm", "Pmmm"),
    ("P-1",),
)
"""What "auto" tries in 3D: the first of these rows whose symmetry the objectives allow."""
_GROUPS_FOR_ANY_NET = (
    ("I4132", "P4132", "P4332", "I213", "P213", "P23"),
    ("I212121", "P212121", "P222"),
    ("P1",),
)
"""The groups of each of those rows have every net between them. None has a mirror, which would
hold struts straight."""


def starts(model: RemoteModel) -> list[DesignSpec]:
    """The likeliest first. They differ only in their shape."""
    spec = _with_fine_enough_mesh(task := model.task)
    if is_settled(spec):
        drawn = spec.pore and spec.max_steps and not spec.HasField("pattern")
        return [_variant(spec, pattern=specs.DRAWN) if drawn else _variant(spec)]
    groups = model.geometry.ListGroups(ListGroupsRequest(in_space=bool(spec.space_group))).groups
    symmetry = {one.name: arrays.decode(one.linear_parts) for one in groups}
    if spec.space_group:
        return _ranked(model, _lattices(model, symmetry), symmetry)[: tuning.MOST_LATTICES]
    request = ListPatternsRequest(group="" if spec.group == specs.AUTO else spec.group)
    listed = list(model.geometry.ListPatterns(request).patterns)
    if not (found := list(_plane_patterns(spec, listed))):
        hint = specs.suggestion(spec.pattern, list(dict.fromkeys(one.name for one in listed)))
        raise InvalidInput("pattern", f"{spec.group} has no {spec.pattern!r}; {hint}")
    allowed = [one for one in found if _admits(task, symmetry[one.group], one.angle_degrees)]
    ranked = _ranked(model, allowed or found, symmetry)
    if not task.is_part:
        return ranked
    # A part's flow need not keep the symmetry, so one group serves for walls that several have.
    walls = {_walls(one): one for one in ranked[::-1]}
    return [one for one in ranked if walls[_walls(one)] is one]


def _walls(start: DesignSpec) -> tuple:
    """Equal for starts with the same reference shape."""
    own_tile = start.pattern == specs.TILE
    return start.group * own_tile, start.pattern, start.angle_degrees, start.aspect or 1


def _with_fine_enough_mesh(task: Task) -> DesignSpec:
    spec = copy.deepcopy(task.spec)
    exacting_cell = spec.domain == "cell" and (task.is_crushed or task.has_goal)
    if spec.max_steps and (exacting_cell or task.is_small_pad):
        spec.mesh.element_size = min(spec.mesh.element_size, tuning.EXACTING_ELEMENT_SIZE)
    return spec


def _ranked(
    model: RemoteModel, found: list[DesignSpec], symmetry: dict[str, Floats]
) -> list[DesignSpec]:
    """By their measured distance from the targets. One that is like an earlier one comes later."""
    spec, task, distances = model.spec, model.task, {}
    by_key = {references.key(one): one for one in found[::-1]}
    for key in dict.fromkeys(map(references.key, found)):
        if (one := by_key[key]).space_group:
            distances[key] = references.nearest_lattice(task, one)[0]
            continue
        known = references.reference(one, len(symmetry[key[0]]))
        asked = task.objectives[: task.asked]
        distances[key] = sum(each.distance(known) for each in asked) if known else math.inf
    if task.is_crushed and not (task.is_3d or task.is_part):
        order = sorted(distances, key=distances.__getitem__)
        shapes = {key[1:]: by_key[key] for key in order[::-1]}  # alike in every group that has them
        likeliest = list(dict.fromkeys(key[1:] for key in order))[: tuning.SIZED_PATTERNS]
        misfits = {shape: _misfit(model, shapes[shape]) for shape in likeliest}
        for key in distances:
            distances[key] += misfits.get(key[1:], max(misfits.values()))
    places: dict[tuple, int] = {}
    seen: Counter[str | tuple] = Counter()
    for rank, key in enumerate(sorted(distances, key=distances.__getitem__)):
        places[key] = rank + tuning.PLACES_PER_LIKENESS * sum(seen[name] for name in key[:2])
        places[key] += tuning.PLACES_PER_COPY * seen[key[1:]] * task.is_crushed
        seen.update([*key[:2], key[1:]])
    by_aspect = tuning.CRUSHED_PLACES_BY_ASPECT if task.is_crushed else tuning.PLACES_BY_ASPECT

    def place(one: DesignSpec) -> int:
        # No flow crosses a mirror, so only on one does the pattern stay whole up to an open side.
        fades = spec.sides == "open" and "m" not in specs.GROUP_NAMES[one.group]
        stretched = 0 if spec.aspect else by_aspect.get(one.aspect, 0)
        return places[references.key(one)] + stretched + tuning.PLACES_WITHOUT_MIRROR * fades

    return sorted(found, key=place)


def _misfit(model: RemoteModel, start: DesignSpec) -> float:
    """How far a pattern is from the spec's bounds, at the solid fraction that it needs."""
    spec, drawn = model.spec, copy.deepcopy(start)
    lightest, heaviest = spec.solid_fraction_range or [spec.solid_fraction] * 2
    needed = references.solid_needed(model.task, start) or math.sqrt(lightest * heaviest)
    drawn.solid_fraction = np.clip(needed, lightest, heaviest)
    del drawn.solid_fraction_range[:], drawn.objective[:]
    try:
        widths = model.geometry.TraceOutline(
            TraceOutlineRequest(design=Design(spec=drawn))
        ).measures
    except (InvalidArgument, FailedPrecondition):
        return tuning.DISTANCE_PER_WEAKNESS
    width = min(widths.min_ligament_mm, widths.min_gap_mm)
    breach = spec.min_feature_mm and max(1 - width / spec.min_feature_mm, 0)
    light = any(one.goal == "minimize" and one.kind in specs.AMOUNTS for one in spec.objective)
    short = max(math.log(needed / heaviest), 0) + light * math.log(max(needed / lightest, 1))
    spare = breach + max(math.log(lightest / needed), 0)  # its walls must be thicker than they need
    return tuning.DISTANCE_PER_WEAKNESS * short + tuning.DISTANCE_PER_STRENGTH * spare


def is_settled(spec: DesignSpec) -> bool:
    """Whether a resolved spec leaves a run no pattern and no angle to choose."""
    if specs.group_of(spec) == specs.AUTO:
        return False
    turned = spec.HasField("angle_degrees") or spec.space_group
    named = spec.pattern == specs.TILE or bool(spec.pattern and turned)
    return (
        named
        or bool(spec.pore or spec.optimizer.first_theta)
        or spec.optimizer.plain_adam
        or spec.max_steps < tuning.FEWEST_RACE_STEPS
    )


def _lattices(model: RemoteModel, symmetry: dict[str, Floats]) -> list[DesignSpec]:
    """The nets and sheets of the spec's space group, or of those that "auto" tries."""
    spec = model.spec
    rows: list[tuple[str, ...]] = [(spec.space_group,)]
    if spec.space_group == specs.AUTO:
        allowed = (_admits(model.task, symmetry[groups[0]], 0) for groups in AUTO_SPACE_GROUPS)
        row = next((index for index, admitted in enumerate(allowed) if admitted), -1)
        rows = [AUTO_SPACE_GROUPS[row], _GROUPS_FOR_ANY_NET[row]]
    for groups in rows:
        requests = (ListPatternsRequest(space_group=group) for group in groups)
        nets = [net for one in requests for net in model.geometry.ListPatterns(one).patterns]
        if named := [net for net in nets if spec.pattern in ("", net.name)]:
            break
    else:
        hint = specs.suggestion(spec.pattern, sorted({net.name for net in nets}))
        raise InvalidInput("pattern", f"{spec.pattern!r} is not a net or a sheet; {hint}")
    found = [_variant(spec, space_group=net.group, pattern=net.name) for net in named]
    for one in found:
        if (
            spec.domain == "cell"
            and specs.lattice_freedoms(one)
            and not spec.HasField("free_lattice")
        ):
            one.free_lattice = True
    return found


def _plane_patterns(spec: DesignSpec, patterns: list[Pattern]) -> Iterator[DesignSpec]:
    """Where a lattice's shape is free, a cell's is a variable, and a specimen has a few."""
    for pattern in patterns:
        fixed = specs.has_fixed_lattice(pattern.group)
        if spec.pattern not in ("", pattern.name) or (fixed and spec.aspect not in (0, 1)):
            continue
        free = not (fixed or spec.pattern or spec.aspect or spec.HasField("free_lattice"))
        shapes: list[dict] = [{"free_lattice": True}] if free and spec.domain == "cell" else [{}]
        if free and spec.domain != "cell":
            shapes += [{"aspect": aspect} for aspect in tuning.PLACES_BY_ASPECT]
        angles = [spec.angle_degrees] * spec.HasField("angle_degrees") or pattern.angles_degrees
        for angle, shape in product(angles, shapes):
            chosen = {"group": pattern.group, "pattern": pattern.name, "angle_degrees": angle}
            yield _variant(spec, **chosen, **shape)


def _variant(spec: DesignSpec, **chosen: str | float) -> DesignSpec:
    """With these keys, and edges that suit its features."""
    variant, tile = copy.deepcopy(spec), specs.tile_mm(spec)
    for name, value in chosen.items():
        setattr(variant, name, value)
    rim = tuning.RIM_MARGIN * spec.min_feature_mm + 2 * spec.cut_tolerance_mm
    clipped = spec.domain not in ("cell", specs.BLOCK) and (
        chosen
        or spec.sides == "open"
        or spec.width_mm
        or spec.outline
        or spec.pattern not in ("", specs.TILE)
    )
    if clipped and spec.max_steps and rim > 1.001 * specs.RIM * tile and not spec.rim_mm:
        variant.rim_mm = min(rim, 0.75 * tile)
    if spec.sides == "open" and spec.max_steps and not spec.HasField("square_ends"):
        variant.square_ends = True
    return variant


def _admits(task: Task, operations: Floats, degrees: float) -> bool:
    """Whether every objective allows the symmetry of a group that is turned by this angle."""
    angle, turn = np.radians(degrees), np.eye(len(operations[0]))
    turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return all(one.admits(turn @ operations @ turn.T) for one in task.objectives)
