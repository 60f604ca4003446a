"""The bounds on a design's shape and state, as constraints that each have a gradient.

A bound on the thinnest ligament or the highest stretch holds at every point, and its worst point
keeps changing. Each has a smooth penalty that begins a little before the bound. Where that is P at
a worst depth δ, the depth changes by about δ dP / (q P), since P grows as δ to some power q. So a
constraint's value is that of its worst point, and its gradient is the penalty's, scaled to match.
"""

import math
from typing import NamedTuple

from symcell.optimization import tuning
from symcell.optimization.problem.loss import Measurement, Penalties, least_stretch, peak_stretch
from symcell.optimization.problem.model import Mapped
from symcell.optimization.problem.task import Task

_NONE = Penalties(0, 0, 0)


class Constraint(NamedTuple):
    value: float  # how far the bound is broken, as a fraction of it; negative if it holds
    weights: Penalties  # the value's gradient is that of the penalties with these weights
    margin: float = 0  # a value up to this breaks only the margin that the search keeps


def feature(task: Task, mapped: Mapped, bias_mm: float) -> Constraint:
    """`bias_mm` is how much wider a verification finds the narrowest feature."""
    if not (least := task.spec.min_feature_mm):
        return Constraint(-1, _NONE)
    wanted = tuning.FEATURE_MARGIN * least
    depth = (tuning.FEATURE_ONSET * least - mapped.min_feature_mm) / wanted
    value = 1 - (mapped.min_feature_mm + bias_mm) / wanted
    weights = _NONE._replace(feature=_scale(depth, mapped.feature_penalty))
    return Constraint(value, weights, 1 - least / wanted)


def stretch(task: Task, at: Measurement) -> Constraint:
    """The nearer of the bound on stretch and the limit at which a wall creases."""
    (floor, limit), margins = task.stretch_onsets(task.margins), task.margins
    peak, least, crease = peak_stretch(at.solved), least_stretch(at.solved), task.crease_stretch
    under = tuning.CREASE_MARGIN - (least - margins.crease_bias) / crease
    ends = [(under, (floor - least) / crease, tuning.CREASE_MARGIN - 1)]
    if most := task.max_stretch:
        over = (peak + margins.stretch_bias) / most - tuning.STRETCH_MARGIN
        ends.append((over, (peak - limit) / most, 1 - tuning.STRETCH_MARGIN))
    value, depth, margin = max(ends)
    return Constraint(value, _NONE._replace(stretch=_scale(depth, at.penalties.stretch)), margin)


def flatness(at: Measurement) -> Constraint:
    """Its penalty is the square of its own depth."""
    depth = at.penalties.flatness**0.5
    weights = _NONE._replace(flatness=depth and 1 / (2 * depth))
    return Constraint(at.thinness, weights, math.log(tuning.FLAT_MARGIN))


def _scale(depth: float, penalty: float) -> float:
    return depth / (tuning.PENALTY_POWER * penalty) if depth > 0 and penalty > 0 else 0
