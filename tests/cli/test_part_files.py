"""The summary, the plots and the exports of a part with two load cases."""

import re

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from tests import calculix
from tests.cli.running import ODD_CASE, refused, symcell

from symcell.client import DesignResult, InvalidInput

BOUNDS = (100, -50, 130, -30)


@pytest.fixture
def export(bracket, address, tmp_path):
    def run(name, *flags):
        flags = "--out", tmp_path / name, "--allow-miss", "--server", address, *flags
        return symcell("export", bracket, *flags).stdout.splitlines()

    return run


def test_the_summary_is_in_mm_and_newtons(bracket):
    result = DesignResult.load(bracket)
    text, (profile, _, curve) = repr(result), result.verified.objectives
    assert f"at x = 125 mm: {profile.displacement_mm[0]:.4g} mm along y (target -1)" in text
    assert f"at 0.5 mm: {abs(curve.force_n[0]):.4g} N (target 9)" in text
    assert 'in load case "lift", at 100% of the load' in text
    assert f"mass {result.verified.mass_g:.4g} g" in text
    assert not re.search(r"\bstrain|specimen|grips|top plate", text)


def test_a_profile_is_plotted_in_the_order_of_its_stations(bracket):
    result = DesignResult.load(bracket)
    axes = result.plot_response(Figure().subplots())
    lines = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert lines["target"] == [[110, 0.5], [125, -1]]
    assert lines["verified"][1] == [125, result.verified.objectives[0].displacement_mm[0]]
    assert axes.get_xlim()[0] > 100


def test_a_cut_keeps_the_drawings_coordinates_and_allows_for_the_kerf(export):
    def loops(*flags):
        drawing = ezdxf.readfile(*export("cut.dxf", "--force", *flags))
        return [shapely.Polygon(line.get_points("xy")) for line in drawing.modelspace()]

    (*pores, edge), (*cut_pores, cut_edge) = loops(), loops("--kerf", 0.2)
    assert edge.bounds == pytest.approx(BOUNDS)
    assert cut_edge.bounds == pytest.approx(np.add(BOUNDS, [-0.1, -0.1, 0.1, 0.1]))
    assert cut_pores[0].exterior.distance(pores[0].exterior) == pytest.approx(0.1, rel=0.02)
    points = meshio.read(*export("solid.stl")).points
    assert [*points.min(0), *points.max(0)] == pytest.approx([100, -50, 0, 130, -30, 4])


def test_a_mesh_names_the_places(export):
    mesh = meshio.read(*export("mesh.vtu", "--refinement", 1))
    assert {*mesh.point_data} == {
        "boundary",
        "support0",
        "load0",
        "load1",
        "objective0",
        "objective1",
    }
    held = mesh.points[mesh.point_data["support0"] == 1]
    assert [*held.min(0), *held.max(0)] == pytest.approx([100, -50, 0, 100, -30, 0])


@pytest.mark.parametrize("flag", ["--tabs", "--repeats", "--margin", "--fill"])
def test_what_would_change_the_outline_is_refused(bracket, flag):
    assert f"{flag}: does not apply to a part" in refused(
        "export", bracket, "--format", "dxf", flag, 2
    )


def test_each_case_has_an_inp_and_none_is_overwritten(bracket, export, client, tmp_path):
    first, second = tmp_path / "a.inp", tmp_path / "a-2-b-Step-x.inp"
    assert export("a.inp") == [str(first), str(second)]
    assert ODD_CASE[:-1] in second.read_text("ascii").splitlines()[1]
    result = DesignResult.load(bracket)
    printed = calculix.run(first, 600)[1]
    for index, found in enumerate(result.verified.objectives[:2]):
        moved = calculix.displacements(printed, result.design.spec, index)[-1]
        assert moved == pytest.approx(found.displacement_mm, rel=0.02)
    first.unlink()
    assert f"{second} already exists" in refused("export", bracket, "--out", first)
    with pytest.raises(InvalidInput, match="exists"):
        result.export(first, server=client)
