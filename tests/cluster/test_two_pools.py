"""Small solves go to one pool and large ones to another. Here both have only CPUs."""

from contextlib import closing

import pytest
from tests.cluster.processes import addresses, tiny_spec
from tests.meshes import problem, rectangle

from symcell.client import Scope, Unavailable
from symcell.client.messages import as_message
from symcell.optimization.runs.pools import Pools
from symcell.serving.settings import Settings
from symcell.v1 import specs
from symcell.v1.simulation_pb2 import SolveRequest, SolveVjpRequest
from symcell.v1.spec_pb2 import DesignSpec

SMALL, LARGE = (problem(*rectangle(1, 1, count, count), [0.05]) for count in (3, 12))


def pools(cluster, small, large):
    settings = Settings(
        geometry_address=cluster.geometry.address,
        simulation_address=addresses(small),
        gpu_simulation_address=addresses(large),
        device_min_unknowns=500,
        token="sesame",
    )
    return closing(Pools(settings))


def stub(own):
    return own._model(specs.resolve(as_message(DesignSpec, tiny_spec(0)))).simulation


def solved_by(cluster, simulation, posed, run_id):
    with Scope(run_id).entered():
        simulation.Solve(SolveRequest(problem=posed))
    return [one for one in cluster.simulations if one.records(run_id=run_id, method="Solve")]


def test_a_solve_goes_by_its_size_and_its_adjoint_follows_it(cluster):
    small, large = cluster.simulations
    with pools(cluster, [small], [large]) as own:
        assert solved_by(cluster, stub(own), SMALL, "small") == [small]
        assert solved_by(cluster, stub(own), LARGE, "large") == [large]
    with pools(cluster, [small, large], [large, small]) as own, Scope("both").entered():
        for _ in range(8):
            states = [
                stub(own).Solve(SolveRequest(problem=posed, return_state=True)).state
                for posed in (LARGE, SMALL)
            ]
            for posed, state in zip((LARGE, SMALL), states, strict=True):
                pull = SolveVjpRequest(problem=posed, state=state, cotangent={"stress": [1]})
                assert stub(own).SolveVjp(pull).work.factorisations == 0


@pytest.mark.parametrize("lost", [0, 1])
def test_a_run_goes_on_without_either_pool(cluster, lost):
    servers = cluster.simulations
    with pools(cluster, servers[:1], servers[1:]) as own:
        servers[lost].kill()
        for size, posed in enumerate([SMALL, LARGE]):
            assert solved_by(cluster, stub(own), posed, f"{lost}-{size}") == [servers[1 - lost]]
        loop = own.start(specs.resolve(as_message(DesignSpec, tiny_spec(2))), None)
        assert [loop.advance().step for _ in range(3)] == [0, 1, 2]


def test_with_both_pools_lost_a_call_is_unavailable(cluster):
    with pools(cluster, *zip(cluster.simulations)) as own:
        for server in cluster.simulations:
            server.kill()
        with pytest.raises(Unavailable):
            stub(own).Solve(SolveRequest(problem=LARGE))
