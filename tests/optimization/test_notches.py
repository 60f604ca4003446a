"""The penalty on tight curves in the pores."""

import numpy as np
import pytest

from symcell.optimization.problem.notches import sharpness


def ellipse(a, b, count):
    turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([a * np.cos(turns), b * np.sin(turns)])


def test_only_curves_tighter_than_the_radius_count():
    wide, tight = ellipse(5, 5, 90), ellipse(1, 1, 200)
    assert sharpness(wide, [90], 4)[0] == 0
    exact = 4 * (1 - 1 / 4) ** 2 * 2 * np.pi
    assert sharpness(np.vstack([wide, tight]), [90, 200], 4)[0] == pytest.approx(exact / 2, 1e-3)


def test_the_gradient_against_finite_differences():
    outline, sizes = np.vstack([ellipse(6, 2, 17), ellipse(2, 3, 12)]), [17, 12]
    direction = np.random.default_rng(0).normal(size=outline.shape)
    up, down = (sharpness(outline + h * direction, sizes, 4)[0] for h in (1e-6, -1e-6))
    gradient = sharpness(outline, sizes, 4)[1]
    assert (gradient * direction).sum() == pytest.approx((up - down) / 2e-6, rel=1e-6)
