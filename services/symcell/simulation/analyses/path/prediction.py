"""Guesses the displacement at a load, from states on the path and their derivatives by it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.linear.interface import EXACT, FOR_ENERGY

_DIFFERENCE = 3e-5  # the step of the finite differences along the path


class PathPoint(NamedTuple):
    """A state on the path, and its derivatives by the load."""

    load: float
    displacement: Floats
    rates: Sequence[Floats]  # the first derivative, and perhaps the next two
    stress: float  # as `Loading.energy_rate`
    modulus: float  # its slope, which grows as the body stiffens; forces make it negative


def point_of(body: Body, load: float, state: Equilibrium) -> PathPoint:
    """Differentiate a state along the path. A nearly incompressible solid gets three derivatives,
    since a straight guess changes its volume and so makes a pressure that is slow to remove."""
    body, loading = body.at(state.displacement), body.loading
    push = body.tangent_times(state.displacement, loading.drive)
    has_higher_rates = body.incompressible and body.smooth
    tolerance = EXACT if has_higher_rates else FOR_ENERGY
    relaxed = body.solve(state.displacement, state.compliance, push, tolerance=tolerance)
    rates = [loading.drive - relaxed]
    if has_higher_rates:
        rates += _higher_rates(body, state, rates[0])
    modulus = float(push @ rates[0]) / loading.volume
    return PathPoint(load, state.displacement, rates, loading.energy_rate(state.forces), modulus)


def _higher_rates(body: Body, state: Equilibrium, rate: Floats) -> list[Floats]:
    """u″ and u‴. K(u) u′ stays 0 along the path, so each cancels the change that the lower ones
    make in it."""

    def push(step: float, bend: Floats | float = 0) -> Floats:
        moved = state.displacement + step * (rate + step / 2 * bend)
        return body.tangent_times(moved, rate + step * bend)

    here = push(0)
    slope = (push(_DIFFERENCE) - push(-_DIFFERENCE)) / (2 * _DIFFERENCE)
    bend = -body.solve(state.displacement, state.compliance, slope)
    change = (push(_DIFFERENCE, bend) - 2 * here + push(-_DIFFERENCE, bend)) / _DIFFERENCE**2
    return [bend, -body.solve(state.displacement, state.compliance, change)]


def predict(
    points: list[PathPoint], load: float, known: dict[float, Floats] | None = None
) -> Floats:
    """The polynomial through the points' displacements and rates, and `known` displacements."""
    reach = min(abs(load - point.load) for point in points)
    # Points much closer together than the reach would only magnify their own errors.
    while len(points) > 1 and abs(points[1].load - points[0].load) < reach / 4:
        points = points[1:]
    order = min(len(point.rates) for point in points)
    if order > 1:  # and so would any more conditions on a polynomial of such a degree
        beyond = abs(load) > abs(points[-1].load)
        points, known = points[-1:] if beyond else points, None
    values = {point.load: point.displacement for point in points}
    for at, displacement in (known or {}).items():
        if min(abs(at - other) for other in values) >= abs(at - load) / 4:
            values[at] = displacement
    offsets = (np.array(list(values))[:, None] - load) / reach
    powers = np.arange(len(values) + order * len(points))
    conditions, factors = [offsets**powers], np.ones(len(powers))
    for taken in range(order):
        factors = factors * (powers - taken)
        conditions.append(factors * offsets[: len(points)] ** (powers - taken - 1.0))
    weights = np.linalg.inv(np.vstack(conditions))[0]
    weights[len(values) :] *= np.repeat(reach ** np.arange(1, order + 1), len(points))
    rates = [point.rates[taken] for taken in range(order) for point in points]
    return weights @ np.array([*values.values(), *rates])
