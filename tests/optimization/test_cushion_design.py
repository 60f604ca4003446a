"""A small cushion that is designed from its reference shape, through buckling."""

import pytest

from symcell.client import design

SHAPE = {"group": "p4", "pattern": "tile", "domain": "cell", "solid_fraction": 0.35}
LEVEL = -0.3


def designed(client, stresses):
    curve = {"kind": "stress_curve", "strain": [-0.05, -0.08, -0.11], "stress": stresses}
    spec = SHAPE | {"max_steps": 20, "objective": curve | {"tolerance": 0.02}}
    return design(spec, server=client, progress=False)


@pytest.fixture(scope="module")
def level(client):
    return designed(client, [LEVEL] * 3)


def test_steps_bring_a_buckling_cell_to_its_level(level):
    (found,) = level.verified.objectives
    assert level.history[0].errors[0] > 0.05
    assert level.reached and found.critical_strain > -0.05
    assert found.stress == pytest.approx([LEVEL] * 3, rel=0.02) and found.level_error < 0.03


def test_a_target_that_is_not_quite_level_is_designed_in_the_same_way(client, level):
    sloped = designed(client, [LEVEL, 1.0005 * LEVEL, 1.001 * LEVEL])
    assert sloped.reached and sloped.verified.objectives[0].HasField("level_error")
    assert len(sloped.history) == pytest.approx(len(level.history), abs=3)
