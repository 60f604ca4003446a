"""What the search asks of the geometry and the simulation of one spec."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from symcell.numerics.arrays import Floats

Responses = dict[str, Floats]
"""Values or cotangents, by their names in simulation.proto; one that a loading lacks is absent."""


class LoadCase(NamedTuple):
    """One loading path. Only a periodic cell has a direction or a deformation gradient."""

    strains: tuple[float, ...]  # none for the small-strain stiffness
    direction_degrees: float | None
    deformation_gradient: tuple[float, ...]


class Mapped(NamedTuple):
    """A mesh, moved to the shape that some weights give."""

    theta: Floats
    mesh: bytes  # as `Lab.mesh` gave it
    points: Floats  # in mm
    outline: Floats  # those of the points that lie on the pores
    jacobian_ratio: float  # the least of any element's Jacobian to its value when meshed
    feature_penalty: float
    min_feature_mm: float


class Solved(NamedTuple):
    """A mesh's response to one load case."""

    responses: Responses
    state: Floats  # the displacement at each strain
    buckles: bool
    walls_cross: bool
    dofs: int


class Lab(Protocol):
    """A method raises ComputationFailed where another shape might have succeeded."""

    def first_weights(self, seed: int) -> Floats: ...

    def mesh(self, theta: Floats, cells: int) -> bytes:
        """A fresh working mesh: of the specimen, or of `cells` × `cells` periodic cells."""

    def map(self, theta: Floats, mesh: bytes) -> Mapped: ...

    def solve(self, at: Mapped, cases: Sequence[LoadCase], guess: Floats | None) -> list[Solved]:
        """`guess` is a warm start for the first case."""

    def pull_back(
        self, at: Mapped, cases: Sequence[tuple[LoadCase, Solved, Responses]], by_penalty: float
    ) -> Floats:
        """A scalar's gradient by θ, from those by each case's responses and the feature penalty."""
