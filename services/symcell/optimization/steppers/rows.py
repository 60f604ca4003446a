"""A design's needs, bounds and goal as rows of a linear model, each measured in tolerances."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from symcell.numerics.arrays import Floats
from symcell.optimization import tuning
from symcell.optimization.problem import constraints
from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.iterate import Iterate
from symcell.optimization.problem.loss import Loss, Measurement, Penalties, Pull
from symcell.optimization.problem.model import Mapped

Row = tuple[float, Pull]
"""A value, and what its gradient is pulled back from."""

_NO_PENALTY = Penalties(0, 0, 0)


class Standing(NamedTuple):
    """A design's merits."""

    violation: float  # the root of the sum of its squared residuals and breaches
    miss: float  # the largest error or breach
    goal: float


def standing(loss: Loss, here: Iterate, at: Measurement) -> Standing:
    task, now = loss.task, here.calibration.predict(loss, at)
    breaches = [max(value, 0) for value, _ in _bounds(loss, here, at)]
    squares = np.square([*breaches, _crease_room(loss, here, at)[0]])
    violation = np.sqrt(now.loss / task.unit_loss + squares.sum())
    miss = max(task.miss(now.errors), max(breaches) - tuning.BOUND_ROOM / task.unit_breach)
    return Standing(float(violation), miss, (now.goal or 0) / tuning.BOUND_MARGIN)


def linearised(
    loss: Loss, here: Iterate, at: Measurement, now: Prediction, with_goal: bool
) -> tuple[Floats, Floats, int]:
    """The values of the constraints and then of the goal; their gradients; and the goal's count.

    A constraint holds where its value is not positive, so a target's residual makes two. So does
    a crushed part's bound or goal, since `tuning.MOST_CHANGE` limits it from the other side.
    """
    equations, inequalities, goal = _objectives(loss, now, with_goal)
    bounds = [*_bounds(loss, here, at), _crease_room(loss, here, at)]
    rows = [*equations, *inequalities, *(row for row in bounds if any(row[1].by_penalties)), *goal]
    gradients = loss.gradients(at, [pull for _, pull in rows])
    slopes = np.reshape(gradients, (len(rows), at.mapped.theta.size))
    values, count = np.array([value for value, _ in rows]), len(equations)
    band = tuning.TARGET_BAND * bool(goal)
    # Each of these, by its index, is repeated with the opposite slope and this value.
    opposed = {index: -values[index] - band for index in range(count)}
    values[:count] -= band
    if loss.task.is_crushed:
        most = tuning.MOST_CHANGE
        opposed |= {i: -most - max(values[i], 0) for i in range(count, count + len(inequalities))}
        per_goal = loss.task.unit_breach / tuning.BOUND_MARGIN
        opposed |= dict.fromkeys(range(len(rows) - len(goal), len(rows)), -most * per_goal)
    slopes = np.vstack([-slopes[list(opposed)], slopes])
    return np.append(list(opposed.values()), values), slopes, len(goal)


def goal_gradient(loss: Loss, here: Iterate, at: Measurement) -> Floats:
    goal = _objectives(loss, here.calibration.predict(loss, at), True)[2]
    _, worst = max(goal, key=lambda row: row[0])
    return loss.gradients(at, [worst])[0]


def lagrangian(loss: Loss, now: Prediction, at: Measurement) -> dict[int, Floats]:
    """The weights of the residuals in the goal, plus those in each need that holds it back times
    that need's price in the goal."""
    equations, inequalities, goal = _objectives(loss, now, True)
    pressing = [row for row in inequalities if row[0] > -tuning.MISS_FOR_GOAL]
    pulls = [pull for _, pull in (max(goal, key=lambda row: row[0]), *equations, *pressing)]
    prices = np.zeros(0)
    if pulls[1:]:
        of_goal, *slopes = loss.gradients(at, pulls)
        least = [-np.inf] * len(equations) + [0] * len(pressing)
        prices = lsq_linear(np.transpose(slopes), -of_goal, (least, np.inf)).x
    found = {index: 0 * own for index, own in enumerate(now.residuals)}
    for price, pull in zip([1, *prices], pulls, strict=True):
        for index, weights in pull.by_residuals.items():
            found[index] += price * weights
    return found


def violation_gradient(loss: Loss, here: Iterate, at: Measurement) -> Floats:
    task, size = loss.task, standing(loss, here, at).violation
    pairs = zip(task.objectives, here.calibration.predict(loss, at).residuals, strict=True)
    by_residuals = [one.weight / task.unit_loss * one.counted(own) / size for one, own in pairs]
    bounds = [*_bounds(loss, here, at), _crease_room(loss, here, at)]
    weights = sum(max(value, 0) / size * np.array(pull.by_penalties) for value, pull in bounds)
    pull = Pull(dict(enumerate(by_residuals)), Penalties(*np.asarray(weights)))
    return loss.gradients(at, [pull])[0]


def feature(loss: Loss, here: Iterate, mapped: Mapped) -> tuple[float, float]:
    """The value of the bound on features, and the weight of the penalty that gives its gradient."""
    found = constraints.feature(loss.task, mapped, here.calibration.feature_bias_mm)
    value, pull = _row(loss, found)
    return value, pull.by_penalties.feature


def _row(loss: Loss, constraint: constraints.Constraint) -> Row:
    """A bound is aimed at with a little room, so that a step which lands near it keeps to it."""
    unit = loss.task.unit_breach
    weights = Penalties(*np.divide(constraint.weights, unit))
    return (constraint.value + tuning.BOUND_ROOM) / unit, Pull({}, weights)


def _bounds(loss: Loss, here: Iterate, at: Measurement) -> list[Row]:
    thin = constraints.feature(loss.task, at.mapped, here.calibration.feature_bias_mm)
    others = constraints.stretch(loss.task, at), constraints.flatness(at)
    rows = [_row(loss, one) for one in (thin, *others)]
    # Walls that must not touch have no measured gap, so their penalty stands for its square.
    return [*rows, _root_of_penalty(loss, here, at, "contact")]


def _crease_room(loss: Loss, here: Iterate, at: Measurement) -> Row:
    """A buckled wall's least stretch varies from mesh to mesh, and runs away near a crease. So
    unless a goal needs the room, its penalty counts even while the bound holds."""
    value, pull = _root_of_penalty(loss, here, at, "stretch")
    return (value, pull) if at.past_buckling and not here.pursuing else (0, Pull({}, _NO_PENALTY))


def _root_of_penalty(loss: Loss, here: Iterate, at: Measurement, name: str) -> Row:
    weight, penalty = (getattr(one, name) for one in (Penalties(*here.weights), at.penalties))
    root = float(np.sqrt(weight * penalty / loss.task.unit_loss))
    return root, Pull({}, _NO_PENALTY._replace(**{name: root and root / (2 * penalty)}))


def _objectives(loss: Loss, now: Prediction, with_goal: bool) -> tuple[list[Row], ...]:
    """Equations, inequalities and the goal. What they leave of the loss is one more inequality."""
    task, rest = loss.task, {}
    equations, inequalities, goal = found = list[Row](), list[Row](), list[Row]()
    for index, (objective, own) in enumerate(zip(task.objectives, now.residuals, strict=True)):
        if objective.is_goal and not with_goal:
            continue
        factor = np.sqrt(objective.weight / task.unit_loss)
        kind = inequalities if objective.one_sided else equations
        if objective.is_goal:
            factor, kind = 1 / tuning.BOUND_MARGIN, goal
        left = objective.counted(own)
        for direction in objective.directions(own, len(task.offsets_mm), every=True):
            pull = Pull({index: factor * direction}, _NO_PENALTY)
            kind.append((factor * float((own * direction).sum()), pull))
            left = left - (left * direction).sum() * direction
        rest[index] = factor, factor * left
    size = float(np.sqrt(sum((left**2).sum() for _, left in rest.values())))
    if size > tuning.TARGET_BAND:
        by_rest = {index: factor * left / size for index, (factor, left) in rest.items()}
        inequalities.append((size, Pull(by_rest, _NO_PENALTY)))
    return found
