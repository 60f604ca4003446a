"""The adjoint of one equilibrium.

For a scalar φ(f, u, X) of the forces f(u, X, m), let v be ∂φ/∂f plus the allowed displacement that
makes r = K v + ∂φ/∂u do no work on any allowed displacement. Then

    dφ/dX = ∂φ/∂X + v · ∂f/∂X + strain × r · ∂drive/∂X,    dφ/dm = v · ∂f/∂m.

The solid is elastic, so an equilibrium does not depend on the path to it, and each increment has
an adjoint of its own.
"""

from symcell.simulation.body import Weights
from symcell.simulation.equilibrium import Equilibrium
from symcell.simulation.responses import Gauges
from symcell.v1.arrays import Floats


def pull_back(
    gauges: Gauges, strain: float, state: Equilibrium, weights: Weights
) -> tuple[Floats, Floats]:
    """The gradient with respect to the points, [2 × nodes], and to the material's constants."""
    body, displacement = gauges.body, state.displacement
    partials = gauges.differentiate(strain, displacement, state.forces, weights)
    load = partials.by_displacement
    if partials.by_forces.any():
        load = load + body.tangent_times(displacement, partials.by_forces)
    adjoint = body.back_substitute(state.compliance, -load)
    by_points, by_constants = body.forces_vjp(displacement, partials.by_forces + adjoint)
    by_drive = body.drive_gradient(load + body.tangent_times(displacement, adjoint))
    return partials.by_points + by_points + strain * by_drive, by_constants
