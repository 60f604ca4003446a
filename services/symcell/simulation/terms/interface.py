"""One term of a body's energy. A displacement or a force is flat: [nodes × dimension]."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, Self, runtime_checkable

from jax import Array

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.assembly import Blocks

Resident = Callable[[Array], tuple[Array, Array]]
"""`Term.evaluate` as a `jax.tree_util.Partial`, whose arrays are on the device."""
BEYOND = 1.25
"""A step is tested this far, so that one which is taken whole does not end at a wall."""


class Term(ABC):
    """Lengths are in mm. In the plane, energies and forces are for each mm of thickness.

    A smooth term needs only the abstract methods. The others are for a `unilateral` one, which
    keeps walls apart: it costs nothing until it `acts`, and then it limits each step.
    """

    unilateral = False
    smooth = True
    """Unset for contact of any kind, whose stiffness changes suddenly as points touch."""
    conservative = True
    """Unset if the forces are the energy's gradient plus `skew_times` of the displacement."""
    external = False
    """Set if it acts on a plane body from outside, and so on every layer of an extrusion alike."""

    @abstractmethod
    def evaluate(self, displacement: Floats) -> tuple[float, Floats]:
        """The energy, which is not finite in a forbidden state, and its gradient: the forces."""

    @abstractmethod
    def tangent(self, displacement: Floats, stressed: bool) -> Blocks:
        """The tangent stiffness; if not `stressed`, that of the deformed shape with no stress.

        A term that returns another stencil has the matrix analysed again.
        """

    @abstractmethod
    def tangent_times(self, displacement: Floats, direction: Floats) -> Floats:
        """The change of the forces along `direction`."""

    @abstractmethod
    def forces_vjp(self, displacement: Floats, virtual: Floats) -> tuple[Floats, Floats]:
        """The gradient of virtual · forces by the points, and by the material's constants."""

    def skew_times(self, displacement: Floats, direction: Floats) -> Floats:
        """The part of `tangent_times` that is skew-symmetric, which `tangent` leaves out."""
        return 0 * direction

    def acts(self, displacement: Floats) -> bool:
        """Whether the term has any energy in this state."""
        return True

    def stays_inactive(self, start: Floats, end: Floats) -> bool:
        """Whether the step between two states is safe, and the term does not act at its end."""
        return self.safe_step(start, end - start) == 1 and not self.acts(end)

    def safe_step(self, displacement: Floats, step: Floats) -> float:
        """The share of `step`, at most 1, that meets no forbidden state within `BEYOND` of it."""
        return 1.0

    def allows(self, displacement: Floats) -> bool:
        """Whether safe steps can lead to this state. A linearised term says if it is near one."""
        return True

    def linearised(self, anchor: Floats, guess: Floats) -> "Term":
        """A stand-in that allows every step, for moves like that from `anchor` to `guess`."""
        return self

    def tracked(self, anchor: Floats, travel: float) -> "Term":
        """A stand-in that allows every step, for states up to `travel` mm from `anchor`. It is a
        set of linear springs, and answers only for the state of its last `update`."""
        return self

    def update(self, displacement: Floats, step: Floats) -> bool:
        """Choose a tracked term's springs after Newton's `step`, of which all or part was taken to
        this state. Say whether the term that it stands for could take over here."""
        return True

    def presses(self, displacement: Floats) -> bool:
        """Whether the term presses on the body's walls in this state."""
        return False

    def pressure(self, displacement: Floats, masters: Integers) -> Floats | float:
        """The force on each deformed mm of wall, [nodes], which tied nodes share."""
        return 0.0

    def spans_seam(self, displacement: Floats) -> bool:
        """Whether the term couples nodes in different periodic images of the mesh."""
        return False

    def fresh_copy(self) -> Self:
        """The term with nothing remembered, so that its round-off depends on no earlier call."""
        return self


@runtime_checkable
class ResidentTerm(Protocol):
    """A term whose every step is safe, and which lets an iteration stay on the device."""

    def resident(self, length: int) -> Resident:
        """`evaluate` for displacements padded to `length`, on which alone its shapes depend."""
