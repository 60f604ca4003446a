"""A run that designs a part, under its own supports and loads."""

import re

import numpy as np
import pytest
from tests.meshes import rectangle, reference_design

from symcell.client import InvalidArgument, design
from symcell.optimization.problem.calibration import Calibration
from symcell.optimization.problem.loss import Loss, Penalties, Pull
from symcell.optimization.remote import RemoteModel
from symcell.optimization.steppers import rows
from symcell.optimization.strategy import pruning
from symcell.optimization.strategy.attempt import Attempt
from symcell.optimization.strategy.designer import Designer
from symcell.optimization.strategy.starts import starts
from symcell.optimization.verify.mesh_study import AdaptiveModel
from symcell.simulation.analyses.stability.flatness import FlatnessMonitor
from symcell.v1 import arrays, specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.optimization_pb2 import SimulatePartRequest

LEFT, RIGHT, TOP = ({"at": at} for at in ([0, 0, 0, 30], [50, 0, 50, 30], [0, 30, 50, 30]))
PULL = RIGHT | {"move_x_mm": 3, "move_y_mm": 0}
STRIP = {"domain": "part", "width_mm": 50, "height_mm": 30, "tile_mm": 10, "support": [LEFT]}
STRIP |= {"group": "p2", "pattern": "diamonds", "angle_degrees": 45, "load": [PULL]}
WAVE = TOP | {"kind": "profile", "axis": "y", "stations_mm": [12, 25, 38], "tolerance": 0.05}
WAVE |= {"displacement_mm": [0.3, -0.1, -0.5]}
SAG = RIGHT | {"kind": "displacement", "axis": "y", "case": "hang"}
TWO_CASES = {
    "thickness_mm": 8,
    "load": [PULL | {"case": "pull"}, RIGHT | {"case": "hang", "force_n": [0, -2]}],
}


def model(client, **keys):
    spec = specs.resolve(reference_design(**STRIP | keys).spec)
    return AdaptiveModel(spec, client.geometry, client.simulation, tolerance=1e-9)


def simulated(client, points, cells, **keys):
    mesh = Mesh(points=arrays.encode(points), cells=arrays.encode(cells))
    request = SimulatePartRequest(spec=reference_design(**STRIP | keys).spec, mesh=mesh)
    return client.optimization.SimulatePart(request).outcome


def test_an_edge_takes_its_profile_and_the_stored_mesh_gives_the_same(client):
    found = design(STRIP | {"objective": WAVE}, server=client, progress=False)
    (result,), mesh = found.verified.objectives, found.outcome.mesh
    assert found.reached and found.verified.min_feature_mm >= 1
    assert result.displacement_mm == pytest.approx(WAVE["displacement_mm"], abs=0.04)
    assert len(result.cut_sensitivity.displacement_mm) == 3
    points, cells = arrays.decode(mesh.points), arrays.decode(mesh.cells)
    (again,) = simulated(client, points, cells, objective=[WAVE]).result.verified.objectives
    assert again.displacement_mm == pytest.approx(result.displacement_mm, abs=1e-6)


def test_a_solid_bar_has_its_closed_form_force_and_energy_in_each_case(client):
    travel = {"case": "pull", "deflection_mm": [0.005]}
    needs = [
        {"kind": "force_curve", "force_n": [1], **travel},
        {"kind": "energy", "at_least": [1e-9], **travel},
        RIGHT | {"kind": "displacement", "axis": "x", "case": "hang", "goal": "maximize"},
    ]
    loads = [
        RIGHT | {"case": "pull", "move_x_mm": 0.005},
        RIGHT | {"case": "hang", "force_n": [2, 0]},
    ]
    keys = {"thickness_mm": 8, "material": {"young_mpa": 40, "poisson": 0}, "load": loads}
    outcome = simulated(client, *rectangle(50, 30, 4, 2), objective=needs, **keys)
    force, energy, moved = outcome.result.verified.objectives
    stiffness = 40 * 30 * 8 / 50
    assert abs(force.force_n[0]) == pytest.approx(stiffness * 0.005, rel=1e-3)
    assert energy.value == pytest.approx(stiffness * 0.005**2 / 2e3, rel=1e-3)
    assert moved.value == pytest.approx(2 / stiffness, rel=1e-3)
    assert [outcome.cases[at] for at in outcome.objective_loadings] == ["pull", "pull", "hang"]


def test_the_gradient_spans_every_case_and_each_part_that_the_cut_may_give(client):
    needs = [WAVE | {"case": "pull"}, SAG | {"target": -0.2}]
    own = model(client, objective=needs, cut_tolerance_mm=0.05, **TWO_CASES)
    loss = Loss(own.task, own)
    at = loss.measure_afresh(theta := own.first_weights(0))
    (slope,) = loss.gradients(at, [Pull(dict(enumerate(at.residuals)), Penalties(0, 0, 0))])

    def half_squares(step):
        residuals = loss.measure(own.map(theta + step * slope, at.mapped.mesh)).residuals
        return sum((one**2).sum() for one in residuals) / 2

    step = 1e-5 / np.linalg.norm(slope)
    change = (half_squares(step) - half_squares(-step)) / (2 * step)
    assert change == pytest.approx(slope @ slope, rel=1e-4)


def test_a_case_with_no_objective_is_still_held_to_the_bounds(client):
    keys = STRIP | TWO_CASES | {"max_stretch": 1.03, "objective": SAG | {"at_least": -50}}
    result = client.verify({"spec": keys | {"thickness_mm": 30}}).result
    assert result.verified.objectives[0].met and "max_stretch" in result.limits[0]


def test_a_part_that_buckles_out_of_its_plane_names_the_case_and_a_share_of_its_load(client):
    loads = [PULL | {"case": "pull", "move_x_mm": 0.1}, PULL | {"case": "push", "move_x_mm": -1}]
    keys = {"thickness_mm": 2, "material": {"poisson": 0}, "load": loads}
    result = simulated(client, *rectangle(50, 30, 12, 4), **keys).result
    euler = 50 * (np.pi * 2 / 50) ** 2 / 3  # the shortening of a column with clamped ends, in mm
    share = int(re.search(r"at (\d+)% of the load of case 'push'", result.limits[0])[1])
    assert share == pytest.approx(100 * euler, rel=0.05)


def test_struts_are_dropped_only_if_the_part_is_then_better(client, monkeypatch):
    keys = {"solid_fraction": 0.4, "min_feature_mm": 1.6, "thickness_mm": 8}
    needs = ({"kind": "force_curve", "deflection_mm": [3], "force_n": [one]} for one in (0.1, 1e4))
    soft, stiff = (
        Loss(one.task, one) for one in (model(client, objective=[need], **keys) for need in needs)
    )
    at = soft.measure_afresh(theta := soft.model.first_weights(0))
    fewer = pruning.pruned(soft, Attempt.starting(soft, at), at)
    assert len(fewer.mapped.pore_sizes) < len(at.mapped.pore_sizes)
    assert fewer.residuals[0] < 0.8 * at.residuals[0]
    monkeypatch.setattr(stiff, "pruned", lambda *_: [fewer.mapped.theta])
    at = stiff.measure_afresh(theta)
    assert pruning.pruned(stiff, Attempt.starting(stiff, at), at) is None


def test_a_need_that_holds_a_goal_back_has_a_price_and_a_slack_one_has_none(client):
    keys = {"thickness_mm": 8, "material": {"density_g_cm3": 1}, "solid_fraction_range": [0.3, 0.7]}
    firm = {"kind": "force_curve", "deflection_mm": [3]}

    def price(newtons):
        needs = [firm | {"at_least": [newtons]}, {"kind": "mass", "goal": "minimize"}]
        own = model(client, objective=needs, **keys)
        at = (loss := Loss(own.task, own)).measure_afresh(own.first_weights(0))
        return rows.lagrangian(loss, Calibration().predict(loss, at), at)[0].sum()

    assert price(1) == 0 < price(1000)


def test_a_parts_search_depends_on_its_checkpoint_alone(client):
    own = model(client, objective=[WAVE | {"displacement_mm": [3, -1, -5]}], solid_fraction=0.35)
    unbroken, resumed = Designer(own), Designer(own)
    for _ in range(10):
        unbroken.advance(), resumed.advance()
        assert resumed.checkpoint() == unbroken.checkpoint()
        resumed = Designer(own, resumed.checkpoint())


def test_a_race_has_each_arrangement_of_walls_once(client):
    keys = {key: value for key, value in STRIP.items() if key not in ("pattern", "angle_degrees")}
    spec = specs.resolve(reference_design(**keys | {"group": "auto", "objective": [WAVE]}).spec)
    found = starts(RemoteModel(spec, client.geometry, client.simulation))
    named = [(one.pattern, one.angle_degrees, one.aspect) for one in found if one.pattern != "tile"]
    assert len(set(named)) == len(named) > 20 and all(one.rim_mm == 1.2 for one in found)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"support": [LEFT | {"fix": "x"}], "load": [RIGHT | {"move_x_mm": 1}]}, "move along y"),
        ({"load": [PULL | {"at": [40, 10, 45, 20]}]}, r"load\[0\].at.*holds no edge"),
        ({"objective": []}, "objective"),
    ],
)
def test_a_run_is_refused_by_name_before_it_starts(client, keys, words):
    with pytest.raises(InvalidArgument, match=words):
        client.runs.create(reference_design(**STRIP | {"objective": [WAVE]} | keys).spec)


def test_an_indenter_keeps_a_block_from_tilting_out_of_its_plane(client, monkeypatch):
    press = {"at": [10, 16, 30, 16], "move_y_mm": -5, "indenter_radius_mm": 200}
    keys = {"width_mm": 40, "height_mm": 16, "tile_mm": 8, "thickness_mm": 60, "load": [press]}
    keys |= {"support": [{"at": [0, 0, 40, 0]}], "pattern": "honeycomb", "angle_degrees": 90}
    own = model(client, solid_fraction=0.35, **keys)
    mesh, (case,) = own.create_mesh(np.zeros(0), 0), Loss(own.task, own).plan.cases

    def buckles():
        found = own.solve_case(mesh, case, flatness={"thickness": 60, "quick": True})
        return found.stability.HasField("out_of_plane")

    assert not buckles()
    monkeypatch.setattr(FlatnessMonitor, "_contacts", lambda *_: [])
    assert buckles()
