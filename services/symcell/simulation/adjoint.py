"""The adjoint of one equilibrium.

For a scalar φ(f, u, X) of the forces f(u, X, m), with f = 0 at the free nodes, let v be ∂φ/∂f at
the grips, and at the free nodes the solution of (K v + ∂φ/∂u)_free = 0. Then

    dφ/dX = ∂φ/∂X + v · ∂f/∂X + (K v + ∂φ/∂u) · ∂u_grip/∂X,    dφ/dm = v · ∂f/∂m.

The solid is elastic, so an equilibrium does not depend on the path to it, and each increment has
an adjoint of its own.
"""

import numpy as np

from symcell.simulation import kernels
from symcell.simulation.equilibrium import Equilibrium
from symcell.simulation.responses import Gauges, Responses
from symcell.v1.arrays import Floats


def pull_back(
    gauges: Gauges, strain: float, state: Equilibrium, cotangent: Responses
) -> tuple[Floats, Floats]:
    """The gradient with respect to the points, [2 × nodes], and to (E, ν)."""
    specimen, displacement = gauges.specimen, state.displacement
    partials = gauges.differentiate(strain, displacement, state.forces, cotangent)
    push = specimen.tangent_times(displacement, specimen.lift)
    # Only the top's reaction is measured, so ∂φ/∂f is a multiple of the lift.
    load = (
        partials.by_displacement + partials.by_forces @ specimen.lift / specimen.lift.sum() * push
    )
    adjoint = specimen.spread(specimen.back_substitute(state.factor, -load[specimen.free]))
    virtual = specimen.gather(partials.by_forces + adjoint)
    pulled = [
        kernels.forces_vjp(*chunk, nodal)
        for chunk, nodal in zip(specimen.chunks(displacement), virtual, strict=True)
    ]
    by_height = strain * (load @ specimen.lift + adjoint @ push)
    by_points = partials.by_points + specimen.scatter(pair[0] for pair in pulled)
    by_constants = np.sum([np.asarray(pair[1]) for pair in pulled], axis=0)
    return by_points + by_height * specimen.extent_gradient(1), by_constants
