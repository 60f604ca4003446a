import pytest
from tests.cluster import processes


@pytest.fixture(scope="package")
def processes_running(tmp_path_factory):
    with processes.cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def cluster(processes_running):
    """With every replica up, whatever the last test did to it."""
    running = processes_running
    for server in (running.geometry, *running.simulations, *running.optimizers):
        server.thaw()
        if server.process.poll() is not None:
            server.start()
    running.ready()
    return running
