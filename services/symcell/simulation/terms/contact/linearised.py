"""Foresees the contacts of a step that would take walls through each other.

A barrier alone lets an iteration find one new contact at a time. Here the gaps are linear in the
displacement, and the force is finite where they are negative. That allows every step, so a descent
finds all the contacts at once. Its result is only ever a guess.
"""

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.terms.contact.barrier import barrier
from symcell.simulation.terms.contact.curves import SAMPLES
from symcell.simulation.terms.contact.proximity import ContactPoints
from symcell.simulation.terms.contact.surface import void_means
from symcell.simulation.terms.contact.term import Contact

_KNEES = 0.5, 0.75
"""The force is linear in the gap below the anchor's, taken within these shares of the reach."""
_OPEN = 0.2


class LinearisedContact(Contact):
    """Contact, linearised at the state `anchor` for moves about as long as that to `guess`."""

    def __init__(self, contact: Contact, anchor: Floats, guess: Floats) -> None:
        super().__init__(contact.proximity, contact.sizes, contact.modulus, contact.coupling)
        surface, reach, self._anchor = self.surface, self.sizes.reach, anchor
        moves, voids = surface.gather(guess - anchor)[surface.edges[:, 2]], surface.voids
        spread = np.zeros(voids.max() + 1)
        np.maximum.at(spread, voids, np.abs(moves - void_means(voids, moves)))
        near = contact.within(anchor, 2 * spread[voids])
        self._near, self._first = near.only(near.signs > 0), np.ones_like(reach)
        np.minimum.at(self._first, near.samples, near.gaps / reach[near.samples])

    def within(self, displacement: Floats, further: Floats) -> ContactPoints:
        near = self._near
        gaps = near.gaps + near.opening(self.surface.gather(displacement - self._anchor))
        beyond = further[near.samples // SAMPLES]
        return near._replace(gaps=gaps).only(gaps < self.sizes.reach[near.samples] + beyond)

    def is_open(self, displacement: Floats) -> bool:
        """Whether every gap is wide enough for the barrier to take over."""
        at = self.touches(displacement)
        return bool((at.gaps > _OPEN * (self.sizes.reach * self._first)[at.samples]).all())

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        return 1.0

    def _in_reach(self, displacement: Floats) -> ContactPoints:
        return self.within(displacement, np.zeros_like(self.sizes.lengths))

    def _barrier(self, at: ContactPoints, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        knees = np.clip(self._first[at.samples], *_KNEES)
        value, slope, curvature = barrier(np.maximum(ratios, knees))
        below = np.minimum(ratios - knees, 0)
        return value + below * (slope + below * curvature / 2), slope + below * curvature, curvature
