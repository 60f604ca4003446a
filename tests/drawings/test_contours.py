"""Joining strokes into contours, whatever their order, sense, gaps and copies."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from symcell.client.files.drawings.contours import join
from symcell.client.files.drawings.flaws import Flaw

TOLERANCE = 0.01
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def star(random, centre, radius):
    """A closed polygon between 0.7 and 1 radius from its centre."""
    count = random.integers(8, 30)
    angles = (np.arange(count) + random.uniform(0, 0.5, count)) * 2 * np.pi / count
    points = centre + radius * random.uniform(0.7, 1, count) * np.exp(1j * angles)
    return np.column_stack([points.real, points.imag])[np.arange(count + 1) % count]


def part(random):
    """The rings of a plate with holes, one of which holds an island, and its solid."""
    holes = [star(random, x, 2) for x in (-5, 0, 5)[: random.integers(1, 4)]]
    rim, island = star(random, 0, 14), star(random, -5, 1)
    solid = shapely.MultiPolygon([shapely.Polygon(rim, holes), shapely.Polygon(island)])
    return [rim, *holes, island], solid


def cut(random, rings):
    strokes = []
    for ring in rings:
        stops = [0, *np.flatnonzero(random.random(len(ring) - 2) < random.random()) + 1]
        strokes += [ring[a : b + 1] for a, b in zip(stops, [*stops[1:], len(ring)], strict=True)]
    return strokes


def scattered(random, strokes, noise=0.0):
    """Shuffled and reversed, with each end moved by up to `noise` along x and along y."""
    strokes = [
        strokes[i][:: random.choice([-1, 1])].copy() for i in random.permutation(len(strokes))
    ]
    for stroke in strokes:
        stroke[[0, -1]] += random.uniform(-noise, noise, (2, 2))
    return strokes


def assert_same(joined, solid, within):
    assert [len(p.interiors) for p in joined.solid] == [len(p.interiors) for p in solid.geoms]
    assert shapely.MultiPolygon(joined.solid).hausdorff_distance(solid) <= within


@seeded
@given(generators, st.sampled_from([0, 1e-9, TOLERANCE / 3]))
def test_order_sense_and_small_gaps_do_not_matter(random, noise):
    rings, solid = part(random)
    joined = join(scattered(random, cut(random, rings), noise), TOLERANCE)
    assert_same(joined, solid, 1.5 * noise)
    assert joined.duplicates == joined.specks == 0
    assert joined.widest_gap <= 3 * noise


@seeded
@given(generators, st.sampled_from([0, 1e-9, TOLERANCE / 5]))
def test_copies_do_not_matter_however_they_are_cut(random, noise):
    rings, solid = part(random)
    copies = [stroke for stroke in cut(random, rings) if random.random() < 0.6]
    joined = join(scattered(random, cut(random, rings) + copies, noise), TOLERANCE)
    assert_same(joined, solid, 3 * noise + 1e-12)
    assert bool(joined.duplicates) == bool(copies)


@seeded
@given(generators, st.floats(1.2, 10))
def test_a_wider_gap_is_refused_where_it_is(random, width):
    strokes = cut(random, part(random)[0])
    short = strokes[index := random.integers(len(strokes))].copy()
    corner, along = short[0].copy(), short[1] - short[0]
    short[0] += along / np.hypot(*along) * width * TOLERANCE
    strokes[index] = short
    with pytest.raises(Flaw, match="open contour") as caught:
        join(scattered(random, strokes), TOLERANCE)
    assert set(map(tuple, caught.value.points)) == {tuple(corner), tuple(short[0])}


@seeded
@given(generators)
def test_a_contour_across_the_edge_cuts_a_notch(random):
    rings, solid = part(random)
    across = star(random, complex(*rings[0][0]), 1)
    joined = join(scattered(random, cut(random, [*rings, across])), TOLERANCE)
    assert_same(joined, solid - shapely.Polygon(across), 1e-9)
    assert shapely.area(joined.offcuts).sum() == pytest.approx(shapely.Polygon(across).area)


@seeded
@given(generators, st.floats(-6, 6), st.floats(-1e4, 1e4))
def test_size_and_place_do_not_matter(random, exponent, shift):
    rings, solid = part(random)
    strokes, scale = scattered(random, cut(random, rings), TOLERANCE / 3), 10**exponent
    joined = join([(stroke + shift) * scale for stroke in strokes], TOLERANCE * scale)
    assert_same(joined, shapely.transform(solid, lambda p: (p + shift) * scale), TOLERANCE * scale)


def lines(*corners):
    return [np.array(pair, float) for pair in pairwise(corners)]


SQUARE = lines((0, 0), (10, 0), (10, 10), (0, 10), (0, 0))


def test_lines_shorter_than_the_tolerance_are_kept():
    circle = shapely.Point(5, 5).buffer(0.1, quad_segs=50)
    joined = join(scattered(np.random.default_rng(0), lines(*circle.exterior.coords)), TOLERANCE)
    assert joined.solid[0].area == pytest.approx(circle.area)


def test_a_slit_narrower_than_the_tolerance_is_not_a_line_drawn_twice():
    slit = lines((2, 5), (8, 5), (8, 5.004), (2, 5.004), (2, 5))
    assert join(SQUARE + slit, TOLERANCE).solid[0].area == pytest.approx(100 - 0.024)


def test_lines_that_overlap_in_part_and_specks():
    bottom = lines((0, 0), (7, 0)) + lines((10, 0), (4, 0))
    joined = join(SQUARE[1:] + bottom + lines((5, 5), (5, 5.001)), TOLERANCE)
    assert (joined.solid[0].area, joined.specks) == (100, 1)


def test_a_curve_that_runs_past_its_joint_leaves_no_spike():
    angles = np.linspace(0, 2 * np.pi + 0.008, 3000)
    (solid,) = join([np.column_stack([np.cos(angles), np.sin(angles)])], TOLERANCE).solid
    assert solid.length == pytest.approx(2 * np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("more", "problem", "place"),
    [
        (lines((10, 10), (12, 13)), "open contour", (12, 13)),
        (lines((2, 2), (6, 6), (6, 2), (2, 6), (2, 2)), "crosses itself", (4, 4)),
        (lines((5, 0), (6, 3), (4, 3), (5, 0)), "cross or touch", (5, 0)),
        (lines((0, 5), (10, 5)), "open contour", (0, 5)),
        ([np.array([(2.0, 2), (5, 2), (2, 2)])], "open contour", (2, 2)),
    ],
)
def test_flaws_are_placed(more, problem, place):
    with pytest.raises(Flaw, match=problem) as caught:
        join(SQUARE + more, TOLERANCE)
    assert place in map(tuple, caught.value.points)
