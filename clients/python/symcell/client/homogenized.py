"""The small-strain elastic constants of an endless pattern."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.simulation import Simulation
from symcell.v1 import arrays, specs, triangles
from symcell.v1.arrays import Floats
from symcell.v1.geometry_pb2 import CreateMeshRequest, MappableMesh
from symcell.v1.spec_pb2 import Design

if TYPE_CHECKING:
    from symcell.client.client import Client

_ELEMENT_SIZE = 0.1
"""In tiles. One linear solve of one cell is cheap, so it can afford a finer mesh than a design."""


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
    """Moduli are in MPa, and hold in the material's own plane state."""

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


def homogenize(client: "Client", design: Design, refinement: float | None) -> Homogenized:
    """See `Client.homogenize`."""
    spec = specs.resolve(design.spec)
    if refinement is None:
        refinement = max(2 * spec.mesh.verify_refinement, spec.mesh.element_size / _ELEMENT_SIZE)
    request = CreateMeshRequest(design=design, refinement=refinement, cells=1)
    meshed = client.geometry.CreateMesh(request).mesh
    points, cells, lattice = map(
        arrays.decode, (meshed.mesh.points, meshed.mesh.cells, meshed.lattice)
    )
    solved = client.simulate(points, cells, [], material=spec.material, lattice=lattice)
    assert solved.stiffness is not None
    solid = triangles.jacobians(points, cells)[3:].sum() / 6 / abs(np.linalg.det(lattice))
    return Homogenized(solved.stiffness, float(solid), meshed, solved)
