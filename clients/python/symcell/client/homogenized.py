"""The small-strain elastic constants of an infinite pattern."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.simulation import Simulation
from symcell.numerics import voigt
from symcell.numerics.elements import ELEMENTS
from symcell.v1.arrays import Floats, decode
from symcell.v1.geometry_pb2 import MappableMesh


def along(stiffness: Floats, degrees: ArrayLike) -> tuple[Floats, Floats]:
    """Young's modulus and Poisson's ratio under uniaxial stress, anticlockwise from x.

    `stiffness` is [3, 3] or [6, 6]. The results have the shape of `degrees`.
    """
    flat = [0, 1, len(stiffness) - 1]  # xx, yy and xy
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    ahead, aside = np.stack([c * c, s * s, c * s], -1), np.stack([s * s, c * c, -c * s], -1)
    strain = ahead @ np.linalg.inv(stiffness)[np.ix_(flat, flat)]
    young = 1 / (strain * ahead).sum(-1)
    return young, -young * (strain * aside).sum(-1)


def on_axes(stiffness: Floats) -> tuple[Floats, Floats, Floats]:
    """Young's moduli along the axes, Poisson's ratios, and the shear moduli.

    The ratios name the pull first: xy and yx, or in 3D xy, xz, yx, yz, zx and zy.
    """
    size, compliance = 2 if len(stiffness) == 3 else 3, np.linalg.inv(stiffness)
    moduli = 1 / compliance.diagonal()
    ratios = -(compliance * moduli[:, None])[:size, :size][~np.eye(size, dtype=bool)]
    return moduli[:size], ratios, moduli[size:]


def cleaned(stiffness: Floats) -> Floats:
    """The matrix with zeros for the tiny entries that come from a mesh's lack of symmetry."""
    return np.where(np.abs(stiffness) < 1e-5 * np.abs(stiffness).max(), 0, stiffness)


def entries(stiffness: Floats) -> list[tuple[str, float]]:
    """The name and value of each entry of the upper triangle, from C11 on."""
    values = voigt.upper(cleaned(stiffness)).tolist()
    return list(zip(voigt.names(len(stiffness)), values, strict=True))


@dataclass(frozen=True, eq=False)
class Homogenized:
    """A pattern's effective elastic constants, as a plane model or a solid; moduli are in MPa."""

    stiffness: Floats  # for xx, yy and xy, or xx, yy, zz, yz, xz and xy; shears are engineering
    solid_fraction: float  # of the cell
    mesh: MappableMesh = field(repr=False)
    simulation: Simulation = field(repr=False)  # for simulate_vjp; it leaves a thickness out

    @classmethod
    def of(cls, simulation: Simulation, mesh: MappableMesh | None = None) -> Self:
        """Take the constants from the solve of a periodic cell with no strains."""
        assert simulation.stiffness is not None
        given, lattice = simulation.problem.mesh, simulation.problem.periodicity.lattice
        points, cells = decode(given.points), decode(given.cells)
        element = ELEMENTS[lattice.shape[0]]
        measure = element.volumes if cells.shape[1] > element.corners else element.corner_volumes
        solid = np.abs(measure(points, cells)).sum() / abs(np.linalg.det(decode(lattice)))
        mesh = mesh or MappableMesh(mesh=given, lattice=lattice, cells=1)
        return cls(simulation.stiffness, float(solid), mesh, simulation)

    @property
    def young(self) -> Floats:
        """Young's modulus along each axis."""
        return on_axes(self.stiffness)[0]

    @property
    def poisson(self) -> Floats:
        """Poisson's ratio when pulled along x (xy), and along y (yx); in 3D, as `on_axes`."""
        return on_axes(self.stiffness)[1]

    @property
    def shear(self) -> float:
        """The shear modulus in the x and y axes, with no normal stress."""
        return float(on_axes(self.stiffness)[2][-1])

    def along(self, degrees: ArrayLike) -> tuple[Floats, Floats]:
        """Young's modulus and Poisson's ratio in these directions, anticlockwise from x."""
        return along(self.stiffness, degrees)
