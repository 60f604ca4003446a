"""What `plane` and `space` both provide: a shape, its mesh, and a map. Lengths are in tiles."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from symcell.geometry.variables import DesignVariables
from symcell.numerics.arrays import Floats, Integers
from symcell.numerics.memory import Need

SizeField = tuple[Floats, Floats]
"""Scattered points, [points, dimension], and the edge length wanted at each, [points]."""
FEATURE_MARGIN = 1.12
"""A penalty is always a little violated, so it aims at this multiple of the minimum feature."""


class Shape(Protocol):
    """A reference shape, deformed by design variables."""

    variables: DesignVariables


class ShapeMesh(NamedTuple):
    """The arrays of a MappableMesh, which geometry.proto describes."""

    points: Floats
    cells: Integers
    reference_points: Floats
    pore_sizes: Integers = np.zeros(0, np.int64)


class Penalty(NamedTuple):
    """The penalty on thin features, and its gradients. The defaults are for a spec with none."""

    value: float = 0
    by_points: np.ndarray = np.zeros(1)
    by_lattice: Floats = np.zeros(1)
    widths: tuple[float, float] = 0, 0  # of the thinnest ligament and the narrowest gap


class Pore(NamedTuple):
    """The diameter of the largest ball that can pass through a lattice."""

    diameter: float = 0
    smooth: float = 0  # a smooth lower bound on that, to which the gradients belong
    by_points: np.ndarray = np.zeros(1)
    by_lattice: Floats = np.zeros(1)


class MappedMesh(NamedTuple):
    """The contents of a MapResponse, which geometry.proto describes."""

    points: Floats
    lattice: Floats | None
    jacobian_ratio: float
    solid_fraction: float
    penalty: Penalty
    saved: Any  # what the mapper's `vjp` needs of the forward pass
    pore: Pore = Pore()

    @property
    def nbytes(self) -> int:
        return 3 * self.points.nbytes + self.saved.nbytes


class Mapper(Protocol):
    """Moves one mesh to any shape of the spec that it was made with."""

    nbytes: int  # the memory that it holds
    need: Need  # the memory that a call takes

    def map(self, shape: Any) -> MappedMesh: ...

    def vjp(
        self, shape: Any, mesh: MappedMesh, by_points: Floats, by_lattice: Floats, weight: float
    ) -> Floats:
        """The gradient by θ, given the gradients by the points, the lattice and the penalty."""
