"""Moves along one direction to a lower energy."""

from collections.abc import Callable
from typing import NamedTuple

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body, Evaluation


class Trial(NamedTuple):
    """The energy at a step's end, and its slope along the direction at both ends."""

    energy: float
    first_slope: float
    last_slope: float


def backtrack(
    body: Body, energy: float, try_length: Callable[[float], Trial], length: float
) -> bool:
    """Shorten a step until it lowers `energy`, and say whether the last one tried does.

    A forbidden state's energy is NaN, and never does.
    """
    for _ in range(25):
        found, slope, last_slope = try_length(length)
        if (rise := found - energy) <= 1e-4 * length * slope:
            return True
        # Below round-off the energy says nothing, but its slope still does.
        if abs(rise) <= _round_off(body, energy) and last_slope <= -slope:
            return True
        parabola = -slope * length / (2 * (rise - slope * length)) if rise > 0 else 0.5
        length *= min(max(parabola, 0.1), 0.5)
    return False


def expand(body: Body, start: Evaluation, direction: Floats, length: float) -> Evaluation:
    """Double `length` while the step is safe and the energy falls, and return the lowest state."""
    best, least = start, start.energy
    unstored = body.unstored_work(start.displacement, direction)
    for _ in range(16):
        if body.safe_step(start.displacement, length * direction) < 1:
            break
        trial = body.evaluate(start.displacement + length * direction)
        if (energy := trial.energy + length * unstored) < least:
            best, least = trial, energy
        elif not energy <= least + _round_off(body, start.energy):
            break
        length *= 2
    return best


def _round_off(body: Body, energy: float) -> float:
    """The energy's round-off. Where the solid rotates, terms as large as its modulus cancel."""
    return 1e-11 * abs(energy) + 1e-15 * body.modulus * body.loading.volume
