"""The values of the kinds of objective, against closed forms and finely stepped curves."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from tests.meshes import arrays_of, mesh_of, random_design, reference_design

from symcell.optimization.problem.loss import Loss, Penalties, Pull
from symcell.optimization.problem.task import task_of
from symcell.optimization.remote import RemoteModel
from symcell.v1 import specs

G = 9.80665
PAD = {"group": "p4", "pattern": "tile", "tiles": 2, "width_mm": 40, "height_mm": 50}
PAD |= {"thickness_mm": 100, "material": {"young_mpa": 5, "density_g_cm3": 1.2}}
DROP = {"kind": "drop", "mass_kg": 2, "height_m": 0.1, "at_most": 60}
ISOLATOR = {"kind": "isolator", "mass_kg": 70, "at_most": 5}


def objective(keys):
    return task_of(specs.resolve(reference_design(**PAD, objective=keys).spec)).objectives[0]


def pressed(travel_mm, force_n):
    return {"strain": -np.array(travel_mm) / 50, "stress": -np.array(force_n) / 4000}


@pytest.mark.parametrize("height_m", [0, 0.1, 0.4])
@pytest.mark.parametrize("reach_mm", [2, 40], ids=["carried on", "solved"])
def test_a_drop_on_a_linear_spring(height_m, reach_mm):
    travel, stiffness = np.linspace(0, reach_mm, 9)[1:], 50
    found = objective(DROP | {"height_m": height_m}).values(pressed(travel, stiffness * travel))
    assert found.max() == pytest.approx(1 + np.sqrt(1 + 2000 * stiffness * height_m / (2 * G)))


def test_a_drop_counts_a_peak_on_the_way_and_none_beyond_its_lowest_point():
    found = pressed([1, 2, 30, 31], [400, 150, 150, 9000])
    assert objective(DROP).values(found).max() == pytest.approx(400 / (2 * G))
    between = found | {"overshoot": np.array([0, 100 / 4000, 0, 0])}
    assert objective(DROP).values(between).max() == pytest.approx(500 / (2 * G))


def test_an_isolator_has_the_frequency_of_its_tangent_under_the_weight():
    travel = np.array([9.7, 9.85, 10])
    found = pressed(travel, 70 * G * np.sqrt(travel / 10))
    wanted = np.sqrt(70 * G / 20 * 1000 / 70) / (2 * np.pi)
    assert objective(ISOLATOR).values(found).item() == pytest.approx(wanted, rel=1e-3)
    stiffer = found | {"stress": 1.01 * found["stress"]}
    assert objective(ISOLATOR).values(stiffer).item() == pytest.approx(1.01 * wanted, rel=1e-3)


def test_an_isolator_that_never_carries_its_weight_is_not_soft():
    assert objective(ISOLATOR).values(pressed([1.5, 3, 4.5], [500, 501, 502])).item() > 10


@pytest.mark.parametrize(
    ("need", "contact_strain", "ends"),
    [(DROP, 0.3, True), (DROP, 0.03, False), ({"kind": "energy", "strain": -0.6}, 0.3, False)],
)
def test_deep_contact_ends_a_goal_only_where_a_mass_sets_the_travel(need, contact_strain, ends):
    spec = reference_design(**PAD, objective=need | {"goal": "minimize"}).spec
    loss = Loss(task_of(specs.resolve(spec)), None)
    solved = [SimpleNamespace(contact_strain=contact_strain)] * len(loss.plan.cases)
    assert loss.is_squashed(SimpleNamespace(solved=solved)) == ends


def test_a_pads_verified_values_are_those_of_its_finely_stepped_curve(client):
    corridor = {"kind": "force_curve", "loading": "compression", "deflection_mm": [1, 4]}
    needs = [
        DROP | {"mass_kg": 0.02},
        ISOLATOR | {"mass_kg": 0.2},
        {"kind": "energy", "deflection_mm": 5, "at_least": 1},
        {"kind": "mass", "at_most": 1},
        {"kind": "modulus", "strain": -0.02, "target": 1},
        corridor | {"at_most": [10, 1]},
    ]
    sheet = {"thickness_mm": 1, "held_flat": True, "top": "clamped"}
    design = reference_design(**PAD | sheet, objective=needs)
    design.spec.material.plane = "stress"
    found = client.verify(design).result.verified
    drop, isolator, energy, mass, modulus, force = found.objectives
    travel = np.linspace(0, 9, 181)
    shape = arrays_of(mesh_of(client, design, refinement=3))
    curve = client.simulate(*shape, -travel[1:] / 50, material=design.spec.material).stress
    forces = np.append(0, -40 * curve)
    work = cumulative_trapezoid(forces, travel, initial=0)
    lowest = np.interp(0, (work - 0.02 * G * (100 + travel))[20:], travel[20:])
    assert -50 * drop.strain[0] == pytest.approx(lowest, rel=0.01)
    assert drop.value == pytest.approx(forces[travel < lowest].max() / (0.02 * G), rel=0.01)
    tangent = np.gradient(forces, travel)[np.argmax(forces > 0.2 * G)]
    assert isolator.value == pytest.approx(np.sqrt(1000 * tangent / 0.2) / (2 * np.pi), rel=0.01)
    assert energy.value == pytest.approx(work[100] / 1000, rel=0.01)
    assert modulus.value == pytest.approx(forces[20] / 40 / 0.02, rel=0.01)
    assert force.value == pytest.approx(forces[80], rel=0.01) and "4 mm" in force.requirement
    assert mass.value == found.mass_g == pytest.approx(0.5 * 2 * 1.2, rel=1e-3)
    assert mass.margin == pytest.approx(-0.2, abs=1e-3) and not mass.met


def test_a_drop_that_passes_only_while_its_top_sways_is_a_miss(client):
    columns = PAD | {
        "group": "p4m",
        "pattern": "grid",
        "angle_degrees": 0,
        "sides": "open",
        "solid_fraction": 0.3,
    }
    columns |= {"height_mm": 20, "thickness_mm": 1, "held_flat": True, "min_feature_mm": 0}

    def verified(at_most, **keys):
        need = {"kind": "drop", "mass_kg": 0.002, "height_m": 0.04, "at_most": at_most}
        return client.verify(reference_design(**columns | keys, objective=need)).result

    (guided,) = verified(1000, top="clamped").verified.objectives
    result = verified(0.9 * guided.value)
    (found,) = result.verified.objectives
    assert found.value + found.value_error < 0.9 * guided.value and not guided.HasField("guided")
    assert found.guided.value == pytest.approx(guided.value, rel=0.01)
    assert not (result.reached or found.met) and found.margin == found.guided.margin < 0
    assert result.limits[0].startswith("With its top guided, objective[0] (drop) is")


@pytest.mark.parametrize(
    ("shape", "turned", "index"),
    [
        ({"group": "p4"}, {"direction_degrees": 0}, 2),
        ({"space_group": "Pm-3m"}, {"direction": [0, 0, 1]}, 4),
    ],
    ids=["2D", "3D"],
)
def test_a_shear_modulus_is_that_of_the_stiffness_in_its_own_axes(shape, turned, index):
    size = 3 if "group" in shape else 6
    stiffness = np.diag(np.arange(3.0, 3 + size))
    stiffness[:2, :2] = [[4, 1], [1, 4]]

    def value(keys):
        wanted = {"kind": "shear_modulus", "at_least": 1} | keys
        spec = specs.resolve(reference_design(**shape, domain="cell", objective=wanted).spec)
        return task_of(spec).objectives[0].values({"stiffness": stiffness.ravel()}).item()

    assert value(turned) == pytest.approx(stiffness[index, index])
    assert value({"direction_degrees": 45}) == pytest.approx((4 - 1) / 2)


def test_each_kinds_gradient_against_finite_differences(client):
    needs = [
        DROP,
        ISOLATOR | {"mass_kg": 20},
        {"kind": "energy", "strain": 0.05, "target": 1},
        {"kind": "mass", "goal": "minimize"},
        {"kind": "modulus", "at_least": 1},
    ]
    design = random_design(client, 0.05, **PAD, solid_fraction_range=[0.4, 0.6], objective=needs)
    model = RemoteModel(design.spec, client.geometry, client.simulation, tolerance=1e-11)
    theta, loss = np.array(design.theta), Loss(model.task, model)
    mesh, direction = model.mesh(theta, 0), np.random.default_rng(0).normal(size=len(theta))
    at, up, down = (loss.measure(model.map(theta + h * direction, mesh)) for h in (0, 1e-6, -1e-6))
    pulls = [Pull({i: np.ones_like(own)}, Penalties(0, 0, 0)) for i, own in enumerate(at.residuals)]
    wanted = [(a - b).sum() / 2e-6 for a, b in zip(up.residuals, down.residuals, strict=True)]
    assert np.array(loss.gradients(at, pulls)) @ direction == pytest.approx(wanted, rel=2e-3)
