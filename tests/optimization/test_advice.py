"""Each piece of advice after a miss is read from its text, followed, and found to be enough.

test_needs.py does the same for a count of steps, a choice of pattern and needs that conflict, and
test_sheet.py for a sheet's thickness and for held_flat.
"""

import copy
import re
import tomllib

import pytest
from tests.cli.running import refused, symcell
from tests.meshes import random_design

from symcell.client import InvalidArgument, design
from symcell.client.files.design import design_json
from symcell.v1.spec_pb2 import Design

TILE = {"group": "p4", "pattern": "tile", "domain": "cell"}
ROUND_HOLES = {"group": "p1", "domain": "cell", "solid_fraction": 0.8}
ONE_TILE = {"domain": "specimen", "tiles": 1, "size_mm": 20}
AUXETIC = {"kind": "poisson", "strain": 0.05, "target": -0.3}


def any_ratio(strain):
    return {"kind": "poisson", "strain": [strain], "at_most": [5]}


def stress(value, tolerance):
    return {"kind": "stress_curve", "strain": 0.001, "stress": value, "tolerance": tolerance}


def own_stress(client, spec):
    result = client.verify({"spec": spec | {"objective": stress(1, 9)}}).result
    return result.verified.objectives[0].stress[0]


def reached(client, spec):
    return client.verify({"spec": spec}).result.reached


def missed(client, spec):
    """The outcome of a run that misses. It takes no step, unless the spec says so."""
    found = design({"max_steps": 0} | spec, server=client, progress=False)
    assert not found.reached
    return found.outcome


def said(outcome, pattern):
    """What matches `pattern` in the one sentence that has it."""
    (found,) = re.findall(pattern, "\n".join(outcome.result.limits))
    return found


def conceded(outcome):
    """The keys that its concession names, and its design with their values."""
    eased, sentence = copy.deepcopy(outcome.design), said(outcome, "would be reached with (.*)")
    given = dict(re.findall(r"(\S+) = (\[.*?\]|\S*\d)", sentence))
    for key, text in given.items():
        table, _, name = key.rpartition(".")
        value, owner = tomllib.loads(f"value = {text}")["value"], eased.spec
        if table:
            owner = owner.material if table == "material" else owner.objective[int(table[-2])]
        if name.startswith("at_"):
            getattr(owner, name)[:] = value if isinstance(value, list) else [value]
        else:
            setattr(owner, name, value)
    return [key.rpartition(".")[2] for key in given], eased


CORRIDOR = {"strain": [0.05, 0.1], "at_least": [0.3, 1.9], "at_most": [0.6, 2.5]}
NARROW = {"kind": "poisson", "strain": [0.01, 0.3], "at_least": 0.26, "at_most": 0.28}


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"objective": AUXETIC | {"target": 0.1}}, ["tolerance"]),
        ({"objective": {"kind": "stress_curve", **CORRIDOR}}, ["at_most", "at_least"]),
        ({"objective": NARROW}, ["at_most", "at_least"]),
        ({"min_feature_mm": 5}, ["min_feature_mm"]),
        ({"min_feature_mm": 5, "cut_tolerance_mm": 0.2}, ["min_feature_mm"]),
        ({"max_stretch": 1.02}, ["max_stretch"]),
        ({"material": {"max_stress_mpa": 1}}, ["max_stress_mpa"]),
    ],
    ids=["target", "corridor", "both bounds", "feature", "feature as cut", "stretch", "stress"],
)
def test_a_design_is_reached_with_the_values_that_are_named(client, keys, named):
    given, eased = conceded(missed(client, TILE | {"objective": any_ratio(0.05)} | keys))
    assert given == named and design(eased.spec, server=client, progress=False).reached


def test_a_tolerance_that_a_run_would_refuse_is_not_offered(client):
    outcome = missed(client, TILE | {"objective": AUXETIC})
    assert "would be reached" not in " ".join(outcome.result.limits)
    needed = AUXETIC | {"tolerance": outcome.result.verified.objectives[0].error}
    with pytest.raises(InvalidArgument, match=r"objective\[0\]\.tolerance"):
        client.runs.create(TILE | {"objective": needed})


def test_more_time_steps_end_a_drift_of_the_solid_fraction_and_no_concession_does(client):
    keys = ROUND_HOLES | {"solid_fraction": 0.7, "min_feature_mm": 0, "flow": {"time_steps": 1}}
    drifted = random_design(client, 0.3, **keys, objective=any_ratio(0.05))
    start = {"optimizer": {"first_theta": drifted.theta}, "objective": AUXETIC | {"target": 0}}
    limits = " ".join(missed(client, keys | start).result.limits)
    assert "raise flow.time_steps" in limits and "would be reached" not in limits
    assert not client.verify(drifted).result.reached
    drifted.spec.flow.time_steps = 4
    assert client.verify(drifted).result.reached


def test_each_remedy_for_a_cut_that_alone_breaks_the_tolerance(client):
    wanted = stress(own_stress(client, TILE), 0.02)
    spec = TILE | {"size_mm": 140, "cut_tolerance_mm": 0.2, "objective": wanted}
    outcome = missed(client, spec)
    remedies = r"by about (\S+)\. Widen its tolerance, cut more finely, or use larger tiles\."
    factor = 2 * float(said(outcome, remedies)) / 0.02  # half is left for the mesh's error
    assert reached(client, spec | {"objective": wanted | {"tolerance": 0.02 * factor}})
    assert reached(client, spec | {"cut_tolerance_mm": 0.2 / factor})
    assert reached(client, spec | {"size_mm": 140 * factor})


def test_each_remedy_for_a_mesh_that_cannot_verify_the_tolerance(client):
    exact = own_stress(client, ROUND_HOLES | {"mesh": {"element_size": 0.05}})
    spec = ROUND_HOLES | {"objective": stress(exact, 1e-4)}
    outcome = missed(client, spec)
    assert said(outcome, "Widen its tolerance, or raise mesh.verify_refinement")
    given, eased = conceded(outcome)
    assert given == ["tolerance"] and client.verify(eased).result.reached
    assert reached(client, spec | {"mesh": {"verify_refinement": 8}})


def test_each_remedy_for_a_cell_that_buckles_in_long_waves(client):
    frame = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.1, 0.1, 0.9, 0.9]}
    spec = {"group": "p1", "domain": "cell", "pore": [frame], "objective": any_ratio(-0.04)}
    advice = r"At a strain of (\S+) .* Ask for less strain, or a specimen\."
    strain = float(said(missed(client, spec), advice))
    assert reached(client, spec | {"objective": any_ratio(0.95 * strain)})
    assert reached(client, spec | ONE_TILE | {"tiles": 2, "size_mm": 40})


def test_a_specimen_stays_flat_where_its_infinite_sheet_cannot(client):
    spec = ROUND_HOLES | {"thickness_mm": 5, "objective": any_ratio(-0.02)}
    assert said(missed(client, spec), "or else design a specimen")
    assert reached(client, spec | ONE_TILE)


def test_a_sheet_that_buckles_is_exported_at_the_thickness_that_is_named(address, tmp_path):
    spec = ROUND_HOLES | ONE_TILE | {"objective": [any_ratio(-0.01)]}
    (tmp_path / "design.json").write_text(design_json(Design(spec=spec)))
    command = "export", tmp_path, "--format", "dxf", "--server", address, "--thickness"
    advice = r"stays flat with thickness_mm = (\S+)\. .* options for another thickness"
    (thickness,) = re.findall(advice, refused(*command, 0.5))
    assert "reaches its target" in symcell(*command, thickness).stderr


def test_a_run_that_was_too_short_to_tell_is_reached_with_more_steps(client):
    spec = TILE | {"objective": AUXETIC}
    assert said(missed(client, spec | {"max_steps": 1}), "too few to tell .*; raise that")
    assert design(spec | {"max_steps": 200}, server=client, progress=False).reached


def test_a_run_that_stopped_at_its_time_limit_is_reached_under_a_longer_one(client):
    run_id = client.runs.create(TILE | {"objective": AUXETIC, "time_limit_s": 0.001}).id
    stopped = client.runs.wait(run_id).result
    assert not stopped.reached and "stopped at its time limit" in " ".join(stopped.limits)
    assert client.runs.wait(client.runs.resume(run_id, 3600).id).result.reached


def test_needs_are_not_said_to_conflict_before_any_step(client):
    needs = [AUXETIC, {"kind": "modulus", "at_most": 10}]
    limits = missed(client, TILE | {"objective": needs}).result.limits
    assert "conflicts" not in " ".join(limits)


@pytest.mark.parametrize(("bound", "beyond"), [({"at_least": -0.5}, False), ({"at_most": 0}, True)])
def test_a_bound_on_the_ratio_is_beyond_reach_only_if_all_that_it_allows_is(client, bound, beyond):
    """Pressed by a quarter, a cell of 85% solid must widen to keep its solid's area."""
    wanted = {"kind": "poisson", "strain": -0.25} | bound
    run = client.runs.create(TILE | {"solid_fraction": 0.85, "max_steps": 0, "objective": wanted})
    client.runs.cancel(run.id)
    assert any("less than its solid's" in one for one in run.warnings) == beyond
