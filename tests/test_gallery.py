"""The stored designs: they still open, still measure the same, and the page tells of them truly."""

import json

import pytest
from scripts import gallery
from tests.meshes import problem, rectangle, solve
from tests.release.frozen import lost

from symcell.cli.options import preset_files
from symcell.client.files.design import load_design, to_table
from symcell.client.files.spec import load_spec
from symcell.numerics import voigt
from symcell.v1 import specs


def test_every_preset_is_stored_with_its_own_spec():
    assert {folder.name for folder in gallery.GALLERY.iterdir() if folder.is_dir()} == set(
        preset_files()
    )
    for name, path in preset_files().items():
        stored = load_design(gallery.GALLERY / name).spec  # with the run's own choices
        asked = to_table(specs.resolve(load_spec(path)))
        asked = {key: value for key, value in asked.items() if value != specs.AUTO}
        asked.pop("contact", None)  # those whose walls never touch were designed without it
        if name.startswith("cushion") and stored.domain == "cell":  # their walls are slender
            asked["mesh"]["element_size"] = 0.25
        assert lost(asked, to_table(stored)) == [], name
        assert (gallery.GALLERY / name / "design.png").stat().st_size < 20_000


KINDS = ["auxetic-p4", "linear-0.7", "plateau-high", "shrinking-p6", "still-p6", "sheet-auxetic"]


@pytest.mark.parametrize("name", [*KINDS, "cell-isotropic", "cell-constant"])
def test_a_stored_design_verifies_again(client, name):
    stored = json.loads((gallery.GALLERY / name / "result.json").read_text())
    found = client.verify(load_design(gallery.GALLERY / name)).result
    assert found.reached and stored["reached"]
    assert found.verified.min_feature_mm == pytest.approx(
        stored["verified"]["min_feature_mm"], rel=0.01
    )
    for new, old in zip(found.verified.objectives, stored["verified"]["objectives"], strict=True):
        # Another processor's round-off can give another mesh.
        assert new.stress == pytest.approx(old["stress"], rel=2e-3)
        assert new.poisson == pytest.approx(old["poisson"], abs=2e-3)
        assert new.mesh_error == pytest.approx(old["mesh_error"], rel=0.5)


@pytest.mark.parametrize(
    "name", ["cushion", "cushion-soft", "cushion-firm", "cushion-long", "cushion-pad"]
)
def test_a_stored_cushion_is_within_5_percent_of_its_level_and_10_between(name):
    stored = json.loads((gallery.GALLERY / name / "result.json").read_text())["verified"]
    (found,), (wanted,) = stored["objectives"], load_design(gallery.GALLERY / name).spec.objective
    assert found["stress"] == pytest.approx(list(wanted.stress), rel=0.05)
    assert found["level_error"] + found["mesh_error"] < 0.1 and stored["min_feature_mm"] >= 0.8


def test_the_stored_bone_lattice_has_every_entry_within_2_percent():
    stored = json.loads((gallery.GALLERY / "lattice-bone" / "result.json").read_text())["verified"]
    (wanted,) = load_design(gallery.GALLERY / "lattice-bone").spec.objective
    found = voigt.upper(voigt.square(stored["stiffness"]))
    assert found == pytest.approx(list(wanted.stiffness), rel=0.02, abs=1e-9)


def test_the_page_is_current():
    assert (gallery.GALLERY / "README.md").read_text("utf-8") == gallery.page()


def test_the_strut_bound_is_half_a_solid_bar(client):
    bar = solve(client, problem(*rectangle(1, 1, 2, 2), [0.1], [[1.0, 0], [0, 1]]))
    assert gallery.strut_stress(0.1) == pytest.approx(bar.responses.stress[0] / 2, rel=1e-6)
