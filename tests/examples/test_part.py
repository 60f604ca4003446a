"""RemotePart, in NumPy, JAX and PyTorch."""

import jax
import numpy as np
import pytest
from tests.meshes import rectangle

from symcell.client import InvalidInput, RemotePart
from symcell.client.jax import as_jax

POINTS, CELLS = rectangle(40, 20, 4, 2)
LEFT, RIGHT = [0, 0, 0, 20], [40, 0, 40, 20]
MATERIAL = {"young_mpa": 10, "poisson": 0.3, "plane": "stress"}
SPEC = {
    "domain": "part",
    "group": "auto",
    "width_mm": 40,
    "height_mm": 20,
    "thickness_mm": 5,
    "material": MATERIAL,
    "support": {"at": LEFT, "fix": "xy"},
    "load": [
        {"case": "pull", "at": RIGHT, "move_x_mm": 1},
        {"case": "bend", "at": RIGHT, "force_n": [0, -20]},
    ],
    "spring": {"at": RIGHT, "axis": "y", "stiffness_n_mm": 2},
    "objective": [
        {"case": case, "kind": "displacement", "at": RIGHT, "axis": "y", "target": -1}
        for case in ("pull", "bend")
    ],
}
END = {"box": RIGHT, "facets": True}
SETUP = {
    "supports": {"region": {"box": LEFT}, "fix": "xy"},
    "loads": {"region": END, "force": {"y": -20 / 5}},
    "springs": {"region": END, "axis": "y", "stiffness": 2 / 5},
    "probes": [{"kind": "displacement", "region": END, "axis": axis} for axis in "yx"],
}


@pytest.fixture(scope="module")
def part(client):
    return RemotePart(client, POINTS, CELLS, SETUP, increments=2, material=MATERIAL)


def test_a_specs_case_is_the_same_as_its_plain_keys(client, part):
    found = RemotePart(client, POINTS, CELLS, SPEC, "bend", increments=2)(POINTS).probes
    assert found.shape == (2, 1)
    assert found[-1, 0] < -1
    np.testing.assert_allclose(found, part(POINTS).probes[:, :1], 1e-6)


def test_a_case_must_be_named_if_there_are_several(client):
    with pytest.raises(InvalidInput, match="case: must be one of 'pull', 'bend'"):
        RemotePart(client, POINTS, CELLS, SPEC)


def test_jax_differentiates_a_probe_as_its_nodes_leave_their_box(part):
    def sag(length):
        return as_jax(part)(POINTS * jax.numpy.array([length, 1])).probes[-1, 0]

    ahead, behind = (part(POINTS * [1 + step, 1]).probes[-1, 0] for step in (1e-3, -1e-3))
    assert jax.jit(jax.grad(sag))(1.0) == pytest.approx((ahead - behind) / 2e-3, rel=1e-4)


def test_pytorch_gives_the_same_gradient_as_numpy(part):
    import torch  # not at collection: it is large

    from symcell.client.torch import as_torch

    points = torch.tensor(POINTS, requires_grad=True)
    as_torch(part)(points).probes[0, 1].backward()
    expected = part.vjp(POINTS, probes=[[0, 1], [0, 0]]).points
    assert np.abs(expected).max() > 1e-4
    np.testing.assert_allclose(points.grad, expected)
