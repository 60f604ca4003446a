"""DXF entities, blocks, layers and units."""

import re

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf import disassemble
from ezdxf.math import rational_bspline_from_arc
from shapely import affinity
from tests.drawings.support import PLATE, assert_outlines, disc, plate, refusal, saved

from symcell.client.files.drawings import read_drawing

MIRRORED = {"extrusion": (0, 0, -1)}
HOLED = PLATE - disc(10, 10, 4)
HALF = disc(10, 10, 4) & shapely.box(0, 10, 40, 20)
ELLIPSE = affinity.rotate(
    affinity.scale(disc(10, 10, 5), 1, 0.4), np.arctan2(4, 3), use_radians=True
)


def half_ellipse(space):
    space.add_ellipse((10, 10), (4, 0), 1, np.pi, 2 * np.pi, dxfattribs=MIRRORED)
    space.add_line((6, 10), (14, 10))


def mirrored_arc(space):
    space.add_arc((-10, 10), 4, 0, 180, dxfattribs=MIRRORED)
    space.add_line((6.005, 10), (14, 10.005))


HOLES = {
    "circle": (lambda s: s.add_circle((10, 10, 3), 4), disc(10, 10, 4)),
    "mirrored circle": (lambda s: s.add_circle((-10, 10), 4, MIRRORED), disc(10, 10, 4)),
    "arcs": (
        lambda s: [s.add_arc((10, 10), 4, *a) for a in [(270, 30), (30, -90)]],
        disc(10, 10, 4),
    ),
    "mirrored arc": (mirrored_arc, HALF),
    "bulge": (lambda s: s.add_lwpolyline([(6, 10, 0), (14, 10, 1)], "xyb", close=True), HALF),
    "mirrored bulge": (
        lambda s: s.add_polyline2d(
            [(-14, 10, -1), (-6, 10, 0)], "xyb", close=True, dxfattribs=MIRRORED
        ),
        HALF,
    ),
    "long bulge": (
        lambda s: s.add_lwpolyline([(14, 10, 1 + 2**0.5), (10, 6, 2**0.5 - 1)], "xyb", close=True),
        disc(10, 10, 4),
    ),
    "3D polyline": (
        lambda s: s.add_polyline3d([(2, 2, 1), (8, 2, 1), (2, 8, 1)], close=True),
        shapely.Polygon([(2, 2), (8, 2), (2, 8)]),
    ),
    "ellipse": (lambda s: s.add_ellipse((10, 10), (3, 4), 0.4), ELLIPSE),
    "mirrored elliptic arc": (half_ellipse, HALF),
    "rational spline": (
        lambda s: s.add_spline().apply_construction_tool(rational_bspline_from_arc((10, 10), 4)),
        disc(10, 10, 4),
    ),
    "closed fit points": (
        lambda s: s.add_spline(disc(10, 10, 4).exterior.coords[:-1:32], dxfattribs={"flags": 1}),
        disc(10, 10, 4),
    ),
}


@pytest.mark.parametrize("name", HOLES)
def test_entities(tmp_path, name):
    (document, space), (draw, hole) = plate(), HOLES[name]
    draw(space)
    assert_outlines(saved(tmp_path, document), PLATE - hole)


@pytest.mark.parametrize("kind", ["periodic", "fit points", "tangents"])
def test_splines_follow_ezdxfs_own(tmp_path, kind):
    document, space = plate()
    points = [(5, 5), (9, 13), (16, 15), (24, 9), (30, 5)]
    if kind == "periodic":
        (spline := space.add_spline()).set_closed([(x, y, 0) for x, y in points])
    else:
        spline = space.add_spline(points)
        space.add_line(points[0], points[-1])
    if kind == "tangents":
        spline.dxf.start_tangent, spline.dxf.end_tangent = (0, 1), (0.6, -0.8)
    tool = spline.construction_tool()
    at = np.linspace(tool.knots()[3], tool.knots()[-4], 500)
    hole = shapely.Polygon([point.vec2 for point in tool.points(at)]).buffer(0)
    assert_outlines(saved(tmp_path, document), PLATE - hole)


def test_nested_mirrored_and_arrayed_blocks(tmp_path):
    document, space = plate()
    tooth = document.blocks.new("tooth", base_point=(1, 1))
    tooth.add_lwpolyline([(1, 1, 0), (2, 1, 0.3), (1, 3, 0)], "xyb", close=True)
    pair = document.blocks.new("pair")
    pair.add_blockref("TOOTH", (0.5, 0), {"rotation": -20})
    pair.add_blockref("tooth", (-0.5, 0), {"xscale": -1})
    space.add_blockref("pair", (5, 3), {"rotation": 10}).grid((2, 3), (5, 6))
    space.add_blockref("pair", (-32, 5), MIRRORED | {"rotation": 30}).grid((2, 1), (6, 0))
    exploded = list(disassemble.recursive_decompose(space))[1:]
    holes = [
        shapely.Polygon([v.vec2 for v in ezdxf.path.make_path(e).flattening(1e-5)])
        for e in exploded
    ]
    assert len(holes) == 16
    assert_outlines(saved(tmp_path, document), PLATE - shapely.union_all(holes))


def test_a_block_that_is_scaled_unevenly(tmp_path):
    document, space = plate()
    document.blocks.new("hole").add_circle((0, 0), 1)
    scaled = {"xscale": 5, "yscale": -2, "rotation": np.degrees(np.arctan2(4, 3))}
    space.add_blockref("hole", (10, 10), scaled)
    assert_outlines(saved(tmp_path, document), PLATE - ELLIPSE)


def test_annotation_and_hidden_content_are_passed_over_with_a_note(tmp_path):
    document, space = plate()
    space.add_circle((10, 10), 4)
    space.add_arc((10, 10), 4, 20, 200)
    space.add_text("A")
    space.add_mtext("B")
    space.add_linear_dim((0, -5), (0, 0), (40, 0)).render()
    space.add_xline((0, 5), (1, 0))
    space.add_hatch().paths.add_polyline_path([(1, 1), (3, 1), (3, 3)])
    space.add_line((10, -2), (10, 22), {"linetype": "CENTER"})
    document.layers.add("axes", linetype="DASHED")
    document.layers.add("off").off()
    document.layers.add("frozen").freeze()
    document.layers.add("unplotted", plot=False)
    for layer in ("axes", "off", "frozen", "unplotted", "Defpoints", "Construction"):
        space.add_circle((30, 10), 3, {"layer": layer})
    space.add_circle((30, 10), 2, {"invisible": 1})
    document.paperspace().add_circle((30, 10), 1)
    notes = assert_outlines(saved(tmp_path, document), HOLED)
    for passed in (
        "text (2)", "dimensions (1)", "construction lines (1)", "hatches and fills (1)",
        "centre lines (2)", "hidden (5)", "layer 'construction' (1)", "paper space", "twice (1)",
    ):  # fmt: skip
        assert passed in notes


def test_a_frozen_layer_hides_a_whole_block_and_one_that_is_off_only_its_own(tmp_path):
    document, space = plate()
    document.layers.add("off").off()
    document.layers.add("frozen").freeze()
    block = document.blocks.new("holes")
    block.add_circle((0, 0), 4, {"layer": "cut"})
    block.add_circle((0, 7), 1)
    space.add_blockref("holes", (10, 10), {"layer": "off"})
    space.add_blockref("holes", (30, 10), {"layer": "frozen"})
    assert_outlines(saved(tmp_path, document), HOLED)


def test_layers_are_named_and_can_be_chosen(tmp_path):
    document, space = plate()
    document.layers.add("Holes").off()
    space.add_circle((10, 10), 4, {"layer": "Holes"})
    space.add_line((0, -5), (40, -5), {"layer": "title"})
    path = saved(tmp_path, document)
    said = refusal(path)
    assert "(0, -5) and (40, -5) on layer 'title'" in said and "--layer" in said
    assert "other layers (1)" in assert_outlines(path, HOLED, layers=["0", "holes"])
    assert "'0', 'Holes', 'title'" in refusal(path, layers=["hole"])


def test_hatches_stand_in_for_missing_lines(tmp_path):
    document = ezdxf.new(units=4)
    paths = document.modelspace().add_hatch().paths
    paths.add_polyline_path(PLATE.exterior.coords)
    paths.add_edge_path().add_arc((10, 10), 4)
    assert "edges of the hatches" in assert_outlines(saved(tmp_path, document), HOLED)


@pytest.mark.parametrize(
    ("code", "unit", "mm", "note"),
    [(1, None, 25.4, "in inches"), (6, None, 1000, "40000 by"), (0, None, 1, "no unit"),
     (6, "cm", 10, "")],
)  # fmt: skip
def test_units(tmp_path, code, unit, mm, note):
    document, space = plate(units=code)
    expected = affinity.scale(PLATE, mm, mm, origin=(0, 0))
    assert note in assert_outlines(saved(tmp_path, document), expected, unit=unit)
    space.add_line((3, 4), (5, 6))
    assert "(3, 4) and (5, 6)" in refusal(saved(tmp_path, document), unit=unit)


def test_a_bare_list_of_entities_is_in_mm(tmp_path):
    (path := tmp_path / "part.txt").write_text(
        "999\nby a script\n0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n8\n0\n10\n1\n20\n2\n40\n3\n"
        "0\nENDSEC\n0\nEOF\n"
    )
    assert "no unit" in assert_outlines(path, disc(1, 2, 3))


@pytest.mark.parametrize("form", ["binary", "code page", "UTF-16", "old Mac", "padded"])
def test_forms_of_file(tmp_path, form):
    document, space = plate("R2000" if form == "code page" else "R2018")
    document.encoding = "cp1251"
    space.add_circle((10, 10), 4, {"layer": "Резка"})
    path = saved(tmp_path, document)
    if form == "binary":
        document.saveas(path, fmt="bin")
    elif form == "UTF-16":
        path.write_text(path.read_text("utf-8"), "utf-16", newline="\r\n")
    elif form == "old Mac":
        path.write_text(path.read_text("utf-8"), "utf-8", newline="\r")
    elif form == "padded":
        path.write_text(path.read_text("utf-8").replace("\n", " \t\n "), "utf-8")
    assert_outlines(path, HOLED, layers=["0", "резка"])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: s.add_circle((10, 10), 4, {"extrusion": (0, 1, 1)}), "xy plane"),
        (lambda s: s.add_3dface([(1, 1), (2, 1), (2, 2)]), "'3DFACE' on layer '0'"),
        (lambda s: s.add_blockref("lost", (0, 0)), "'lost' on layer '0', which it does not define"),
        (lambda s: s.add_circle((10, 10), float("nan")), "NaN"),
        (lambda s: s.add_lwpolyline([(1, 1, float("inf")), (2, 2, 0)], "xyb"), "NaN"),
        (lambda s: s.add_circle((37, 10), 3), "cross or touch at (40, 10)"),
    ],
)
def test_what_cannot_be_an_outline_is_refused(tmp_path, draw, message):
    document, space = plate()
    draw(space)
    assert message in refusal(saved(tmp_path, document))


def test_damage_is_refused_and_not_guessed_at(tmp_path):
    document, space = plate()
    space.add_circle((10, 10), 4.125)
    text = (path := saved(tmp_path, document)).read_text()
    assert len(read_drawing(path).solid) == 1
    for damaged in (text.replace("4.125", "4,125"), text[: text.index("4.125")], "a note"):
        path.write_text(damaged)
        assert "damaged or cut short" in refusal(path)
    path.write_bytes(b"AC1032\0\0\0\0")
    assert "is a DWG file" in refusal(path)


@pytest.mark.parametrize("kerf", [None, 0.2])
@pytest.mark.parametrize("layer", ["0", "Center Mark (ISO)"])
def test_centre_marks_of_plain_lines_are_passed_over(tmp_path, layer, kerf):
    document, space = plate()
    space.add_circle((10, 10), 4)
    for start, end in ((-1, 1), (2, 5), (-5, -2)):
        space.add_line((10 + start, 10), (10 + end, 10), {"layer": layer})
        space.add_line((10, 10 + start), (10, 10 + end), {"layer": layer})
    notes = assert_outlines(saved(tmp_path, document), HOLED, kerf_mm=kerf)
    assert "mark" in notes and "(6)" in notes


def test_a_long_cross_through_a_hole_is_no_centre_mark(tmp_path):
    document, space = plate()
    space.add_circle((10, 10), 2)
    space.add_line((3, 10), (17, 10))
    space.add_line((10, 3), (10, 17))
    assert "--kerf" in refusal(saved(tmp_path, document))


def test_paper_space_is_read_only_in_place_of_an_empty_model(tmp_path):
    document, space = plate()
    document.layouts.new("Sheet").add_circle((1, 2), 3)
    space[0].dxf.invisible = 1
    assert "no lines" in refusal(saved(tmp_path, document))
    space.delete_all_entities()
    assert "read paper space" in assert_outlines(saved(tmp_path, document), disc(1, 2, 3))
    document.layouts.new("Other").add_circle((9, 9), 3)
    assert "'Sheet' and 'Other'" in refusal(saved(tmp_path, document))


@pytest.mark.parametrize(
    ("header", "dropped"),
    [(True, "AcDb"), (True, "AcDbEntity"), (False, "AcDb"), (False, "nothing")],
)
@pytest.mark.parametrize("name", ["mirrored bulge", "long bulge", "ellipse", "rational spline"])
def test_subclass_markers_and_the_header_may_be_missing(tmp_path, name, header, dropped):
    (document, space), (draw, hole) = plate(), HOLES[name]
    draw(space)
    space.add_mtext("A")
    space.add_hatch().paths.add_polyline_path([(1, 1), (3, 1), (3, 3)])
    space.add_lwpolyline([(30, 5), (35, 5), (35, 9)], close=True, dxfattribs={"layer": "dim"})
    text = (path := saved(tmp_path, document)).read_text()
    head, start, entities = text.partition("  0\nSECTION\n  2\nENTITIES\n")
    entities = re.sub(f"(?m)^100\n{dropped}.*\n", "", entities.partition("ENDSEC")[0])
    path.write_text(f"{head * header}{start}{entities}ENDSEC\n0\nEOF\n")
    assert_outlines(path, PLATE - hole)
