"""A real server in a process whose address space the kernel caps."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from tests.cluster.processes import Server
from tests.meshes import problem, rectangle, reference_design, solve

from symcell.client import Client, Credentials, InvalidArgument
from symcell.v1 import geometry_pb2 as gpb
from symcell.v1.simulation_pb2 import EstimateSolveRequest

SPARE_BYTES = 1100 << 20
LARGE = {"tiles": 64, "size_mm": 1280}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    with Server("all", folder, database=folder / "runs.db", workers=4) as server:
        process = psutil.Process(server.ready().process.pid)
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + SPARE_BYTES,) * 2)
        yield server
        assert server.process.poll() is None and not server.records(level="error")


@pytest.fixture(scope="module")
def capped(server):
    with Client(server.address, credentials=Credentials()) as client:
        yield client


def refusal(method, *arguments, **options):
    with pytest.raises(InvalidArgument) as caught:
        method(*arguments, **options)
    return caught.value


def drawn_pores():
    """Sixteen circles of 1,000 corners."""
    angle = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    x, y = 0.08 * np.cos(angle), 0.08 * np.sin(angle)
    return [
        {"x": (x + (i + 0.5) / 4).tolist(), "y": (y + (j + 0.5) / 4).tolist()}
        for i, j in np.ndindex(4, 4)
    ]


def test_a_shape_or_outline_that_would_not_fit_is_refused(capped):
    spec = {"group": "p1", "pore": drawn_pores(), **LARGE}
    assert refusal(capped.runs.create, spec).field == "tiles"
    request = gpb.InitializeDesignRequest(spec=spec)
    error = refusal(capped.geometry.InitializeDesign, request)
    assert error.field == "tiles" and "65,536 pores" in error.problem
    assert "from ulimit -v" in error.problem
    design = reference_design(group="p6m", flow={"time_steps": 128}, **LARGE)
    request = gpb.TraceOutlineRequest(design=design, tolerance_mm=2e-5)
    assert "raise tolerance_mm" in refusal(capped.geometry.TraceOutline, request).problem


def test_a_solve_that_would_not_fit_is_refused(capped):
    # 1,996,002 unknowns, inside the fixed limit. Its cells are never looked at.
    huge = problem(np.zeros((500**2, 2)), np.zeros((2 * 499**2, 3), np.int32), [0.1])
    error = refusal(solve, capped, huge)
    assert error.field == "mesh" and "GB of memory" in error.problem
    long = problem(*rectangle(1, 1, 40, 40), np.linspace(1e-4, 0.1, 500))
    assert refusal(solve, capped, long, return_fields=True).field == "strain"


@pytest.mark.parametrize(
    ("mesh", "key"),
    [
        ({"element_size": 0.03, "verify_refinement": 8}, "mesh.verify_refinement"),
        ({"element_size": 0.1, "verify_refinement": 8}, "mesh.verify_refinement"),
        ({"element_size": 0.03}, "mesh.element_size"),
    ],
)
def test_a_verification_mesh_that_would_not_fit_is_refused_before_any_step(capped, mesh, key):
    spec, before = {"group": "p4", "tiles": 3, "mesh": mesh}, len(list(capped.runs.list()))
    for error in refusal(capped.runs.create, spec), refusal(capped.sweeps.create, spec, "p4,p2"):
        assert error.field == key and "verification mesh" in error.problem
    assert len(list(capped.runs.list())) == before


def test_solves_that_fit_only_one_at_a_time_all_succeed(capped):
    side = 90
    size = {"unknowns": 8 * side**2, "increments": 1}
    needed = capped.simulation.EstimateSolve(EstimateSolveRequest(size=size)).memory_bytes
    assert 4 * needed > SPARE_BYTES
    problems = [problem(*rectangle(1, 1, side, side + n), [1e-4]) for n in range(4)]
    with ThreadPoolExecutor(4) as threads:
        stresses = [r.responses.stress[0] for r in threads.map(solve, [capped] * 4, problems)]
    assert stresses == pytest.approx([stresses[0]] * 4, rel=1e-3)
