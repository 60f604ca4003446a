"""The simulation service needs only the packages in deploy/docker/simulation.txt."""

import subprocess
import sys
from importlib import metadata

import numpy as np
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from tests.cluster.postgres import free_port
from tests.cluster.processes import PATIENCE
from tests.deploy.manifests import DEPLOY
from tests.meshes import rectangle
from tests.solids import brick

from symcell.client import Client, Credentials

WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split()))  # so that importing them fails
from symcell.cli.main import main
main()
"""


def with_dependencies(names):
    found = set()
    while names:
        if (name := canonicalize_name(names.pop())) not in found:
            found.add(name)
            needs = map(Requirement, metadata.requires(name) or ())
            names += [one.name for one in needs if not one.marker or one.marker.evaluate()]
    return found


def test_it_starts_and_solves_with_no_other_package():
    lines = (DEPLOY / "docker" / "simulation.txt").read_text().splitlines()
    allowed = with_dependencies([line for line in lines if not line.startswith("#")]) | {"symcell"}
    absent = {
        module
        for module, owners in metadata.packages_distributions().items()
        if not allowed & set(map(canonicalize_name, owners))
    } - sys.stdlib_module_names
    assert {"gmsh", "shapely", "sqlalchemy", "matplotlib"} <= absent
    command = [sys.executable, "-c", WITHOUT, " ".join(absent), "serve", "simulation"]
    address = f"127.0.0.1:{(port := free_port())}"
    with (
        subprocess.Popen([*command, f"--port={port}"], stderr=subprocess.PIPE, text=True) as server,
        Client(address, credentials=Credentials(), connect_seconds=PATIENCE) as client,
    ):
        try:
            log = []
            assert any(log.append(line) or '"serving"' in line for line in server.stderr), log
            assert client.simulate(*rectangle(1, 1, 2, 2), [-0.05], contact=True).stress[0] < 0
            points, cells = brick([1, 1, 1], [4, 4, 2])
            points[np.abs(points - [1, 0.5, 0.5]).sum(1).argmin(), 1] += 0.05  # sides that differ
            solid = {"young_mpa": 3, "poisson": 0}
            found = client.simulate(points, cells, [], material=solid, lattice=np.eye(3))
            np.testing.assert_allclose(found.stiffness.diagonal(), [3] * 3 + [1.5] * 3, rtol=1e-4)
        finally:
            server.kill()
