"""The spec of a run that starts from a stored design, and so keeps that design's pattern."""

import copy
from typing import Any

from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs.objectives import AMOUNTS

_PATTERN_KEYS = "group", "space_group", "pattern", "angle_degrees", "aspect", "pore", "free_lattice"
_FLOW_KEYS = "hidden", "time_steps", "bandwidth", "input_bandwidth", "envelope", "smoothing"
"""With other values of these keys, the same weights would give another shape or none."""
_PART_KEYS = "outline", "tile_mm", "solid", "open"
"""A part's weights belong to its own pores, which these keys lay out."""
_SIZE_KEYS = "size_mm", "width_mm", "height_mm"
_UNSHOWN_KEYS = "pore", "free_lattice", "outline", "solid", "open"


def spec_from(start: DesignSpec, spec: DesignSpec) -> DesignSpec:
    """`spec`, resolved, with the pattern of the stored design whose spec is `start`."""
    start, merged = _with_pattern_named(specs.resolve(start)), copy.deepcopy(spec)
    for key in "group", "space_group":
        if (name := getattr(merged, key).strip().lower()) and not getattr(start, key):
            dimension = f"{3 if start.space_group else 2}D"
            raise InvalidInput(key, f"cannot go with a starting design in {dimension}")
        if name == specs.AUTO:
            merged.ClearField(key)
    if start.free_lattice and not start.space_group and merged.domain.strip().lower() != "cell":
        raise InvalidInput("domain", 'must be "cell", since the starting design has free_lattice')
    if spec.optimizer.first_theta:
        raise InvalidInput("optimizer.first_theta", "cannot go with a starting design")
    kept: tuple[str, ...] = _PATTERN_KEYS
    if specs.PART in (start.domain, merged.domain):
        _take_missing(merged, start, ("domain",))
        _refuse_changes(merged, start, ("domain",), "")
        kept += _PART_KEYS
    sized = any(getattr(merged, key) for key in _SIZE_KEYS)
    _take_missing(merged, start, tuple(key for key in kept if not (sized and key == "outline")))
    _take_missing(merged.flow, start.flow, _FLOW_KEYS)
    if not (merged.HasField("solid_fraction") or merged.solid_fraction_range):
        _take_missing(merged, start, ("solid_fraction_range",))
        if not any(one.kind in AMOUNTS for one in spec.objective):  # which need it to vary
            _take_missing(merged, start, ("solid_fraction",))
    merged = specs.resolve(merged)
    _refuse_changes(merged, start, kept, "")
    _refuse_changes(merged.flow, start.flow, _FLOW_KEYS, "flow.")
    if merged.sides == "open":
        _take_missing(merged, start, ("square_ends",))
    if start.rim_mm and merged.domain != "cell" and not merged.rim_mm:
        merged.rim_mm = _rim_mm(start, merged)
    return merged


def _with_pattern_named(spec: DesignSpec) -> DesignSpec:
    """A run would choose the pattern and the angle, where a stored design has its defaults."""
    spec.pattern = spec.pattern or (specs.ORBIT if spec.space_group else specs.TILE)
    if not spec.space_group and not spec.HasField("angle_degrees"):
        spec.angle_degrees = 0
    return spec


def _take_missing(message: Any, source: Any, keys: tuple[str, ...]) -> None:
    missing = set(keys) - {field.name for field, _ in message.ListFields()}
    taken = {field.name: value for field, value in source.ListFields() if field.name in missing}
    message.MergeFrom(type(message)(**taken))


def _refuse_changes(message: Any, source: Any, keys: tuple[str, ...], prefix: str) -> None:
    for key in keys:
        wanted, kept = (getattr(one, key) for one in (message, source))
        if key == "aspect":
            wanted, kept = wanted or 1, kept or 1
        if wanted != kept:
            value = "" if key in _UNSHOWN_KEYS else f", {kept}"
            problem = f"differs from the starting design's{value}; leave it out, or start afresh"
            raise InvalidInput(prefix + key, problem)


def _rim_mm(start: DesignSpec, spec: DesignSpec) -> float:
    """The start's rim, scaled with the tiles or with the smallest feature, whichever is wider."""
    tile = specs.tile_mm(spec)
    before, now = (one.min_feature_mm + 2 * one.cut_tolerance_mm for one in (start, spec))
    scale = max(tile / specs.tile_mm(start), now / before if before else 0)
    return min(max(start.rim_mm * scale, tile / 100), 0.75 * tile)
