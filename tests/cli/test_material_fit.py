"""symcell material fit."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from tests.cli.running import refused, symcell

from symcell.cli.curve_options import _FLAGS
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
    run = symcell("material", "fit", written(test.strain, test.stress), "--plane", "stress")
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
    wanted = {**RUBBERS["yeoh"], "poisson": 0.4999}
    assert found["material"] == pytest.approx(wanted, rel=0.05)
    assert not found["warnings"]
    assert "volume changes by +" in fitted("a.txt", *flags)["warnings"][0]
    misses = np.subtract(found["fitted"], found["measured"]) / max(found["measured"])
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
    assert {*_FLAGS, "tare", "file"} == set(NAMES)
