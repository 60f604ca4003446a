"""symcell homogenize, and the client's periodic problems."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from tests.cli.running import refused, symcell

from symcell.client import InvalidInput
from symcell.client.files.design import load_design
from symcell.v1 import arrays


@pytest.fixture
def homogenize(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments, **options: symcell(
        "homogenize", *arguments, "--server", address, **options
    )


@pytest.fixture(scope="module")
def skewed(client, cell):
    """A coarse cell with no symmetry, and a way to solve it."""
    design = load_design(cell)
    design.spec.ClearField("material")
    found = client.homogenize(design, refinement=1)
    points, cells = arrays.decode(found.mesh.mesh.points), arrays.decode(found.mesh.mesh.cells)
    lattice = arrays.decode(found.mesh.lattice)

    def solve(strain, moved=0, **options):
        return client.simulate(points + moved, cells, strain, 1, lattice=lattice, **options)

    return found, points, solve


# Slot (1972), Table B.2, in plane strain at a Poisson's ratio of 0.46.
@pytest.mark.parametrize("more", ["", 'domain = "cell"\nmesh.element_size = 1'])
@pytest.mark.parametrize(
    ("ligament", "young", "poisson"), [(0.1, 0.2355, 0.1981), (0.2, 0.3805, 0.3162)]
)
def test_slots_square_array_of_holes(homogenize, ligament, young, poisson, more):
    solid = 1 - math.pi / 4 * (1 - ligament) ** 2
    Path("a.toml").write_text(f'group = "p1"\nsolid_fraction = {solid}\n{more}')
    found = json.loads(homogenize("a.toml", "--json").stdout)
    assert found["young"] == pytest.approx([50 * young] * 2, rel=0.002)
    assert found["poisson"] == pytest.approx([poisson] * 2, rel=0.002)
    assert found["solid_fraction"] == pytest.approx(solid, rel=1e-4)
    assert np.shape(found["stiffness"]) == (3, 3)
    assert not list(Path().glob("*.html"))


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_the_constants_are_those_of_a_small_pull(skewed, degrees):
    found, _, solve = skewed
    pulled = solve(1e-6, direction_degrees=degrees)
    measured = pulled.stress[0] / 1e-6, pulled.poisson[0]
    assert found.along(degrees) == pytest.approx(measured, rel=1e-4)
    if degrees != 30:
        assert (found.young[degrees // 90], found.poisson[degrees // 90]) == found.along(degrees)
        assert found.poisson[0] != pytest.approx(found.poisson[1], rel=1e-3)  # a swap would show


def test_a_small_shear_gives_the_stiffnesss_last_column(skewed):
    found, _, solve = skewed
    sheared = solve(1e-6, deformation_gradient=[[1, 1e-6], [0, 1]])
    stress = np.concatenate([sheared.stress_xx, sheared.stress_yy, sheared.stress_xy]) / 1e-6
    assert stress == pytest.approx(found.stiffness[:, 2], abs=1e-4 * found.stiffness.max())
    assert sheared.stiffness is None and not sheared.poisson.size


@pytest.mark.parametrize(
    ("strain", "options", "name", "weights"),
    [
        ([], {}, "stiffness", np.arange(9.0).reshape(3, 3)),
        (0.05, {"direction_degrees": 30}, "poisson", [1]),
        (0.05, {"deformation_gradient": [1.02, 0.05, 0, 1]}, "stress_yx", [1]),
    ],
)
def test_vjps_against_finite_differences(client, skewed, strain, options, name, weights):
    _, points, solve = skewed
    motion, step = np.sin(2 * np.pi * points[:, ::-1] / 20 + [0.3, 1]), 1e-4

    def scalar(size):
        solved = solve(
            strain, size * motion, material={"poisson": 0.4 + size / 10}, tolerance=1e-11, **options
        )
        return np.vdot(getattr(solved, name), weights)

    gradient = client.simulate_vjp(
        solve(strain, material={"poisson": 0.4}, **options), **{name: weights}
    )
    assert set(gradient.material) == {"young_mpa", "poisson"}
    slope = np.vdot(gradient.points, motion) + gradient.material["poisson"] / 10
    assert slope == pytest.approx((scalar(step) - scalar(-step)) / (2 * step), rel=1e-4)


def test_bad_periodic_options_are_named(client, skewed):
    found, points, solve = skewed
    with pytest.raises(InvalidInput, match=r"direction_degrees: .*lattice"):
        client.simulate(points, [[0, 1, 2]], direction_degrees=0)
    with pytest.raises(InvalidInput, match="deformation_gradient: must be 2 × 2"):
        solve(0.1, deformation_gradient=np.eye(3))
    with pytest.raises(InvalidInput, match="stiffness: must be 3 × 3"):
        client.simulate_vjp(found.simulation, stiffness=np.ones(6))


def test_a_stored_cell_agrees_with_its_verification(homogenize, cell):
    verified = json.loads((cell / "result.json").read_text())["verified"]["objectives"][0]
    found = json.loads(homogenize(cell / "design.json", "--json").stdout)
    assert found["plane"] == "stress"
    assert np.ravel(found["stiffness"]) == pytest.approx(
        verified["stiffness"], abs=0.01 * max(verified["stiffness"])
    )


def test_the_page_replaces_only_its_own_kind(homogenize, designed):
    Path("auxetic-p4").mkdir()  # as `symcell design auxetic-p4` names it
    shutil.copy(designed / "design.json", "auxetic-p4")
    page, command = Path("auxetic-p4/stiffness.html"), ("auxetic-p4", "--refinement", 1)
    for _ in range(2):
        assert homogenize(*command).stdout.startswith("The design in p1")
    assert "--force" in homogenize(*command, "--out", page, status=2).stderr
    page.write_text("mine")
    assert "--force" in homogenize(*command, status=2).stderr
    assert page.read_text() == "mine"
    homogenize(*command, "--force")
    assert "<svg" in page.read_text("utf-8")


def test_bad_input_is_named(tmp_path):
    assert "design.json" in refused("homogenize", tmp_path)
    assert "did you mean" in refused("homogenize", "auxetik-p4")
    assert "--refinement" in refused("homogenize", "auxetic-p4", "--refinement", "nan")
    assert ".html" in refused("homogenize", "auxetic-p4", "--out", tmp_path / "a.png")
