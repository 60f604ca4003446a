"""The adjoint of one equilibrium.

For a scalar φ(f, u, X, m) of the forces f(u, X, m), let v be ∂φ/∂f plus the allowed displacement
that makes r = Kᵀ v + ∂φ/∂u do no work on any allowed displacement. Then

    dφ/dX = ∂φ/∂X + v · ∂f/∂X + load × r · ∂drive/∂X,    dφ/dm = ∂φ/∂m + v · ∂f/∂m.

A tilting plate's modes depend on X too, which adds r · ∂u/∂X + f · ∂v/∂X at fixed amplitudes.

The solid is elastic, so an equilibrium does not depend on the path to it, and each increment has
an adjoint of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.path.body import Body
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.probes.interface import Partials, Probe, State, Weights


class Gradient(NamedTuple):
    by_points: Floats  # flat
    by_constants: Floats  # the material's
    by_lattice: Floats | float  # a cell's, at one area


def pull_back(
    body: Body, probes: Sequence[Probe], load: float, state: Equilibrium, weights: Weights
) -> Gradient:
    """The gradient of the probes' values, each times its weight, at one equilibrium."""
    displacement, partials = state.displacement, Partials._make([*np.zeros((4, body.dofs)), []])
    body = body.at(displacement)
    for probe in probes:
        probe.add_partials(partials, State(load, displacement, state.forces), weights)
    source = partials.by_displacement + partials.by_jumps
    if partials.by_forces.any():
        source = source + body.transposed_times(displacement, partials.by_forces)
    adjoint = body.solve(displacement, state.compliance, -source, transposed=True)
    virtual, loading = partials.by_forces + adjoint, body.loading
    by_points, by_constants = body.forces_vjp(displacement, virtual)
    reactions = source + body.transposed_times(displacement, adjoint)
    by_points += partials.by_points + load * loading.drive_gradient(reactions)
    by_points += loading.modes_gradient(displacement, reactions)
    by_points += loading.modes_gradient(adjoint, state.forces)
    by_lattice = loading.lattice_gradient(displacement, reactions - partials.by_jumps)
    by_lattice += loading.lattice_gradient(virtual, state.forces)
    return Gradient(by_points, sum(partials.by_constants, by_constants), by_lattice)
