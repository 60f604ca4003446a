"""Contact as a `Term`: the sum of the barrier over the contact points, and its derivatives."""

from typing import Self

import numpy as np

from symcell.numerics.arrays import Floats, Integers, totals
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.model.materials import Modulus, modulus_of
from symcell.simulation.model.model import Model
from symcell.simulation.terms.contact.barrier import REACH, BarrierSizes, barrier, ratio_at
from symcell.simulation.terms.contact.coupling import Coupling, Springs
from symcell.simulation.terms.contact.curves import SAMPLES
from symcell.simulation.terms.contact.proximity import ContactPoints, Proximity
from symcell.simulation.terms.contact.surface import Positions, surface_of, void_means
from symcell.simulation.terms.interface import BEYOND, Term
from symcell.v1.errors import InvalidInput

_COUPLING_GAP = 0.3
"""Walls this near, in edge lengths, are coupled in the matrix before they touch."""
_RECENT = 10  # states whose contact points are kept: a path goes back to fill in its increments
_KNEES = 0.5, 0.75
"""A linearised force is linear below the anchor's gap, taken within these shares of the reach."""
_OPEN = 0.2  # the share of the anchor's gap from which the barrier can take over
_DEEP, _FIRST_RATIO = 0.5, 0.9
"""As shares of the reach: a gap below the first is far from balance, and a point that has just come
into contact is linearised at no less than the second."""


class Contact(Term):
    """It remembers the contact points of recent states, so only one call may use it."""

    unilateral, smooth = True, False

    def __init__(
        self,
        proximity: Proximity,
        sizes: BarrierSizes,
        modulus: Modulus,
        coupling: Coupling | None = None,
    ) -> None:
        self.proximity, self.surface, self.sizes = proximity, proximity.surface, sizes
        self.modulus, self.coupling = modulus, coupling or Coupling(proximity)
        self._recent: list[tuple[Floats, ContactPoints]] = []
        self._placed: tuple[Floats | None, Positions] = None, sizes.rest

    def fresh_copy(self) -> Self:
        return type(self)(self.proximity, self.sizes, self.modulus)

    def positions(self, displacement: Floats) -> Positions:
        if self._placed[0] is not displacement:
            self._placed = displacement, self.sizes.rest + self.surface.gather(displacement)
        return self._placed[1]

    def near(self, displacement: Floats, further: Floats) -> Floats:
        """The rows of the points within the barrier's reach plus `further`, [edges], in mm."""
        reach = self.sizes.reach.reshape(-1, SAMPLES) + further[:, None]
        return self.proximity.search(self.positions(displacement), reach)

    def touches(self, displacement: Floats) -> ContactPoints:
        for known, found in self._recent:
            if known is displacement:
                return found
        return self._remember(displacement, self._in_reach(displacement))

    def stays_inactive(self, start: Floats, end: Floats) -> bool:
        search, first, last = self.proximity, self.positions(start), self.positions(end)
        pairs = search.pairs(first, first + BEYOND * (last - first), REACH * self.sizes.lengths)
        if search.safe_share(first, last - first, pairs) < 1:
            return False
        return not self._remember(end, self.sizes.within(last, pairs)).gaps.size

    def acts(self, displacement: Floats) -> bool:
        return bool(self.touches(displacement).gaps.size)

    def presses(self, displacement: Floats) -> bool:
        """Whether it acts between walls or on a platen, and not only against a fold."""
        return bool(self.touches(displacement).between_walls.any())

    def allows(self, displacement: Floats) -> bool:
        at = self.positions(displacement)
        return not (self.proximity.crossing(at) or self.surface.inside_out(self.sizes.rest, at))

    def spans_seam(self, displacement: Floats) -> bool:
        images = self.surface.images[self.touches(displacement).nodes]
        return bool((images != images[:, :1]).any())

    def pressure(self, displacement: Floats, masters: Integers) -> Floats:
        surface, at = self.surface, self.touches(displacement)
        at, count = at.only(at.between_walls), len(surface.origins)
        forces, total = self._energies(at)[1][:, None] * at.gradients, np.zeros(count, complex)
        forces[at.targets >= len(surface.edges), 3:] = 0  # a platen has no nodes of its own
        np.add.at(total, at.nodes, forces)
        start, end, middle = self.positions(displacement)[surface.edges.T]
        lengths = np.outer(np.abs(middle - start) + np.abs(end - middle), [1 / 6, 1 / 6, 2 / 3])
        found = np.zeros(len(masters))
        found[masters[surface.origins]] = np.abs(total) / totals(surface.edges, lengths, count)
        return found[masters]

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        at = self.touches(displacement)
        energy, slope, _ = self._energies(at)
        return float(energy.sum()), self.surface.scatter(at.nodes, slope[:, None] * at.gradients)

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        at = self.touches(displacement)
        return self.coupling.blocks(
            at, self._springs(at, stressed), lambda: self._soon(displacement)
        )

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        at = self.touches(displacement)
        return self.coupling.times(at, self._springs(at, True), direction)

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        at, sizes = self.touches(displacement), self.sizes
        _, slope, curvature = self._energies(at)
        opening, count = at.opening(self.surface.gather(virtual)), len(sizes.reach)
        by_areas = totals(at.samples, slope * opening, count) / sizes.areas
        by_reach = -totals(at.samples, curvature * at.gaps * opening, count) / sizes.reach
        by_points = self.tangent_times(displacement, virtual) + sizes.vjp(by_areas, by_reach)
        return by_points, slope @ opening / self.modulus.value * self.modulus.gradient

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        return self.proximity.safe_share(self.positions(displacement), self.surface.gather(step))

    def linearised(self, anchor: Floats, guess: Floats) -> Term:
        return LinearisedContact(self, anchor, guess)

    def tracked(self, anchor: Floats, travel: float) -> Term:
        return TrackedContact(self, anchor, travel)

    def _soon(self, displacement: Floats) -> Floats:
        return self.near(displacement, _COUPLING_GAP * self.sizes.lengths)

    def _in_reach(self, displacement: Floats) -> ContactPoints:
        return self.sizes.within(self.positions(displacement))

    def _remember(self, displacement: Floats, found: ContactPoints) -> ContactPoints:
        self._recent = [(displacement, found), *self._recent[:_RECENT]]
        return found

    def _barrier(self, at: ContactPoints, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        return barrier(ratios)

    def _energies(self, at: ContactPoints) -> tuple[Floats, Floats, Floats]:
        """Each contact point's energy, and its first two derivatives by the gap."""
        reach = self.sizes.reach[at.samples]
        strength = self.modulus.value * at.signs * self.sizes.areas[at.samples]
        value, slope, curvature = self._barrier(at, at.gaps / reach)
        return strength * reach * value, strength * slope, strength / reach * curvature

    def _springs(self, at: ContactPoints, stressed: bool) -> Springs:
        """The gap's own second derivative is (turning² − yielding × sliding²) / gap."""
        (_, slope, curvature), opening = self._energies(at), at.gradients
        if not stressed:
            return opening[None], curvature[None]
        sliding = at.slopes * (at.gaps * at.normals)[:, None] + at.shares * at.along[:, None]
        stiffness = np.array([curvature, slope / at.gaps, -slope / at.gaps * at.yielding])
        return np.array([opening, 1j * opening, sliding]), stiffness


class LinearisedContact(Contact):
    """Contact, linearised at the state `anchor` for moves about as long as that to `guess`.

    A barrier alone lets an iteration find one new contact at a time. Here the gaps are linear in
    the displacement, and the force is finite where they are negative. That allows every step, so a
    descent finds all the contacts at once. Its result is only ever a guess.
    """

    def __init__(self, contact: Contact, anchor: Floats, guess: Floats) -> None:
        super().__init__(contact.proximity, contact.sizes, contact.modulus, contact.coupling)
        surface, reach, self._anchor = self.surface, self.sizes.reach, anchor
        moves, voids = surface.gather(guess - anchor)[surface.edges[:, 2]], surface.voids
        spread = np.zeros(voids.max() + 1)
        np.maximum.at(spread, voids, np.abs(moves - void_means(voids, moves)))
        rows = contact.near(anchor, 2 * spread[voids])
        self._rows, self._first = rows[rows[:, 5] > 0], np.ones_like(reach)
        self._near = near = self.proximity.described(contact.positions(anchor), self._rows)
        self._reach = reach[near.samples]
        np.minimum.at(self._first, near.samples, near.gaps / self._reach)

    def allows(self, displacement: Floats) -> bool:
        """Whether every gap is wide enough for the barrier to take over."""
        at = self.touches(displacement)
        return bool((at.gaps > _OPEN * (self.sizes.reach * self._first)[at.samples]).all())

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        return 1.0

    def _in_reach(self, displacement: Floats) -> ContactPoints:
        near, gaps = self._near, self._gaps(displacement)
        return near._replace(gaps=gaps).only(gaps < self._reach)

    def _soon(self, displacement: Floats) -> Floats:
        lengths = self.sizes.lengths[self._near.samples // SAMPLES]
        return self._rows[self._gaps(displacement) < _COUPLING_GAP * lengths]

    def _gaps(self, displacement: Floats) -> Floats:
        return self._near.gaps + self._near.opening(
            self.surface.gather(displacement - self._anchor)
        )

    def _barrier(self, at: ContactPoints, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        knees = np.clip(self._first[at.samples], *_KNEES)
        value, slope, curvature = barrier(np.maximum(ratios, knees))
        below = np.minimum(ratios - knees, 0)
        return value + below * (slope + below * curvature / 2), slope + below * curvature, curvature


class TrackedContact(Contact):
    """Contact for Newton's method with an active set, whose steps may pass through walls.

    The samples that are near a wall at `anchor` follow their nearest points on it, so their gaps
    have signs. Each active one is a linear spring: the barrier's tangent at the force that the last
    step predicted for it. One that the step would pull is released.
    """

    def __init__(self, contact: Contact, anchor: Floats, travel: float) -> None:
        super().__init__(contact.proximity, contact.sizes, contact.modulus, contact.coupling)
        rows = contact.near(anchor, travel + _COUPLING_GAP * self.sizes.lengths)
        rows = rows[rows[:, 5] > 0]
        gaps = self.proximity.follow(contact.positions(anchor), rows)[0]
        kept = np.flatnonzero((gaps > 0) & (gaps < np.inf))
        kept = kept[np.argsort(rows[kept, 0] * SAMPLES + rows[kept, 1], kind="stable")]
        self._rows, self._samples = rows[kept], (rows[kept, :2] @ [SAMPLES, 1]).astype(int)
        self._edges, self._reach = self._samples // SAMPLES, self.sizes.reach[self._samples]
        self._ratios = np.minimum(gaps[kept] / self._reach, 1)
        """The gap over the reach at which each point's barrier is linearised; 1 if inactive."""
        self._repeats = 1 + np.flatnonzero(np.diff(self._samples) == 0)
        """A sample's further points, each of which may merge with the one before it."""
        self._active = np.zeros(0, int)
        self._gaps: Floats = gaps[kept]
        self._at: ContactPoints = self.proximity.described(self.sizes.rest, rows[:0])

    def update(self, displacement: Floats, step: Floats) -> bool:
        ratios, active, at = self._ratios, self._active, self.positions(displacement)
        if active.size:
            gaps = self._gaps[active] + self._at.opening(self.surface.gather(step))
            _, slope, curvature = barrier(ratios[active])
            change = gaps / self._reach[active] - ratios[active]
            ratios[active] = ratio_at(slope + curvature * change)
        self._moved = rows = self._rows.copy()
        self._gaps, normals = self.proximity.follow(at, rows)
        merged = self._repeats[rows[self._repeats, 2] == rows[self._repeats - 1, 2]]
        self._gaps[merged] = np.inf
        true = self._gaps / self._reach
        ratios[true == np.inf] = 1
        new = self._newly_touching(true)
        ratios[new] = np.maximum(true[new], _FIRST_RATIO)
        self._active = active = np.flatnonzero(ratios < 1)
        offsets = ratios[active] * self._reach[active] * normals[active]
        self._at = self.proximity.described(at, rows[active], offsets)
        return bool((true > np.minimum(_DEEP, ratios / 2)).all())

    def touches(self, displacement: Floats) -> ContactPoints:
        return self._at

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        at = self._at
        (energy, slope, curvature), beyond = self._energies(at), self._gaps[self._active] - at.gaps
        forces = (slope + curvature * beyond)[:, None] * at.gradients
        return float(energy.sum()), self.surface.scatter(at.nodes, forces)

    def _soon(self, displacement: Floats) -> Floats:
        return self._moved[self._gaps < _COUPLING_GAP * self.sizes.lengths[self._edges]]

    def _newly_touching(self, true: Floats) -> Integers:
        """The points to make active, given every gap over its reach. Of an edge that is deep in a
        wall, it is only the deepest: springs at all its samples would flatten it."""
        new = np.flatnonzero((true < 1) & (self._ratios == 1))
        deepest = np.ones(len(self.surface.edges))
        np.minimum.at(deepest, self._edges[new], true[new])
        least = deepest[self._edges[new]]
        return new[(least > _DEEP) | (true[new] == least)]


def contact(model: Model) -> Contact | None:
    """Frictionless contact of a plane model's walls with each other and with its obstacles."""
    proximity = model.cached(_proximity)
    if not proximity.surface.closed:
        raise InvalidInput("contact", "needs a cell whose solid holds together in both directions")
    if not len(proximity.surface.edges):
        return None
    return Contact(proximity, BarrierSizes(proximity, model.points), modulus_of(model.solid))


def _proximity(model: Model) -> Proximity:
    return Proximity(model.cached(surface_of))
