"""One load step: from an equilibrium, by collision-free moves, to the next.

Contact costs next to nothing until it acts. A step is first solved without it, and stands if no
wall comes within the barrier's reach of another at its end, or meets one on the way.
"""

import math

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body, Compliance
from symcell.simulation.analyses.path.descent import HostDescent
from symcell.simulation.analyses.path.equilibrium import Equilibrium, minimise
from symcell.simulation.terms.contact.linearised import LinearisedContact
from symcell.simulation.terms.contact.term import Contact

_FORECASTS, _FACTORS, _STEPS = 8, 12, 3  # the last two for each of the one before
_BALANCED = 1e-2


def solve_step(
    body: Body,
    origin: Equilibrium,
    guess: Floats,
    tolerance: float,
    *,
    may_buckle: bool = False,
    check_stability: bool = True,
) -> Equilibrium | None:
    """`minimise`, from a `guess` that may have walls in each other. Those of `origin` are not."""
    contact, start, factor = body.contact, origin.displacement, origin.compliance
    if body.safe_step(start, guess - start) < 1:
        return None
    if not (contact and contact.acts(start)):
        found = minimise(
            body, factor, guess, tolerance, may_buckle=may_buckle, check_stability=check_stability
        )
        end = found.displacement if found else guess
        if not contact or ((found or not may_buckle) and contact.stays_clear(start, end)):
            return found
    if not (untangled := _untangle(body, contact, origin, guess)):
        return None
    return minimise(
        body.with_term(contact),
        *untangled,
        tolerance,
        may_buckle=may_buckle,
        check_stability=check_stability,
    )


def _untangle(
    body: Body, contact: Contact, origin: Equilibrium, guess: Floats
) -> tuple[Compliance, Floats] | None:
    """A factor, and a guess that safe moves lead to from `origin`. Each move ends at an anchor."""
    anchor, factor = origin.displacement, origin.compliance
    for attempt in range(_FORECASTS):
        if (share := contact.safe_step(anchor, guess - anchor)) == 1:
            return factor, guess
        if attempt:
            anchor = anchor + share * (guess - anchor)
        if not (parted := _part_walls(body, LinearisedContact(contact, anchor, guess), guess)):
            return None
        factor, guess = parted
    return (factor, guess) if contact.safe_step(anchor, guess - anchor) == 1 else None


def _part_walls(
    body: Body, forecast: LinearisedContact, guess: Floats
) -> tuple[Compliance, Floats] | None:
    """Descend until the forecast's gaps are open. The guess's stresses are false, so are left out
    of the tangent, which is then positive definite."""
    body = body.with_term(forecast)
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
            if forecast.is_open(state.displacement) or descent.imbalance < _BALANCED:
                return factor, state.displacement
    return (factor, state.displacement) if factor else None
