"""One load step: from an equilibrium, by collision-free moves, to the next.

A unilateral term, such as contact, costs next to nothing until it acts. A step is first solved
without such terms, and stands if none of them acts at its end, or forbids a state on the way.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body, Compliance
from symcell.simulation.analyses.path.descent import HostDescent
from symcell.simulation.analyses.path.equilibrium import Equilibrium, minimise
from symcell.simulation.terms.interface import Term

_LINEARISATIONS, _FACTORS, _STEPS = 8, 12, 3
"""These limit the linearisations of a load step, the factors of each, and the steps of each."""
_BALANCED = 1e-2
_FURTHEST = 0.15
"""Near the end of a branch, a prediction can take walls through many others. One that moves a node
by more than this share of the body's length is not untangled."""


def solve_step(
    body: Body,
    origin: Equilibrium,
    guess: Floats,
    tolerance: float,
    *,
    may_buckle: bool = False,
    check_stability: bool = True,
) -> Equilibrium | None:
    """`minimise`, from a `guess` that may have walls in each other, as `origin` has not."""
    start, factor = origin.displacement, origin.compliance
    solve = partial(minimise, may_buckle=may_buckle, check_stability=check_stability)
    if body.safe_step(start, guess - start) < 1:
        return None
    if not any(term.acts(start) for term in body.inactive):
        if not body.smooth:  # an indenter presses on other points than it did at the start
            factor = body.factorise(guess, stressed=False) or factor
        found = solve(body, factor, guess, tolerance)
        end, trusted = found.displacement if found else guess, found or not may_buckle
        if all(trusted and term.stays_inactive(start, end) for term in body.inactive):
            return found
    untangled = _untangle(body, origin, guess)
    return solve(body.joined_by(body.inactive), *untangled, tolerance) if untangled else None


def _untangle(body: Body, origin: Equilibrium, guess: Floats) -> tuple[Compliance, Floats] | None:
    """A factor, and a guess that safe moves lead to from `origin`. Each move ends at an anchor."""
    anchor, factor, terms = origin.displacement, origin.compliance, body.inactive
    schedule = body.loading.schedule
    length = schedule.gauge or np.abs(body.loading.drive).max() / schedule.strain_per_load
    attempts = _LINEARISATIONS if np.abs(guess - anchor).max() < _FURTHEST * length else 0
    for attempt in range(attempts + 1):
        if (share := min(term.safe_step(anchor, guess - anchor) for term in terms)) == 1:
            return factor, guess
        if attempt == attempts:
            break
        if attempt:
            anchor = anchor + share * (guess - anchor)
        linear = [term.linearised(anchor, guess) for term in terms]
        if not (parted := _part_walls(body, linear, guess)):
            break
        factor, guess = parted
    return None


def _part_walls(
    body: Body, linear: Sequence[Term], guess: Floats
) -> tuple[Compliance, Floats] | None:
    """Descend until the linearised gaps are open. The guess's stresses are false, so are left out
    of the tangent, which is then positive definite."""
    body = body.joined_by(linear)
    state = body.evaluate(guess)
    for _ in range(_FACTORS):
        factor = math.isfinite(state.energy) and body.factorise(state.displacement, stressed=False)
        if not factor:
            return None
        descent = HostDescent(body, state, factor)
        for _ in range(_STEPS):
            body.work.iterations += 1
            if not descent.advance():
                return None
            state = descent.state
            if descent.imbalance < _BALANCED or all(t.allows(state.displacement) for t in linear):
                return factor, state.displacement
    return (factor, state.displacement) if factor else None
