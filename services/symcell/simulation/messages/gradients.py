"""Pulls the cotangents of a request back through each of its increments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.numerics.sharing import share
from symcell.simulation.analyses.adjoint import Gradient, pull_back
from symcell.simulation.analyses.path.body import Body, Work
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.experiment import Simulation
from symcell.simulation.factors import FactorCache, Kept
from symcell.simulation.messages.replies import increments
from symcell.simulation.probes.interface import Weights
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed, InvalidInput
from symcell.v1.responses import listed

Reply = pb.SolveVjpResponse | pb.RunExperimentVjpResponse

_CONSTANT = "strain", "overshoot", "extra_work"
"""These responses have no gradient, so their cotangents add nothing."""
_UNBALANCED = 1e-2
"""A state this far from equilibrium is not this problem's: it is above any tolerance allowed."""


def along_path(
    request: pb.SolveVjpRequest | pb.RunExperimentVjpRequest,
    simulation: Simulation,
    loads: Sequence[float],
    cotangents: Mapping[str, Floats],
    factors: FactorCache,
    key: bytes,
) -> Gradient:
    """The sum of every increment's gradient. A response's cotangent is [increments]."""
    body, probes = simulation.body, simulation.probes
    zeros = {name: 0.0 for probe in probes for name in probe.names}
    weights = [
        zeros | {name: float(values[index]) for name, values in cotangents.items()}
        for index in range(len(loads))
    ]

    def from_given(load: float, displacement: Floats, weights: Weights) -> tuple[Gradient, Work]:
        own = body.fresh_copy(Work())
        check = partial(_checked, own, load, displacement)
        kept = factors.get_or_make(key, load, displacement, check)
        own = own.at(displacement) if kept.constrained else replace(own, inactive=())
        state = Equilibrium(displacement, own.evaluate(displacement).forces, kept.compliance)
        return pull_back(own, probes, load, state, weights), own.work

    if request.HasField("state"):
        shape = len(loads), *body.supports.numbers.shape
        given = arrays.decode_floats(request.state, "state", shape).reshape(len(loads), -1)
        jobs, parts = zip(loads, given, weights, strict=True), []
        for part, work in share(from_given, (job for job in jobs if any(job[2].values()))):
            parts.append(part)
            body.work.add(work)
    else:
        path = LoadPath(body, own_factors=True)
        states = path.increments(path.steps(loads), loads)
        solved = increments(simulation, path, pb.Stability(), states)
        parts = [
            pull_back(body, probes, at.load, state, one)
            for (at, state), one in zip(solved, weights, strict=True)
            if any(one.values())
        ]
    size, count = simulation.dimension, len(simulation.model.solid.constants)
    zero = Gradient(np.zeros(body.dofs), np.zeros(count), np.zeros((size, size)))
    return Gradient._make(map(sum, zip(zero, *parts, strict=True)))


def of_responses(message: pb.Responses, names: list[str], count: int) -> dict[str, Floats]:
    """The cotangent of each of these responses, which has `count` entries or is left out."""
    found = {}
    for name, values in listed(message):
        if name in names and len(values) == count:
            found[name] = arrays.finite(values, f"cotangent.{name}")
        elif name in names:
            raise InvalidInput(f"cotangent.{name}", f"needs {count} values, not {len(values)}")
        elif any(values) and name not in _CONSTANT:
            raise InvalidInput(f"cotangent.{name}", "this problem has no such response")
    return found


def fill(reply: Reply, gradient: Gradient, simulation: Simulation, mesh: Mesh) -> Reply:
    """Put the gradients by the points of the request's `mesh`, and by the material, in `reply`."""
    model, size = simulation.model, simulation.dimension
    by_points = model.topology.prolongation.T @ gradient.by_points.reshape(-1, size)
    padding = [(0, 0), (0, mesh.points.shape[1] - size)]
    reply.points_gradient.CopyFrom(arrays.encode(np.pad(by_points, padding)))
    for name, value in zip(specs.MODEL_KEYS[model.solid.law.model], gradient[1], strict=True):
        setattr(reply.material_gradient, name, value)
    return reply


def _checked(body: Body, load: float, given: Floats) -> Kept:
    """Check that a caller's displacement is a stable equilibrium, and factorise its tangent."""
    if not body.allows(given):
        raise InvalidInput("state", "has walls that cross; solve it again, with contact")
    body = body.at(given)
    forces, slip = body.evaluate(given).forces, given - body.loading.supported(given, load)
    if not (body.imbalance(forces) <= _UNBALANCED and abs(slip).max() <= 1e-6 * abs(given).max()):
        raise InvalidInput("state", "is not an equilibrium of this problem; solve it again")
    if (compliance := body.factorise(given)) is None:
        raise ComputationFailed(f"the state at {body.loading.schedule.place(load)} is not stable")
    return Kept(compliance, body.constrained)
