"""Designs with contact, and levels that must hold between their strains."""

import numpy as np
import pytest
from tests.meshes import random_design, reference_design

from symcell.client import RemoteMap
from symcell.client.messages import as_message
from symcell.optimization.objectives.curves import Plateau, StressCurve
from symcell.optimization.problem.loss import Loss, Penalties
from symcell.optimization.problem.task import task_of
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy.restarts import Restarts
from symcell.optimization.strategy.starts import starts
from symcell.optimization.verify.mesh_study import AdaptiveModel
from symcell.v1 import specs
from symcell.v1.spec_pb2 import DesignSpec

SLOT = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.4, 0.4, 0.6, 0.6], "corner_radius": 0.095}
SHAPE = {"group": "p1", "tiles": 1, "size_mm": 20, "pore": [SLOT]}


def level(stress, strains, **keys):
    return {"kind": "stress_curve", "strain": strains, "stress": [stress] * len(strains), **keys}


CUSHION = SHAPE | {"objective": level(-3, [-0.1, -0.24], tolerance=0.05)}


def resolved(**keys):
    return specs.resolve(reference_design(**keys).spec)


def test_walls_press_on_each_other_unless_the_spec_refuses_it(client):
    spec = SHAPE | {"objective": level(-3, [-0.19], tolerance=9)}
    pressed = client.verify({"spec": spec}).result.verified
    crossed = client.verify({"spec": spec | {"contact": False}}).result.verified
    assert crossed.walls_cross and not pressed.walls_cross
    assert pressed.objectives[0].stress[0] < crossed.objectives[0].stress[0]
    assert -0.19 < pressed.objectives[0].first_contact_strain < -0.1


@pytest.mark.parametrize("given", [{}, {"contact": False}])
def test_a_shapes_solver_has_the_contact_of_its_spec(client, given):
    shape = RemoteMap(client, SHAPE | given)
    found = shape.solver([-0.19]).simulation(shape.points)
    assert (found.first_contact_strain is None) == any(found.walls_cross) == bool(given)


@pytest.mark.parametrize(
    "shape", [SHAPE, SHAPE | {"contact": False}, {"space_group": "Pm-3m"}], ids=["on", "off", "3D"]
)
def test_a_level_is_an_objective_with_contact_or_without(shape):
    spec = as_message(DesignSpec, shape | {"objective": level(-3, [-0.1, -0.24])})
    kinds = [type(one) for one in task_of(specs.resolve(spec)).objectives]
    assert kinds == [StressCurve, Plateau]


def test_a_level_is_held_at_each_whole_percent_between_equal_stresses():
    wanted = level(-1, [-0.05, -0.1, -0.135, -0.16, -0.3]) | {"stress": [-0.5, -1, -1, -1, -2]}
    _, between = task_of(resolved(**SHAPE, objective=wanted)).objectives
    assert between.strains == (-0.11, -0.12, -0.13, -0.14, -0.15) and set(between.stresses) == {-1}


def test_a_level_force_is_held_at_each_whole_percent_too():
    wanted = {"kind": "force_curve", "loading": "compression", "deflection_mm": [2, 2.8]}
    spec = resolved(**SHAPE, thickness_mm=10, objective=wanted | {"force_n": [400, 400]})
    _, between = task_of(spec).objectives
    assert between.strains == (-0.11, -0.12, -0.13) and set(between.stresses) == {-2}


@pytest.mark.parametrize(("rise", "held"), [(1.001, True), (0.99, True), (1.2, False)])
def test_a_plateau_need_not_be_exactly_level(rise, held):
    wanted = level(-1, [-0.1, -0.2]) | {"stress": [-1, -rise]}
    _, *between = task_of(resolved(**SHAPE, objective=wanted)).objectives
    assert bool(between) == held
    assert not held or between[0].stresses[4] == pytest.approx(-(1 + rise) / 2)


def test_a_level_that_is_not_held_is_a_miss_and_a_cushion_is_crushed_until_dense(client):
    outcome = client.verify({"spec": CUSHION})
    (found,), (loading,) = outcome.result.verified.objectives, outcome.loadings
    curve = dict(zip(loading.strain, loading.responses.stress, strict=True))
    between = [curve[-percent / 100] for percent in range(11, 24)]
    assert max(curve) > -0.05  # so that the report draws the way up to the level
    assert found.level_error == pytest.approx(np.abs(np.divide(between, -3) - 1).max())
    assert not found.met and any("strays from its level" in one for one in outcome.result.limits)
    assert found.crush.first_contact_strain == pytest.approx(-0.2, abs=0.02)  # the slot's height
    assert found.crush.absorption.densification_strain >= found.crush.strain[-1]


@pytest.mark.parametrize("stress", [-1, -30], ids=["stopped early", "crushed"])
def test_the_gradient_of_a_level_in_contact(client, stress):
    design = random_design(
        client, 0.02, **SHAPE, objective=level(stress, [-0.1, -0.2], tolerance=0.05)
    )
    model = RemoteModel(design.spec, client.geometry, client.simulation, 1e-10)
    theta, loss = np.array(design.theta), Loss(model.task, model)
    mesh = model.mesh(theta, 0)
    at = loss.measure(model.map(theta, mesh))
    assert (len(at.solved[0].state) < 11) == (stress == -1)
    gradient = loss.linearise(at, at.residuals, Penalties(0, 0, 0), apart=False).gradient
    step = 1e-7 * gradient / np.linalg.norm(gradient)
    up, down = (
        loss.of_objectives(loss.measure(model.map(theta + s, mesh)).residuals)
        for s in (step, -step)
    )
    assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-3)


RANGED = {"domain": "cell", "solid_fraction_range": [0.1, 0.35], "min_feature_mm": 0.8}


def test_a_cushion_tries_the_patterns_that_stay_level_first(client):
    def first(objective):
        spec = resolved(group="auto", objective=objective, **RANGED)
        return starts(RemoteModel(spec, client.geometry, None))[0].pattern

    assert first(level(-0.02, [-0.1, -0.5])) == "dodecagons"
    assert first(level(-0.02, [-0.1])) != "dodecagons"


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({}, 0.25),
        ({"mesh": {"element_size": 0.4}}, 0.25),
        ({"mesh": {"element_size": 0.2}}, 0.2),
        ({"domain": "specimen", "tiles": 4}, 0.25),
        ({"domain": "specimen"}, 0.5),
    ],
)
def test_a_cushion_gets_shorter_elements_unless_it_is_large(client, keys, size):
    spec = resolved(group="p6m", objective=level(-0.02, [-0.1, -0.5]), **RANGED | keys)
    found = starts(RemoteModel(spec, client.geometry, None))
    assert {one.mesh.element_size for one in found} == {size}


@pytest.mark.parametrize("stress", [-0.015, -0.08])
def test_a_cushion_starts_with_the_solid_that_gives_its_level(client, stress):
    shape = {"group": "p6m", "pattern": "dodecagons", "objective": level(stress, [-0.1, -0.12])}
    model = AdaptiveModel(resolved(**shape, **RANGED), client.geometry, client.simulation)
    (solved,) = Restarts().begin(model.task, model, None).solved
    assert solved.responses["stress"] == pytest.approx([stress] * 3, rel=0.15)  # and at 11%
