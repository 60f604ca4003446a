import pytest
from tests.cluster import processes


@pytest.fixture(scope="package")
def processes_running(tmp_path_factory):
    """A lease runs out only when a test says so, and never because its owner was short of CPU."""
    folder = tmp_path_factory.mktemp("cluster")
    with processes.cluster(folder, lease_seconds=100_000, gated=True) as started:
        yield started


@pytest.fixture
def cluster(processes_running):
    """With every replica up, whatever the last test did to it."""
    running = processes_running
    for server in (running.geometry, *running.simulations, *running.optimizers):
        server.thaw()
        if server.gate:
            server.gate.open()
        if server.process.poll() is not None:
            server.start()
    running.ready()
    return running
