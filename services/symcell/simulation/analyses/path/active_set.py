"""Brings a rough guess close to equilibrium, by Newton's method with an active set of contacts.

A descent must stop at each wall that it meets, and so finds new contacts one at a time. Newton's
steps pass through walls, and the next step pushes all of them back at once. But the energy does not
fall at every step, so this cannot choose a branch: it is for a guess that is on one already.
"""

import math

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body, Compliance
from symcell.simulation.linear.interface import ROUGH

_ITERATIONS = 30
_NEAR, _NEAR_IN_CONTACT = 0.3, 0.03  # the imbalances from which a descent is quicker
_HALF_STRESSED = 0.5
"""A long step leaves false stress, so the tangent has only this share of the stress until the
imbalance is below `_NEAR`. With none, walls in tension would swing ever further."""


def approach(
    body: Body, anchor: Floats, guess: Floats, travel: float
) -> tuple[Compliance, Floats] | None:
    """A factor, and a state near balance that the unilateral terms allow, as they do `anchor`.

    No step moves a node by more than `travel` mm, and the guess must be about that near the anchor.
    """
    terms, near = body.inactive, _NEAR_IN_CONTACT if body.inactive else _NEAR
    tracked = [term.tracked(anchor, travel) for term in terms]
    factor, best, step = None, None, np.zeros_like(guess)
    for _ in range(_ITERATIONS):
        apart = all([term.update(guess, step) for term in tracked])  # noqa: C419 (each must update)
        if apart and np.abs(guess - anchor).max() > 2 * travel and body.allows(guess):
            anchor, tracked = guess, [term.tracked(guess, travel) for term in terms]
            continue
        joined = body.joined_by(tracked) if tracked else body
        if not math.isfinite((state := joined.evaluate(guess)).energy):
            break
        imbalance, shares = body.imbalance(state.forces), [0.0]
        if factor:
            best = (factor, guess) if apart else best
            if apart and imbalance < near:
                break
            shares = [1, _HALF_STRESSED, 0][imbalance > _NEAR :]
        factors = (joined.factorise(guess, stressed=share) for share in shares)
        if not (factor := next(filter(None, factors), None)):
            break
        body.work.iterations += 1
        step = -body.back_substitute(factor, state.forces, ROUGH)
        guess = guess + step * (travel / max(np.abs(step).max(), travel))
    return best if best and body.allows(best[1]) else None
