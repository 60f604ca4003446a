"""symcell material fit."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from tests.cli.running import refused, symcell

from symcell.cli.curve_options import _FLAGS, _SWITCHES
from symcell.client.files.curve_keys import NAMES
from symcell.client.files.spec import load_spec

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]
RUBBERS = {
    "neo_hookean": {"young_mpa": 2.5},
    "mooney_rivlin": {"c10_mpa": 0.3, "c01_mpa": 0.2},
    "yeoh": {"c10_mpa": 0.5, "c20_mpa": -0.02, "c30_mpa": 0.006},
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(strain, stress):
    np.savetxt(
        "a.csv",
        np.c_[100 * strain, stress],
        "%.9g",
        ",",
        header="strain (%),stress (MPa)",
        comments="",
    )
    return "a.csv"


def incompressible(strain, c10, c01=0, c20=0, c30=0):
    stretch = 1 + strain
    excess = stretch**2 + 2 / stretch - 3
    slope = c10 + 2 * c20 * excess + 3 * c30 * excess**2
    return 2 * (stretch - stretch**-2) * (slope + c01 / stretch)


def fitted(*arguments):
    return json.loads(symcell("material", "fit", *arguments, "--json").stdout)


def relative(test):
    scales = np.maximum(np.abs(test["measured"]), test["floor"])
    return np.subtract(test["fitted"], test["measured"]) / scales


@pytest.mark.parametrize(
    ("model", "last"),
    [("neo_hookean", 1), ("mooney_rivlin", 1), ("yeoh", 1.5), ("neo_hookean", -0.3)],
)
def test_the_pasted_table_gives_the_curve_back(client, model, last):
    def pulled(material):
        return client.simulate(
            *SQUARE, last, 10, material=material, lattice=np.eye(2), fields=model == "yeoh"
        )

    test = pulled({"model": model, "plane": "stress", **RUBBERS[model]})
    flags = ("--plane", "stress", "--poisson", 0.46)
    run = symcell("material", "fit", written(test.strain, test.stress), *flags)
    assert "unstable" not in run.stderr and Path("a-fit.html").exists()
    Path("spec.toml").write_text(f'group = "p4"\n{run.stdout}')
    pasted = load_spec("spec.toml").material
    assert pasted.model == model
    assert {key: getattr(pasted, key) for key in RUBBERS[model]} == pytest.approx(
        RUBBERS[model], rel=1e-4
    )
    again = pulled(pasted)
    np.testing.assert_allclose(again.stress, test.stress, rtol=1e-5)
    if model == "yeoh":  # both free sides shrink alike
        lateral = 1 - again.poisson * again.strain
        np.testing.assert_allclose(again.thickness_stretch[:, 0], lateral, rtol=1e-5)


def test_a_noisy_machine_file_of_incompressible_rubber():
    strain = np.linspace(0, 2, 800)
    force = 20 * incompressible(strain, 0.5, c20=-0.02, c30=0.006)
    force += np.random.default_rng(0).normal(0, 0.2, 800)
    np.savetxt("a.txt", np.c_[force, 50 * strain], "%.4f", "\t")
    flags = (
        "--strain-column",
        2,
        "--stress-column",
        1,
        "--strain-unit",
        "mm",
        "--stress-unit",
        "N",
    )
    said = refused("material", "fit", "a.txt", *flags)
    assert "set --gauge-length-mm" in said and "gauge_length_mm" not in said
    flags += ("--gauge-length-mm", 50, "--width-mm", 10, "--thickness-mm", 2)
    found = fitted("a.txt", *flags, "--poisson", 0.4999)
    assert found["material"].pop("model") == "yeoh"
    wanted = {**RUBBERS["yeoh"], "poisson": 0.4999, "tested_stretch": 3}
    assert found["material"] == pytest.approx(wanted, rel=0.05)
    assert not found["warnings"]
    assert "volume changes by +" in fitted("a.txt", *flags, "--poisson", 0.46)["warnings"][0]
    misses = relative(found["tests"][0])
    assert found["rms_error"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert found["max_error"] == pytest.approx(np.abs(misses).max())


def test_unstable_constants_are_warned_of_and_not_chosen():
    strain = np.linspace(0.1, 1, 10)
    path = written(strain, incompressible(strain, 0.5, c01=-0.2))
    flags = ("--model", "mooney-rivlin", "--poisson", 0.4999)
    run = symcell("material", "fit", path, *flags)
    assert "Warning: these constants are unstable" in run.stderr
    assert tomllib.loads(run.stdout)["material"]["c01_mpa"] == pytest.approx(-0.2, rel=0.01)
    # Equibiaxially, the slope of true stress by true strain goes as
    # c10 (λ² + 2 / λ⁴) + c01 (2 λ⁴ + 1 / λ²).
    stretch = np.linspace(1, 2, 1000)
    own = 0.5 * (stretch**2 + 2 * stretch**-4) - 0.2 * (2 * stretch**4 + stretch**-2)
    lost = fitted(path, *flags)["unstable_from"]["equibiaxial tension"]
    assert lost == pytest.approx(stretch[own > 0][-1] - 1, abs=0.02)
    assert not fitted(path)["unstable_from"]


@pytest.mark.parametrize("last", [0.05, 1e-5])
def test_a_short_curve_does_not_determine_many_constants(last):
    strain = np.linspace(last / 10, last, 10)
    found = fitted(written(strain, incompressible(strain, 0.5)))
    assert found["material"]["model"] == "neo_hookean" and not found["warnings"]
    for other in found["alternatives"]:
        assert other["ill_determined"] and "ill-determined" in " ".join(other["warnings"])


def test_a_poor_fit_is_warned_of():
    strain = np.linspace(0.05, 0.5, 10)
    found = fitted(written(strain, np.tanh(40 * strain)), "--model", "neo_hookean")
    assert "misses the curve" in found["warnings"][0]


def test_bad_input_is_named():
    path = written(np.array([0.1, 0.2]), [0.3, 0.5])
    assert "3 constants" in refused("material", "fit", path, "--model", "yeoh")
    assert len(fitted(path)["alternatives"]) == 1
    for flag, value in [
        ("--poisson", 0.5),
        ("--model", "ogden"),
        ("--points", 0),
        ("--loading", "up"),
    ]:
        assert flag in refused("material", "fit", path, flag, value)
    assert "gone.csv" in refused("material", "fit", "gone.csv")
    path = written(np.array([-0.5, -1.5]), [-1, -2])
    assert "strain of -1.5" in refused("material", "fit", path)
    assert not list(Path().glob("*.html"))


def test_every_key_of_a_curve_is_a_flag():
    assert {*_FLAGS, *_SWITCHES, "file"} == set(NAMES)


# The thickness stretch is λ to this power, at constant volume.
THINNING = {"uniaxial": -0.5, "planar": -1, "equibiaxial": -2}


def nominal(test, stretch, c10_mpa, c01_mpa=0, c20_mpa=0, c30_mpa=0):
    """Rivlin's σ₁ − σ₃ = 2 (λ₁² − λ₃²) (W₁ + λ₂² W₂), over λ₁."""
    third = stretch ** THINNING[test]
    second = 1 / (stretch * third)
    excess = stretch**2 + second**2 + third**2 - 3
    slope = c10_mpa + 2 * c20_mpa * excess + 3 * c30_mpa * excess**2
    return 2 * (stretch**2 - third**2) * (slope + second**2 * c01_mpa) / stretch


def saved(name, heading, *columns):
    np.savetxt(name, np.transpose(columns), "%.7g", ",", header=heading, comments="")
    return name


def three_tests(constants, noise=0):
    flags, random = [], np.random.default_rng(0)
    for test, last, count in zip(THINNING, (3, 2.5, 2), (18, 12, 9), strict=True):
        stretch = np.linspace(1.1, last, count)
        stress = nominal(test, stretch, **constants) * random.normal(1, noise, count)
        flags += [f"--{test}", saved(f"{test[0]}.csv", "Stretch,Stress (MPa)", stretch, stress)]
    return [*flags, "--poisson", 0.4999]


@pytest.mark.parametrize("model", ["mooney_rivlin", "yeoh"])
def test_three_tests_give_known_constants_back(model):
    found = fitted(*three_tests(RUBBERS[model]))
    assert found["material"].pop("model") == model and not found["warnings"]
    wanted = {**RUBBERS[model], "poisson": 0.4999, "tested_stretch": 3}
    assert found["material"] == pytest.approx(wanted, rel=0.01)
    assert [one["test"] for one in found["tests"]] == list(THINNING)
    for one in found["tests"]:
        misses = relative(one)
        assert one["rms_error"] == pytest.approx(np.sqrt(np.mean(misses**2)))
        assert one["max_error"] == pytest.approx(np.abs(misses).max()) and one["max_error"] < 0.002
    each = [one["rms_error"] for one in found["tests"]]
    assert found["rms_error"] == pytest.approx(np.sqrt(np.mean(np.square(each))))
    assert found["strain"] == found["tests"][0]["strain"]


def test_more_tests_fix_the_second_constant():
    flags = [*three_tests({"c10_mpa": 0.4, "c01_mpa": 0.03}, 0.01), "--model", "mooney_rivlin"]
    alone = symcell("material", "fit", *flags[:2], *flags[6:], "--json")
    assert "One kind of test hardly tells c01_mpa" in alone.stderr
    error = json.loads(alone.stdout)["standard_errors"]["c01_mpa"]
    together = fitted(*flags)
    assert together["standard_errors"]["c01_mpa"] < error / 5
    assert together["material"]["c01_mpa"] == pytest.approx(0.03, rel=0.1)
    printed = symcell("material", "fit", *flags).stdout
    page = Path("u-fit.html").read_text("utf-8")
    assert page.count('class="chart"') == 6
    for one in together["tests"]:
        assert f"{one['test']:<14} RMS {one['rms_error']:.2%}" in printed
        assert f"<h2>{one['test'].capitalize()} stress</h2>" in page


def test_each_test_may_have_its_own_flags():
    stretch, rubber = np.linspace(1.1, 2, 10), RUBBERS["mooney_rivlin"]
    for name, test, width in [("a.csv", "uniaxial", 5), ("b.csv", "planar", 60)]:
        saved(name, "Stretch,Force (N)", stretch, 2 * width * nominal(test, stretch, **rubber))
    flags = ["a.csv", "--pure-shear", "b.csv", "--thickness-mm", 2, "--poisson", 0.4999]
    flags += ["--model", "mooney_rivlin"]
    for widths in (["planar=60", 5], ["a.csv=5", "pure-shear=60"]):
        found = fitted(*flags, "--width-mm", widths[0], "--width-mm", widths[1])
        assert found["material"]["c01_mpa"] == pytest.approx(0.2, rel=0.01)
    assert "tests disagree" in " ".join(fitted(*flags, "--width-mm", 5)["warnings"])
    for width, said in [
        ("uniaxial=5", "--width-mm planar=VALUE"),
        ("biaxial=5", "none of the tests or files"),
        ("wide", "must be a number"),
    ]:
        assert said in refused("material", "fit", *flags, "--width-mm", width)


def test_one_table_may_hold_every_test():
    stretch, rubber = np.linspace(1.1, 2, 10), RUBBERS["mooney_rivlin"]
    columns = [x for test in THINNING for x in (stretch, nominal(test, stretch, **rubber))]
    heading = "Simple extension,,Pure shear,,Equi-biaxial,\n" + ",".join(["λ,P (MPa)"] * 3)
    path = saved("a.csv", heading, *columns)
    found = fitted(path, "--planar", path, "--equibiaxial", path, "--poisson", 0.4999)
    assert found["material"]["c01_mpa"] == pytest.approx(0.2, rel=0.01)


def test_another_test_is_not_taken_as_uniaxial():
    path = saved("biaxial.csv", "strain,stress (MPa)", [0.1, 0.2], [0.3, 0.5])
    assert "put --equibiaxial before it" in refused("material", "fit", path)
    assert fitted("--uniaxial", path, "--model", "neo_hookean")["tests"][0]["test"] == "uniaxial"
    assert "Give a CURVE" in refused("material", "fit")


@pytest.mark.parametrize(
    ("name", "young", "ends"),
    [
        ("both-ways", 1.2, (-0.5, 0.8)),
        ("very-soft", 0.06, (1, 12)),
        ("break-slow", 1.2, (0.02199, 2)),
    ],
)
def test_samples_give_their_modulus(name, young, ends):
    path = Path(__file__).parent / "samples" / "curves" / f"{name}.csv"
    found = fitted(path, "--poisson", 0.499, "--model", "neo_hookean")
    assert found["material"]["young_mpa"] == pytest.approx(young, rel=0.002)
    assert (found["strain"][0], found["strain"][-1]) == pytest.approx(ends, rel=1e-4)
    assert not found["warnings"]


def test_the_readers_doubts_are_the_fits_warnings():
    strain = np.linspace(0.1, 1, 10)
    found = fitted(written(strain, incompressible(strain, 500)), "--model", "neo_hookean")
    assert "check --stress-unit" in found["warnings"][-1]


def gent(strain):
    stretch = 1 + strain
    return 0.4 * (stretch - stretch**-2) / (1 - (stretch**2 + 2 / stretch - 3) / 20)


STIFFENING = {
    "Yeoh": (lambda strain: incompressible(strain, 0.2, c20=0.01, c30=0.001), 3),
    "levelling Yeoh": (lambda strain: incompressible(strain, 0.2, c20=0.03, c30=-0.0004), 2.5),
    "soft silicone": (lambda strain: incompressible(strain, 0.017, c20=-2e-4, c30=2.3e-5), 6),
    "Gent": (gent, 2.5),
}


@pytest.mark.parametrize(("rows", "noise"), [(30, 0), (2000, 0), (2000, 0.005)])
@pytest.mark.parametrize(("rubber", "last"), STIFFENING.values(), ids=STIFFENING)
def test_a_stiffening_rubber_is_fitted_at_every_strain(client, rubber, last, rows, noise):
    """The load cell's noise is a share of the stress at strain 1, and swamps the first rows."""
    strain = np.linspace(0, last, rows)
    stress = rubber(strain) + np.random.default_rng(0).normal(0, noise * rubber(1), rows)
    found = fitted(written(strain, stress))
    assert found["material"]["tested_stretch"] == 1 + last and not found["warnings"]
    at, material = np.geomspace(0.01, last, 15), found["material"] | {"plane": "stress"}
    solved = client.simulate(*SQUARE, at, material=material, lattice=np.eye(2))
    np.testing.assert_allclose(solved.stress, rubber(at), rtol=0.02)


def test_the_largest_error_is_relative_to_the_stress_at_its_strain():
    strain = np.linspace(0.1, 2.5, 25)
    path = written(strain, gent(strain))
    found = fitted(path, "--model", "neo_hookean")
    errors = np.abs(found["fitted"] / gent(strain) - 1)
    assert found["max_error"] == pytest.approx(errors.max(), rel=1e-3)
    printed = symcell("material", "fit", path, "--model", "neo_hookean").stdout
    assert f"largest {errors.max():.2%}" in printed and "is at a strain of 2.5." in printed


def test_noise_at_tiny_strains_does_not_rule_the_fit():
    strain = np.r_[1e-4, 3e-4, 1e-3, 3e-3, np.linspace(0.1, 1, 10)]
    stress = incompressible(strain, 0.2) + np.r_[1e-3, -3e-4, 1e-3, 1e-3, np.zeros(10)]
    found = fitted(written(strain, stress))
    assert found["material"]["young_mpa"] == pytest.approx(1.2, rel=0.005)


@pytest.mark.parametrize(
    ("test", "last", "largest"),
    [("uniaxial", 0.64, 1.25), ("planar", 0.8, 1.25), ("equibiaxial", 1.5, 1.5)],
)
def test_the_tested_stretch_is_the_largest_principal_one(test, last, largest):
    stretch = np.linspace(1, last, 9)
    path = saved("a.csv", "Stretch,Stress (MPa)", stretch, nominal(test, stretch, 0.2))
    printed = symcell("material", "fit", f"--{test}", path, "--model", "neo_hookean").stdout
    Path("spec.toml").write_text(f'group = "p4"\n{printed}')
    assert load_spec("spec.toml").material.tested_stretch == pytest.approx(largest)


@pytest.mark.parametrize(
    "heading", ["strain,stress", "Strain (%),Nominal stress", "ε,σ", "Extension (mm),Force"]
)
def test_a_stress_or_a_force_with_no_unit_is_refused(heading):
    strain = np.linspace(0.05, 0.5, 10)
    path = saved("a.csv", heading, strain, 1000 * incompressible(strain, 0.2))
    said = refused("material", "fit", path, "--gauge-length-mm", 1, "--area-mm2", 1)
    assert "--stress-unit: no known unit" in said and "in brackets after the heading" in said


def test_the_unit_can_be_given_as_the_refusal_says():
    strain = np.linspace(0.05, 0.5, 10)
    path = saved("a.csv", "strain,stress", strain, 1000 * incompressible(strain, 0.2))
    found = fitted(path, "--stress-unit", "kPa")
    assert found["material"]["young_mpa"] == pytest.approx(1.2, rel=0.002)


def test_the_advice_against_swelling_works():
    strain = np.linspace(1, 14, 14)
    path = written(strain, incompressible(strain, 0.01))
    flags = ("--model", "yeoh", "--poisson")
    assert "give --poisson 0.4999." in fitted(path, *flags, 0.499)["warnings"][0]
    assert not fitted(path, *flags, 0.4999)["warnings"]
    assert fitted(path, "--model", "yeoh")["material"]["poisson"] == 0.4999


def test_repeats_that_differ_are_not_blamed_on_the_model():
    paths = []
    for factor, count in (0.95, 12), (1, 15), (1.05, 20):
        strain = np.linspace(0.1, 1, count)
        stress = factor * incompressible(strain, 0.2)
        paths.append(saved(f"{count}.csv", "strain,stress (MPa)", strain, stress))
    found = fitted(*paths)
    (warning,) = found["warnings"]
    assert "the 3 uniaxial tests differ from each other by about 10%" in warning
    assert found["material"]["young_mpa"] == pytest.approx(1.2, rel=0.01)


@pytest.mark.parametrize(("kept", "said"), [(0.95, "the stress falls 5%"), (0.1, "specimen broke")])
def test_a_specimen_that_still_carries_its_load_has_not_broken(kept, said):
    strain = np.linspace(0.1, 1, 10)
    stress = incompressible(strain, 0.2)
    path = written(np.append(strain, 1.001), np.append(stress, kept * stress[-1]))
    notes = symcell("material", "fit", path, "--json").stderr
    assert said in notes and ("broke" in notes) == ("broke" in said)
