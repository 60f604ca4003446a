"""A DesignResult's arrays, plots and files, set beside the folders that the command writes."""

import json
import pickle
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from tests.cli.running import contents, symcell
from tests.cli.sheets import ready_to_cut

from symcell.client import DesignResult, InvalidInput, design
from symcell.client.files.contents import DESIGN_FILES
from symcell.numerics.elements import TRIANGLE

GALLERY = Path(__file__).parents[2] / "docs" / "gallery"


@pytest.fixture(scope="module")
def fresh(tiny, client, designed):
    return design(tiny, server=client, progress=False)


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_outlines_and_mesh_are_arrays_of_the_verified_solid(fresh):
    (boundary, *pores), (points, cells) = fresh.outlines, fresh.mesh
    area = 40**2 * fresh.verified.solid_fraction
    assert shapely.Polygon(boundary, pores).area == pytest.approx(area, rel=1e-3)
    assert all(shapely.LinearRing(loop).is_ccw for loop in fresh.outlines)
    assert TRIANGLE.volumes(points, cells).sum() == pytest.approx(area) and fresh.lattice is None
    points += 1
    boundary += 1
    assert fresh.mesh.points.min() == fresh.outlines[0].min() == 0


def test_a_saved_result_loads_as_it_was(fresh, client, tmp_path):
    pickle.loads(pickle.dumps(fresh)).save(tmp_path / "a")
    loaded = DesignResult.load(tmp_path / "a", server=client)
    assert (loaded.design, loaded.verified) == (fresh.design, fresh.verified)
    for found, made in zip(
        [*loaded.outlines, *loaded.mesh], [*fresh.outlines, *fresh.mesh], strict=True
    ):
        np.testing.assert_array_equal(found, made)
    loaded.save(tmp_path / "b")
    assert contents(tmp_path / "b").items() < contents(tmp_path / "a").items()
    assert DesignResult.load(tmp_path / "b").history == fresh.history
    assert contents(tmp_path / "a").keys() == set(DESIGN_FILES)


@pytest.mark.parametrize("name", ["report.html", "history.csv"])
def test_saving_keeps_a_file_of_the_users_unless_forced(fresh, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InvalidInput, match=f"{name} already exists"):
        fresh.save(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}
    fresh.save(tmp_path, force=True)
    assert "step" in (tmp_path / name).read_text("utf-8")


def test_the_commands_folder_loads_with_its_history(fresh, designed):
    history = DesignResult.load(designed / "design.json").history
    assert len(history) == 4
    for stored, step in zip(history, fresh.history, strict=True):
        assert (stored.step, stored.remeshed, stored.dofs) == (step.step, step.remeshed, step.dofs)
        assert [stored.loss, *stored.errors] == pytest.approx([step.loss, *step.errors])


def test_a_loaded_cell_has_the_mesh_that_verified_it(cell, client):
    loaded = DesignResult.load(cell, server=client)
    assert loaded.svg() == (cell / "design.svg").read_text()
    np.testing.assert_array_equal(
        loaded.mesh.points, meshio.read(cell / "design.vtu").points[:, :2]
    )
    np.testing.assert_allclose(loaded.lattice, 40 * np.eye(2), atol=1e-9)


def test_the_whole_gallery_loads_with_no_server():
    folders = sorted(path.parent for path in GALLERY.glob("*/result.json"))
    results = {path.name: DesignResult.load(path, server="unix:absent") for path in folders}
    for path in folders:
        assert (
            results[path.name].reached == json.loads((path / "result.json").read_text())["reached"]
        )
    assert results["auxetic-p4"].verified.objectives[0].poisson == pytest.approx([-0.5], abs=0.01)


def test_a_design_without_its_result_can_be_verified(stored, fresh, client):
    with pytest.raises(InvalidInput, match="verify=True"):
        DesignResult.load(stored)
    again = DesignResult.load(stored, verify=True, server=client)
    assert again.verified.objectives[0].stress == pytest.approx(fresh.verified.objectives[0].stress)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"group": "p1", "verif', "not valid JSON"),
        ('{"steps": "many"}', "not a symcell result"),
        ('{"verified": 3}', "not a symcell result"),
        ("{}", "not the result of"),
        ((GALLERY / "auxetic-p4" / "result.json").read_text(), "not the result of"),
    ],
    ids=range(5),
)
def test_a_damaged_or_foreign_result_is_refused(stored, text, message):
    (stored / "result.json").write_text(text)
    with pytest.raises(InvalidInput, match=rf"result\.json: .*{message}"):
        DesignResult.load(stored)


def test_a_damaged_history_costs_only_itself(stored, designed, capsys):
    shutil.copy(designed / "result.json", stored)
    (stored / "history.csv").write_text("step;loss\n0;0,5\n")
    assert DesignResult.load(stored).history == []
    assert "history.csv: is not a history" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("svg", {"tabs": 5, "kerf": 0.2}),
        ("stl", {"thickness": 3}),
        ("inp", {"refinement": 1}),
        ("msh", {"refinement": 1}),
        ("vtu", {"refinement": 1}),
    ],
)
def test_python_exports_what_the_command_does(fresh, stored, address, kind, options):
    sheet = DesignResult.load(ready_to_cut(stored, fresh.design))
    flags = [text for name, value in options.items() for text in (f"--{name}", value)]
    made = symcell("export", stored, "--format", kind, *flags, "--server", address).stdout.strip()
    path = sheet.export(stored / "new" / f"a.{kind.upper()}", server=address, **options)
    assert path.read_bytes() == Path(made).read_bytes()


def test_export_refuses_by_argument_and_keeps_what_is_there(fresh, client, tmp_path):
    sheet = DesignResult.load(ready_to_cut(tmp_path / "sheet", fresh.design))
    (path := tmp_path / "a.dxf").write_text("earlier")
    for options, message in [
        ({}, "force=True"),
        ({"format": "step"}, "^format: cannot be 'step'"),
        ({"format": "svg"}, "^path: ends in .dxf"),
        ({"kerf": "0.1"}, "^kerf: must be a number"),
        ({"repeats": 2.5}, "^repeats: must be a whole number"),
        ({"kerf": 30, "force": True}, "^kerf: 30 mm is too wide"),
    ]:
        with pytest.raises(InvalidInput, match=message):
            sheet.export(path, server=client, **options)
    assert contents(tmp_path) == {"a.dxf": b"earlier"}
    assert "LWPOLYLINE" in sheet.export(path, force=True, server=client).read_text()


def test_the_plot_paints_the_solid_and_not_the_pores(fresh, ax):
    assert fresh.plot(ax, facecolor="black") is ax
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    (left, bottom), (right, top) = ax.transData.transform([(0, 0), (40, 40)]).round().astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right, 0]
    assert right - left == pytest.approx(top - bottom, abs=1)
    assert 1 - pixels.mean() / 255 == pytest.approx(fresh.verified.solid_fraction, abs=0.01)


def test_the_response_is_plotted_against_its_target(fresh, ax):
    found, drawn = fresh.verified.objectives[0], lines(fresh.plot_response(ax))
    assert len(drawn["verified"]) == 10 and ax.get_ylabel() == "Poisson's ratio"
    assert drawn["verified"][-1] == pytest.approx([0.1, found.poisson[0]])
    assert drawn["target"].tolist() == [[0.1, -0.5]]
    assert drawn["in bulk"].tolist() == [[0.1, found.bulk_poisson[0]]]
    with pytest.raises(InvalidInput, match="objective: this design has 1"):
        fresh.plot_response(ax, objective=1)


def test_a_loaded_cell_plots_its_stiffness_and_its_curve(cell):
    loaded, (left, right) = DesignResult.load(cell), Figure().subplots(1, 2)
    stiffness, shear, _ = loaded.verified.objectives
    assert lines(loaded.plot_response(left))["target"][:, 1].tolist() == [0.6, -0.2, 0, 0.6, 0, 0.4]
    heights = [bar.get_height() for bar in left.patches]
    assert heights == [stiffness.stiffness[at] for at in (0, 1, 2, 4, 5, 8)]
    drawn = lines(loaded.plot_response(right, objective=1))
    assert drawn["verified"].T.tolist() == [[0, 0.02, 0.04], [0, *shear.stress]]
    assert drawn["target"].T.tolist() == [[0.02, 0.04], [0.002, 0.004]]
    assert right.get_ylabel() == "stress xy, MPa"
