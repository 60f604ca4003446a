"""Target curves: each form gives its right value, and each doubt names the key that settles it."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symcell.client.files.spec import spec_from_table
from symcell.v1.errors import InvalidInput

SAMPLES = Path(__file__).parent / "samples"
STRAIN, STRESS = [0.025, 0.05, 0.1], [0.3, 0.5, 0.8]
ROWS = "0.025,0.3\n0.05,0.5\n0.1,0.8\n"
SPECIMEN = {"gauge_length_mm": 50, "width_mm": 10, "thickness_mm": 2.5}


def read(path, **keys):
    notes = []
    spec = spec_from_table({"objective": {"file": path, **keys}}, echo=notes.append)
    return list(spec.objective[0].strain), list(spec.objective[0].stress), "\n".join(notes)


@pytest.fixture
def curve(tmp_path):
    def write_and_read(content, **keys):
        path = tmp_path / "curve.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **keys)

    return write_and_read


def recorded(strain, stress):
    rows = zip(strain, stress, strict=True)
    return "Strain (mm/mm),Stress (MPa)\n" + "".join(f"{x:.6f},{y:.6f}\n" for x, y in rows)


@pytest.mark.parametrize("sample", ["plain.csv", "machine.csv", "german.csv"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_samples_in_every_encoding(curve, sample, newline, encoding):
    text = (SAMPLES / sample).read_text("utf-8").replace("\n", newline)
    assert curve(text.encode(encoding))[:2] == (STRAIN, STRESS)


FORMS = {
    "tabs": "strain\tstress (MPa)\n0,025\t0,3\n0,05\t0,5\n0,1\t0,8\n",
    "spaces": "# strain (%) stress (MPa)\n2.5 0.3\n5 0.5\n10 0.8\n",
    "aligned": "Tensile strain   Tensile stress (MPa)\n0.025   0.3\n0.05   0.5\n0.1   0.8\n",
    "quoted decimal commas": 'strain,stress (MPa)\n"0,025","0,3"\n"0,05","0,5"\n"0,1","0,8"\n',
    "separator hint": "sep=;\nstrain;stress (MPa)\n0.025;0.3\n0.05;0.5\n0.1;0.8\n",
    "empty rows": "\n,,\nstrain,stress (MPa),\n\n0.025,0.3,\n,,\n0.05,0.5,\n0.1,0.8,\n,,\n",
    "swapped, with extras": "n,Stress [kPa],note,Strain [%]\n1,300,a,2.5\n2,500,,5\n3,800,c,10\n",
    "units in names": "strain_percent,stress_kpa\n2.5,300\n5,500\n10,800\n",
    "units after slashes": "ε / %,σ / N/mm^2\n2.5,0.3\n5,0.5\n10,0.8\n",
    "units in cells": "strain,stress\n0,0\n2.5%,300 kPa\n5%,500 kPa\n10%,800 kPa\n",
    "units row": "strain,stress\n-,Pa\n2.5E-02,3E+5\n5.0E-02,5E+5\n1.0E-01,8E+5\n",
    "unit of one": "strain,stress\n1,kPa\n0.025,300\n0.05,500\n0.1,800\n",
    "line break in a heading": '"Strain\n(%)","Stress (MPa)\n(MPa)"\n2.5,0.3\n5,0.5\n10,0.8\n',
    "inch mark": f'Grips 2" wide\nJaws 1" deep\nstrain,stress (MPa)\n{ROWS}',
    "thousands": 'strain,stress (Pa)\n0.025,"300,000"\n0.05,"500,000"\n0.1,"800,000"\n',
    "thousands points": "strain;stress (Pa)\n0,025;300.000\n0,05;500.000\n0,1;800.000\n",
    "thousands spaces": "strain;stress (Pa)\n0,025;300\u202f000\n0,05;500 000\n0,1;800'000\n",
    "stress before force": "Load (N),Strain (Displacement) (%),Stress (MPa),Extension (mm)\n"
    "1,2.5,0.3,7\n2,5,0.5,8\n3,10,0.8,9\n",
    "strain rate": "strain,strain rate (1/s),stress (MPa)\n0.025,1,0.3\n0.05,1,0.5\n0.1,1,0.8\n",
    "missing values": "strain,stress (MPa)\n0.025,0.3\n0.03,NaN\n"
    "0.04,\n#N/A,1\n0.05,0.5\n0.1,0.8\n",
    "footer": f"strain,stress (MPa)\n{ROWS}\nEnd of test\n",
    "labelled footer": "t,strain,stress (MPa)\n1,0.025,0.3\n2,0.05,0.5\n3,0.1,0.8\nSum,0.175,1.6\n",
    "heading on each page": "strain,stress (MPa)\n0.025,0.3\n"
    "strain,stress (MPa)\n0.05,0.5\n0.1,0.8\n",
    "descending": "strain,stress (MPa)\n0.1,0.8\n0.05,0.5\n0.025,0.3\n0,0\n",
    "unloading": f"strain,stress (MPa)\n{ROWS}0.05,0.3\n0,0\n",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms(curve, text):
    assert curve(text)[:2] == (STRAIN, STRESS)


def test_the_choice_is_echoed():
    notes = read(SAMPLES / "machine.csv")[2]
    assert "strain from column 2 'Displacement', unit mm, over a gauge length of 50 mm" in notes
    assert "stress from column 3 'Force', unit kN, over an area of 25 mm²" in notes
    assert "unit fraction, assumed (key: strain_unit)" in read(SAMPLES / "plain.csv")[2]


def test_keys_outrank_the_preamble():
    strain, stress, _ = read(SAMPLES / "machine.csv", gauge_length_mm=100, area_mm2=50)
    assert (strain[-1], stress[-1]) == (0.05, 0.4)


def test_imperial_units(curve):
    text = "Extension (in),Load (lbf)\n0.1,10\n"
    strain, stress, _ = curve(text, gauge_length_mm=25.4, area_mm2=25.4**2)
    assert strain == [0.1]
    assert stress == pytest.approx(curve("strain,stress (psi)\n0.1,10\n")[1])
    assert stress == pytest.approx([0.0689476], rel=1e-6)


FORCE = "Extension (mm),Load (N)\n1.25,7.5\n2.5,12.5\n5,20\n"
DOUBTS = {
    "two specimens": (
        "strain,stress A (MPa),stress B (MPa)\n0.025,1,0.3\n0.05,2,0.5\n0.1,3,0.8\n",
        {"stress_column": "stress B"},
    ),
    "unknown headings": (
        f"ch1,ch2\n{ROWS}",
        {"strain_column": "ch1", "stress_column": 2, "strain_unit": "-", "stress_unit": "MPa"},
    ),
    "no headings": (ROWS, {"strain_column": 1, "stress_column": 2, "stress_unit": "MPa"}),
    "stress without a unit": (
        "strain,stress\n0.025,300\n0.05,500\n0.1,800\n",
        {"stress_unit": "kPa"},
    ),
    "unmarked percent": ("strain,stress (MPa)\n2.5,0.3\n5,0.5\n10,0.8\n", {"strain_unit": "%"}),
    "unknown unit": (f"strain,stress (t/ft2)\n{ROWS}", {"stress_unit": "MPa"}),
    "unknown unit in its row": (
        f"strain,stress\nx,y\n{ROWS}",
        {"strain_unit": "1", "stress_unit": "MPa"},
    ),
    "force without a unit": (
        FORCE.replace(" (N)", ""),
        {"gauge_length_mm": 50, "stress_unit": "N", "width_mm": 10, "thickness_mm": 2.5},
    ),
    "two units": (f"strain,stress (kPa)\n-,MPa\n{ROWS}", {"stress_unit": "MPa"}),
    "no dimensions": (FORCE, SPECIMEN),
    "cycles": (f"strain,stress (MPa)\n0.05,9\n0.1,19\n0.05,5\n0,0\n{ROWS}", {"cycle": 2}),
    "one test after another": (
        f"strain,stress (MPa)\n0.05,9\n0.1,19\n\nSpecimen 2\nstrain,stress (MPa)\n{ROWS}",
        {"cycle": 2},
    ),
    "offset position": (
        "Position (mm),Stress (MPa)\n80,0\n81.25,0.3\n82.5,0.5\n85,0.8\n",
        {"gauge_length_mm": 50, "tare": True},
    ),
    "thousands or decimals": (
        'Strain (mm/m),Stress (Pa)\n25,"300,000"\n50,"500,000"\n100,"800,000"\n',
        {"decimal": "."},
    ),
}


@pytest.mark.parametrize(("text", "keys"), DOUBTS.values(), ids=DOUBTS)
def test_each_doubt_names_the_key_that_settles_it(curve, text, keys):
    given = {}
    for key, value in keys.items():
        with pytest.raises(InvalidInput) as refusal:
            curve(text, **given)
        assert refusal.value.field == f"objective[0].{key}"
        given[key] = value
    assert curve(text, **given)[:2] == (STRAIN, STRESS)


@pytest.mark.parametrize(
    "text",
    [
        f"Compressive strain,Compressive stress (MPa)\n{ROWS}",
        f"Method,Compression\nstrain,stress (MPa)\n{ROWS}",
        "strain,stress (MPa)\n0.025,-0.3\n0.05,-0.5\n0.1,-0.8\n",
        "strain,stress (MPa)\n−0.025,0.3\n−0.05,0.5\n−0.1,0.8\n",
    ],
)
def test_compression_recorded_as_positive(curve, text):
    with pytest.raises(InvalidInput, match=r"objective\[0\]\.loading"):
        curve(text)
    assert curve(text, loading="compression")[:2] == ([-0.025, -0.05, -0.1], [-0.3, -0.5, -0.8])


def test_negative_values_are_compression(curve):
    assert curve("strain,stress (MPa)\n0,0\n-0.05,-0.5\n-0.1,-0.8\n")[:2] == (
        [-0.05, -0.1],
        [-0.5, -0.8],
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_true_measures_are_converted_only_when_named(curve, sign):
    strain, stress = sign * np.array(STRAIN), sign * np.array(STRESS)
    rows = zip(np.log1p(strain), stress * (1 + strain), strict=True)
    text = "True strain,True stress (MPa)\n" + "".join(f"{x},{y}\n" for x, y in rows)
    with pytest.raises(InvalidInput, match="strain_column"):
        curve(text)
    found = curve(text, strain_column=1, stress_column=2)
    np.testing.assert_allclose(found[:2], [strain, stress])


def test_a_named_code_page(curve):
    content = f"ひずみ,応力\n-,MPa\n{ROWS}".encode("shift_jis")
    assert curve(content, encoding="shift_jis")[:2] == (STRAIN, STRESS)


def rubber(strain):
    return 1 - np.exp(-15 * strain)


def test_thousands_of_noisy_points_are_smoothed(curve):
    random, exact = np.random.default_rng(0), np.linspace(0, 0.1, 5000)
    text = recorded(
        exact + random.normal(0, 1e-4, 5000), rubber(exact) + random.normal(0, 0.02, 5000)
    )
    strain, stress, notes = curve(text)
    assert len(strain) <= 20 and strain[-1] == 0.1
    np.testing.assert_allclose(stress, rubber(np.array(strain)), atol=0.008)
    assert "resampled" in notes
    strain, stress, _ = curve(text, points=4, max_strain=0.08)
    assert strain == [0.02, 0.04, 0.06, 0.08]
    np.testing.assert_allclose(stress, rubber(np.array(strain)), atol=0.003)


def test_a_knee_gets_more_points(curve):
    exact = np.linspace(0, 0.1, 1001)
    assert len(curve(recorded(exact, exact))[0]) == 10
    assert len(curve(recorded(exact, np.minimum(exact, 0.035)))[0]) == 20


def test_rows_after_the_break_are_left_out(curve):
    exact = np.linspace(0, 0.12, 1201)
    strain, stress, notes = curve(recorded(exact, np.where(exact < 0.10005, rubber(exact), 0.01)))
    assert (strain[-1], stress[-1]) == pytest.approx((0.1, rubber(0.1)), abs=1e-4)
    assert "broke" in notes


def test_noisy_cycles(curve):
    time = np.linspace(0, 3, 3001)
    exact = 0.2 * np.abs(time - np.round(time))
    noise = np.random.default_rng(1).normal(0, 2e-4, len(time))
    text = recorded(exact + noise, exact * (10 - np.floor(2 * time)))
    with pytest.raises(InvalidInput, match=r"cycle: .* 3 times"):
        curve(text)
    strain, stress, _ = curve(text, cycle=2)
    np.testing.assert_allclose(stress, 8 * np.array(strain), atol=0.012)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("strain,stress (MPa)\n", "no rows"),
        ("strain,stress (MPa)\n0,025,0,3\n0,05,0,5\n", "line 2 has 4 values under 2 headings"),
        ("strain,stress (MPa)\n0.025,0.3\n0.05,O.5\n0.1,0.8\n", "line 3"),
        ("strain,stress (MPa)\n0.025,0.3\n0.05,0.5\n0.1,O.8\n", "line 4"),
        ("strain,stress (MPa)\n0.025,O.3\n0.05,0.5\n0.1,0.8\n", "line 2"),
        ("strain;stress (MPa)\n0.025;0.3\n0,05;0.5\n0.1;0.8\n", "line 3"),
        ("strain,stress (MPa)\n0.025,0.3\n0.05,1e999\n", "line 3"),
        ("strain,stress (MPa)\n0.025,0.3\n5%,0.5\n", "changes the unit"),
        ("strain,stress (MPa)\n0.025,0\n0.05,0\n", "only zeros"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read as xlsx"),
    ],
)
def test_damage_is_named(curve, content, message):
    with pytest.raises(InvalidInput, match=message):
        curve(content)


@pytest.mark.parametrize(
    "keys",
    [
        {"points": 0}, {"points": "ten"}, {"width_mm": float("nan")}, {"loading": "shear"},
        {"cycle": 2}, {"max_strain": 0.2}, {"encoding": "klingon"}, {"strain_column": 9},
        {"sheet": "Data"}, {"stress_unit": "mm"}, {"stress_colum": 1}, {"strain": [0.1]},
    ],
)  # fmt: skip
def test_bad_keys_are_named(keys):
    with pytest.raises(InvalidInput) as refusal:
        read(SAMPLES / "plain.csv", **keys)
    assert refusal.value.field == f"objective[0].{next(iter(keys))}"


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "curve.xlsx"
    book.active.append(["Tested on Monday", 3])
    data = book.create_sheet("Data")
    for row in (["Strip 3"], [], [None, "Strain (%)", "Stress (kPa)"]):
        data.append(row)
    for row in ([None, 0.025, 300], [None, 0.05, "500,0"], [None, 0.1, 800.0]):
        data.append(row)
        data.cell(data.max_row, 2).number_format = "0.0%"  # shown as 2.5%, and stored as 0.025
    book.save(path)
    assert read(path)[:2] == (STRAIN, STRESS)

    book.copy_worksheet(data)["C6"] = 900
    book.save(path)
    with pytest.raises(InvalidInput, match="sheet to one of 'Data', 'Data Copy'"):
        read(path)
    assert read(path, sheet="data copy")[1] == read(path, sheet=3)[1] == [0.3, 0.5, 0.9]


def test_oversized_files_are_refused(tmp_path):
    path = tmp_path / "curve"
    with path.open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InvalidInput, match="too large"):
        read(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(60_000_000))
    with pytest.raises(InvalidInput, match="too large"):
        read(path)


CELLS = ["strain", "stress", "Load (N)", "%", "MPa", "0", "0.1", "-1", "2,5", "1e308", "", '"', "#"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["", "strain,stress (MPa)\n"]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=3).map(",".join), max_size=6),
)
def test_any_table_is_read_or_refused(tmp_path_factory, heading, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(heading + "\n".join(rows))
    try:
        strain, stress, _ = read(path)
    except InvalidInput:
        return
    assert np.isfinite([strain, stress]).all() and (np.diff(np.abs(strain)) > 0).all()
