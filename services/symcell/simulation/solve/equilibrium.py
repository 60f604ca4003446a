"""Finds a stable equilibrium at fixed grips by minimising the energy.

The iteration is L-BFGS on top of a Cholesky factor of a nearby tangent, which is renewed when
progress slows. A load step ends with a positive definite factor of its own tangent: that
proves it stable, and serves the next predictor and the adjoint.
"""

import math
from typing import Any, NamedTuple

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.simulation.solve import line_search, stability
from symcell.simulation.solve.body import Body, Compliance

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
    origin: Equilibrium,
    guess: Floats,
    tolerance: float,
    *,
    roam: bool = False,
    prove: bool = True,
) -> Equilibrium | None:
    """Descend from `guess` until the out-of-balance force is `tolerance` times the reactions.

    The guess must be a safe step from `origin`, whose factor the iteration starts with.
    Without `roam`, give up at the first tangent that is not positive definite. With it, go on
    through such regions, and off saddle points, to wherever the energy has a minimum.
    Without `prove`, skip the last factorisation: the state then carries a neighbour's factor.
    """
    if body.safe_step(origin.displacement, guess - origin.displacement) < 1:
        return None
    state, factor = body.evaluate(guess), origin.compliance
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
            elif roam and (shifted := stability.shifted_factor(body, state.displacement, shift)):
                factor, shift = shifted
                state = stability.push_along_lowest_mode(body, state, factor)
                if state is not start:
                    errors = []
                    continue
                if converged:
                    return None
            else:
                return None
        body.work.iterations += 1
        direction = _direction(body, factor, memory, state.forces)
        if (moved := line_search.backtrack(body, state, direction)) is None:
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
