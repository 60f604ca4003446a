"""Where a body's supports go as the load parameter grows. The displacements allowed are

u = load × drive + (any nodal unknowns) + (any combination of `modes`).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.model import mortar
from symcell.simulation.model.conditions import Conditions, Schedule
from symcell.simulation.model.periodicity import LATTICE, UNMATCHED
from symcell.simulation.model.supports import Boundary
from symcell.simulation.model.top_plate import TopPlate
from symcell.v1.errors import InvalidInput

LOAD_FACTOR_MM = 2.0**-100
"""Forces and pressures read their load factor from a reference node, which moves this far for each
unit of it. That is too little to count in any norm of the displacement."""


class Loading(ABC):
    """Displacements and forces are flat, [nodes × dimension]. Lengths are in mm."""

    schedule: Schedule
    drive: Floats  # the supports' displacement for each unit of the load parameter
    modes: Floats  # free motions that are not nodal unknowns, [modes, nodes × dimension]
    volume: float  # of solid and void together; in the plane, their area
    size: float  # the body's least dimension
    top_plate: TopPlate | None = None  # of a specimen, unless it is clamped
    load_factor_components: Sequence[int] = ()  # those that `LOAD_FACTOR_MM` describes

    @property
    def periodic(self) -> "PeriodicLoading | None":
        """This loading, if it has the lattice that some analyses and probes need."""
        return self if isinstance(self, PeriodicLoading) else None

    @abstractmethod
    def supported(self, displacement: Floats, load: float) -> Floats:
        """`displacement`, with the supports where they are at this `load`."""

    @abstractmethod
    def strained_uniformly(self, displacement: Floats, load: float, further: float) -> Floats:
        """A state at `load`, carried on to the load `further` without its own rate of change."""

    def load_of(self, displacement: Floats) -> float:
        """The load at which the supports are where `displacement` has them."""
        unloaded = self.supported(displacement, 0)
        return float(self.drive @ (displacement - unloaded) / (self.drive @ self.drive))

    def volume_gradient(self) -> Floats | float:
        """The gradient of `volume` with respect to the points."""
        return 0.0

    def drive_gradient(self, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · drive with respect to the points."""
        return 0.0

    def modes_gradient(self, displacement: Floats, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · displacement by the points, at the modes' amplitudes."""
        return 0.0

    def lattice_gradient(self, displacement: Floats, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · displacement by any lattice, at one mean gradient."""
        return 0.0

    def without_load_factor(self, values: Floats) -> Floats:
        """Displacements or forces, with 0 for the components that only carry the load factor."""
        if self.load_factor_components:
            (values := values.copy())[list(self.load_factor_components)] = 0
        return values

    def stress(self, forces: Floats) -> float:
        """The nominal stress that does work on the prescribed moves, in MPa."""
        return self.energy_rate(self.without_load_factor(forces))

    def energy_rate(self, forces: Floats) -> float:
        """The slope of the total potential by the load parameter, over the volume, in MPa. It is
        the `stress`, less what any forces and pressures add by growing."""
        return float(self.drive @ forces) / self.volume


class BoundaryLoading(Loading):
    """Prescribed displacements of a finite body, whose volume is that of its bounding box."""

    def __init__(self, conditions: Conditions, boundary: Boundary, points: Floats) -> None:
        self.schedule, self.modes = conditions.schedule, np.zeros((0, points.size))
        self._free, self._points = ~boundary.supports.fixed.ravel(), points
        # Each face of the bounding box lies at the mean of its nodes, so is linear in the points.
        faces = np.zeros((*boundary.faces.shape[:2], *points.shape))
        for axis, ends in enumerate(boundary.faces):
            faces[axis, ..., axis] = ends / ends.sum(1, keepdims=True)
        self.low_gradients, high = faces.reshape(-1, 2, points.size).swapaxes(0, 1)
        self.extent_gradients = high - self.low_gradients
        self.low = np.array([row @ points.ravel() for row in self.low_gradients])
        self.extents = np.array([row @ points.ravel() for row in self.extent_gradients])
        self.volume, self.size = float(self.extents.prod()), float(self.extents.min())
        drive, self._strained = np.zeros_like(points), []
        for (_, axis, displacement), nodes in zip(conditions.loads, boundary.moved, strict=True):
            drive[nodes, axis] = self.extents[axis] if displacement is None else displacement
            if displacement is None:
                self._strained.append((axis, nodes))
        first = len(points) - conditions.reference_nodes
        for node, indenter in enumerate(conditions.indenters, first):
            drive[node] = indenter.displacement
        if conditions.tractions:
            drive[-1, 0] = np.copysign(LOAD_FACTOR_MM, self.schedule.values[0])
            self.load_factor_components = [points.size - 2]
        self.drive = drive.ravel()
        if conditions.top != "clamped":
            middle, tilts = self.low[0] + self.extents[0] / 2, conditions.top == "free"
            self.top_plate = TopPlate(boundary.faces[1, 1], points, middle, self.size, tilts)
            self.modes = self.top_plate.modes

    def supported(self, displacement: Floats, load: float) -> Floats:
        held = displacement * self._free + load * self.drive
        if self.top_plate:
            held += self.top_plate.amplitudes(displacement) @ self.modes
        return held

    def strained_uniformly(self, displacement: Floats, load: float, further: float) -> Floats:
        moved = displacement.reshape(self._points.shape).copy()
        for axis, _ in self._strained:
            heights = self._points[:, axis] - self.low[axis] + moved[:, axis]
            moved[:, axis] += (further - load) / (1 + load) * heights
        return self.supported(moved.ravel(), further)

    def volume_gradient(self) -> Floats:
        return self.volume / self.extents @ self.extent_gradients

    def drive_gradient(self, cotangent: Floats) -> Floats | float:
        nodal, by_extent = cotangent.reshape(self._points.shape), self.extent_gradients
        return sum(nodal[nodes, axis].sum() * by_extent[axis] for axis, nodes in self._strained)

    def modes_gradient(self, displacement: Floats, cotangent: Floats) -> Floats | float:
        if not self.top_plate:
            return 0.0
        by_arms = self.top_plate.arms_gradient(displacement, cotangent)
        return by_arms - by_arms.sum() * (self.low_gradients[0] + self.extent_gradients[0] / 2)


class PeriodicLoading(Loading):
    """u = H̄ X + w, with w periodic. Gradients are for motions that keep the lattice and the ties.

    Such a motion changes H̄ X by a periodic field, which w takes up. So the drive and the modes,
    though made from the points, add nothing to a gradient. A change of the lattice moves the
    tied nodes apart, and that is `lattice_gradient`.
    """

    def __init__(self, conditions: Conditions, boundary: Boundary, points: Floats) -> None:
        schedule, period = conditions.schedule, conditions.period
        assert period
        self.schedule, self.period, self.lattice = schedule, period, (lattice := period.lattice)
        self.masters = masters = boundary.supports.masters
        self.shifts = np.rint((points - points[masters]) @ np.linalg.inv(lattice))
        """The whole translations from each node's master to the node, [nodes, dimension]."""
        self.positions = points[masters] - points[0] + self.shifts @ lattice
        sides = mortar.flat_overlaps(points, boundary.unmatched, lattice)
        self.springs = mortar.springs(points, sides, masters) if sides else None
        """These act on w, and tie the sides whose nodes do not match."""
        if schedule.values:
            self.require_matched_sides()
        self.volume = float(abs(np.linalg.det(lattice)))
        self.size = float(np.linalg.norm(lattice, axis=1).min())
        self.drive = self.affine(period.driven)
        self.modes = np.reshape([self.affine(free) for free in period.free], (-1, points.size))

    def require_matched_sides(self) -> None:
        """Refuse an analysis that ties only nodes, and so would cut unmatched sides apart."""
        if self.springs:
            raise InvalidInput(LATTICE, UNMATCHED)

    @cached_property
    def images(self) -> Integers:
        """The nodes that lie a translation away from their masters."""
        return np.flatnonzero(self.shifts.any(1))

    @cached_property
    def from_jumps(self) -> Floats:
        """Each of the `images`' weights in the least-squares fit of H̄ to its jump."""
        jumps = self.shifts[self.images] @ self.lattice
        return jumps @ np.linalg.inv(jumps.T @ jumps)

    def affine(self, gradient: Floats) -> Floats:
        """The displacement H̄ X."""
        return (self.positions @ gradient.T).ravel()

    def mean_gradient(self, displacement: Floats) -> Floats:
        """H̄, from the displacement's jumps across the seam."""
        nodal = displacement.reshape(self.positions.shape)
        return (nodal[self.images] - nodal[self.masters[self.images]]).T @ self.from_jumps

    def mean_stress(self, forces: Floats) -> Floats:
        """The mean first Piola stress, in MPa."""
        return forces.reshape(self.positions.shape).T @ self.positions / self.volume

    def supported(self, displacement: Floats, load: float) -> Floats:
        mean = self.mean_gradient(displacement)
        periodic = (displacement - self.affine(mean)).reshape(self.positions.shape)
        periodic = periodic.take(self.masters, 0)
        amplitudes = np.array([(free * mean).sum() for free in self.period.free])
        return load * self.drive + amplitudes @ self.modes + (periodic - periodic[0]).ravel()

    def strained_uniformly(self, displacement: Floats, load: float, further: float) -> Floats:
        return displacement + (further - load) * self.drive

    def lattice_gradient(self, displacement: Floats, cotangent: Floats) -> Floats:
        nodal = cotangent.reshape(self.positions.shape)[self.images]
        return self.shifts[self.images].T @ nodal @ self.mean_gradient(displacement)
