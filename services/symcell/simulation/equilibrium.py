"""Finds a stable equilibrium at fixed grips by minimising the energy.

The iteration is L-BFGS on top of a Cholesky factor of a nearby tangent, which is renewed when
progress slows. A load step ends with a positive definite factor of its own tangent: that
proves it stable, and serves the next predictor and the adjoint.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from symcell.serving import cancellation
from symcell.simulation.body import Body, Compliance, Evaluation
from symcell.v1.arrays import Floats

_NEAR_ITERATIONS, _FAR_ITERATIONS = 40, 1500
# A factorisation costs about four iterations, and convergence takes three more after it.
_WORTH_FACTORISING = 7


_Pair = tuple[Floats, Floats, Any]
"""A step, the change of force over it, and their product."""


class Equilibrium(NamedTuple):
    """A stable state, and the inverse of its tangent."""

    displacement: Floats
    forces: Floats
    compliance: Compliance


def settle(
    body: Body,
    guess: Floats,
    factor: Compliance,
    tolerance: float,
    *,
    roam: bool = False,
    prove: bool = True,
) -> Equilibrium | None:
    """Descend from `guess` until the out-of-balance force is `tolerance` times the reactions.

    Without `roam`, give up at the first tangent that is not positive definite. With it, go on
    through such regions, and off saddle points, to wherever the energy has a minimum.
    Without `prove`, skip the last factorisation: the state then carries a neighbour's factor.
    """
    state = body.evaluate(guess)
    if not math.isfinite(state.energy):
        return None
    memory: list[_Pair] = []
    errors: list[float] = []
    shift = 0.0
    for _ in range(_FAR_ITERATIONS if roam else _NEAR_ITERATIONS):
        cancellation.check()
        errors.append(body.imbalance(state.forces) / tolerance)
        converged, start = errors[-1] <= 1, state
        if converged and not prove:
            return Equilibrium(state.displacement, state.forces, factor)
        if converged or _too_slow(errors):
            memory, errors = [], errors[-1:]
            if (fresh := body.factorise(state.displacement)) is not None:
                if converged:
                    return Equilibrium(state.displacement, state.forces, fresh)
                factor = fresh
            elif roam and (shifted := _shifted_factor(body, state.displacement, shift)):
                factor, shift = shifted
                state = _push_along_lowest_mode(body, state, factor)
                if state is not start:
                    errors = []
                    continue
                if converged:
                    return None
            else:
                return None
        body.work.iterations += 1
        direction = _direction(body, factor, memory, state.forces)
        if (moved := _line_search(body, state, direction)) is None:
            return None
        state = moved
        step = state.displacement - start.displacement
        change = state.forces - start.forces
        if (curvature := step @ change) > 0:
            memory.append((step, change, curvature))
    return None


def _too_slow(errors: list[float]) -> bool:
    """Whether the present rate needs more iterations than a new factor is worth."""
    if len(errors) < 5:
        return False
    rate = math.log(errors[-4] / errors[-1]) / 3
    return len(errors) > 20 or rate * _WORTH_FACTORISING < math.log(errors[-1])


def _direction(body: Body, factor: Compliance, memory: list[_Pair], forces: Floats) -> Floats:
    """L-BFGS's two loops, with the factor as the first Hessian."""
    force, shares = -forces, []
    for step, change, curvature in reversed(memory):
        shares.append(step @ force / curvature)
        force -= shares[-1] * change
    direction = body.back_substitute(factor, force)
    for (step, change, curvature), share in zip(memory, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    return direction


def _line_search(body: Body, start: Evaluation, direction: Floats) -> Evaluation | None:
    """Backtrack until the energy falls; an inverted element's energy is NaN, and never does."""
    slope, length = float(start.forces @ direction), 1.0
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


def _round_off(body: Body, state: Evaluation) -> float:
    """Of the energy. A differentiated law subtracts terms of the size of its modulus."""
    return 1e-11 * state.energy + 1e-15 * body.modulus * body.area


def _shifted_factor(
    body: Body, displacement: Floats, last_shift: float
) -> tuple[Compliance, float] | None:
    """A factor of K + shift I, with about the least shift that makes it positive definite."""
    shift = last_shift / 2 or 1e-3 * body.modulus / body.points.size
    for _ in range(30):
        cancellation.check()
        if (factor := body.factorise(displacement, shift)) is not None:
            return factor, shift
        shift *= 4
    return None


def _push_along_lowest_mode(body: Body, state: Evaluation, shifted: Compliance) -> Evaluation:
    """Go downhill along the direction of most negative curvature, while the energy falls."""
    size = body.points.size
    inverse = LinearOperator((size, size), lambda x: body.back_substitute(shifted, x), dtype=float)
    # Any start without symmetry will do. A fixed one sends a perfect body the same way each time.
    start = np.cos(np.arange(size) ** 2.0)
    try:
        lowest = eigsh(inverse, 1, which="LA", v0=start, ncv=min(8, size), tol=1e-2, maxiter=50)[1]
    except ArpackNoConvergence:
        return state
    mode = body.supported(lowest[:, 0] / np.abs(lowest).max(), 0)
    if state.forces @ mode > 0:
        mode = -mode
    best, amplitude = state, 1e-5 * body.size
    for _ in range(16):
        trial = body.evaluate(state.displacement + amplitude * mode)
        if trial.energy < best.energy:
            best = trial
        elif not trial.energy <= best.energy + _round_off(body, state):
            break
        amplitude *= 2
    return best
