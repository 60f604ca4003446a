"""What no pattern can do. A target beyond one of these bounds is named before the run.

The solid's own response comes from the simulation pool, so that they hold for any material.
"""

from contextlib import suppress
from functools import partial
from itertools import combinations, permutations

import numpy as np

from symcell.client.sheet import as_arrays
from symcell.optimization.objectives.base import Experiment, Responses
from symcell.optimization.problem.task import lengths_mm
from symcell.optimization.remote import RemoteModel, call
from symcell.v1 import arrays
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import ComputationFailed
from symcell.v1.simulation_pb2 import Periodicity, Problem, SolveRequest

_DIVISIONS = {2: 6, 3: 3}  # of the solid's side, by its dimension


def beyond_bounds(model: RemoteModel) -> list[str]:
    """A sentence for each bound that an objective passes by more than its tolerance."""
    spec, found = model.spec, []
    if model.task.is_part:  # these bounds are for a load that is spread evenly
        return []
    fraction = max(spec.solid_fraction_range, default=spec.solid_fraction or 1)
    asked = list(enumerate(model.task.objectives[: model.task.asked]))
    for index, one in asked:
        with suppress(ComputationFailed):  # a solid that buckles or folds gives no bound
            bounds = one.beyond(partial(_solid, model, one.experiment), fraction)
            found += [f"objective[{index}] is beyond {bound}." for bound in bounds]
    return found + [
        f"objective[{i}] and objective[{j}] are beyond {bound}."
        for (i, one), (j, other) in combinations(asked, 2)
        if (bound := one.beyond_with(other))
    ]


def _solid(model: RemoteModel, experiment: Experiment) -> Responses:
    """The response of the same specimen or cell with no pores."""
    spec, dimension = model.spec, 3 if model.task.is_3d else 2
    count, extents = _DIVISIONS[dimension], lengths_mm(spec)
    grid, axes = [count + 1] * dimension, np.eye(dimension, dtype=int)
    # Each box of the grid has a simplex for each way along its edges to its opposite corner.
    ways = np.cumsum([[0 * axes[0], *steps] for steps in permutations(axes)], 1)
    corners = np.indices([count] * dimension).reshape(dimension, -1).T[:, None, None] + ways
    cells = np.ravel_multi_index(tuple(corners.reshape(-1, dimension).T), grid)
    points = np.indices(grid).reshape(dimension, -1).T / count * extents
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells.reshape(-1, dimension + 1)))
    problem = Problem(mesh=mesh, material=spec.material, strain=experiment.strains)
    if spec.domain == "cell":
        lattice, gradient = arrays.encode(np.diag(extents)), experiment.deformation_gradient
        problem.periodicity.CopyFrom(Periodicity(lattice=lattice, deformation_gradient=gradient))
    reply = call(model.simulation.Solve, SolveRequest(problem=problem, tolerance=1e-4))
    return as_arrays(reply.responses)
