import numpy as np
import pytest
import shapely

from symcell.geometry.plane import features
from symcell.geometry.plane.domains import Box, PeriodicCell
from symcell.geometry.plane.loops import Loops, as_complex

SQUARE = Box(3, 3)


def cell(lattice):
    return PeriodicCell(np.array(lattice), ())


def loops(*shapes, spacing=0.005):
    rings = [shapely.orient_polygons(shape).exterior for shape in shapes]
    points = [
        shapely.line_interpolate_point(ring, np.arange(0.3 * spacing, ring.length, spacing))
        for ring in rings
    ]
    return Loops(
        as_complex(shapely.get_coordinates(np.concatenate(points))), list(map(len, points))
    )


def slit(*path, width):
    return shapely.LineString(path).buffer(width / 2, quad_segs=64)


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=256)


@pytest.mark.parametrize(
    ("shapes", "within", "ligament", "gap"),
    [
        ([disc(1, 1.5, 0.4), disc(1.9, 1.5, 0.45)], SQUARE, 0.05, 0.8),
        ([disc(0.43, 1.5, 0.4)], SQUARE, 0.03, 0.8),
        ([disc(4, 1.56, 0.4)], Box(5, 2), 0.04, 0.8),
        ([slit((1, 1), (2, 2), width=0.06)], SQUARE, 0.97, 0.06),
        ([disc(0, 0, 0.46)], cell([[1, 0], [0.3, 2]]), 0.08, 0.92),
        # A C whose two ends nearly meet, across solid.
        (
            [
                slit(
                    *[
                        (1.5 + np.cos(t), 1.5 + np.sin(t))
                        for t in np.linspace(0.12, 2 * np.pi - 0.12, 400)
                    ],
                    width=0.2,
                )
            ],
            SQUARE,
            2 * np.sin(0.12) - 0.2,
            0.2,
        ),
    ],
)
def test_widths_of_known_shapes(shapes, within, ligament, gap):
    assert features.measure(loops(*shapes), within) == pytest.approx((ligament, gap), rel=0.01)


@pytest.mark.parametrize("within", [SQUARE, cell([[1.25, 0], [0, 3]])])
def test_the_penalty_has_the_gradient_that_it_claims(within):
    shapes = slit((0.06, 1), (1.2, 1.1), width=0.06), disc(0.7, 1.4, 0.27)
    outline = loops(*shapes, spacing=0.02)
    assert features.penalty(outline, within, 0.01)[0] == 0
    value, gradient, *_ = features.penalty(outline, within, 0.09)
    direction = np.random.default_rng(0).normal(size=(len(gradient), 2)) @ [1, 1j]
    up, down = (
        features.penalty(Loops(outline.points + step * direction, outline.sizes), within, 0.09)[0]
        for step in (1e-9, -1e-9)
    )
    assert value > 1
    assert (up - down) / 2e-9 == pytest.approx((gradient.conj() * direction).real.sum(), rel=1e-5)
