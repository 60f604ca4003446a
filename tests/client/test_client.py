"""The client's own methods, against the real services."""

import subprocess
from pathlib import Path

import meshio
import numpy as np
import pytest
from tests.cluster.processes import tiny_spec

from symcell.client import Gradient, InvalidInput, LocalServer, Simulation
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED

MESH = meshio.read(Path(__file__).parents[1] / "data" / "skewed-3x3.vtu")
POINTS, CELLS = MESH.points[:, :2], MESH.cells_dict["triangle6"]


def test_simulate_takes_lists_and_returns_arrays(client):
    result = client.simulate(POINTS.tolist(), CELLS.tolist(), 0.1, 2, fields=True)
    assert isinstance(result, Simulation)
    np.testing.assert_allclose(result.stress, [1.114033508, 2.139490283], rtol=1e-3)
    assert result.strain.tolist() == [0.05, 0.1] and result.critical_strain is None
    assert result.displacement.shape == (2, len(POINTS), 2)
    top = POINTS[:, 1].argmax()
    assert result.displacement[-1, top] == pytest.approx([0, 0.1 * np.ptp(POINTS[:, 1])])
    stiffer = client.simulate(POINTS, CELLS, [0.05], material={"young_mpa": 100})
    assert stiffer.stress == pytest.approx(2 * result.stress[0]) and stiffer.displacement is None


@pytest.mark.parametrize("keep_state", [False, True])
def test_the_vjp_solves_again_only_without_a_state(client, keep_state):
    result = client.simulate(
        POINTS, CELLS, increments=2, material={"young_mpa": 20}, keep_state=keep_state
    )
    gradient = client.simulate_vjp(result, stress=np.array([0, 1]))
    assert isinstance(gradient, Gradient) and gradient.points.shape == POINTS.shape
    assert gradient.material["young_mpa"] == pytest.approx(result.stress[1] / 20)  # it is linear
    assert (gradient.response.work.iterations == 0) == keep_state
    with pytest.raises(InvalidInput, match=r"cotangent\.stres: .*'stress'"):
        client.simulate_vjp(result, stres=[0, 1])


def test_a_sweep_s_winner_verifies_to_the_same_numbers(client):
    assert len(client.groups()) == 17
    sweep = client.sweeps.wait(client.sweeps.create(tiny_spec(2), "p1", seeds=2).id)
    assert [member.state for member in sweep.members] == [RUN_STATE_FINISHED] * 2
    best, second = (member.result.verified for member in sweep.members)
    assert best.objectives[0].error < second.objectives[0].error
    design = client.runs.fetch(sweep.members[0].id, brief=True).outcome.design
    assert len(design.theta) == len(client.initialize(design.spec).theta)
    assert client.verify(design).result.verified == best


def test_on_windows_the_local_servers_get_a_process_group_that_ignores_ctrl_c(monkeypatch):
    def refuse(*_, creationflags, **__):
        raise OSError(creationflags)

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", refuse)
    with pytest.raises(OSError, match=str(0x200)):
        LocalServer()
