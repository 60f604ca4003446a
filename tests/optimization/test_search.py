"""A run that chooses its own pattern, minimises something, or cannot be met."""

import numpy as np
import pytest
import shapely
from tests.meshes import reference_design
from tests.optimization.test_designer import curve, poisson

from symcell.client import InvalidArgument, design
from symcell.client.files.svg import outline_loops
from symcell.client.files.tiling import pictured
from symcell.numerics import voigt
from symcell.optimization.objectives.stiffness import hashin_shtrikman
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy import ranking, references
from symcell.optimization.strategy.best import BestVerified
from symcell.optimization.strategy.designer import Designer
from symcell.optimization.strategy.race import Race
from symcell.optimization.strategy.starts import starts
from symcell.optimization.verify.feasibility import beyond_bounds
from symcell.optimization.verify.measurement import Verifier
from symcell.v1 import specs
from symcell.v1.errors import ComputationFailed

SHEET = {"plane": "stress", "poisson": 0.3}
TILE = {"group": "p4", "pattern": "tile", "domain": "cell"}


def model(client, **keys):
    return RemoteModel(
        specs.resolve(reference_design(**keys).spec), client.geometry, client.simulation
    )


def run(client, **keys):
    return design(keys, server=client, progress=False)


def stiffness(*entries, **keys):
    return {"kind": "stiffness", "stiffness": list(entries), **keys}


def test_auto_finds_a_pattern_and_records_its_choice(client):
    found = run(client, group="auto", domain="cell", objective=[poisson(-0.7, tolerance=0.02)])
    result, spec = found.outcome.result, found.design.spec
    chosen, *others = result.entrants
    assert found.reached and result.group == spec.group == chosen.group != "auto"
    assert (spec.pattern, spec.angle_degrees) == (chosen.pattern, chosen.angle_degrees)
    assert len({one.group for one in others}) > 2 and len(found.outcome.runners_up) == 4
    assert [step.step for step in found.history] == list(range(result.steps + 1))
    assert client.verify(found.design).result.verified == found.verified


def test_a_mirror_group_is_auxetic_once_its_pores_lie_on_its_mirrors(client):
    keys = {"group": "p4g", "sides": "open", "tiles": 4, "width_mm": 80, "height_mm": 120}
    found = run(client, **keys, thickness_mm=3, objective=[poisson(-0.6, tolerance=0.03)])
    first = found.verified.objectives[0]
    assert found.reached and found.design.spec.pattern != "tile"
    assert first.core_poisson[0] < -0.42 and first.force_n[0] == pytest.approx(
        240 * first.stress[0]
    )
    assert np.ptp(found.mesh.points, axis=0) == pytest.approx([80, 120])


def test_flaps_alone_do_not_reach_a_target(client):
    keys = {"group": "p4g", "pattern": "crossed", "sides": "open", "tiles": 4, "size_mm": 80}
    keys |= {"angle_degrees": 45, "max_steps": 0}
    found, mild = (
        client.verify({"spec": keys | {"objective": poisson(target, tolerance=2)}}).result
        for target in (-0.5, -0.19)
    )
    assert found.verified.objectives[0].met and not found.reached
    assert "central half" in found.limits[0]
    assert mild.reached


def test_a_search_depends_on_its_checkpoint_alone(client):
    own = model(client, group="cmm", domain="cell", objective=[poisson(-1.5)])
    unbroken, resumed = (Race(own, starts(own)) for _ in range(2))
    for _ in range(9):
        unbroken.advance(), resumed.advance()
        assert resumed.checkpoint() == unbroken.checkpoint()
        resumed = Race.resumed(own, resumed.checkpoint())


def test_a_search_whose_starts_all_fail_keeps_its_best_design(client, monkeypatch):
    own = model(client, group="pgg", domain="cell", objective=[poisson(-1.5)])
    hopeless, racing = (Race(own, starts(own)) for _ in range(2))
    last = [racing.advance() for _ in range(3)][-1]

    def fail(self):
        raise ComputationFailed("no mesh")

    monkeypatch.setattr(Designer, "advance", fail)
    assert racing.advance().errors == last.errors and racing.done
    assert "No start could go on: no mesh." in racing.outcome().result.limits
    with pytest.raises(ComputationFailed, match="no mesh"):
        hopeless.advance()


def test_a_miss_names_the_start_that_came_nearer_by_breaking_a_bound(client, monkeypatch):
    own = model(client, group="pgg", domain="cell", objective=[poisson(-1.5)])
    race = Race(own, found := starts(own))
    race.advance()

    def best(self):
        return (2, 50) if self._model.spec == found[0] else (20, 0)

    monkeypatch.setattr(Designer, "best", property(best))
    monkeypatch.setattr(Designer, "pressed", ["min_feature_mm"])
    outcome = race.outcome()
    said = outcome.result.limits[-1]
    assert outcome.design.spec != found[0] and found[0].pattern in said
    assert "came nearer" in said and "min_feature_mm" in said


def test_a_start_that_passed_wins_over_a_leader_whose_best_then_fails(client, monkeypatch):
    lowest = {"kind": "poisson", "goal": "minimize"}
    own = model(client, group="pgg", domain="cell", objective=[lowest])
    race = Race(own, starts(own))
    race.advance()
    leader, second, *_ = race._ranking()
    state = race._designer(second)._state
    state.best_verified = BestVerified(state.best.theta, [0, 0, state.best.rank[2]], 0)
    monkeypatch.setattr(Verifier, "rank", [1, 0, -9])
    outcome = race.outcome()
    assert outcome.design.theta == state.best.theta.tolist()
    assert outcome.result.entrants[1].pattern == race._specs[leader].pattern


def test_a_run_chooses_only_what_its_spec_leaves_open(client):
    def choices(**keys):
        found = starts(model(client, **{"group": "pgg"} | keys))
        return {(one.group, one.pattern, one.angle_degrees) for one in found}

    assert {group for group, _, _ in choices(group="auto")} == set(specs.GROUP_NAMES)
    assert {name for _, name, _ in choices()} == {one.name for one in client.patterns("pgg")}
    assert {angle for _, _, angle in choices(angle_degrees=30)} == {30}
    assert choices(pattern="diamonds") == {("pgg", "diamonds", 0), ("pgg", "diamonds", 45)}
    assert {name for _, name, _ in choices(group="auto", pattern="kagome")} == {"kagome"}
    assert choices(pattern="tile") == {("pgg", "tile", 0)}
    assert choices(max_steps=0) == choices(optimizer={"plain_adam": True}) == {("pgg", "", 0)}
    with pytest.raises(InvalidArgument, match="did you mean 'kagome'"):
        client.runs.create({"group": "auto", "pattern": "kagoma"})


def test_every_pattern_has_been_measured_and_its_stiffness_still_holds(client):
    for one in client.patterns():
        for angle in one.angles_degrees:
            assert (one.group, one.name, angle) in references.table()
    shape = {"group": "cmm", "pattern": "honeycomb", "angle_degrees": 90, "domain": "cell"}
    design = reference_design(**shape, solid_fraction=0.35, material={"young_mpa": 5})
    estimate = references.reference(specs.resolve(design.spec), 4).stiffness
    found = client.homogenize(design).stiffness
    assert np.abs(voigt.relative(estimate - found, found)).max() < 0.2


def test_a_stiffness_is_sought_only_in_groups_that_allow_it(client):
    def groups(*entries):
        keys = {"group": "auto", "domain": "cell", "objective": [stiffness(*entries)]}
        return {one.group for one in starts(model(client, **keys))}

    assert groups(9, 3, 0, 9, 0, 3) == set(specs.GROUP_NAMES)
    assert groups(9, 3, 0, 9, 0, 1) == {g for g in specs.GROUP_NAMES if g[1] not in "36"}
    assert groups(9, 3, 1, 5, 0, 1) == {"p1", "p2"}


def test_a_curve_that_falls_starts_from_patterns_that_soften(client):
    def first(last_stress):
        need = curve([-0.1, -0.2], [-0.1, last_stress])
        return starts(model(client, group="auto", domain="cell", objective=need))[0]

    falling, rising = (references.reference(first(end), 1).pressed for end in (-0.05, -0.2))
    assert abs(falling[1]) < abs(falling[0]) and abs(rising[1]) > abs(rising[0])


def test_a_start_that_slows_down_gives_way_and_comes_back():
    def candidate(misses):
        found = ranking.Candidate()
        found.begin_stage()
        for miss in misses:
            found.note(miss, 0, False)
        return found

    quick, stuck, fresh = candidate(range(60, 10, -5)), candidate([9] * 12), ranking.Candidate()
    assert ranking.next_up({0: stuck.forecast(0), 1: quick.forecast(1), 9: fresh.forecast(9)}) == [
        1
    ]
    assert ranking.next_up({0: stuck.forecast(0), 9: fresh.forecast(9)}) == [9]
    assert ranking.next_up({0: stuck.forecast(0), 1: candidate([50] * 30).forecast(1)}) == [0]
    assert ranking.next_up({0: candidate([9] * 80).forecast(0)}) == []


def test_a_trial_begins_once_a_broken_bound_is_mended():
    mended, worsening = ranking.Candidate(), ranking.Candidate()
    for candidate, breach in (mended, 0.5), (worsening, 0):
        candidate.begin_stage()
        for step, miss in enumerate([10, 15, 20, 25, 30, 29, 28]):
            candidate.note(miss, breach * (step < 4), False)
    assert mended.misses == [30, 29, 28]
    assert ranking.next_up({0: mended.forecast(0), 1: worsening.forecast(1)}) == [0]


def test_gauss_newton_finishes_a_stiffness_and_a_free_lattice_is_used(client):
    wanted = stiffness(4.19, -1.83, 0, 1.311, 0, 0.041)
    keys = {"group": "cmm", "pattern": "honeycomb", "angle_degrees": 0, "free_lattice": True}
    found = run(
        client, **keys, domain="cell", solid_fraction=0.242, material=SHEET, objective=[wanted]
    )
    assert found.reached and found.outcome.result.steps < 100
    assert abs(np.linalg.det(found.lattice)) == pytest.approx(400)
    first = found.outcome.snapshots[0]
    for drawn in (
        pictured(found.outcome, first.outline, first.lattice),
        pictured(found.outcome, found.outcome.reference_outline, found.outcome.reference_lattice),
    ):
        edge, *pores = outline_loops(drawn)
        solid = shapely.Polygon(edge, pores)
        assert solid.is_valid
        assert solid.area / shapely.Polygon(edge).area == pytest.approx(0.242, abs=0.01)
    assert np.ptp(np.linalg.norm([*found.lattice, found.lattice.sum(0)], axis=1)) > 0.5


def test_a_curve_of_no_weight_does_not_hold_back_a_ratio(client):
    stiff = curve([0.05, 0.1], [0.85, 1.7], weight=1e-9)
    found = run(client, **TILE, max_steps=40, objective=[poisson(-0.5), stiff])
    assert [one.met for one in found.verified.objectives] == [True, False]


def test_a_curve_out_of_reach_is_named_at_once_and_then_approached(client):
    keys = TILE | {"group": "pgg", "objective": [curve([0.05, 0.1], [5, 10], tolerance=0.03)]}
    made = client.runs.create(keys | {"max_steps": 30})
    assert "energy bound" in made.warnings[0]
    result = client.runs.wait(made.id).result
    start = run(client, **keys, max_steps=0).verified.objectives[0].stress[-1]
    assert not result.reached and made.warnings[0] in result.limits
    assert result.verified.objectives[0].stress[-1] > 1.35 * start
    assert not any("max_steps" in limit for limit in result.limits)


def test_hashin_shtrikman_against_a_dilute_hole_and_a_triangle_lattice():
    bulk, shear = 50 / 1.4, 50 / 2.6
    young = [
        4 * k * m / (k + m) for k, m in (hashin_shtrikman(bulk, shear, f) for f in (0.999, 1e-3))
    ]
    assert young == pytest.approx([50 * (1 - 3e-3), 50e-3 / 3], rel=1e-3)


@pytest.mark.parametrize(
    ("objectives", "bound"),
    [
        ([stiffness(13.5, 4.3, 0, 13.5, 0, 4.6)], None),
        ([stiffness(24, 0.1, 0, 1, 0, 0.1)], None),
        ([stiffness(15, 9, 0, 15, 0, 3)], "bulk modulus"),
        ([stiffness(13, 1, 0, 13, 0, 6)], "shear modulus"),
        ([stiffness(27, 0.1, 0, 1, 0, 0.1)], "Voigt"),
        ([curve([0.05, 0.1], [1.1, 2.1])], None),
        ([curve([-0.05, -0.1], [-2, -4])], "energy bound"),
        ([poisson(-2, 0.001), poisson(-0.4, 0.001, direction_degrees=0)], None),
        ([poisson(-2, 0.001), poisson(-0.6, 0.001, direction_degrees=0)], "product under 1"),
    ],
)
def test_only_targets_beyond_a_bound_are_named(client, objectives, bound):
    keys = {"group": "auto", "domain": "cell", "material": SHEET, "objective": objectives}
    found = beyond_bounds(model(client, **keys))
    assert [bound in sentence for sentence in found] == ([True] if bound else [])


def test_a_cell_cannot_shrink_below_its_solid_or_pass_its_symmetry(client):
    keys = {"group": "p6", "domain": "cell"}
    assert "of its area" in beyond_bounds(model(client, **keys, objective=[poisson(-1, -0.4)]))[0]
    assert "symmetry" in beyond_bounds(model(client, **keys, objective=[poisson(-1.2, 1e-4)]))[0]


def test_a_solid_fraction_range_reaches_what_its_middle_cannot(client):
    keys = TILE | {"objective": [curve([0.05, 0.1], [1.5, 2.9], tolerance=0.02)]}
    found = run(client, **keys, solid_fraction_range=[0.2, 0.8])
    assert found.reached and 0.55 < found.verified.solid_fraction <= 0.802


def test_a_run_prefers_smooth_walls(client):
    def bending(**flow):
        found = run(client, **TILE, flow=flow, objective=[poisson(-0.5)])
        sides = np.diff(np.resize(found.outlines[1] @ [1, 1j], len(found.outlines[1]) + 2))
        assert found.reached
        return (np.angle(sides[1:] / sides[:-1]) ** 2 / np.abs(sides[1:])).sum()

    assert bending() < 0.8 * bending(smoothing=0)
