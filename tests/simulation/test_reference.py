"""The reference results, which come from a separate solver, on both linear solvers."""

import numpy as np
import pytest
from tests.meshes import EXPECTED, problem, reference_mesh, solve

from symcell.client import Client, Credentials
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service
from symcell.v1 import arrays

CASES = [
    (name, case)
    for name in EXPECTED
    for case in ("tension", "compression")
    if case in EXPECTED[name]
]


@pytest.fixture(scope="module", params=["host", "device"])
def solver(request):
    with (
        running(
            {"simulation": service.register}, Settings.local(linear_solver=request.param)
        ) as address,
        Client(address, credentials=Credentials()) as client,
    ):
        yield client


@pytest.mark.parametrize(("name", "case"), CASES)
def test_responses(solver, name, case):
    expected = EXPECTED[name][case]
    found = solver.simulate(*reference_mesh(name), expected["strain"][-1], 10)
    np.testing.assert_allclose(found.strain, expected["strain"])
    np.testing.assert_allclose(found.stress, expected["stress"], rtol=1e-5)
    np.testing.assert_allclose(found.poisson, expected["poisson"], atol=1e-5)
    assert not any(found.walls_cross)
    critical = (
        {"holes-7x7": -0.075, "holes-8x8": -0.08}.get(name) if case == "compression" else None
    )
    assert found.critical_strain == (critical and pytest.approx(critical, abs=0.003))


def test_shape_derivative(solver):
    points, cells = reference_mesh("skewed-3x3")
    x, y = np.pi * points.T / 3
    motion = np.column_stack([np.sin(x) * np.sin(2 * y), np.sin(2 * x) * np.sin(y)])
    solved = solver.simulate(points, cells, 0.1, 1, keep_state=True)
    for response in "stress", "poisson":
        slope = (solver.simulate_vjp(solved, **{response: [1]}).points * motion).sum()
        assert slope == pytest.approx(
            EXPECTED["skewed-3x3"]["shape_derivative"][response], abs=2e-6
        )


@pytest.mark.parametrize("increments", [1, 3, 23])
def test_the_branch_does_not_depend_on_the_increments(client, increments):
    expected = EXPECTED["holes-8x8"]["compression"]
    found = client.simulate(*reference_mesh("holes-8x8"), -0.1, increments)
    assert found.stress[-1] == pytest.approx(expected["stress"][-1], rel=1e-5)
    assert found.poisson[-1] == pytest.approx(expected["poisson"][-1], abs=1e-5)


def test_a_warm_start_saves_work_and_a_wild_one_does_no_harm(client):
    points, cells = reference_mesh("skewed-3x3")
    cold = solve(client, problem(points, cells, [0.1]), return_state=True)
    warm = solve(client, problem(points, cells, [0.1]), warm_start=cold.state)
    noise = arrays.encode(np.random.default_rng(0).normal(size=cold.state.shape))
    wild = solve(client, problem(points, cells, [0.1]), warm_start=noise)
    assert warm.work.iterations < cold.work.iterations / 3
    for one in warm, wild:
        assert one.responses.stress == pytest.approx(cold.responses.stress, rel=1e-7)
