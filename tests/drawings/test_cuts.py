"""Open lines as cuts, and contours that cross. The page is 20 high, so an SVG's y is 20 - y."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from shapely import LineString, box
from tests.drawings.support import PLATE, assert_outlines, disc, framed, page, plate, refusal, saved

from symcell.client.files.drawings import read_drawing
from symcell.v1.errors import InvalidInput


def slit(*points, kerf=0.2):
    return LineString(points).buffer(kerf / 2, quad_segs=64)


@pytest.mark.parametrize("seed", range(12))
def test_random_cuts_leave_the_area_that_shapely_gives(tmp_path, seed):
    random = np.random.default_rng(seed)
    kerf, hole = random.uniform(0.05, 0.5), (*random.uniform(6, 14, 2), random.uniform(1, 3))
    cuts = [
        random.uniform(0, [40, 20])
        + np.cumsum(random.uniform(-3, 3, (random.integers(2, 5), 2)), 0)
        for _ in range(14)
    ]
    stops = np.sort(random.uniform(1, 39, 3))
    cuts += [np.array([(x, 0), (x + 1, 3)]) for x in stops]
    if seed % 2:  # loose lines, with the outline broken wherever a cut meets it
        document, space = plate()
        space.delete_all_entities()
        space.add_circle(hole[:2], hole[2])
        rim = [(0, 0), *((x, 0) for x in stops), (40, 0), (40, 20), (0, 20), (0, 0)]
        lines = [pair for line in (rim, *cuts) for pair in pairwise(line)]
        for index in random.permutation(len(lines)):
            space.add_line(*lines[index][:: random.choice([-1, 1])])
    else:
        texts = (" ".join(f"{x},{20 - y}" for x, y in cut) for cut in cuts)
        body = "".join(f'<polyline points="{text}"/>' for text in texts)
        document = framed(body + f'<circle cx="{hole[0]}" cy="{20 - hole[1]}" r="{hole[2]}"/>')
    left = PLATE - disc(*hole) - shapely.union_all([slit(*cut, kerf=kerf) for cut in cuts])
    expected = max(shapely.get_parts(left), key=shapely.area)
    (found,) = read_drawing(saved(tmp_path, document), kerf_mm=kerf).solid
    assert (found ^ expected).area < 0.01
    assert found.area == pytest.approx(expected.area, abs=0.01)


@pytest.mark.parametrize(
    ("body", "void", "note"),
    [
        ('<path d="M5 10H15M15 10H5"/>', slit((5, 10), (15, 10)), "twice"),
        ('<path d="M5 10H15Z"/>', slit((5, 10), (15, 10)), "cuts"),
        ('<path d="M-3 10H15M50 0v5"/>', slit((-3, 10), (15, 10)), "meet no solid (1)"),
        ('<path d="M0 0L5 5"/>', slit((0, 20), (5, 15)), "cuts"),
        ('<path d="M5 10H9M9 10h.01M9.01 10H15"/>', slit((5, 10), (15, 10)), "cuts"),
        (
            '<path d="M9 10H5M9 10H15M9 10V5"/>',
            slit((5, 10), (15, 10)) | slit((9, 10), (9, 15)),
            "open lines (3)",
        ),
        (
            '<path d="M5 5H9V9H15H9V12H5Z"/>',
            box(5, 8, 9, 15) | slit((9, 11), (15, 11)),
            "open lines (1)",
        ),
        (
            '<path d="M5 5H15V15H7V3"/>',
            slit((5, 15), (15, 15), (15, 5), (7, 5), (7, 17)) | box(7, 5, 15, 15),
            "offcuts (1) of 76.44 mm²",
        ),
        ('<path d="M0 5H9V15H0"/>', box(-1, 5, 9, 15).buffer(0.1, 64), "offcuts (1)"),
    ],
)
def test_forms_of_cut(tmp_path, body, void, note):
    assert note in assert_outlines(saved(tmp_path, framed(body)), PLATE - void, kerf_mm=0.2)


@pytest.mark.parametrize(
    ("body", "void"),
    [
        ('<circle cx="9" cy="10" r="4"/><circle cx="13" cy="10" r="4"/>',
         disc(9, 10, 4) | disc(13, 10, 4)),
        ('<rect y="8" width="9" height="4"/>', box(0, 8, 9, 12)),
        ('<rect x="-9" y="8" width="9" height="4"/>', box(-9, 8, 0, 12)),
        ('<circle cx="-20" cy="10" r="22"/><circle cx="60" cy="10" r="22"/>',
         disc(-20, 10, 22) | disc(60, 10, 22)),
        ('<circle cy="10" r="3"/><circle cx="4" cy="10" r="3"/><circle cx="8" cy="10" r="3"/>',
         disc(0, 10, 3) | disc(4, 10, 3) | disc(8, 10, 3)),
        ('<rect x="37" y="-1" width="1" height="22"/>', box(37, 0, 40, 20)),
    ],
)  # fmt: skip
def test_crossing_contours_are_cut_as_drawn(tmp_path, body, void):
    assert_outlines(saved(tmp_path, framed(body)), PLATE - void, within=2e-3)


def test_a_part_that_is_cut_in_two_keeps_both_halves(tmp_path):
    path = saved(tmp_path, framed('<path d="M0 8H40"/>'))
    assert_outlines(path, PLATE - slit((0, 12), (40, 12)), kerf_mm=0.2)


def test_a_cross_in_a_round_part_is_a_cut(tmp_path):
    path = saved(tmp_path, page('<circle cx="10" cy="10" r="9"/><path d="M5 10H15M10 5V15"/>'))
    cross = slit((5, 10), (15, 10)) | slit((10, 5), (10, 15))
    assert_outlines(path, disc(10, 10, 9) - cross, kerf_mm=0.2)


def test_two_overlapping_plates_are_ambiguous(tmp_path):
    body = '<rect x="30" y="5" width="40" height="20"/>'
    assert "cross or touch" in refusal(saved(tmp_path, framed(body)))


@pytest.mark.parametrize("inside", ["", '<circle cx="9" cy="9" r="4"/><path d="M9 9h9"/>'])
def test_a_gap_in_the_outline_is_not_taken_for_a_cut(tmp_path, inside):
    path = saved(tmp_path, page('<path d="M0 0H40V20H0V1"/>' + inside))
    said = refusal(path, kerf_mm=0.2)
    assert "(0, 0) and (0, 1)" in said and "close the outline" in said


def test_a_frame_is_not_taken_for_the_part_that_is_cut(tmp_path):
    path = saved(tmp_path, framed('<rect x="5" y="5" width="30" height="10"/><path d="M8 9H30"/>'))
    assert "delete any frame" in refusal(path, kerf_mm=0.2)


@pytest.mark.parametrize("kerf", [0, -1, float("nan"), 1e-6, 200])
def test_an_impossible_kerf_is_refused(tmp_path, kerf):
    with pytest.raises(InvalidInput, match="kerf_mm"):
        read_drawing(saved(tmp_path, framed('<path d="M5 10H15"/>')), kerf_mm=kerf)
