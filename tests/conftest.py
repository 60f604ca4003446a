"""All three services in this process, behind real gRPC."""

import os

import pytest

from symcell.client import Client, Credentials
from symcell.geometry import service as geometry
from symcell.optimization import service as optimization
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service as simulation


def pytest_configure(config):
    """Every process of the suite shares compiled programs, and none of the user's."""
    os.environ["SYMCELL_PROGRAM_FOLDER"] = str(config.rootpath / ".pytest_cache" / "programs")


@pytest.fixture(scope="session")
def address(tmp_path_factory):
    services = {
        "geometry": geometry.register,
        "simulation": simulation.register,
        "optimization": optimization.register,
    }
    database = tmp_path_factory.mktemp("store") / "runs.db"
    with running(services, Settings.local(database=database)) as address:
        yield address


@pytest.fixture(scope="session")
def client(address):
    with Client(address, credentials=Credentials()) as client:
        yield client
