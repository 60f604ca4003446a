"""L-BFGS with a line search, preconditioned by a Cholesky factor of a nearby tangent."""

from typing import Any

from scipy.linalg.blas import daxpy

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path import line_search
from symcell.simulation.analyses.path.body import Body, Compliance, Evaluation
from symcell.simulation.linear.interface import ROUGH

MEMORY = 20
"""A descent takes at most this many steps before the factor is renewed."""
_BLOCKED = 1e-6  # a step counts as blocked if a smaller share of it is safe


class HostDescent:
    """A descent from one state, with one factor. `imbalance` is as in `Body.imbalance`."""

    def __init__(self, body: Body, state: Evaluation, factor: Compliance) -> None:
        self._body, self._factor, self.state = body, factor, state
        self.imbalance = body.imbalance(state.forces)
        self._memory: list[tuple[Floats, Floats, Any]] = []
        """Each entry holds a step, the change of force over it, and their product."""

    def advance(self) -> bool:
        """Take one step, and say so, unless none lowers the energy."""
        body, start, direction = self._body, self.state, self._direction()
        slope, trials = float(start.forces @ direction), list[tuple[Floats, Evaluation]]()
        unstored = body.unstored_work(start.displacement, direction)

        def try_length(length: float) -> line_search.Trial:
            step = length * direction
            trials[:] = [(step, trial := body.evaluate(start.displacement + step))]
            energy = trial.energy + length * unstored
            return line_search.Trial(energy, slope, float(trial.forces @ direction))

        length = body.safe_step(start.displacement, direction)
        if length < _BLOCKED or not line_search.backtrack(body, start.energy, try_length, length):
            return False
        # The difference of the states would have round-off on which a cell's reactions do work.
        ((step, self.state),) = trials
        self.imbalance, change = body.imbalance(self.state.forces), self.state.forces - start.forces
        if (curvature := step @ change) > 0:
            self._memory.append((step, change, curvature))
        return True

    def _direction(self) -> Floats:
        """The two-loop recursion of L-BFGS, with the factorised tangent as the first Hessian."""
        force, shares = -self.state.forces, []
        for step, change, curvature in reversed(self._memory):
            shares.append(step @ force / curvature)
            force = daxpy(change, force, a=-shares[-1])
        direction = self._body.back_substitute(self._factor, force, ROUGH)
        for (step, change, curvature), share in zip(self._memory, shares[::-1], strict=True):
            direction = daxpy(step, direction, a=share - change @ direction / curvature)
        return direction
