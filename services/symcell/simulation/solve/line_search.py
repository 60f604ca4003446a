"""Moves along one direction to a lower energy."""

from symcell.numerics.arrays import Floats
from symcell.simulation.solve.body import Body, Evaluation


def backtrack(body: Body, start: Evaluation, direction: Floats) -> Evaluation | None:
    """Shorten the safe step until the energy falls. A forbidden state's is NaN, and never does."""
    slope, length = float(start.forces @ direction), body.safe_step(start.displacement, direction)
    for _ in range(25):
        trial = body.evaluate(start.displacement + length * direction)
        rise = trial.energy - start.energy
        if rise <= 1e-4 * length * slope:
            return trial
        # Below round-off the energy says nothing, but its slope still does.
        if abs(rise) <= _round_off(body, start) and trial.forces @ direction <= -slope:
            return trial
        parabola = -slope * length / (2 * (rise - slope * length)) if rise > 0 else 0.5
        length *= min(max(parabola, 0.1), 0.5)
    return None


def expand(body: Body, start: Evaluation, direction: Floats, length: float) -> Evaluation:
    """Double `length` while the step is safe and the energy falls, and return the lowest state."""
    best = start
    for _ in range(16):
        if body.safe_step(start.displacement, length * direction) < 1:
            break
        trial = body.evaluate(start.displacement + length * direction)
        if trial.energy < best.energy:
            best = trial
        elif not trial.energy <= best.energy + _round_off(body, start):
            break
        length *= 2
    return best


def _round_off(body: Body, state: Evaluation) -> float:
    """The error in the energy. Where the solid turns, terms as large as its modulus cancel."""
    return 1e-11 * state.energy + 1e-15 * body.modulus * body.loading.volume
