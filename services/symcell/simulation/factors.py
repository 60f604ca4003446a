"""Keeps the Cholesky factors of the last few problems solved, for their adjoints to use.

An older problem's are of no use, and keeping them would fill the cache and fragment the heap.
"""

from symcell.numerics.arrays import Floats
from symcell.serving.lru import Cache, digest
from symcell.simulation.analyses.path.body import Compliance
from symcell.simulation.analyses.path.equilibrium import Equilibrium

_PROBLEMS_KEPT = 24


class _OfProblem(dict[bytes, Compliance]):
    nbytes = 0


class FactorCache:
    """Holds at most `room` bytes of factors, or a single larger one. Threads may share it."""

    def __init__(self, room: int) -> None:
        self._room, self._problems = room, Cache[_OfProblem]("factor", room, _PROBLEMS_KEPT)

    def get(self, problem: bytes, displacement: Floats) -> Compliance | None:
        return (self._problems.get(problem) or _OfProblem()).get(digest(displacement))

    def put(self, problem: bytes, state: Equilibrium) -> None:
        own, name = self._problems.peek(problem) or _OfProblem(), digest(state.displacement)
        nbytes = own.nbytes + state.compliance.nbytes
        if name not in own and (nbytes <= self._room or not own):
            own[name], own.nbytes = state.compliance, nbytes
        self._problems.put(problem, own)
