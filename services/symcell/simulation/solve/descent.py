"""L-BFGS on top of a factor, with a line search."""

from typing import Any, Protocol

from scipy.linalg.blas import daxpy

from symcell.numerics.arrays import Floats
from symcell.simulation.solve import line_search
from symcell.simulation.solve.body import Body, Compliance, Evaluation

MEMORY = 20
"""The most steps that one descent takes."""
_BLOCKED = 1e-6


class Descent(Protocol):
    """It starts from a state and a factor, with no memory."""

    imbalance: float  # as `Body.imbalance`

    @property
    def state(self) -> Evaluation: ...

    def advance(self) -> bool:
        """Take one step, unless none lowers the energy."""


class HostDescent:
    def __init__(self, body: Body, state: Evaluation, factor: Compliance) -> None:
        self._body, self._factor, self.state = body, factor, state
        self.imbalance = body.imbalance(state.forces)
        self._memory: list[tuple[Floats, Floats, Any]] = []
        """Each step, the change of force over it, and their product."""

    def advance(self) -> bool:
        body, start, direction = self._body, self.state, self._direction()
        slope, trials = float(start.forces @ direction), [start]

        def probe(length: float) -> line_search.Probe:
            trials[:] = [trial := body.evaluate(start.displacement + length * direction)]
            return line_search.Probe(trial.energy, slope, float(trial.forces @ direction))

        length = body.safe_step(start.displacement, direction)
        if length < _BLOCKED or not line_search.backtrack(body, start.energy, probe, length):
            return False
        self.state, self.imbalance = trials[0], body.imbalance(trials[0].forces)
        step, change = trials[0].displacement - start.displacement, trials[0].forces - start.forces
        if (curvature := step @ change) > 0:
            self._memory.append((step, change, curvature))
        return True

    def _direction(self) -> Floats:
        """The two loops, with the factor as the first Hessian."""
        force, shares = -self.state.forces, []
        for step, change, curvature in reversed(self._memory):
            shares.append(step @ force / curvature)
            force = daxpy(change, force, a=-shares[-1])
        direction = self._body.back_substitute(self._factor, force, rough=True)
        for (step, change, curvature), share in zip(self._memory, shares[::-1], strict=True):
            direction = daxpy(step, direction, a=share - change @ direction / curvature)
        return direction
