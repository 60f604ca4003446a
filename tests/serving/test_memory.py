"""Where a server's memory limit comes from, and how its calls share it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest
from tests.meshes import problem
from tests.serving.support import echo_server, eventually, metric, request
from tests.simulation.contact_cases import slit_block

from symcell.client import Busy, Client, ResourceExhausted
from symcell.numerics import cancellation
from symcell.serving import lru, machine
from symcell.serving.memory import MEGABYTE, Budget, Need
from symcell.serving.settings import Settings
from symcell.serving.status import Full
from symcell.simulation.service import SimulationService
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import RunExperimentRequest, SolveRequest

V1 = "40 30 0:35 {root} {folder} rw,nosuid shared:9 - cgroup cgroup rw,memory"
V2 = "31 23 0:26 {root} {folder} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
OLD, NEW = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("membership", "mount", "root", "files", "least"),
    [
        ("0::/", V2, "/", {NEW: 7}, 7),
        ("0::/pod/box", V2, "/", {f"pod/{NEW}": 5, f"pod/box/{NEW}": "max", f"x/{NEW}": 1}, 5),
        ("0::/user.slice", V2, "/", {f"user.slice/{NEW}": "max"}, None),
        ("5:cpu:/\n4:memory:/job:1\n0::/", V1, "/", {OLD: 2**63, f"job:1/{OLD}": 3}, 3),
        ("4:hugetlb,memory:/docker/abc", V1, "/docker/abc", {OLD: 9}, 9),
        ("4:memory:/elsewhere", V1, "/docker/abc", {OLD: 9}, 9),
        ("5:cpu:/", V1, "/", {OLD: 9}, None),
    ],
)
def test_a_cgroup_s_limit_is_found(tmp_path, membership, mount, root, files, least):
    (tmp_path / "cgroup").write_text(membership + "\n")
    other = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    (tmp_path / "mountinfo").write_text(other + mount.format(root=root, folder=tmp_path / "fs"))
    for name, value in files.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{value}\n")
    assert min((limit.nbytes for limit in machine.cgroup_limits(tmp_path)), default=None) == least


def test_the_tightest_limit_counts_unless_the_setting_replaces_it(tmp_path, monkeypatch):
    assert not list(machine.cgroup_limits(tmp_path))  # as where /proc is not mounted
    small = machine.Limit(600 * MEGABYTE, "its cgroup")
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [small, machine.Limit(2**62, "")])
    assert Budget(Settings.local()).limit == small
    monkeypatch.setenv("SYMCELL_MEMORY_MEGABYTES", "1200")
    assert Budget(Settings.local()).room == 700 * MEGABYTE


@pytest.fixture
def budget():
    """With 700 MB for calls."""
    return Budget(Settings.local(memory_megabytes=1200))


def need(megabytes, part="the mesh"):
    return Need(megabytes * MEGABYTE, part, "tiles", "lower it")


def until_waiting(count):
    eventually(lambda: metric("symcell_memory_waiting_calls") == count)


def test_a_call_s_parts_add_up_and_too_much_is_refused_with_the_key(budget):
    with budget.call(may_wait=True):
        need(300).reserve()
        need(400).reserve()
        need(300, "the flow").check()
        assert metric("symcell_memory_reserved_bytes") == 400 * MEGABYTE
        with pytest.raises(InvalidInput, match=r"^tiles: the flow needs about 701 MB.*lower it"):
            need(301, "the flow").reserve()
    assert metric("symcell_memory_reserved_bytes") == 0


def test_calls_wait_for_memory_in_order_and_leave_when_abandoned(budget):
    granted, wanted = [], threading.Event()
    wanted.set()

    def call(megabytes, may_wait=True, alive=lambda: True):
        with budget.call(may_wait), cancellation.only_while(alive):
            need(megabytes).reserve()
            granted.append(megabytes)

    with ThreadPoolExecutor(3) as threads, budget.call(may_wait=True):
        need(400).reserve()
        with pytest.raises(Full):
            call(301, may_wait=False)
        waiting = []
        for arguments in (500, True, wanted.is_set), (600,), (200,):  # the last would fit now
            waiting.append(threads.submit(call, *arguments))
            until_waiting(len(waiting))
        wanted.clear()
        assert isinstance(waiting[0].exception(), cancellation.Abandoned)
        assert not granted
    assert granted == [600, 200]


def test_of_two_calls_that_block_each_other_one_is_sent_away(budget):
    both = threading.Barrier(2)

    def call():
        with budget.call(may_wait=True):
            need(300).reserve()
            both.wait(600)
            need(600).reserve()

    with ThreadPoolExecutor(2) as threads:
        calls = [threads.submit(call) for _ in range(2)]
    assert {type(one.exception()) for one in calls} == {Full, type(None)}


def test_caches_give_way_to_a_call(budget):
    lru.shrink_all(0)
    cache = lru.Cache("test", 2**40, 10)
    for key in b"a", b"b", b"c":
        cache.put(key, SimpleNamespace(nbytes=200 * MEGABYTE))
    with budget.call(may_wait=True):
        need(100).reserve()
        assert cache.nbytes == 600 * MEGABYTE
        need(400).reserve()
        assert [bool(cache.get(key)) for key in (b"a", b"b", b"c")] == [False, False, True]


def test_a_solve_reserves_more_once_its_walls_touch(budget):
    service, reserved = SimulationService(Settings.local()), []
    for strain, contact in (-0.01, False), (0.01, True), (-0.01, True):
        before = metric("symcell_memory_reserved_bytes")
        with budget.call(may_wait=True):
            posed = problem(*slit_block(), [strain], contact=contact)
            service.Solve(SolveRequest(problem=posed), None)
            reserved.append(metric("symcell_memory_reserved_bytes") - before)
    assert reserved[0] == reserved[1] < reserved[2] - 2 * MEGABYTE


def test_an_experiment_reserves_as_much_as_a_solve_of_its_size(budget):
    service, posed = SimulationService(Settings.local()), problem(*slit_block(), [0.01])
    pulled = {
        "mesh": posed.mesh,
        "supports": [{"region": {"box": [0, 0, 10, 0]}, "fix": "xy"}],
        "loads": [{"region": {"box": [0, 10, 10, 10]}, "displacement": {"y": 0.1}}],
        "schedule": {"load_factors": [1]},
    }
    reserved = []
    for method, asked in (
        (service.Solve, SolveRequest(problem=posed)),
        (service.RunExperiment, RunExperimentRequest(experiment=pulled)),
    ):
        with budget.call(may_wait=True):
            method(asked, None)
            reserved.append(metric("symcell_memory_reserved_bytes"))
    assert reserved[0] == reserved[1] > 16 * MEGABYTE


def test_large_requests_cannot_pile_up_in_the_queue():
    with (
        echo_server(held=True, memory_megabytes=512) as echo,
        Client(echo.address, retry_seconds=0) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        first = thread.submit(client.simulation.Solve, request(megabytes=4))
        eventually(lambda: echo.started)
        try:
            with pytest.raises(Busy, match="memory"):
                client.simulation.Solve(request(megabytes=4))
        finally:
            echo.open.set()
        assert first.result().strain == client.simulation.Solve(request(megabytes=4)).strain


@pytest.fixture
def error():
    """The error of a real allocation that fails. A GPU's has the same class and code."""
    with pytest.raises(jax.errors.JaxRuntimeError) as caught:
        jnp.zeros(2**56, jnp.int8).block_until_ready()
    return caught.value


def test_a_full_device_is_reported_as_such(error):
    with echo_server() as echo, Client(echo.address) as client:
        echo.error = error
        with pytest.raises(ResourceExhausted, match="device ran out of memory"):
            client.simulation.Solve(request())
