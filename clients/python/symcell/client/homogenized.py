"""The small-strain elastic constants of an endless pattern."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.simulation import Simulation
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import MappableMesh


def along(stiffness: Floats, degrees: ArrayLike) -> tuple[Floats, Floats]:
    """Young's modulus and Poisson's ratio under uniaxial stress, anticlockwise from x.

    `stiffness` is [3, 3], for (xx, yy, engineering shear). The results have the shape of `degrees`.
    """
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    ahead, aside = np.stack([c * c, s * s, c * s], -1), np.stack([s * s, c * c, -c * s], -1)
    strain = ahead @ np.linalg.inv(stiffness)
    young = 1 / (strain * ahead).sum(-1)
    return young, -young * (strain * aside).sum(-1)


@dataclass(frozen=True, eq=False)
class Homogenized:
    """A pattern's effective elastic constants in its material's plane state; moduli are in MPa."""

    stiffness: Floats  # [3, 3], for (xx, yy, engineering shear)
    solid_fraction: float  # of the cell
    mesh: MappableMesh = field(repr=False)
    simulation: Simulation = field(repr=False)  # for Client.simulate_vjp(..., stiffness=)

    @property
    def young(self) -> Floats:
        """Young's modulus along x and along y."""
        return self.along([0, 90])[0]

    @property
    def poisson(self) -> Floats:
        """Poisson's ratio when pulled along x (xy), and along y (yx)."""
        return self.along([0, 90])[1]

    @property
    def shear(self) -> float:
        """The shear modulus in the x and y axes, with no normal stress."""
        return float(1 / np.linalg.inv(self.stiffness)[2, 2])

    def along(self, degrees: ArrayLike) -> tuple[Floats, Floats]:
        """Young's modulus and Poisson's ratio in these directions, anticlockwise from x."""
        return along(self.stiffness, degrees)
