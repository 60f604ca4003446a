"""Leaves a state whose tangent stiffness is not positive definite, along its buckling mode."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path import line_search
from symcell.simulation.analyses.path.body import Body, Compliance, Evaluation


def shifted_factor(
    body: Body, displacement: Floats, last: float
) -> tuple[Compliance, float] | None:
    """Factorise K + shift I with about the least shift that works, searching from the `last`."""
    shift = last / 2 or 1e-3 * body.modulus / body.dofs
    for _ in range(30):
        cancellation.check()
        if (factor := body.factorise(displacement, shift)) is not None:
            return factor, shift
        shift *= 4
    return None


def follow_lowest_mode(body: Body, state: Evaluation, shifted: Compliance) -> Evaluation:
    """Go downhill along the direction of most negative curvature, while the energy falls."""
    size = body.dofs
    inverse = LinearOperator((size, size), lambda x: body.back_substitute(shifted, x), dtype=float)
    # Any start without symmetry will do. A fixed one sends a perfect body the same way each time.
    start = np.cos(np.arange(size) ** 2.0)
    try:
        lowest = eigsh(inverse, 1, which="LA", v0=start, ncv=min(8, size), tol=1e-2, maxiter=50)[1]
    except ArpackNoConvergence:
        return state
    mode = body.loading.supported(lowest[:, 0] / np.abs(lowest).max(), 0)
    downhill = -mode if state.forces @ mode > 0 else mode
    return line_search.expand(body, state, downhill, 1e-5 * body.loading.size)
