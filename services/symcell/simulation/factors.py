"""The factors that wait for an adjoint: those of the last few problems that were solved.

An older problem's are of no use, and keeping them would fill the cache and fragment the heap.
"""

from symcell.numerics.arrays import Floats
from symcell.serving.lru import Cache, digest
from symcell.simulation.solve.body import Compliance
from symcell.simulation.solve.equilibrium import Equilibrium

_PROBLEMS_KEPT = 24


class _OfProblem(dict[bytes, Compliance]):
    nbytes = 0


class Factors:
    """They take at most `room` bytes, or one factor. Threads may share it."""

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
