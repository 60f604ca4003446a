"""One term of a body's energy. A displacement or a force is flat: [nodes × dimension]."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from jax import Array

from symcell.numerics.arrays import Floats
from symcell.simulation.linear.assembly import Blocks

Resident = Callable[[Array], tuple[Array, Array]]
"""`Term.evaluate` as a `jax.tree_util.Partial`, whose arrays are on the device."""


class Term(Protocol):
    """Lengths are in mm. In the plane, energies and forces are for each mm of thickness."""

    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        """The energy, which is not finite in a forbidden state, and its gradient: the forces."""

    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        """The tangent stiffness; if not `stressed`, that of the deformed shape with no stress.

        A term that returns another stencil has the matrix analysed again.
        """

    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        """The change of the forces along `direction`."""

    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        """The gradient of virtual · forces by the points, and by the material's constants."""

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        """The share of `step`, at most 1, that passes through no forbidden state on its way."""


@runtime_checkable
class ResidentTerm(Protocol):
    """A term whose every step is safe, and which lets an iteration stay on the device."""

    def resident(self, length: int) -> Resident:
        """For displacements that are padded to `length`. Its shapes should depend on that alone."""
