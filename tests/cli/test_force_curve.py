"""A stored design's force against deflection, from the command and from Python."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from tests.cli.running import HOSTILE_NAME, contents, refused, symcell

from symcell.client import DesignResult, InvalidInput, RemoteMap
from symcell.client.files.design import design_json
from symcell.v1.result_pb2 import Outcome

GALLERY, SAMPLES = Path(__file__).parents[2] / "docs" / "gallery", Path(__file__).parent / "samples"
PAD = {
    "group": "p1",
    "name": HOSTILE_NAME,
    "tiles": 2,
    "width_mm": 30,
    "height_mm": 20,
    "thickness_mm": 6,
    "solid_fraction": 0.7,
    "material": {"young_mpa": 8},
    "objective": {"kind": "stress_curve", "strain": [-0.02], "stress": [-0.07]},
    "mesh": {"element_size": 0.8},
}


@pytest.fixture(scope="module")
def verified(client):
    return DesignResult.verify({"spec": PAD, "theta": []}, server=client)


@pytest.fixture(scope="module")
def saved(verified, tmp_path_factory):
    verified.save(folder := tmp_path_factory.mktemp("pad"))
    return folder


@pytest.fixture
def pad(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(saved, Path("pad"))


@pytest.fixture
def quick(address):
    return "--no-refine", "--increments", 2, "--server", address


@pytest.fixture(scope="module")
def unrefined(verified):
    return verified.simulate(increments=2, refine=False)


def test_the_curve_is_the_verified_parts(pad, verified, address):
    said = symcell("simulate", pad, "--increments", 2, "--csv", "a.csv", "--server", address).stdout
    rows = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert rows["deflection_mm"].tolist() == [0, 0.2, 0.4] and rows["stays_flat"].all()
    assert rows["compressive_strain"].tolist() == [0, 0.01, 0.02]
    # The verification has meshes of its own, from another mesher.
    force, error = -verified.verified.objectives[0].force_n[0], rows["mesh_error_n"][-1]
    assert rows["force_n"][-1] == pytest.approx(force, abs=error) and 0 < error < 0.03 * force
    assert "Compression, as in the design's objectives, of a part 30 × 20 × 6 mm" in said
    page = (pad / "force.html").read_text("utf-8")
    assert "deflection in compression, mm" in page and "<img src=x" not in page


def test_a_test_is_set_beside_it(pad, unrefined, quick):
    measured = unrefined.force_n * [1, 0.8, 0.8]
    rows = zip(unrefined.deflection_mm / 25.4, measured / 4.4482216152605, strict=True)
    Path("t.csv").write_text("Travel (in),Load (lbf)\n" + "".join(f"{x},{y}\n" for x, y in rows))
    flags = "--compare", "t.csv", "--json", "--plot", "plots/a.png", *quick
    found = json.loads(symcell("simulate", pad, *flags).stdout)
    assert found["curve"]["force_n"] == pytest.approx(unrefined.force_n)
    assert found["curve"]["measured_n"] == pytest.approx(measured)
    rms = 0.25 * np.sqrt(np.mean((measured[1:] / measured[-1]) ** 2))
    wanted = {"rms_error": rms, "max_error": 0.25, "scale": 0.8, "scaled_rms_error": 0}
    assert {key: found["comparison"][key] for key in wanted} == pytest.approx(wanted, abs=1e-6)
    with Image.open("plots/a.png") as picture:
        assert picture.format == "PNG"


def test_its_own_table_is_read_back_with_its_direction(unrefined, verified, tmp_path):
    path = unrefined.to_csv(tmp_path / "a.csv")
    with pytest.raises(InvalidInput, match="force=True"):
        unrefined.to_csv(path)
    softer = verified.simulate(compare=path, increments=2, material={"young_mpa": 4}, refine=False)
    assert softer.comparison.scale == pytest.approx(2, rel=1e-4)
    simulated, measured = softer.plot(Figure().subplots()).lines
    assert simulated.get_xydata()[-1] == pytest.approx([0.4, unrefined.force_n[-1] / 2], rel=1e-4)
    assert measured.get_ydata() == pytest.approx(unrefined.force_n) and unrefined.force_n[-1] > 0


def test_another_material_keeps_the_designs_thickness(pad, unrefined, quick):
    Path("soft.toml").write_text("[material]\nyoung_mpa = 2\n")
    flags = "--material", "soft.toml", "--travel", "-0.4", "--json", *quick
    found = json.loads(symcell("simulate", pad, *flags).stdout)
    assert found["curve"]["force_n"] == pytest.approx(unrefined.force_n / 4, rel=1e-4)
    assert found["sources"]["thickness_mm"] == str(pad / "design.json")


def test_a_thin_sheet_is_said_to_leave_its_plane(pad, quick):
    said = symcell("simulate", pad, "--thickness", 0.5, "--csv", "a.csv", *quick, status=3).stderr
    assert "the forces hold only while the part is kept flat" in said and "--held-flat" in said
    assert np.genfromtxt("a.csv", delimiter=",", names=True)["stays_flat"][[0, -1]].tolist() == [
        1,
        0,
    ]
    assert "only if kept flat" in (pad / "force.html").read_text("utf-8")


def test_the_top_is_the_specs_unless_a_flag_gives_another(client, quick, tmp_path):
    leaning = client.initialize(PAD | {"top": "free", "flow": {"initial_speed": 0.1}})
    (tmp_path / "design.json").write_text(design_json(leaning), "utf-8")
    free, clamped = (
        json.loads(symcell("simulate", tmp_path, "--json", *quick, *flags).stdout)
        for flags in ([], ["--top", "clamped"])
    )
    assert free["top"] == "free" and all(free["tilt"]) and not any(clamped["drift"])
    result = DesignResult("", Outcome(design=leaning), [])
    sliding = result.simulate(increments=2, top="sliding", refine=False, server=client)
    assert free["curve"]["force_n"][-1] < sliding.force_n[-1] < clamped["curve"]["force_n"][-1]
    drift_mm = 20 * abs(sliding.study.result.drift[-1])
    assert f"is sliding, and drifts sideways by up to {drift_mm:.3g} mm" in repr(sliding)
    shape = RemoteMap(client, leaning)
    assert shape.solver(strain=[-0.02])(shape.points).tilt == pytest.approx(free["tilt"][-1], 0.2)


def test_a_mesh_has_no_range_or_direction_of_its_own():
    assert "--strain: is required" in refused("simulate", SAMPLES / "strip.msh")
    flags = "--travel", 1, "--thickness", 1
    assert "--loading: the direction" in refused("simulate", SAMPLES / "strip.msh", *flags)


def test_only_a_plane_part_has_a_top_that_tilts(address):
    flags = "--strain", 0.01, "--top", "free", "--server", address
    assert "--top: " in refused("simulate", SAMPLES / "bricks.inp", *flags)


@pytest.mark.parametrize(("travel", "loading"), [("+0.001", "tension"), ("-0.001", "compression")])
def test_a_mesh_has_a_force_curve_too(address, travel, loading):
    flags = "--young", 7, "--poisson", 0, "--thickness", 3, "--held-flat", "--increments", 1
    flags += "--travel", travel, "--no-refine", "--json", "--server", address
    found = json.loads(symcell("simulate", SAMPLES / "strip.msh", *flags).stdout)["curve"]
    assert found["loading"] == loading
    assert found["force_n"] == pytest.approx([0, 7 * 3 * 0.001 * 2 / 4], rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--travel", "+1", "--loading", "compression"], "--travel: has the sign of tension"),
        (["--travel", 1, "--strain", 0.1], "--travel: cannot go with --strain"),
        (["--travel", "1,5"], "--travel: must be a number of mm"),
        (["--travel", 19], "--travel: must be at most 18 mm in compression"),
        (["--cycle", 2], "--cycle: applies only to the file of --compare"),
        (["--compare", "absent.csv"], "absent.csv"),
        (["--compare", "cycles.csv"], "set --cycle to the one to use"),
        (
            ["--compare", "cycles.csv", "--cycle", 1, "--csv", "cycles.csv", "--force"],
            "another file",
        ),
        (["--csv", "cycles.csv"], "--csv: cycles.csv already exists"),
        (["--plot", "a.txt"], "--plot: must end in"),
        (["--kerf", 1], "--kerf: applies only to a drawing"),
    ],
)
def test_a_mistake_is_named_before_any_solve(pad, flags, message):
    Path("cycles.csv").write_text("Travel (mm),Load (N)\n0,0\n1,30\n2,50\n0,0\n1,20\n2,45\n")
    before = contents(Path())
    assert message in refused("simulate", pad, *flags, "--server", "unix:absent")
    assert contents(Path()) == before


@pytest.mark.parametrize(
    ("name", "message"),
    [("auxetic-p4", "thickness: is needed"), ("cushion", "--fill"), ("lattice-bone", "3D lattice")],
)
def test_a_design_that_has_no_force_says_why(name, message):
    assert message in refused("simulate", GALLERY / name, "--travel", 5, "--server", "unix:absent")
    with pytest.raises(InvalidInput, match=message):
        DesignResult.load(GALLERY / name, server="unix:absent").simulate(5)
