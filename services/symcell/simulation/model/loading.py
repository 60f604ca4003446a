"""How a body is loaded: where its supports go at each strain. The displacements allowed are

u = strain × drive + (any nodal unknowns) + (any combination of `modes`).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.model import mortar
from symcell.simulation.model.grips import Grips
from symcell.simulation.model.periodicity import LATTICE, UNMATCHED, Ties
from symcell.v1.errors import InvalidInput


class Loading(ABC):
    """Displacements and forces are flat, [nodes × dimension]. Lengths are in mm."""

    drive: Floats  # the supports' displacement per unit strain
    modes: Floats  # free motions that are not nodal unknowns, [modes, nodes × dimension]
    volume: float  # of solid and void together; in the plane, their area
    size: float  # the body's least dimension

    @abstractmethod
    def supported(self, displacement: Floats, strain: float) -> Floats:
        """`displacement`, with the supports where they are at `strain`."""

    @abstractmethod
    def strained_uniformly(self, displacement: Floats, strain: float, further: float) -> Floats:
        """A state at `strain`, carried to `further` by a uniform deformation."""

    @abstractmethod
    def pulls(self, strain: float) -> bool:
        """Whether this loading only stretches, which makes buckling rare."""

    def volume_gradient(self) -> Floats | float:
        """The gradient of `volume` with respect to the points."""
        return 0.0

    def drive_gradient(self, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · drive with respect to the points."""
        return 0.0

    def lattice_gradient(self, displacement: Floats, cotangent: Floats) -> Floats | float:
        """The gradient of cotangent · displacement by any lattice, at one mean gradient."""
        return 0.0

    def stress(self, forces: Floats) -> float:
        """The nominal stress that does work on the strain, in MPa."""
        return float(self.drive @ forces) / self.volume


class GripLoading(Loading):
    """The top grip moves along y. Strain is its displacement over the height."""

    def __init__(self, grips: Grips, points: Floats) -> None:
        self._supports, self._y = grips.supports, points[:, 1]
        # Each face of the bounding box lies at the mean of its nodes, so is linear in the points.
        faces = np.zeros((*grips.faces.shape[1:], *points.shape))
        for axis, end in np.ndindex(faces.shape[:2]):
            faces[axis, end, :, axis] = grips.faces[:, axis, end] / grips.faces[:, axis, end].sum()
        low, high = faces.reshape(-1, 2, points.size).swapaxes(0, 1)
        self.bottom_gradient, self.extent_gradients = low[1], high - low
        self.centre_gradients = (low + high) / 2
        self.bottom = float(self.bottom_gradient @ points.ravel())
        self.extents = np.array([row @ points.ravel() for row in self.extent_gradients])
        self.volume, self.size = float(self.extents.prod()), float(self.extents.min())
        self.drive, self.modes = self.extents[1] * (high[1] > 0), np.zeros((0, points.size))

    def supported(self, displacement: Floats, strain: float) -> Floats:
        return displacement * (self._supports.numbers.ravel() >= 0) + strain * self.drive

    def strained_uniformly(self, displacement: Floats, strain: float, further: float) -> Floats:
        moved = displacement.reshape(len(self._y), -1).copy()
        moved[:, 1] += (further - strain) / (1 + strain) * (self._y - self.bottom + moved[:, 1])
        return self.supported(moved.ravel(), further)

    def pulls(self, strain: float) -> bool:
        return strain > 0

    def volume_gradient(self) -> Floats:
        return self.volume / self.extents @ self.extent_gradients

    def drive_gradient(self, cotangent: Floats) -> Floats:
        return cotangent @ self.drive / self.extents[1] * self.extent_gradients[1]


class MeanGradient(NamedTuple):
    """A cell's mean displacement gradient: H̄ = strain × driven + any combination of `free`."""

    driven: Floats
    free: tuple[Floats, ...] = ()
    """Orthonormal, and orthogonal to the driven gradient. The lateral strains come first."""

    @classmethod
    def along(cls, degrees: float) -> Self:
        """Uniaxial stress in the plane. Lines along it keep their direction, so nothing turns."""
        angle = np.radians(degrees)
        ahead, aside = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return cls(np.outer(ahead, ahead), (np.outer(aside, aside), np.outer(ahead, aside)))

    @classmethod
    def towards(cls, direction: Floats) -> Self:
        """The same in 3D. The first lateral direction is in the x-y plane."""
        ahead = direction / np.linalg.norm(direction)
        aside = np.cross(ahead, [0, 0, 1]) if np.abs(ahead[:2]).max() > 1e-9 else np.eye(3)[0]
        aside /= np.linalg.norm(aside)
        other = np.cross(aside, ahead)
        skew = (np.outer(aside, other) + np.outer(other, aside)) / np.sqrt(2)
        pairs = (aside, aside), (other, other), (ahead, aside), (ahead, other)
        return cls(np.outer(ahead, ahead), (*(np.outer(*pair) for pair in pairs), skew))


class CellLoading(Loading):
    """u = H̄ X + w, with w periodic. Gradients are for motions that keep the lattice and the ties.

    Such a motion changes H̄ X by a periodic field, which w takes up. So the drive and the modes,
    though made from the points, add nothing to a gradient. A change of the lattice moves the
    tied nodes apart, and that is `lattice_gradient`.
    """

    def __init__(self, ties: Ties, points: Floats, lattice: Floats, mean: MeanGradient) -> None:
        self._masters, self.mean, self.lattice = ties.masters, mean, lattice
        self.shifts = np.rint((points - points[ties.masters]) @ np.linalg.inv(lattice))
        """The whole translations from each node's master to the node."""
        self.positions = points[ties.masters] - points[0] + self.shifts @ lattice
        sides = mortar.flat_overlaps(points, ties.unmatched, lattice)
        self.springs = mortar.springs(points, sides, ties.masters) if sides else None
        """They act on w, and tie the sides whose nodes do not match."""
        self.volume = float(abs(np.linalg.det(lattice)))
        self.size = float(np.linalg.norm(lattice, axis=1).min())
        self.drive = self.affine(mean.driven)
        self.modes = np.reshape([self.affine(free) for free in mean.free], (-1, points.size))

    @property
    def masters(self) -> Integers:
        """Each node's master. Code that ties only these would cut unmatched sides apart."""
        self.require_matched_sides()
        return self._masters

    def require_matched_sides(self) -> None:
        if self.springs:
            raise InvalidInput(LATTICE, UNMATCHED)

    @cached_property
    def from_jumps(self) -> Floats:
        jumps = self.shifts @ self.lattice
        return jumps @ np.linalg.inv(jumps.T @ jumps)

    def affine(self, gradient: Floats) -> Floats:
        """The displacement H̄ X."""
        return (self.positions @ gradient.T).ravel()

    def mean_gradient(self, displacement: Floats) -> Floats:
        """H̄, from the displacement's jumps across the seam."""
        nodal = displacement.reshape(self.positions.shape)
        return (nodal - nodal[self.masters]).T @ self.from_jumps

    def mean_stress(self, forces: Floats) -> Floats:
        """The mean first Piola stress, in MPa."""
        return forces.reshape(self.positions.shape).T @ self.positions / self.volume

    def supported(self, displacement: Floats, strain: float) -> Floats:
        mean = self.mean_gradient(displacement)
        periodic = (displacement - self.affine(mean)).reshape(self.positions.shape)[self.masters]
        amplitudes = np.array([(free * mean).sum() for free in self.mean.free])
        return strain * self.drive + amplitudes @ self.modes + (periodic - periodic[0]).ravel()

    def strained_uniformly(self, displacement: Floats, strain: float, further: float) -> Floats:
        return displacement + (further - strain) * self.drive

    def pulls(self, strain: float) -> bool:
        driven = self.mean.driven
        return bool(np.linalg.eigvalsh(strain * (driven + driven.T))[0] > -1e-12 * abs(strain))

    def lattice_gradient(self, displacement: Floats, cotangent: Floats) -> Floats:
        nodal = cotangent.reshape(self.positions.shape)
        return self.shifts.T @ nodal @ self.mean_gradient(displacement)
