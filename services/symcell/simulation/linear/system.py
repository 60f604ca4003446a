"""Joins assembly to a solver, on the host or on the device, and keeps their analysis current."""

from collections.abc import Callable, Sequence

from symcell.numerics.arrays import Integers
from symcell.simulation.linear.assembly import Assembly, Blocks
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.interface import Factor, LinearSolver, Sparsity


class LinearSystem:
    """The tangent stiffness on the unknowns that `Supports.numbers` gives. Threads may share it."""

    def __init__(
        self, numbers: Integers, solver: Callable[[Sparsity], LinearSolver] = HostSolver
    ) -> None:
        self._numbers, self.solver = numbers, solver
        self.assembly: Assembly | None = None

    @property
    def nbytes(self) -> int:
        return self.assembly.solver.nbytes if self.assembly else 0

    def factorise(self, tangent: Sequence[Blocks], shift: float) -> Factor | None:
        """The terms' sum plus `shift` on its diagonal; None if that is not positive definite."""
        assembly, stencils = self.assembly, [part.stencil for part in tangent]
        if assembly is None or assembly.stencils != stencils:
            self.assembly = assembly = Assembly(stencils, self._numbers, self.solver)
        return assembly.solver.factorise(assembly.values(tangent), shift)
