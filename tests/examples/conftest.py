"""The examples call one child process, as they do for a user who has started no server."""

import os

import pytest
from tests.examples.support import SPEC

from symcell.client import Client, Credentials, RemoteMap, local_server


@pytest.fixture(scope="package")
def server():
    with local_server() as server:
        yield server.address


@pytest.fixture(autouse=True)
def _clean_surroundings(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("SYMCELL_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="package")
def remote(server):
    with Client(server, credentials=Credentials()) as client:
        yield client


@pytest.fixture(scope="package")
def shape(remote):
    return RemoteMap(remote, SPEC)


@pytest.fixture(scope="package")
def solve(shape):
    return shape.solver(strain=[0.02, 0.05], tolerance=1e-11)
