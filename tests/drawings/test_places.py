"""A part's outline and places, read from a drawing's layers or from points."""

import ezdxf
import numpy as np
import pytest
import shapely
from tests.drawings.support import PLATE, disc, framed, plate, saved

from symcell.client.files.design import design_json, load_design, to_table
from symcell.client.files.spec import load_spec, spec_from_table
from symcell.client.files.spec_text import spec_toml
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import Design, DesignSpec

FIX = {"layer": "FIX"}
KEYS = {
    "domain": "part",
    "group": "p4",
    "support": {"layer": "fix"},
    "load": {"at": [40, 0, 40, 20], "move_x_mm": 1},
}
CORNERS = [(0, 20), (40, 20), (40, 0), (0, 0)]


def read(folder, drawing, **keys):
    table = KEYS | {"outline": saved(folder, drawing).name} | keys
    return Part(specs.resolve(spec_from_table(table, folder, lambda note: None)))


def refusal(folder, drawing, **keys):
    with pytest.raises(InvalidInput) as caught:
        read(folder, drawing, **keys).check()
    return str(caught.value)


def held_length(part):
    return shapely.multilinestrings(part.edges(part.spec.support[0])).length


def traced(model):
    model.add_line((0, 5), (0, 15), FIX)


def dashed_box(model):
    corners = [(-2, 5), (2, 5), (2, 15), (-2, 15)]
    model.add_lwpolyline(corners, close=True, dxfattribs=FIX | {"linetype": "DASHED"})


def box_of_lines_with_gaps(model):
    for ends in [(-2, 5, 2, 5), (2.004, 5, 2, 15), (-2, 15.003, 2, 15), (-2, 15, -2, 5.002)]:
        model.add_line(ends[:2], ends[2:], FIX)


def hatch(model):
    model.add_hatch(dxfattribs=FIX).paths.add_polyline_path([(-2, 5), (2, 5), (2, 15), (-2, 15)])


def hidden_and_annotated(model):
    model.doc.layers.add("FIX").off()
    traced(model)
    model.add_line((-8, 10), (-1, 10), FIX)  # an arrow
    model.add_text("clamp here", dxfattribs=FIX)
    model.add_line((10, 10), (60, 40), {"layer": "Notes"})
    model.add_linear_dim((0, -5), (0, 0), (40, 0)).render()


@pytest.mark.parametrize(
    "mark", [traced, dashed_box, box_of_lines_with_gaps, hatch, hidden_and_annotated]
)
def test_a_layer_marks_an_edge_and_leaves_the_outline_alone(tmp_path, mark):
    document, model = plate()
    mark(model)
    part = read(tmp_path, document)
    assert part.polygon.equals(PLATE)
    assert held_length(part) == pytest.approx(10, abs=0.01)


def test_an_edge_that_was_moved_to_a_layer_still_closes_the_outline(tmp_path):
    document = ezdxf.new(units=4)
    model = document.modelspace()
    model.add_lwpolyline(CORNERS)
    model.add_line((0, 0), (0, 20), FIX)
    model.add_line((40, 0), (40, 20), {"layer": "PULL"})
    model.add_line((40, 20), (50, 20), {"layer": "PULL"})
    part = read(tmp_path, document, load={"layer": "PULL", "move_x_mm": 1})
    assert part.polygon.equals(PLATE)
    assert held_length(part) == pytest.approx(20)


@pytest.mark.parametrize("also_cut", [False, True])
def test_a_circle_on_a_layer_is_a_hole_that_is_held(tmp_path, also_cut):
    document, model = plate()
    model.add_circle((10, 10), 3, FIX)
    model.add_circle((10, 10), 5, {"layer": "BOSS"})
    if also_cut:
        model.add_arc((10, 10), 3, 0.5, 180.5)
        model.add_arc((10, 10), 3, 180.5, 0.5)
    part = read(tmp_path, document, solid={"layer": "BOSS"})
    assert (part.polygon ^ (PLATE - disc(10, 10, 3))).area < 0.02
    assert held_length(part) == pytest.approx(6 * np.pi, rel=1e-3)
    assert part.area(part.spec.solid[0]).area == pytest.approx(25 * np.pi, rel=1e-3)
    assert len(part.spec.outline[1].x) < 250


def test_a_box_that_misses_its_edge_is_no_hole(tmp_path):
    document, model = plate()
    model.add_lwpolyline([(1, 5), (3, 5), (3, 15), (1, 15)], close=True, dxfattribs=FIX)
    assert "support[0].layer: holds no edge" in refusal(tmp_path, document)


@pytest.mark.parametrize(
    "body",
    [
        '<g i:groupmode="layer" i:label="Fix" style="display:none"><path d="M0,2v10"/></g>',
        '<g id="marks"><g id="FIX"><path stroke-dasharray="1" d="M-1,2h2v10h-2z"/></g></g>',
    ],
)
def test_an_svg_has_places_as_layers_or_as_groups(tmp_path, body):
    part = read(tmp_path, framed(body))
    assert (part.polygon ^ PLATE).area < 1e-3
    assert np.sort(part.edges(part.spec.support[0])[0, :, 1]) == pytest.approx([8, 18], abs=1e-3)


def test_an_unknown_layer_is_named_before_the_flaw_that_it_causes(tmp_path):
    document, model = plate()
    model.add_line((-9, 5), (-1, 5), {"layer": "CLAMP"})
    said = refusal(tmp_path, document)
    assert said.startswith("support[0].layer:") and "'fix'; its layers are '0', 'CLAMP'" in said


def test_a_second_piece_is_refused_until_the_outline_names_its_layer(tmp_path):
    document, model = plate(units=5)
    traced(model)
    model.add_circle((80, 0), 3, {"layer": "LOGO"})
    assert "2 separate pieces" in refusal(tmp_path, document)
    assert read(tmp_path, document, outline={"file": "part.dxf", "layer": "0"}).polygon.area == 8e4
    chosen = {"file": "part.dxf", "layer": ["0"], "unit": "mm"}
    assert read(tmp_path, document, outline=chosen).polygon.equals(PLATE)


def test_a_stored_part_opens_without_its_drawing(tmp_path):
    document, model = plate()
    traced(model)
    model.add_circle((20, 10), 3)
    spec = read(tmp_path, document).spec
    (tmp_path / "part.dxf").unlink()
    (tmp_path / "design.json").write_text(design_json(Design(spec=spec)))
    (tmp_path / "spec.toml").write_text(spec_toml(spec))
    assert specs.resolve(load_design(tmp_path).spec) == spec
    assert specs.resolve(load_spec(tmp_path / "spec.toml")) == spec


def test_other_designs_are_stored_without_the_keys_of_a_part():
    table = to_table(specs.resolve(DesignSpec(group="p4")))
    assert not {"outline", "support", "at", "lines"} & {*table, *table["objective"][0]}


@pytest.mark.parametrize(
    "outline", [CORNERS, [*CORNERS, CORNERS[0]], np.array(CORNERS), [np.array(CORNERS)]]
)
def test_an_outline_may_be_points(outline):
    spec = spec_from_table(KEYS | {"outline": outline, "support": {"lines": [[0, 0], [0, 9]]}})
    (ring,) = (part := Part(specs.resolve(spec))).spec.outline
    assert list(zip(ring.x, ring.y, strict=True)) == CORNERS
    assert held_length(part) == pytest.approx(9)


@pytest.mark.parametrize(
    ("outline", "said"),
    [
        ([0, 0, 40, 20], "outline: must be points"),
        ([[0, 0], [1, 0, 0], [1, 1]], r"outline: must be points.*not \[1, 0, 0\]"),
        ([[0, 0], [1, "a"], [1, 1]], "must be a number"),
        ("missing.dxf", "outline: .*missing.dxf"),
        ({"file": "a.dxf", "layers": "0"}, "outline.layers: is not a key"),
        ({"layer": "0"}, "outline.file: must be a name"),
        (CORNERS, r"support\[0\].layer: needs an outline that is read from a drawing"),
    ],
)
def test_a_bad_outline_is_refused_by_name(outline, said):
    with pytest.raises(InvalidInput, match=said):
        specs.resolve(spec_from_table(KEYS | {"outline": outline}))
