"""Test files as machines, papers and people write them. All hold a rubber with E = 1.2 MPa."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from symcell.client.files.curve import read_curve, read_test
from symcell.client.files.curve_keys import CurveKeys
from symcell.client.files.spec import spec_from_table
from symcell.v1.errors import InvalidInput

SAMPLES = Path(__file__).parent / "samples" / "curves"
PULL, PUSH = np.linspace(0, 0.8, 9), np.linspace(0, -0.4, 9)
PLAIN = "Strain (mm/mm),Stress (MPa)"
either_reader = pytest.mark.parametrize("reader", [read_curve, read_test])


def rubber(strain):
    return 0.4 * (1 + strain - (1 + strain) ** -2.0)


def table(heading, *columns, gap=","):
    rows = (gap.join(f"{value:.7g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([heading, *rows, ""])


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, reader=read_curve, **keys):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return reader(tmp_path / "a.csv", CurveKeys.from_table(keys))

    return write_and_read


def check(curve, last, within=2e-4):
    assert curve.strain[-1] == pytest.approx(last, rel=within)
    wanted = rubber(np.array(curve.strain))
    np.testing.assert_allclose(curve.stress, wanted, atol=within * np.abs(wanted).max())
    assert not curve.warnings


def refusal(read, *arguments, **keys):
    with pytest.raises(InvalidInput) as error:
        read(*arguments, **keys)
    return str(error.value)


@either_reader
@pytest.mark.parametrize(
    ("name", "keys", "last", "said"),
    [
        ("clean", {}, 1, "tension"),
        *((f"compression-{x}", {"loading": "compression"}, -0.4, "") for x in ("zh", "ja", "ru")),
        ("extension-ratio", {}, 1, "stretch, less 1"),
        ("stretch", {}, 1, "stretch, less 1"),
        ("stretch", {"strain_column": 1, "strain_unit": "fraction"}, 1, "stretch, less 1"),
        *((f"break-{x}", {}, 2, "broke") for x in ("cut-short", "few-rows", "slow")),
        ("two-specimens", {"cycle": 1}, 1, "area of 10 mm²"),
        ("two-specimens", {"cycle": 2}, 1, "area of 20 mm²"),
        ("both-ways", {}, 0.8, "tension"),
        ("both-ways", {"loading": "compression"}, -0.5, "compression"),
        ("prefixed-dimensions", {}, 1, "gauge length of 50 mm"),
        ("symbol-dimensions", {}, 1, "area of 10 mm²"),
        ("true-and-engineering", {}, 0.8, "engineering columns are used"),
        ("kg-per-cm2", {}, 1, "kg/cm2"),
        (
            "digitised",
            {"strain_column": 1, "stress_column": 2, "stress_unit": "MPa"},
            0.65,
            "7 points",
        ),
    ],
)
def test_samples(read, reader, name, keys, last, said):
    text = (SAMPLES / f"{name}.csv").read_text("utf-8")
    curve = read(text, reader, **keys)
    check(curve, last, 1e-3)
    assert said in " ".join(curve.notes)
    if name.startswith("compression"):
        assert refusal(read, text, reader).startswith("loading")


# Direction

COMPRESSED = [
    "Druckstauchung (%),Druckspannung (MPa)",
    "Déformation (%),Contrainte d'écrasement (MPa)",
    "Deformación (%),Tensión de compresión (MPa)",
    "Deformazione (%),Sforzo di schiacciamento (MPa)",
    "Odkształcenie (%),Naprężenie ściskające (MPa)",
    "壓縮應變 (%),壓縮應力 (MPa)",
    "압축 변형률 (%),압축 응력 (MPa)",
    "ε_c (%),σ_c (MPa)",
    "Comp. strain (%),Comp. stress (MPa)",
    "Strain nén (%),Stress nén (MPa)",
    "Strain (%),Stress összenyomás (MPa)",
    *(
        f"{above}\nStrain (%),Stress (MPa)"
        for above in (
            "Испытание на сжатие", "圧縮試験",
            "Standard,ASTM D575", "Squeeze test", "การทดสอบแรงอัด",
            "Nyomóvizsgálat", "Method,Nyomás", "Test type: upsetting", "# Druckversuch",
            "Upsetting test 3", "Specimen,A\nTest mode,Stuik",
        )
    ),
]  # fmt: skip


@pytest.mark.parametrize("heading", COMPRESSED)
def test_tension_is_not_assumed(read, heading):
    # A foam softens in compression, so for a target the words alone must raise the doubt.
    for reader, stress in [(read_test, -rubber(PUSH)), (read_curve, np.tanh(-8 * PUSH))]:
        assert refusal(read, table(heading, -100 * PUSH, stress), reader).startswith("loading")
    check(read(table(heading, -100 * PUSH, -rubber(PUSH)), loading="compression"), -0.4)


@either_reader
@pytest.mark.parametrize(
    "above",
    [
        "Operator,Ngozi Okafor\nSpecimen name,Blue 7\nTest date,3 March 2026",
        "Acme Labs",
        "Incompressible rubber",
        "Vetokoe\nStandard,ISO 37",
        "Ausdruck vom 3.3.\nZugversuch",
        "拉伸试验\n操作员,王",
        "Rate,50,mm/min\nTemperature,23,°C",
    ],
)
def test_ordinary_preambles_are_tension(read, reader, above):
    check(read(table(f"{above}\n{PLAIN}", PULL, rubber(PULL)), reader), 0.8)


def test_the_curve_can_settle_unknown_words(read):
    heading = f"Vetokoe\n{PLAIN}"
    assert "not understood" in refusal(read, table(heading, PULL, rubber(PULL)))
    check(read(table(heading, PULL, rubber(PULL)), read_test), 0.8)
    check(read(table(heading, 2 * PULL, rubber(2 * PULL))), 1.6)


def test_unmarked_compression_of_a_solid_is_known_by_its_shape(read):
    text = table(PLAIN, -PUSH, -rubber(PUSH))
    assert "stiffens as rubber does in compression" in refusal(read, text, read_test)
    assert read(text, read_test, loading="tension").strain[-1] == 0.4


def test_another_columns_heading_counts(read):
    text = table(f"Compressive load (N),{PLAIN}", PULL, PULL, np.tanh(PULL))
    assert "says 'Compressive load (N)'" in refusal(read, text)


@pytest.mark.parametrize(
    "heading",
    [
        "Deformazione (%);Tensione (MPa)", "Deformación (%);Tensión (MPa)", "ΔL/L0 (%);σ (MPa)",
        "Deformação (%);Tensão (MPa)", "Allongement (%);Contrainte (MPa)", "应变（%）;应力（MPa）",
        "Odkształcenie (%);Naprężenie (MPa)", "Деформация, %;Напряжение, МПа",
        "변형률 (%);응력 (MPa)", "伸び (%);応力 (MPa)",
    ],
)  # fmt: skip
def test_plain_headings_in_other_languages(read, heading):
    check(read(table(heading, 100 * PULL, rubber(PULL), gap=";")), 0.8)


def test_garbled_headings_point_to_the_encoding(tmp_path):
    (tmp_path / "a.csv").write_text(table("应变 (%),应力 (MPa)", 100 * PULL, rubber(PULL)), "gbk")
    assert "set encoding" in refusal(read_curve, tmp_path / "a.csv")
    check(read_curve(tmp_path / "a.csv", CurveKeys(encoding="gbk")), 0.8)


def test_a_sheets_name_counts(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Compression"
    for row in (["strain", "stress (MPa)"], [0.1, 0.2], [0.2, 0.3]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert "says 'Compression'" in refusal(read_curve, tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "strain",
    [np.r_[PUSH[::-1], PULL[1:]], np.r_[PULL[::-1], PUSH[1:]], np.r_[PUSH, PUSH[::-1], PULL]],
)
def test_both_ways(read, strain):
    for text in (
        table(PLAIN, strain, rubber(strain)),
        table("λ,σ (MPa)", 1 + strain, rubber(strain)),
        table("Compressive strain,Compressive stress (MPa)", -strain, -rubber(strain)),
    ):
        both = read(text, read_test)
        check(both, 0.8)
        assert both.strain == pytest.approx([*PUSH[:0:-1], *PULL[1:]])
        assert read(text).strain == pytest.approx(PULL[1:])
        check(read(text, loading="compression"), -0.4)


# Stretch and units


@pytest.mark.parametrize(
    "heading",
    [
        "λ,Nominal stress (MPa)", "Stretch ratio λ (-),P (MPa)", "lambda_1,stress_mpa",
        "L/L0,f [N/mm²]",
        "Extension ratio (mm/mm),Stress (MPa)", "Stretch,Stress\n-,MPa", "Streckung,Spannung (MPa)",
        "伸長比,公称応力 (MPa)", "Степень удлинения,Напряжение (МПа)", "Strain,Stress\nstretch,MPa",
    ],
)  # fmt: skip
@pytest.mark.parametrize("strain", [PULL, 8 * PULL[2:], PUSH, PUSH[:0:-1]])
def test_stretch(read, heading, strain):
    check(read(table(heading, 1 + strain, rubber(strain))), max(strain, key=abs))


def test_a_fit_takes_a_published_table_whole(read):
    stretch = np.geomspace(1.02, 7.6, 25)
    text = table("Extension ratio,Tension (kg/cm²)", stretch, rubber(stretch - 1) / 0.0980665)
    for keys in ({}, {"max_strain": 8}):
        assert read(text + "0,0\n", read_test, **keys).strain == pytest.approx(stretch - 1, 1e-4)


def test_stretch_in_other_forms(read):
    check(read(table("Stretch,Stress (MPa)", 1 + PUSH, -rubber(PUSH))), -0.4)
    check(read(table("Stretch (%),Stress (MPa)", 100 + 100 * PULL, rubber(PULL))), 0.8)
    check(read(table("Stretch (%),Stress (MPa)", 100 * PULL, rubber(PULL))), 0.8)
    check(read(table("Stretch (%),Stress (MPa)", 1000 * PULL[1:], rubber(10 * PULL[1:]))), 8)
    check(read(table("λ - 1,Stress (MPa)", PULL, rubber(PULL)), strain_unit="-"), 0.8)
    check(
        read(table("Stretch (mm),Stress (MPa)", 50 * PULL, rubber(PULL)), gauge_length_mm=50), 0.8
    )
    cauchy = table("Stretch,Cauchy stress (MPa)", 1 + PULL, rubber(PULL) * (1 + PULL))
    check(read(cauchy, stress_column=2), 0.8)
    assert "shows tension" in refusal(read, cauchy, stress_column=2, loading="compression")
    assert "starts from 0" in refusal(read, table(PLAIN, PULL, rubber(PULL)), strain_unit="stretch")


@pytest.mark.parametrize(
    "strain", [PULL, 5 * PULL[1:], PUSH, PUSH[1:], np.r_[PUSH[::-1], PULL[1:]]]
)
@pytest.mark.parametrize("heading", [PLAIN, "strain,stress (MPa)"])
def test_stretch_headed_as_strain_is_refused(read, heading, strain):
    text = table(heading, 1 + strain, rubber(strain))
    assert "looks like a stretch" in refusal(read, text)
    check(read(text, strain_unit="stretch"), strain[-1])


@pytest.mark.parametrize(
    ("unit", "mpa"),
    [
        ("kg/cm²", 0.0980665), ("kg. per sq. cm.", 0.0980665), ("kgf cm⁻²", 0.0980665),
        ("kp/mm2", 9.80665), ("кгс/см²", 0.0980665), ("g/mm^2", 0.00980665), ("dyn/cm2", 1e-7),
        ("lb/in²", 0.00689476), ("lb/sq in", 0.00689476), ("MN/m2", 1), ("mN/mm2", 1e-3),
        ("кПа", 1e-3), ("10⁵ Pa", 0.1), ("×10^6 dyn/cm2", 0.1), ("N·mm⁻²", 1),
    ],
)  # fmt: skip
def test_units_of_stress(read, unit, mpa):
    for heading in (f"Strain,Stress ({unit})", f"Strain,Stress\n-,{unit}"):
        check(read(table(heading, PULL, rubber(PULL) / mpa)), 0.8)


@pytest.mark.parametrize("name", ["Stress x 10^3 (Pa)", "Stress (1000 Pa)", "Stress ×1000 [psi]"])
def test_a_multiplier_is_not_passed_over(read, name):
    assert refusal(read, table(f"Strain,{name}", PULL, PULL)).startswith("stress_unit")


# Dimensions

LENGTH = "\nGauge length,50,mm"


def pulled(above, area=10, length=50):
    return table(f"{above}\nExtension (mm),Load (N)", length * PULL, area * rubber(PULL))


@pytest.mark.parametrize(
    "above",
    [
        "Specimen properties : Width,5,mm\nSpecimen properties : Thickness,2,mm" + LENGTH,
        "Width (mm),5\nThickness [mm],2\nInitial gauge length L0 (mm),50",
        "Width: 5 mm; Thickness: 2 mm; Gauge length: 5 cm",
        "# width_mm = 5\n# thickness_mm = 2\n# gauge_length_mm = 50",
        "b0,5,mm\na0,2,mm\nL0,50,mm",
        "A0,10,mm²\nLo,50,mm",
        "Anfangsquerschnitt S0,10,mm²\nAnfangsmesslänge L0,50,mm",
        'Probenbreite,5,mm\nProbendicke,2,mm\n"Messlänge, Standardweg",50,mm',
        "Largeur,5,mm\nÉpaisseur,2,mm\nLongueur initiale,50,mm",
        "试样宽度,5,mm\n试样厚度,2,mm\n原始标距,50,mm",
        '"Ширина образца, мм",5\n"Толщина образца, мм",2\n"Рабочая длина, мм",50',
        "Diameter,3.568248,mm" + LENGTH,
        "Name,Thickness,Width,Gauge_Length\nSize Unit:,mm,mm,mm\n1 _ 1,2.0,5.0,50.0\n",
        "Width,5,mm\nGrip width,25,mm\nFinal : Width,3,mm\nThickness,2,mm\nArea under curve,3,J"
        + LENGTH,
    ],
)
def test_dimensions(read, above):
    check(read(pulled(above)), 0.8)


@pytest.mark.parametrize(
    "above",
    ["Width,5,10,mm", "Width (mm),5,10", "Width,5", "Width,5,mm\nWidth,6,mm", "Jaw width,5,mm"],
)
def test_a_doubtful_dimension_is_asked_for(read, above):
    assert refusal(read, pulled(f"{above}\nThickness,2,mm{LENGTH}")).startswith("width_mm")


@pytest.mark.parametrize(
    ("second", "area", "length"),
    [
        ("Specimen 2\nWidth,10,mm", 20, 50),
        ("Area,30,mm2\nGauge length,25,mm", 30, 25),
        ("# Thickness: 3 mm", 15, 50),
        ("Width,10,mm\nMaximum force (N),Energy (J)\n11.9,0.3", 20, 50),
        ("Specimen 2", 10, 50),
    ],
)
def test_each_specimen_has_its_own_dimensions(read, second, area, length):
    text = pulled(f"Width,5,mm\nThickness,2,mm{LENGTH}") + pulled(second, area, length)
    for cycle in (1, 2):
        check(read(text, cycle=cycle), 0.8)
    assert refusal(read, text).startswith("cycle")


def test_a_later_page_keeps_its_specimens_dimensions(read):
    heading = "Extension (mm),Load (N)"
    text = pulled(f"Width,5,mm\nThickness,2,mm{LENGTH}")
    text += table(f"Width,10,mm\n{heading}", 50 * PULL[:5], 20 * rubber(PULL[:5]))
    text += table(heading, 50 * PULL[5:], 20 * rubber(PULL[5:]))
    check(read(text, cycle=2), 0.8)


def test_each_specimen_is_tared_from_its_own_start(read):
    text = "".join(
        table("Position (mm),Stress (MPa)", x + 50 * PULL, rubber(PULL)) for x in (80, 83)
    )
    check(read(text, cycle=2, gauge_length_mm=50, tare=True), 0.8)


# Breaks

FALLS = {
    "one row": ([2.01], [0]),
    "the same strain": ([2, 2, 2], [0.6, 0.2, 0]),
    "a little, then stopped": ([2.005], [0.93]),
    "halfway in a coarse step": ([2.2], [0.45]),
    "to a plateau": (np.linspace(2.01, 2.5, 50), np.full(50, 0.4)),
    "in steps": (np.linspace(2.01, 2.3, 30), np.r_[np.linspace(0.6, 0.7, 20), np.zeros(10)]),
    "slowly tearing": (np.linspace(2.01, 2.6, 60), np.linspace(0.99, 0, 60)),
    "with a rebound": ([2.01, 2.02, 2.03, 2.04], [-0.3, 0.2, -0.1, 0]),
    "a long tail": (np.linspace(2.01, 9, 700), np.full(700, 0.01)),
    "the crosshead returns": ([2.01, 2.02, 1.5, 1, 0.5, 0], np.zeros(6)),
    "the extensometer flies off": ([2.01, 9, -12, 4, 0.3], [0.02, 0, 0.01, 0, 0]),
    "zeros after it": ([0, 0], [0, 0]),
}


@either_reader
@pytest.mark.parametrize("rows", [11, 201])
@pytest.mark.parametrize(("after", "share"), FALLS.values(), ids=FALLS)
def test_breaks(read, reader, rows, after, share):
    strain = np.linspace(0, 2, rows)
    stress = np.r_[rubber(strain), rubber(2) * np.array(share)]
    check(read(table(PLAIN, np.r_[strain, after], stress), reader), 2, 2e-3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("stress", [[3, 5, 4, 3], [5, 2, 0.5, 6], [4, 5, 1, 3], [2, 4, 5, 4.9]])
def test_a_target_may_fall(read, sign, stress):
    curve = read(table(PLAIN, sign * PULL[1:5], sign * np.array(stress)))
    assert curve.stress == [sign * value for value in stress] and not curve.warnings


def test_a_crack_in_compression_is_a_break_and_a_snap_is_not(read):
    strain, stress = np.r_[PUSH, -0.41, -0.5], np.r_[rubber(PUSH), -0.4]
    check(read(table(PLAIN, strain, np.r_[stress, -0.3])), -0.4)
    assert read(table(PLAIN, strain, np.r_[stress, -0.7])).stress[-2:] == [-0.4, -0.7]


def test_keep_fall_settles_it_either_way(read):
    sudden, gentle = (table(PLAIN, PULL[1:5], [3, 4, 5, last]) for last in (0, 4))
    assert (read(sudden).stress, read(sudden, keep_fall=True).stress) == ([3, 4, 5], [3, 4, 5, 0])
    assert read(gentle, keep_fall=False).stress == read(gentle, read_test).stress == [3, 4, 5]


# Order


def test_points_out_of_order(read):
    late = PULL[[1, 2, 4, 5, 6, 7, 8, 3]]
    assert read(table(PLAIN, late, rubber(late))).strain == pytest.approx(PULL[1:])
    twice = np.r_[PULL, PULL[3]]
    assert read(table(PLAIN, twice, rubber(twice))).strain == pytest.approx(PULL[1:])
    unloaded = table(PLAIN, late, rubber(late) * np.r_[np.ones(7), 0.8])
    assert len(read(unloaded).strain) == 7
    jagged = table(PLAIN, [0.1, 0.3, 0.2, 0.4], [3, 1, 5, 6])
    assert "sort = true" in refusal(read, jagged)
    assert read(jagged, sort=True).stress == [3, 5, 1, 6]


def test_specimens_and_coarse_cycles_are_not_sorted(read):
    first, second = PULL[1::2], PULL[2::2]
    text = table(PLAIN, first, rubber(first)) + table(PLAIN, second, 1.1 * rubber(second))
    assert refusal(read, text).startswith("cycle")
    strain = np.array([0, 0.4, 0.8, 0.5, 0.1, 0.6, 1.0])
    softened = rubber(strain) * [1, 1, 1, 0.88, 0.7, 0.92, 1]
    assert refusal(read, table(PLAIN, strain, softened)).startswith("cycle")


# Physical sense

LONG = np.linspace(0, 1, 101)
ODD = {
    "percent as a fraction": (PLAIN, 25 * PULL, rubber(PULL / 4), "may be in percent"),
    "a fraction as percent": ("Strain (%),σ (MPa)", PULL, rubber(PULL), "may be a fraction"),
    "kPa as MPa": (PLAIN, PULL, 1e3 * rubber(PULL), "very stiff"),
    "MPa as kPa": ("Strain,Stress (kPa)", PULL, rubber(PULL), "very soft"),
    "swapped": (PLAIN, rubber(2 * PULL), 2 * PULL, "swapped"),
    "offset stress": (PLAIN, LONG, rubber(LONG) + 0.1, "zeroed"),
    "slack": (PLAIN, LONG, rubber((LONG - 0.15).clip(0)), "slack"),
    "reversed signs": (PLAIN, -PULL, -rubber(PULL), "signs reversed"),
    "a slip": (PLAIN, LONG, rubber(LONG) - 0.1 * (LONG > 0.5), "slipped"),
}


@pytest.mark.parametrize(("heading", "strain", "stress", "cause"), ODD.values(), ids=ODD)
def test_an_odd_test_has_its_cause_named(read, heading, strain, stress, cause):
    assert cause in " ".join(read(table(heading, strain, stress), read_test).warnings)


@either_reader
def test_impossible_strains_are_refused(read, reader):
    for strain in (PULL, PUSH):
        assert "in percent" in refusal(read, table(PLAIN, 100 * strain, rubber(strain)), reader)
    swapped = {"strain_column": 2, "stress_column": 1}
    assert "swapped" in refusal(read, table(PLAIN, PULL, rubber(PULL)), reader, **swapped)


def test_a_spec_passes_warnings_on():
    said = []
    spec_from_table({"objective": {"file": SAMPLES / "very-soft.csv"}}, echo=said.append)
    assert said[-1].startswith("Warning: very-soft.csv: a design cannot pass a strain of 10")
