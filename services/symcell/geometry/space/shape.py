"""A design in space: its reference solid, carried by the flow and stretched. It is in tiles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symcell.geometry.flow.integration import Flow, Trail
from symcell.geometry.freedoms import Freedoms
from symcell.geometry.space import cutting, solid
from symcell.geometry.space.coarsening import coarsened
from symcell.geometry.space.solid import Solid
from symcell.geometry.symmetry.space import SpaceGroup
from symcell.numerics.arrays import Floats
from symcell.v1.errors import InvalidInput

SPACING = 0.6
"""Of a grid that finds every strut, over the radius of the thinnest."""
_LEVELS = -0.2, 0, 0.2
_TURN = 0.7  # of an edge of the traced wall, in radians


class Reference:
    def __init__(self, group: SpaceGroup, struts: Floats, fraction: float) -> None:
        self.group, self.fraction = group, fraction
        self.solid = solid.thickened(group, struts, fraction)
        self.nbytes = self.solid.function.nbytes + (4 << 20)
        self._spacing = SPACING * self.solid.radius
        found = [cutting.cut(self.solid, self._spacing, level).handles() for level in _LEVELS]
        if found[1] is None:
            raise InvalidInput("solid_fraction", "closes this net's pores; lower it")
        known = [count for count in found if count is not None]
        self.handles = range(min(known), max(known) + 1)
        """The genus that a mesh's wall may have. A window that is all but closed may be missed."""

    @cached_property
    def torus(self) -> cutting.Torus:
        """A coarse mesh, to trace the wall from."""
        length = min(1.5 * self.solid.radius, 0.1)
        mesh = cutting.cut(self.solid, self._spacing)
        return coarsened(
            self.solid, mesh, self._spacing, lambda at: np.full(len(at), length), _TURN
        )


@dataclass(frozen=True)
class Shape:
    reference: Reference
    flow: Flow  # of places
    freedoms: Freedoms
    theta: Floats  # empty for the reference shape

    @cached_property
    def stretch(self) -> Floats:
        return self.freedoms.stretch(self._values)

    @property
    def lattice(self) -> Floats:
        return self.reference.group.lattice @ self.stretch.T

    def solid(self, count: int) -> Solid:
        """With its flow interpolated on a grid of `count` points a side."""
        own = replace(self.reference.solid, lattice=self.lattice)
        if not self.theta.size:
            return own
        inverse = self.flow.carrier(self._weights, inverse=True)
        return replace(own, back=solid.way_back(self.reference.group, inverse, count))

    def carry(self, places: Floats) -> Floats:
        """The points of the design that come from these reference places."""
        moved = self.flow.carrier(self._weights)(places) if self.theta.size else places
        return moved @ self.lattice

    def flow_points(self, points: Floats, inverse: bool) -> Floats:
        lattice = self.reference.group.lattice
        if not inverse:
            return self.carry(points @ np.linalg.inv(lattice))
        places = points @ np.linalg.inv(self.lattice)
        return (
            self.flow.carrier(self._weights, True)(places) if self.theta.size else places
        ) @ lattice

    @property
    def swelling(self) -> float:
        """θ's solid fraction over the reference's, which may be that of an earlier θ's mesh."""
        wanted = self.freedoms.solid_range and self.freedoms.solid_fraction(self._values)
        return wanted / self.reference.fraction if wanted else 1.0

    def trail(self, places: Floats, spokes: Floats) -> Trail:
        """`spokes` is each place's motion for a unit change of the struts' relative radius."""
        return self.flow.trail(self._weights, places + (self.swelling**0.5 - 1) * spokes)

    def vjp(self, trail: Trail, spokes: Floats, by_points: Floats, by_lattice: Floats) -> Floats:
        """A gradient by θ, from those by the carried points and by the lattice."""
        by_weights, by_start = self.flow.vjp(self._weights, trail, by_points @ self.lattice.T)
        by_stretch = (by_lattice + trail.points.T @ by_points).T @ self.reference.group.lattice
        by_fraction = (by_start * spokes).sum() / (2 * self.swelling**0.5 * self.reference.fraction)
        return np.append(by_weights, self.freedoms.vjp(self._values, by_fraction, by_stretch))

    @property
    def _weights(self) -> Floats:
        return self.theta[: self.flow.stream.network.size]

    @property
    def _values(self) -> Floats:
        return self.theta[len(self._weights) :] if self.theta.size else np.zeros(self.freedoms.size)
