"""A test of a part, as the file of a force_curve objective and as the travel of a simulation."""

from pathlib import Path

import numpy as np
import pytest

from symcell.client.analysis.stored import designed_travel
from symcell.client.analysis.travel import plan_travel
from symcell.client.files.curve import Size
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.files.spec import spec_from_table
from symcell.v1.errors import InvalidInput
from symcell.v1.result_pb2 import Result
from symcell.v1.specs import resolve

SAMPLE = Path(__file__).parent / "samples" / "curves" / "pad-test.csv"
PAD = {"group": "p4", "width_mm": 60, "height_mm": 30, "thickness_mm": 40}
DEFLECTION, FORCE = np.array([3, 6, 9, 12]), np.array([215, 340.5, 362, 375.5])
PLAIN = "Displacement (mm),Force (N)"
PRESSED, PULLED = {"compression": 9.0}, {"tension": 6.0}


def table(heading, *columns):
    rows = np.vstack([np.zeros(len(columns)), np.transpose(columns)])
    return "\n".join([heading, *(",".join(map(repr, row)) for row in rows.tolist())])


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return tmp_path / "a.csv"

    return written


def objective(path, spec=PAD, **keys):
    notes, keys = [], {"kind": "force_curve", "file": path} | keys
    resolved = resolve(spec_from_table(spec | {"objective": keys}, echo=notes.append))
    return resolved.objective[0], "\n".join(notes)


def plan(designed, travel=None, loading=None, compare=None, increments=4, note=print):
    size = Size(60, 30, 40)
    return plan_travel(size, designed, travel, loading, increments, compare, CurveKeys(), note)


def test_a_machines_file_is_the_same_objective_as_its_lists():
    found, notes = objective(SAMPLE)
    lists = {"loading": "compression", "deflection_mm": DEFLECTION, "force_n": FORCE}
    written = spec_from_table(PAD | {"objective": {"kind": "force_curve"} | lists})
    assert found == resolve(written).objective[0]
    assert "compression, as it says 'Test method Compression" in notes and "Warning" not in notes
    assert "ends at 12 mm and 375.5 N" in notes


@pytest.mark.parametrize(
    "text",
    [
        table(PLAIN, -DEFLECTION, -FORCE),
        table("Compression (in),Load (lbf)", DEFLECTION / 25.4, FORCE / 4.4482216152605),
        table("Distance (mm),Compressive force (kgf)", -DEFLECTION, FORCE / 9.80665),
        table("Strain (%),Stress (kPa)", -DEFLECTION / 0.3, -FORCE / 2.4),
        # The machine was told a wrong specimen, so its strain and stress are not the part's.
        table(f"{PLAIN},Compressive strain (%),Stress (MPa)", DEFLECTION, FORCE, DEFLECTION, FORCE),
        table(
            "Extension (mm),Load (N),Compressive extension (mm),Compressive load (N)",
            *(-DEFLECTION, -FORCE, DEFLECTION, FORCE),
        ),
    ],
    ids=range(6),
)
def test_other_forms_need_no_key(file, text):
    found, _ = objective(file(text))
    assert found.loading == "compression"
    assert found.deflection_mm == pytest.approx(DEFLECTION) and found.force_n == pytest.approx(
        FORCE
    )


def test_a_long_record_is_smoothed_onto_round_deflections(file):
    deflection = np.linspace(0.01, 10.004, 1000)
    force = 300 * np.tanh(deflection / 3) + np.random.default_rng(0).normal(0, 1, 1000)
    path = file(table(PLAIN, deflection, force))
    for keys, last in ({}, 10), ({"max_strain": 0.2}, 6):
        found, _ = objective(path, loading="compression", points=5, **keys)
        assert found.deflection_mm == pytest.approx(np.linspace(0, last, 6)[1:], abs=1e-12)
        assert found.force_n == pytest.approx(
            300 * np.tanh(np.divide(found.deflection_mm, 3)), 0.01
        )


@pytest.mark.parametrize(
    ("spec", "keys", "message"),
    [
        (PAD, {}, r"\].loading: a.csv does not say which way"),
        (PAD, {"force_n": [1]}, "force_n: cannot stand beside file"),
        (PAD, {"at_most": [1]}, "at_most: cannot stand beside file"),
        (PAD, {"width_mm": 10}, r"\].width_mm: does not apply to a force curve"),
        (PAD, {"kind": "energy"}, "file: applies only to the kinds"),
        (PAD, {"loading": "tension", "max_strain": 0.5}, "max_strain: .* ends at 0.4"),
        (PAD | {"height_mm": 10}, {"loading": "compression"}, "12 mm .* only 10 mm high"),
        (PAD | {"thickness_mm": None}, {}, "^thickness_mm: is required"),
        (PAD | {"height_mm": "tall"}, {}, "^height_mm: must be a number"),
    ],
)
def test_a_doubt_names_its_key(file, spec, keys, message):
    with pytest.raises(InvalidInput, match=message):
        objective(file(table(PLAIN, DEFLECTION, FORCE)), spec, **keys)


def test_loading_without_a_file_is_the_objectives_own_key():
    bounded = {"kind": "energy", "deflection_mm": 3, "loading": "tension", "at_least": 1}
    assert spec_from_table(PAD | {"objective": bounded}).objective[0].loading == "tension"
    curve = {"kind": "stress_curve", "strain": 0.1, "stress": 1, "loading": "tension"}
    with pytest.raises(InvalidInput, match="loading: does not apply to kind 'stress_curve'"):
        resolve(spec_from_table(PAD | {"objective": curve}))


def test_a_test_of_another_specimen_or_direction_is_warned_of(file):
    assert "width of 60 mm, where the part has 80" in objective(SAMPLE, PAD | {"width_mm": 80})[1]
    found, notes = objective(file(table(PLAIN, -DEFLECTION, -FORCE)), loading="tension")
    assert found.loading == "tension" and "Warning: a.csv: it is taken as tension, but" in notes


def test_a_preload_and_another_section_are_warned_of_in_the_parts_terms(file):
    rows = "Area,100,mm2\nCompression (mm),Force (N)\n0,50\n3,215\n6,340\n"
    notes = objective(file(rows))[1]
    assert "the force is 50 N at no" in notes and "section of 100 mm², where the part has" in notes


def test_a_gap_that_closes_from_a_preload_is_no_deflection(file):
    path = file("Gap (mm),Compressive load (N)\n30,5\n27,215\n24,340\n")
    with pytest.raises(InvalidInput, match=r"tare: a\.csv starts unloaded at 30 mm"):
        objective(path)
    found, _ = objective(path, tare=True)
    assert (list(found.deflection_mm), list(found.force_n)) == ([3, 6], [215, 340])


@pytest.mark.parametrize(
    ("designed", "travel", "loading", "last_strain"),
    [
        (PRESSED, None, None, -0.3),
        (PRESSED, 3, None, -0.1),
        (PRESSED, 3, "Tension", 0.1),
        (PULLED, 3, None, 0.1),
        (PULLED, -3, None, -0.1),
        (PRESSED | PULLED, None, "tension", 0.2),
        ({}, 3, "compression", -0.1),
    ],
)
def test_a_travel_goes_as_asked_or_else_as_designed(designed, travel, loading, last_strain):
    assert plan(designed, travel, loading).strains == pytest.approx(
        np.arange(1, 5) * last_strain / 4
    )


@pytest.mark.parametrize(
    ("designed", "travel", "loading", "message"),
    [
        ({}, 3, None, "^loading: the direction is not known"),
        (PRESSED | PULLED, 3, None, "^loading: the design has objectives both ways"),
        (PRESSED, None, "tension", "^travel: is required"),
        (PRESSED, -3, "tension", "^travel: is negative"),
        (PRESSED, 28, None, "^travel: must be at most 27 mm in compression"),
        (PRESSED, float("nan"), None, "^travel: must be a distance"),
        (PRESSED, 3, "down", "^loading: must be"),
    ],
)
def test_a_travel_is_never_guessed(designed, travel, loading, message):
    with pytest.raises(InvalidInput, match=message):
        plan(designed, travel, loading)


def test_a_test_sets_the_range_and_adds_its_own_points(file):
    neutral = file(table(PLAIN, DEFLECTION, FORCE))
    assert plan(PRESSED, compare=neutral).strains == pytest.approx(-DEFLECTION / 30)
    assert plan(PULLED, compare=neutral).loading == "tension"
    longer = plan(PRESSED, 16, compare=neutral)
    assert longer.deflection_mm.tolist() == [3, 4, 6, 8, 9, 12, 16]
    assert longer.deflection_mm[longer.measured.increments].tolist() == DEFLECTION.tolist()
    assert plan(PRESSED, 4.5, compare=neutral).measured.force_n.tolist() == [215, 277.75]


def test_a_few_increments_do_not_round_off_a_long_tests_knee(file):
    deflection = np.linspace(0.01, 12, 1200)
    path = file(table(PLAIN, deflection, np.minimum(100 * deflection, 400)))
    found = plan(PRESSED, compare=path, increments=2)
    assert found.deflection_mm.tolist() == [6, 12]
    assert found.measured.force_n == pytest.approx([400, 400])


def test_only_signs_and_headings_overrule_the_design(file):
    assert plan(PULLED, compare=file(table(PLAIN, -DEFLECTION, -FORCE))).loading == "compression"
    with pytest.raises(InvalidInput, match=r"may be compression, .* the design is for tension"):
        plan(PULLED, compare=SAMPLE)
    moulded = "Material,compression-moulded for the test\n" + table(PLAIN, DEFLECTION, FORCE)
    assert plan(PULLED, compare=file(moulded)).loading == "tension"


def test_a_drop_travels_to_where_its_mass_stops():
    drop = {"kind": "drop", "mass_kg": 2, "height_m": 0.5, "at_most": 60}
    spec = resolve(spec_from_table(PAD | {"objective": [{"kind": "modulus", "at_least": 1}, drop]}))
    result = Result(verified={"objectives": [{"strain": [0.001]}, {"strain": [-0.5]}]})
    assert designed_travel(spec, result) == {"compression": 15}
    assert plan(designed_travel(spec, None), 3).loading == "compression"
    with pytest.raises(InvalidInput, match="travel: is required"):
        plan(designed_travel(spec, None))
