"""Every law keeps its digits down to the smallest strain allowed."""

import numpy as np
import pytest
from tests.meshes import problem, rectangle, solve
from tests.simulation.test_materials import MATERIALS, cases

from symcell.client import FailedPrecondition
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb


def plate(strains, material, periodic):
    """A square with a square pore off its centre."""
    points, cells = rectangle(4, 4, 4, 4)
    lattice = 4 * np.eye(2) if periodic else None
    return problem(points, np.delete(cells, [10, 11], 0), strains, lattice, material=material)


def moduli_and_gradients(client, posed, **asked):
    found, strain = solve(client, posed, return_state=True, **asked), posed.strain[0]
    values = [[found.responses.stress[0] / strain], found.responses.poisson]
    for cotangent in {"stress": [1 / strain]}, {"poisson": [1]}:
        request = pb.SolveVjpRequest(problem=posed, state=found.state, cotangent=cotangent)
        pulled = client.simulation.SolveVjp(request)
        values += [arrays.decode(pulled.points_gradient), [pulled.material_gradient.poisson]]
    return values


@cases
@pytest.mark.parametrize("periodic", [False, True])
def test_responses_and_gradients_reach_the_linear_limit(client, model, plane, periodic):
    material = {"model": model, "plane": plane, **MATERIALS[model]}
    sides = (plate([strain], material, periodic) for strain in (1e-5, -1e-5))
    pulled, pushed = (moduli_and_gradients(client, side, tolerance=1e-12) for side in sides)
    for strain, asked in (1e-9, {}), (-1e-9, {"tolerance": 1e-12}), (1e-8, {"tolerance": 1e-12}):
        found = moduli_and_gradients(client, plate([strain], material, periodic), **asked)
        for value, above, below in zip(found, pulled, pushed, strict=True):
            line = np.add(above, below) / 2 + np.subtract(above, below) * strain / 2e-5
            np.testing.assert_allclose(value, line, rtol=0, atol=1e-6 * np.abs(line).max())


@cases
@pytest.mark.parametrize("last", [0.04, 0.3, -0.1])
def test_a_curve_may_start_at_the_smallest_strain(client, model, plane, last):
    material = {"model": model, "plane": plane, **MATERIALS[model]}
    strains = [*np.sign(last) * np.array([1e-9, 2e-9, 1e-6]), last]
    curve = solve(client, plate(strains, material, False)).responses
    for index, strain in enumerate(strains):
        alone = solve(client, plate([strain], material, False)).responses
        assert curve.stress[index] == pytest.approx(alone.stress[0], rel=1e-6, abs=0)
        assert curve.poisson[index] == pytest.approx(alone.poisson[0], rel=1e-5)


def test_a_tolerance_below_round_off_is_named_with_one_that_works(client):
    posed = problem(*rectangle(1, 1, 6, 6), [0.01], material={"poisson": 0.4999})
    with pytest.raises(FailedPrecondition, match="round-off keeps the forces") as failure:
        solve(client, posed, tolerance=1e-12)
    advised = float(str(failure.value).split("ask for a tolerance of ")[1].split(",")[0])
    assert advised <= 1e-8 and solve(client, posed, tolerance=advised).responses.stress[0] > 0
