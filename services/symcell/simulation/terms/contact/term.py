"""Contact as a `Term`: the sum of the barrier over the contact points, and its derivatives."""

from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats, totals
from symcell.simulation.linear.assembly import Blocks
from symcell.simulation.terms.contact.barrier import REACH, BarrierSizes, barrier
from symcell.simulation.terms.contact.coupling import Coupling, Springs
from symcell.simulation.terms.contact.curves import SAMPLES
from symcell.simulation.terms.contact.proximity import BEYOND, ContactPoints, Proximity
from symcell.simulation.terms.contact.surface import Positions

_COUPLING_GAP = 0.3
"""Walls this near, in edge lengths, are coupled in the matrix before they touch."""
_RECENT = 10  # states whose contact points are kept: a path goes back to fill in its increments


class Modulus(NamedTuple):
    """The barrier's κ, in MPa, and its gradient by the material's constants."""

    value: float
    gradient: Floats


class Contact:
    """One call uses it."""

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

    def fresh_copy(self) -> "Contact":
        """The same, with no memory: its round-off then depends on nothing that went before."""
        return Contact(self.proximity, self.sizes, self.modulus)

    def positions(self, displacement: Floats) -> Positions:
        if self._placed[0] is not displacement:
            self._placed = displacement, self.sizes.rest + self.surface.gather(displacement)
        return self._placed[1]

    def within(self, displacement: Floats, further: Floats) -> ContactPoints:
        """The contact points within the barrier's reach plus `further`, [edges], in mm."""
        reach = self.sizes.reach.reshape(-1, SAMPLES) + further[:, None]
        return self.proximity.contact_points(self.positions(displacement), reach)

    def touches(self, displacement: Floats) -> ContactPoints:
        for known, found in self._recent:
            if known is displacement:
                return found
        return self._remember(displacement, self._in_reach(displacement))

    def stays_clear(self, start: Floats, end: Floats) -> bool:
        """Whether the step between two states is safe, and contact does not act at its end."""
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

    def crossing(self, displacement: Floats) -> bool:
        at = self.positions(displacement)
        return self.proximity.crossing(at) or self.surface.inside_out(self.sizes.rest, at)

    def spans_seam(self, displacement: Floats) -> bool:
        """Whether any walls touch that lie in different periodic images of the mesh."""
        images = self.surface.images[self.touches(displacement).nodes]
        return bool((images != images[:, :1]).any())

    def forces(self, at: ContactPoints) -> Positions:
        """The energy's gradient by each contact point's nodes."""
        return self._energies(at)[1][:, None] * at.gradients

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        at = self.touches(displacement)
        energy, slope, _ = self._energies(at)
        return float(energy.sum()), self.surface.scatter(at.nodes, slope[:, None] * at.gradients)

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        at, soon = self.touches(displacement), _COUPLING_GAP * self.sizes.lengths
        return self.coupling.blocks(
            at, self._springs(at, stressed), lambda: self.within(displacement, soon)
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

    def first_touch(self, displacement: Floats, step: Floats) -> float:
        """About the share of `step` at which walls meet, or 1."""
        return min(1, BEYOND * self.safe_step(displacement, step))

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
