"""The adjoint of one equilibrium.

For a scalar φ(f, u, X) of the forces f(u, X, m), let v be ∂φ/∂f plus the allowed displacement that
makes r = K v + ∂φ/∂u do no work on any allowed displacement. Then

    dφ/dX = ∂φ/∂X + v · ∂f/∂X + strain × r · ∂drive/∂X,    dφ/dm = v · ∂f/∂m.

The solid is elastic, so an equilibrium does not depend on the path to it, and each increment has
an adjoint of its own.
"""

from collections.abc import Sequence

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.responses.gauges import Gauge, Partials, Reading, Weights
from symcell.simulation.solve.body import Body
from symcell.simulation.solve.equilibrium import Equilibrium


def pull_back(
    body: Body, gauges: Sequence[Gauge], strain: float, state: Equilibrium, weights: Weights
) -> tuple[Floats, Floats]:
    """The weighted responses' gradient by the points, flat, and by the material's constants."""
    displacement, partials = state.displacement, Partials(*np.zeros((3, body.dofs)))
    for gauge in gauges:
        gauge.add_partials(partials, Reading(strain, displacement, state.forces), weights)
    load = partials.by_displacement
    if partials.by_forces.any():
        load = load + body.tangent_times(displacement, partials.by_forces)
    adjoint = body.back_substitute(state.compliance, -load)
    by_points, by_constants = body.forces_vjp(displacement, partials.by_forces + adjoint)
    by_drive = body.loading.drive_gradient(load + body.tangent_times(displacement, adjoint))
    return partials.by_points + by_points + strain * by_drive, by_constants
