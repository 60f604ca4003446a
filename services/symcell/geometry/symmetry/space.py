"""The 230 space groups. A conventional cell's edges are one tile long.

`uvw` names fractional coordinates, which are a point's components along the primitive translations.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from symcell.numerics import voigt
from symcell.numerics.arrays import Floats, Integers, Mask
from symcell.v1 import space_groups

_PRIMITIVE = {
    "P": np.eye(3),
    "A": np.array([[2, 0, 0], [0, 1, 1], [0, -1, 1]]) / 2,
    "C": np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2]]) / 2,
    "I": np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,
    "F": np.array([[1, 1, 0], [-1, 0, 1], [1, -1, 0]]) / 2,
    "R": np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3,
}
"""The primitive translations of each centring, in units of the conventional cell's edges. No two
make an acute angle, so that a grid along them divides into well-shaped tetrahedra."""
_GENERAL = np.array([0.43, 0.54, 0.61])
_HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class SpaceGroup:
    name: str
    full_name: str
    number: int
    system: str
    cell: Floats  # the conventional cell's edges, one a row
    lattice: Floats  # the primitive translations, one a row
    rotations: Integers  # R of each coset's u -> R u + t on uvw, [order, 3, 3]
    shifts: Floats  # t, [order, 3]

    @cached_property
    def linear_parts(self) -> Floats:
        """The rotations as orthogonal matrices in Cartesian coordinates, [order, 3, 3]."""
        return self.lattice.T @ self.rotations @ np.linalg.inv(self.lattice.T)

    @cached_property
    def lattice_strains(self) -> Floats:
        """The traceless strains that keep the symmetry, [count, 3, 3]."""
        normal = [np.diag([-0.5, -0.5, 1]), np.diag([1.0, -1, 0])]
        every = np.array([*normal, *2 * voigt.unit_strains(3)[3:]])
        turned = self.linear_parts[:, None] @ every @ self.linear_parts.mT[:, None]
        return every[np.abs(turned - every).max((0, 2, 3)) < 1e-9]

    def in_asymmetric_unit(self, uvw: Floats) -> Mask:
        """Whether each point is the nearest of its images to a fixed point of no symmetry."""
        found = np.arange(len(uvw))
        own = ((uvw % 1 - _GENERAL) ** 2).sum(1)
        for rotation, shift in zip(self.rotations, self.shifts, strict=True):
            image = (uvw[found] @ rotation.T + shift) % 1
            found = found[own[found] <= ((image - _GENERAL) ** 2).sum(1) + 1e-12]
        return np.bincount(found, minlength=len(uvw)) > 0

    def images(self, uvw: Floats) -> Floats:
        """Apply every coset's operation to points, [..., 3], which gives [order, ..., 3]."""
        turned = np.einsum("gij,...j->g...i", self.rotations, uvw)
        return turned + self.shifts.reshape(-1, *[1] * (uvw.ndim - 1), 3)


@cache
def group(name: str) -> SpaceGroup:
    number = space_groups.number_of(name)
    entry = space_groups.entry(number)
    operations, primitive = entry.operations().sym_ops, _PRIMITIVE[entry.centring_type()]
    maps, inverse = np.array([one.float_seitz() for one in operations]), np.linalg.inv(primitive)
    cell = _HEXAGONAL if space_groups.is_hexagonal(name) else np.eye(3)
    return SpaceGroup(
        space_groups.names()[number - 1],
        entry.hm,
        number,
        entry.crystal_system_str(),
        cell,
        primitive @ cell,
        np.rint(inverse.T @ maps[:, :3, :3] @ primitive.T).astype(np.int64),
        np.rint(12 * maps[:, :3, 3] @ inverse) % 12 / 12,
    )
