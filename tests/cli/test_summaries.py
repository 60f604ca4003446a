"""What the summary, DesignResult and a sweep's table say about a verification."""

import json
import sys

import pytest
from tests.cli.running import symcell
from tests.cli.verdicts import SHEET, WARNING, full_result, released_result
from tests.drawings.support import framed, saved

from symcell.cli.summaries import print_result
from symcell.client import DesignResult, design, wording
from symcell.client.files.design import result_json
from symcell.client.folders.sweep import ranking
from symcell.v1 import optimization_pb2 as pb
from symcell.v1.result_pb2 import Change, ObjectiveResult, Outcome
from symcell.v1.spec_pb2 import Design, DesignSpec
from symcell.v1.specs import resolve

BLOCK = resolve(DesignSpec(group="p1"))
THIN = resolve(DesignSpec(group="p1"))
THIN.MergeFrom(SHEET)


@pytest.fixture(params=["command", "python"])
def shown(request, capsys):
    def text(spec, result, loadings=()):
        outcome = Outcome(design={"spec": spec}, result=result, loadings=loadings)
        if request.param == "python":
            return repr(DesignResult("", outcome, []))
        print_result(outcome)
        return capsys.readouterr().out

    return text


def test_a_summary_gives_every_error_estimate_in_a_few_lines(shown):
    text = shown(THIN, full_result())
    for words in (
        "as a sheet 2.4 mm thick",
        "Poisson's ratio -0.496 (target -0.5 ± 0.01 at strain 0.1): met, allowing 0.009 for the",
        "at 14 mm (strain 0.1): force 134.4 N",
        "central half -0.6",
        "solid change Poisson's ratio by -0.02 and stress by -8.0%",
        "imperfections change Poisson's ratio by 0.007 and stress by 15% at most",
        "peak stretch 1.300 + mesh error 0.03",
        "at least 0.35 mm apart",
        "unstable from strain 0.08",
        "cut thinner: -0.496, missed by 0.013",
        "cut thicker: -0.496, met by 0.004",
        f"Warning: {WARNING}",
    ):
        assert words in text
    assert len(text.splitlines()) <= 13


def test_a_summary_says_how_far_an_unguided_top_plate_moves(shown):
    loadings = [{"responses": {"drift": [0.01, at], "tilt": [at, 0]}} for at in (0.02, -0.05)]
    free, sliding, clamped = (
        shown(resolve(DesignSpec(group="p1", size_mm=40, top=top)), released_result(), loadings)
        for top in ("free", "sliding", "clamped")
    )
    assert "the top plate drifts sideways by up to 2 mm and tilts by up to 2.86°\n" in free
    assert "by up to 2 mm\n" in sliding and "drifts" not in clamped


def test_a_released_result_shows_only_what_it_measured(shown):
    text = shown(BLOCK, released_result())
    assert "as a plane-strain model with no thickness" in text and "met by 0.006" in text
    assert len(text.splitlines()) == 5 and "mesh" not in text


def test_a_summary_sets_each_target_beside_its_result(capsys):
    curve = {"kind": "stress_curve", "strain": [0.1, 0.2], "stress": [0.5, 0.9]}
    wanted = [curve, {"kind": "stiffness", "stiffness": [7, 0, 0, 0.05, 0, 0.03]}]
    found = [curve | {"stress": [0.4, 1]}, {"stiffness": [7.1, 0, 0, 0, 0.174, 0, 0, 0, 0.03]}]
    found[1]["cut_sensitivity"] = {"stiffness": [-0.56, 0, 0, 0, -0.0626, 0, 0, 0, -0.001]}
    spec = resolve(DesignSpec(group="p1", domain="cell", objective=wanted))
    print_result(Outcome(design={"spec": spec}, result={"verified": {"objectives": found}}))
    text = capsys.readouterr().out
    assert "at 0.1: 0.4 MPa (target 0.5)" in text and "C22 0.174 (target 0.05)" in text
    assert "change stiffness by up to -36% in one direction" in text


def test_a_ratio_that_has_no_target_is_given_none(shown):
    spec = resolve(DesignSpec(group="p1"))
    spec.objective[0].ClearField("target")
    result = released_result()
    found = ObjectiveResult(label="Poisson's ratio", value=-0.496, requirement="at most -0.4")
    result.verified.objectives[0].MergeFrom(found)
    text = shown(spec, result)
    assert "Poisson's ratio -0.496 (at most -0.4)" in text and "(target" not in text


def test_an_earlier_releases_verdict_on_a_sheet_is_no_success(capsys):
    assert print_result(Outcome(design={"spec": BLOCK}, result=released_result())) == 0
    assert print_result(Outcome(design={"spec": THIN}, result=released_result())) == 3
    assert "`symcell verify`" in capsys.readouterr().err


def test_a_released_result_is_written_without_estimates():
    assert "mesh_error" not in result_json(released_result())
    assert '"mesh_error": 0.002' in result_json(full_result())


def test_a_compressive_stress_that_shrinks_is_said_to_fall():
    found = ObjectiveResult(stress=[-1, -2])
    assert wording.change(found, Change(stress=[0.1, 0.3])) == "stress by -15%"


def test_a_sweeps_rows_leave_empty_what_was_not_measured():
    members = [
        pb.Run(spec=THIN, state=pb.RUN_STATE_FINISHED, result=result)
        for result in (full_result(), released_result())
    ]
    new, old = ranking(pb.Sweep(members=members))
    expected = {
        "mesh_error": 0.002,
        "core_poisson": -0.6,
        "force_n": 38.4,
        "cut_sensitivity": 0.02,
        "error_as_cut": 0.023,
        "imperfection_spread": 0.007,
        "peak_stretch_error": 0.03,
        "least_gap_mm": 0.35,
        "longer_mode_strain": 0.08,
    }
    assert {name: new[name] for name in expected} == pytest.approx(expected)
    assert {old[name] for name in expected} == {None}
    assert (new["warnings"], new["plane"], old["error"]) == (WARNING, "stress", 0.004)


def test_simulate_gives_the_central_half_last(designed, address):
    flags = (designed / "design.vtu", "--strain", 0.01, "--increments", 1, "--server", address)
    header, row = map(str.split, symcell("simulate", *flags).stdout.splitlines()[:2])
    (ratio,) = json.loads(symcell("simulate", *flags, "--json").stdout)["core_poisson"]
    assert header[-2:] == ["peak_stretch", "core_poisson"]
    assert float(row[-1]) == pytest.approx(ratio, rel=1e-5)


def test_warnings_come_before_the_first_step(address, client, tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)  # another test imports it
    spec = tmp_path / "a.toml"
    pressed = "[[objective]]\nkind = 'poisson'\nstrain = -0.01"
    spec.write_text(f"group = 'p1'\ndomain = 'cell'\nmax_steps = 0\nthickness_mm = 4\n{pressed}")
    printed = symcell("design", spec, "--out", tmp_path, "--server", address, status=3)
    warning = "Warning: An infinite sheet that is pressed"
    assert printed.stderr.index(warning) < printed.stderr.index("step 0")
    assert warning in printed.stdout
    assert "held_flat = true" in design(spec, server=client, progress=False).warnings[0]
    assert warning in capsys.readouterr().err


def test_a_core_that_hardly_strains_has_no_ratio(shown):
    result = full_result()
    result.verified.objectives[0].core_poisson[-1] = 18.8
    text = shown(THIN, result)
    assert "18.8" not in text and "the central half hardly strains" in text


def test_simulate_gives_no_ratio_for_a_core_that_hardly_strains(address, tmp_path):
    # A frame carries the load. The two blocks in its middle only move with its sides.
    pore = '<path d="M2 2H38V9H28V6H22V14H28V11H38V18H2V11H12V14H18V6H12V9H2Z"/>'
    drawing = saved(tmp_path, framed(pore))
    flags = (drawing, "--strain", 0.01, "--increments", 1, "--server", address)
    printed = symcell("simulate", *flags).stdout
    assert "core_poisson" not in printed and "The central half hardly strains" in printed
    assert json.loads(symcell("simulate", *flags, "--json").stdout)["core_poisson"] == []


def test_the_radius_within_which_gaps_are_sought_is_not_given_as_a_gap(client):
    spec = resolve(
        DesignSpec(group="p1", domain="cell", objective=[{"kind": "poisson", "strain": [0.01]}])
    )
    result = client.verify(Design(spec=spec)).result
    (row,) = ranking(
        pb.Sweep(members=[pb.Run(spec=spec, state=pb.RUN_STATE_FINISHED, result=result)])
    )
    assert result.verified.least_gap_mm > 0 and row["least_gap_mm"] is None
    text = " ".join(wording.part_notes(result.verified, spec))
    assert "no walls come near each other" in text and "mm apart" not in text
