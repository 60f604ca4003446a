"""Joins assembly to a solver, on the host or on the device, and keeps their analysis current."""

import logging
from collections.abc import Sequence

import jax

from symcell.numerics.arrays import Integers
from symcell.numerics.memory import device_is_full
from symcell.simulation.linear import device
from symcell.simulation.linear.assembly import Assembly, Blocks
from symcell.simulation.linear.host import HostSolver
from symcell.simulation.linear.interface import Factor, LinearSolver, Sparsity

log = logging.getLogger(__name__)


class LinearSystem:
    """The tangent stiffness on the unknowns that `Supports.numbers` gives. Threads may share it.

    The choice "auto" keeps it on a GPU until that is full, as other processes can make it.
    """

    def __init__(self, numbers: Integers, choice: str, processor: jax.Device) -> None:
        self._numbers, self._choice, self._processor = numbers, choice, processor
        self.assembly: Assembly | None = None

    @property
    def nbytes(self) -> int:
        return self.assembly.nbytes if self.assembly else 0

    def factorise(self, tangent: Sequence[Blocks], shift: float) -> Factor | None:
        """The terms' sum plus `shift` on its diagonal; None if that is not positive definite."""
        assembly, stencils, choice = self.assembly, [part.stencil for part in tangent], self._choice
        try:
            if assembly is None or assembly.stencils != stencils:
                self.assembly = assembly = Assembly(stencils, self._numbers, self._analyse)
            return assembly.solver.factorise(assembly.values(tangent), shift)
        except Exception as error:
            if choice != "auto" or not device_is_full(error):
                raise
        log.warning("the device is full; factorising this mesh on the host")
        self.assembly, self._choice = None, "host"
        return self.factorise(tangent, shift)

    def _analyse(self, sparsity: Sparsity) -> LinearSolver:
        fits = self._choice == "device"
        if self._choice == "auto" and self._processor.platform == "gpu":
            memory = self._processor.memory_stats() or {}
            free = memory.get("bytes_limit", 0) - memory.get("bytes_in_use", 0)
            fits = device.estimate(sparsity).nbytes(factors=4, threads=2) <= free / 2
        return device.DeviceSolver(sparsity) if fits else HostSolver(sparsity)
