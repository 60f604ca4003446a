"""Static condensation: the stiffness of a few nodes, with all the others left to relax.

It runs on the host, whichever solver finds the equilibria, and costs one factorisation.
"""

from collections.abc import Sequence

import numpy as np

from symcell.numerics.arrays import Floats, Integers
from symcell.simulation.linear.assembly import Assembly, Blocks
from symcell.simulation.linear.host import HostSolver


class Condensation:
    """Condenses the tangents of a body with no supports onto the nodes `kept`."""

    def __init__(self, kept: Integers, node_count: int, dimension: int) -> None:
        self._numbers = np.arange(node_count * dimension).reshape(-1, dimension)
        self._kept = self._numbers[kept].ravel()
        self._assembly: Assembly | None = None

    def of(self, tangent: Sequence[Blocks]) -> Floats | None:
        """K_kk − K_ki K_ii⁻¹ K_ik, node by node; None if K_ii is not positive definite."""
        stencils = [part.stencil for part in tangent]
        if self._assembly is None or self._assembly.stencils != stencils:
            self._assembly = Assembly(stencils, self._numbers, lambda s: HostSolver(s, self._kept))
        solver = self._assembly.solver
        assert isinstance(solver, HostSolver)
        return solver.complement(np.asarray(self._assembly.values(tangent)))
