"""Where a part's places lie on its outline, and the set-ups that are refused."""

import numpy as np
import pytest
import shapely

from symcell.client.messages import as_message
from symcell.v1 import slips, specs, starting
from symcell.v1.errors import InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import DesignSpec, Place

PLATE = np.array([[0, 0], [100, 0], [100, 50], [0, 50]])
WEDGE = np.array([[0, 0], [100, 0], [0, 10]])
LEFT, RIGHT = {"at": [0, 0, 0, 50]}, {"at": [100, 0, 100, 50]}
BOTTOM, TOP = {"at": [0, 0, 100, 0]}, {"at": [0, 50, 100, 50]}
PULL = RIGHT | {"move_x_mm": 2}
MEASURED = TOP | {"kind": "displacement", "axis": "y", "target": 1}


def circle(radius, count=180, start=0):
    turns = radius * np.exp(1j * (start + np.arange(count) * 2 * np.pi / count))
    return np.column_stack([50 + turns.real, 25 + turns.imag])


def spec_of(**keys):
    table = {"domain": "part", "group": "p4", "outline": PLATE, "thickness_mm": 2}
    return as_message(DesignSpec, table | {"support": LEFT, "load": PULL} | keys)


def part_of(**keys):
    return Part(specs.resolve(spec_of(**keys)))


def found(outline, **place):
    return shapely.multilinestrings(part_of(outline=outline).edges(as_message(Place, place)))


@pytest.mark.parametrize("shift", [0, 5e6])
@pytest.mark.parametrize(
    ("outline", "box", "line"),
    [
        (PLATE, [20, 0, 70, 0], [(20, 0), (70, 0)]),
        (PLATE[::-1], [70, 3, 20, -3], [(20, 0), (70, 0)]),
        (PLATE, [0.003, 0.004, 99.996, 0.004], [(0, 0), (100, 0)]),
        (PLATE, [-5, -5, 30, 10], [(0, 10), (0, 0), (30, 0)]),
        (WEDGE, [0, 0, 100, 0], [(0, 0), (100, 0)]),
        (WEDGE, [20, 5, 90, 8], [(50, 5), (20, 8)]),
        (WEDGE, [20, 1, 60, 20], [(60, 4), (20, 8)]),
    ],
)
def test_a_box_holds_exactly_its_edges(outline, box, line, shift):
    edges = found(outline + shift, at=np.add(box, shift))
    expected = shapely.LineString(np.add(line, shift))
    assert edges.length == pytest.approx(expected.length, abs=1e-6)
    assert edges.hausdorff_distance(expected) < 1e-6
    assert shapely.get_coordinates(edges)[0] == pytest.approx(np.add(line[0], shift), abs=1e-6)


def test_a_line_with_rounded_ends_holds_the_sloping_edge_under_it():
    edges = found(WEDGE, lines=[[33.333, 6.67], [66.667, 3.33]])
    assert edges.length == pytest.approx(np.hypot(100, 10) / 3, abs=0.01)


def test_an_arc_holds_a_curve_that_was_traced_with_other_points():
    edges = found([PLATE, circle(10)], lines=circle(10, 100, 0.01)[:26])
    assert edges.length == pytest.approx(5 * np.pi, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"support": [LEFT | {"fix": "x"}, BOTTOM | {"fix": "Y"}]},
        {"support": [LEFT, BOTTOM | {"fix": "y"}], "load": PULL | {"move_y_mm": 0}},
        {"load": [PULL, {"at": [60, 50, 100, 50], "move_x_mm": 2}]},
        {"support": [], "load": [PULL, LEFT | {"move_x_mm": -2, "move_y_mm": 0}]},
        {"support": LEFT | {"fix": "x"}, "spring": TOP | {"axis": "y", "stiffness_n_mm": 1}},
        {"support": {"at": [0, 20, 0, 20.5]}, "load": RIGHT | {"force_n": [0, 1]}},
        {"load": RIGHT | {"move_y_mm": 1e-5}},
        {"support": [LEFT, BOTTOM | {"fix": "y"}], "load": BOTTOM | {"force_n": [1, 1]}},
        {"load": TOP | {"move_y_mm": -2, "indenter_radius_mm": 1e4}},
    ],
)
def test_a_sound_set_up_is_accepted(keys):
    assert part_of(**keys).check() is None


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"support": LEFT | {"fix": "x"}}, "support: leaves the part free to move along y"),
        (
            {
                "support": [BOTTOM | {"fix": "x"}, LEFT | {"fix": "y"}],
                "load": TOP | {"pressure_mpa": 1},
            },
            "support: leaves the part free to rotate",
        ),
        ({"support": LEFT | {"fix": "y"}}, "support: holds nothing back"),
        (
            {
                "support": LEFT | {"fix": "x"},
                "load": [
                    PULL | {"case": "a", "move_y_mm": 0},
                    TOP | {"case": "b", "move_y_mm": -1, "indenter_radius_mm": 5},
                ],
                "objective": MEASURED | {"case": "a"},
            },
            "free to move along y in case 'b'",
        ),
        ({"support": {"at": [1, 1, 5, 49]}}, r"support\[0\].at: holds no edge .* nearest is at"),
        ({"support": {"at": [0, 0, 0, 0]}}, r"support\[0\].at: .* only meets one at \(0, 0\)"),
        ({"support": {"at": [20, -5, 20, 5]}}, r"support\[0\].at: holds no edge"),
        ({"load": {"at": [0, 10, 0, 20], "force_n": [1, 0]}}, r"load\[0\]: has no effect"),
        ({"solid": BOTTOM}, r"solid\[0\].at: covers none"),
        ({"support": BOTTOM}, r"load\[0\]: meets support\[0\] at \(100, 0\).* along x"),
        ({"load": TOP | {"move_y_mm": 2, "indenter_radius_mm": 5}}, "away from the part"),
        (
            {
                "outline": [PLATE, circle(10)],
                "load": {"at": [39, 14, 61, 36], "move_x_mm": 1, "indenter_radius_mm": 12},
            },
            r"load\[0\].indenter_radius_mm: .* never touches",
        ),
        (
            {"objective": TOP | {"kind": "profile", "axis": "y", "stations_mm": 120, "at_most": 1}},
            r"objective\[0\].stations_mm: has x = 120.* from 0 to 100",
        ),
        (
            {"objective": TOP | {"kind": "profile", "axis": "x", "stations_mm": 50, "at_most": 1}},
            "several edges",
        ),
        ({"outline": [[0, 0], [100, 0], [0, 50], [20, 50]]}, "outline: must not cross"),
        ({"load": RIGHT | {"move_x_mm": 1, "pressure_mpa": 1}}, r"load\[0\]: needs one of"),
        ({"load": [PULL, PULL | {"case": "a"}]}, r"load\[0\].case: is required"),
        ({"load": RIGHT | {"force_n": [1, 0]}, "thickness_mm": None}, "thickness_mm: is required"),
        ({"domain": "specimen"}, 'needs domain = "part"'),
    ],
)
def test_a_faulty_set_up_is_refused_by_name(keys, said):
    with pytest.raises(InvalidInput, match=said):
        slips.refuse(specs.resolve(spec_of(**{"objective": MEASURED} | keys)))


@pytest.mark.parametrize(
    ("outline", "load", "centre"),
    [
        (PLATE, {"at": [20, 50, 40, 50], "move_y_mm": -1}, [30, 58]),
        (WEDGE, {"at": [40, 1, 60, 9], "move_y_mm": -1}, [50, 5 + 8 * np.hypot(1, 0.1)]),
        (circle(20, 3600), {"at": [0, 25, 100, 50], "move_y_mm": -1}, [50, 53]),
        ([PLATE, circle(10, 3600)], {"at": [39, 14, 61, 36], "move_x_mm": 1}, [52, 25]),
    ],
)
def test_an_indenter_starts_just_touching(outline, load, centre):
    support = {"at": [0, 0, 100, 6 if len(outline) > 4 else 0]}
    part = part_of(outline=outline, support=support, load=load | {"indenter_radius_mm": 8})
    part.check()
    assert part.indenter_centre(part.spec.load[0]) == pytest.approx(centre, abs=1e-4)


def test_the_largest_outline_is_accepted():
    ring = circle(20, specs.MOST_POINTS)
    load = {"lines": ring[2000:8000], "move_y_mm": -1}
    spec = spec_of(outline=ring, support={"at": [0, 0, 100, 20]}, load=load)
    Part(resolved := specs.resolve(spec)).check()
    assert specs.resolve(resolved) == resolved


@pytest.mark.parametrize(("feature", "tile"), [(1, 8.8), (2, 12), (10, 35)])
def test_the_default_tile_leaves_room_for_the_least_feature(feature, tile):
    assert specs.resolve(spec_of(min_feature_mm=feature)).tile_mm == tile


def test_a_start_gives_its_outline_and_zones_to_a_spec_with_other_loads():
    start = spec_of(tile_mm=12, solid={"at": [0, 0, 9, 50]})
    keys = {"support": LEFT, "load": RIGHT | {"move_x_mm": 7}}
    merged = starting.spec_from(start, as_message(DesignSpec, keys))
    assert (merged.outline, merged.tile_mm, merged.solid) == (start.outline, 12, start.solid)
    assert merged.load[0].move_x_mm == 7
    sized = as_message(DesignSpec, keys | {"width_mm": 100, "height_mm": 50})
    assert starting.spec_from(start, sized) == merged


@pytest.mark.parametrize(
    "keys", [{"outline": PLATE * 2}, {"tile_mm": 5}, {"open": TOP}, {"domain": "specimen"}]
)
def test_a_start_fits_only_the_same_pores(keys):
    with pytest.raises(InvalidInput, match=f"^{next(iter(keys))}: differs from the starting"):
        starting.spec_from(spec_of(), spec_of(**keys))
