"""A design in 3D: its reference solid, flowed and then stretched. Lengths are in tiles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symcell.geometry.flow.integration import Flow, Trajectory
from symcell.geometry.freedoms import Freedoms
from symcell.geometry.space import cutting, solid
from symcell.geometry.space.coarsening import coarsened
from symcell.geometry.space.solid import Solid
from symcell.geometry.symmetry.space import SpaceGroup
from symcell.numerics.arrays import Floats
from symcell.v1.errors import InvalidInput

SPACING = 0.6
"""A grid resolves every strut if its spacing is this share of the thinnest strut's radius."""
_LEVELS = -0.2, 0, 0.2
_MAX_TURN = 0.7  # the most that an edge of the traced wall may turn, in radians


class Reference:
    def __init__(self, group: SpaceGroup, struts: Floats, fraction: float) -> None:
        self.group, self.fraction = group, fraction
        self.solid = solid.thickened(group, struts, fraction)
        self.nbytes = self.solid.function.nbytes + (4 << 20)
        self._spacing = SPACING * self.solid.radius
        found = [cutting.cut(self.solid, self._spacing, level).genus() for level in _LEVELS]
        if found[1] is None:
            raise InvalidInput("solid_fraction", "closes this net's pores; lower it")
        known = [count for count in found if count is not None]
        self.genus = range(min(known), max(known) + 1)
        """The range of genus that a mesh's wall may have: a grid may miss a nearly closed hole."""

    @cached_property
    def coarse_mesh(self) -> cutting.PeriodicMesh:
        """A coarse mesh, to trace the wall from."""
        length = min(1.5 * self.solid.radius, 0.1)
        mesh = cutting.cut(self.solid, self._spacing)
        return coarsened(
            self.solid, mesh, self._spacing, lambda at: np.full(len(at), length), _MAX_TURN
        )


@dataclass(frozen=True)
class Shape:
    reference: Reference
    flow: Flow  # it acts on fractional coordinates
    freedoms: Freedoms
    theta: Floats  # empty for the reference shape

    @cached_property
    def stretch(self) -> Floats:
        return self.freedoms.stretch(self._values)

    @property
    def lattice(self) -> Floats:
        return self.reference.group.lattice @ self.stretch.T

    def solid(self, count: int) -> Solid:
        """The design's solid, with its inverse flow interpolated on `count` points a side."""
        own = replace(self.reference.solid, lattice=self.lattice)
        if not self.theta.size:
            return own
        inverse = self.flow.flow_map(self._weights, inverse=True)
        return replace(own, to_reference=solid.inverse_flow(self.reference.group, inverse, count))

    def advect(self, uvw: Floats) -> Floats:
        """The Cartesian points of the design that come from these reference coordinates."""
        moved = self.flow.flow_map(self._weights)(uvw) if self.theta.size else uvw
        return moved @ self.lattice

    def flow_points(self, points: Floats, inverse: bool) -> Floats:
        lattice = self.reference.group.lattice
        if not inverse:
            return self.advect(points @ np.linalg.inv(lattice))
        uvw = points @ np.linalg.inv(self.lattice)
        return (self.flow.flow_map(self._weights, True)(uvw) if self.theta.size else uvw) @ lattice

    @property
    def fraction_ratio(self) -> float:
        """θ's solid fraction over the reference's. They differ while an earlier mesh is in use."""
        wanted = self.freedoms.solid_range and self.freedoms.solid_fraction(self._values)
        return wanted / self.reference.fraction if wanted else 1.0

    def trajectory(self, uvw: Floats, dilation: Floats) -> Trajectory:
        """`dilation` is each node's motion for a unit relative change of the struts' radius."""
        return self.flow.trajectory(self._weights, uvw + (self.fraction_ratio**0.5 - 1) * dilation)

    def vjp(
        self, trajectory: Trajectory, dilation: Floats, by_points: Floats, by_lattice: Floats
    ) -> Floats:
        """A gradient by θ, from those by the flowed points and by the lattice."""
        by_weights, by_start = self.flow.vjp(self._weights, trajectory, by_points @ self.lattice.T)
        by_stretch = (by_lattice + trajectory.points.T @ by_points).T @ self.reference.group.lattice
        by_fraction = (by_start * dilation).sum() / (
            2 * self.fraction_ratio**0.5 * self.reference.fraction
        )
        return np.append(by_weights, self.freedoms.vjp(self._values, by_fraction, by_stretch))

    @property
    def _weights(self) -> Floats:
        return self.theta[: self.flow.potential.network.size]

    @property
    def _values(self) -> Floats:
        return self.theta[len(self._weights) :] if self.theta.size else np.zeros(self.freedoms.size)
