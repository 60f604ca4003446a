"""A periodic cell: u = H̄ X + w, with w equal on nodes that are a lattice translation apart."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from symcell.simulation.body import Body, Partials, Weights
from symcell.simulation.laws import Solid
from symcell.simulation.linear import LinearSolver
from symcell.simulation.topology import CELLS, Layout, Topology, pieces
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import COMPONENTS

LATTICE = "periodicity.lattice"
_SLACK = 2e-6
"""In lattice coordinates: room for points written with seven digits."""


@dataclass(frozen=True)
class Ties(Layout):
    """Which nodes are one node of the endless pattern."""

    masters: Integers
    """For each node, the first of those that it is tied to."""


@dataclass(frozen=True)
class Loading:
    """H̄ = strain × drive + any combination of the free gradients."""

    drive: Floats
    free: Floats
    """[count, 2, 2], orthonormal, and orthogonal to the drive. The first is the lateral strain."""

    @classmethod
    def along(cls, degrees: float) -> "Loading":
        """Uniaxial stress. Lines in the direction keep it, which fixes the rotation."""
        angle = np.radians(degrees)
        ahead, aside = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return cls(
            np.outer(ahead, ahead), np.array([np.outer(aside, aside), np.outer(ahead, aside)])
        )

    @classmethod
    def prescribed(cls, drive: Floats) -> "Loading":
        return cls(drive, np.zeros((0, 2, 2)))


def match_nodes(points: Floats, lattice: Floats) -> Integers:
    """For each point, the first that is the same modulo the lattice."""
    tree = cKDTree(_wrapped(points, lattice), boxsize=1, balanced_tree=False)
    first, second = tree.query_pairs(_SLACK, output_type="ndarray").T
    masters = np.arange(len(points))
    np.minimum.at(masters, second, first)
    return masters


def find_ties(topology: Topology, points: Floats, lattice: Floats) -> Ties:
    """`points` are the topology's own."""
    masters, boundary = match_nodes(points, lattice), topology.boundary
    tied = np.bincount(masters, minlength=len(points))[masters] > 1
    seam = tied[boundary[:, 2]]
    jumps = (points - points[masters])[boundary[seam, 2]] @ np.linalg.inv(lattice)
    if not seam.any() or np.linalg.matrix_rank(np.rint(jumps)) < 2:
        raise InvalidInput(LATTICE, "the mesh does not have matching nodes on opposite sides")
    if tied.sum() > tied[np.unique(boundary)].sum():
        raise InvalidInput(LATTICE, "is too small: the mesh overlaps its own images")
    corner = np.bincount(topology.cells[:, :3].ravel(), minlength=len(points)) > 0
    if (corner != corner[masters]).any():
        raise InvalidInput(LATTICE, "matches an element's corner with the middle of an edge")
    _check_no_crack(points, boundary[~seam], masters)
    piece = topology.pieces(masters)
    if (loose := np.flatnonzero(piece != np.bincount(piece).argmax())).size:
        raise InvalidInput(CELLS, f"cell {loose[0]} is in a loose piece")
    # Node 0 and its images are pinned, since w may be shifted freely.
    numbers = np.unique(masters, return_inverse=True)[1] - 1
    return Ties(topology, numbers, boundary[~seam], masters)


def _wrapped(points: Floats, lattice: Floats) -> Floats:
    return points @ np.linalg.inv(lattice) % 1 % 1  # the first can round up to 1


def _check_no_crack(points: Floats, walls: Integers, masters: Integers) -> None:
    """A stretch of seam whose nodes do not match would act as a slit of no width."""
    if not len(walls):
        return
    piece = pieces(masters[walls[:, 0]], masters[walls[:, 1]], len(points))[masters[walls[:, 0]]]
    chords = (points[walls[:, 1]] - points[walls[:, 0]]) @ [1, 1j]
    # The chords of a slit all lie along one line.
    twice = chords**2 / np.abs(chords) ** 2
    aligned = np.hypot(np.bincount(piece, twice.real), np.bincount(piece, twice.imag))
    if (aligned > np.bincount(piece) * (1 - 1e-9))[piece].any():
        raise InvalidInput(LATTICE, "some nodes on opposite sides of the mesh do not match")


class Cell(Body):
    """Its gradients are for motions of the points that keep the lattice and the ties.

    Such a motion changes H̄ X by a periodic field, which w takes up. So the drive and the modes,
    though made from the points, add nothing to a gradient.
    """

    def __init__(
        self,
        ties: Ties,
        solver: LinearSolver,
        points: Floats,
        solid: Solid,
        lattice: Floats,
        loading: Loading,
    ) -> None:
        super().__init__(ties, solver, points, solid)
        self._masters, self._loading = ties.masters, loading
        self._jumps = np.rint((points - points[ties.masters]) @ np.linalg.inv(lattice)) @ lattice
        self._positions = points[ties.masters] - points[0] + self._jumps
        self._from_jumps = self._jumps @ np.linalg.inv(self._jumps.T @ self._jumps)
        self.area = float(abs(np.linalg.det(lattice)))
        self.size = float(np.linalg.norm(lattice, axis=1).min())
        self.drive = self.affine(loading.drive)
        self.modes = np.reshape([self.affine(free) for free in loading.free], (-1, points.size))

    def affine(self, gradient: Floats) -> Floats:
        """The displacement H̄ X."""
        return (self._positions @ gradient.T).ravel()

    def supported(self, displacement: Floats, strain: float) -> Floats:
        nodal = displacement.reshape(-1, 2)
        mean = self._mean_gradient(nodal)
        periodic = (nodal - self._positions @ mean.T)[self._masters]
        amplitudes = (self._loading.free * mean).sum((1, 2))
        return strain * self.drive + amplitudes @ self.modes + (periodic - periodic[0]).ravel()

    def strained_evenly(self, displacement: Floats, strain: float, further: float) -> Floats:
        return displacement + (further - strain) * self.drive

    def pulls(self, strain: float) -> bool:
        drive = self._loading.drive
        return bool(np.linalg.eigvalsh(strain * (drive + drive.T))[0] > -1e-12 * abs(strain))

    def responses(self, strain: float, displacement: Floats, forces: Floats) -> dict[str, float]:
        piola = forces.reshape(-1, 2).T @ self._positions / self.area
        values = {
            f"stress_{name}": p for name, p in zip(COMPONENTS, piola.ravel().tolist(), strict=True)
        }
        for lateral in self._loading.free[:1]:
            mean = self._mean_gradient(displacement.reshape(-1, 2))
            values["poisson"] = -float((lateral * mean).sum()) / strain
        return {"stress": self.stress(forces), **values}

    def partials(
        self, strain: float, displacement: Floats, forces: Floats, weights: Weights
    ) -> Partials:
        piola = np.reshape([weights[f"stress_{name}"] for name in COMPONENTS], (2, 2))
        by_forces = self.affine(piola + weights["stress"] * self._loading.drive) / self.area
        by_displacement = np.zeros_like(self.points)
        for lateral in self._loading.free[:1]:
            by_jumps = -weights["poisson"] / strain * self._from_jumps @ lateral.T
            by_displacement += by_jumps
            np.subtract.at(by_displacement, self._masters, by_jumps)
        return Partials(by_forces, by_displacement.ravel(), np.zeros_like(displacement))

    def _mean_gradient(self, nodal: Floats) -> Floats:
        return (nodal - nodal[self._masters]).T @ self._from_jumps
