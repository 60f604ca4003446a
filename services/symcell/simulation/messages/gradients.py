"""Pulls the cotangents of a request back through each of its increments."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.simulation.analyses.adjoint import Gradient, pull_back
from symcell.simulation.analyses.path.body import Body, Compliance
from symcell.simulation.analyses.path.equilibrium import Equilibrium
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.experiment import Simulation
from symcell.simulation.factors import FactorCache
from symcell.simulation.messages.replies import increments
from symcell.v1 import arrays, specs
from symcell.v1 import simulation_pb2 as pb
from symcell.v1.errors import ComputationFailed, InvalidInput

_UNBALANCED = 1e-2
"""A state this far from equilibrium is not this problem's: it is above any tolerance allowed."""


def along_path(
    request: pb.SolveVjpRequest,
    simulation: Simulation,
    cotangents: Mapping[str, Floats],
    factors: FactorCache,
    key: bytes,
) -> Iterator[Gradient]:
    """Each increment's part of the gradient. A response's cotangent is [increments]."""
    body, loads, given = simulation.body, simulation.body.loading.schedule.values, None
    solved = increments(simulation, LoadPath(body, own_factors=True), pb.Stability())
    if request.HasField("state"):
        shape = len(loads), *body.supports.numbers.shape
        given = arrays.decode_floats(request.state, "state", shape)
    zeros = {name: 0.0 for probe in simulation.probes for name in probe.names}
    for index, load in enumerate(loads):
        cancellation.check()
        weights = zeros | {name: float(values[index]) for name, values in cotangents.items()}
        if given is None:
            state = next(solved)[1]
        elif any(weights.values()):
            kept = factors.get(key, displacement := given[index].ravel())
            state = _checked(body, load, displacement, kept)
            if not kept:
                factors.put(key, state)
        if any(weights.values()):
            yield pull_back(body, simulation.probes, load, state, weights)


def of_responses(message: pb.Responses, names: list[str], count: int) -> dict[str, Floats]:
    """The cotangent of each of these responses, which has `count` entries or is left out."""
    found = {}
    for field, values in message.ListFields():
        if (name := field.name) in names and len(values) == count:
            found[name] = arrays.finite(values, f"cotangent.{name}")
        elif name in names:
            raise InvalidInput(f"cotangent.{name}", f"needs {count} values, not {len(values)}")
        elif any(values):
            raise InvalidInput(f"cotangent.{name}", "this problem has no such response")
    return found


def add_up(
    parts: Iterable[Gradient], simulation: Simulation, columns: int, reply: pb.SolveVjpResponse
) -> Floats:
    """Put the gradients by points of so many `columns`, and by the material, in `reply`.

    Returns the gradient by the lattice.
    """
    size, names = simulation.dimension, specs.MODEL_KEYS[simulation.model.solid.law.model]
    totals = np.zeros(simulation.body.dofs), np.zeros(len(names)), np.zeros((size, size))
    for gradient in parts:
        for total, part in zip(totals, gradient, strict=True):
            total += part
    by_points = simulation.model.topology.prolongation.T @ totals[0].reshape(-1, size)
    reply.points_gradient.CopyFrom(arrays.encode(np.pad(by_points, [(0, 0), (0, columns - size)])))
    for name, value in zip(names, totals[1], strict=True):
        setattr(reply.material_gradient, name, value)
    return totals[2]


def _checked(body: Body, load: float, given: Floats, kept: Compliance | None) -> Equilibrium:
    """A caller's displacement as a stable equilibrium, with the factor of its solve if kept."""
    if not kept:
        if not all(term.allows(given) for term in body.inactive):
            raise InvalidInput("state", "has walls that cross; solve it again, with contact")
        body = body.fresh_copy(body.work)
    body = body.at(given)
    forces, slip = body.evaluate(given).forces, given - body.loading.supported(given, load)
    if not (body.imbalance(forces) <= _UNBALANCED and abs(slip).max() <= 1e-6 * abs(given).max()):
        raise InvalidInput("state", "is not an equilibrium of this problem; solve it again")
    if (compliance := kept or body.factorise(given)) is None:
        name = body.loading.schedule.name
        raise ComputationFailed(f"the state at a {name} of {load:g} is not stable")
    return Equilibrium(given, forces, compliance)
