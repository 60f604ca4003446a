"""The whole gradient in three dimensions, through both wrappers."""

import jax
import numpy as np
import pytest
from tests.examples.support import direction, slope
from tests.solids import SMALL

from symcell.client import RemoteMap
from symcell.client.jax import as_jax

jax.config.update("jax_enable_x64", True)


def test_the_whole_gradient_matches_differences_in_jax_and_torch(remote):
    import torch

    from symcell.client.torch import as_torch

    shape = RemoteMap(remote, SMALL | {"min_feature_mm": 3, "solid_fraction_range": [0.1, 0.3]})
    operations = shape, shape.solver([]), shape.solver([0.03], tolerance=1e-10)

    def loss(theta, move, stiff, pull):
        points, penalty = move(theta)
        c, pulled = stiff(points).stiffness, pull(points)
        ratios = pulled.poisson[0] + 2 * pulled.second_poisson[0]
        return c[0, 1] + c[3, 3] + ratios + pulled.stress[0] + 0.01 * penalty

    theta, way = shape.theta, direction(shape.theta)
    theta[-1], way[-1] = 0.01, np.abs(way).max()  # the solid fraction
    by_jax = jax.grad(loss)(theta, *map(as_jax, operations))
    expected = slope(lambda h: loss(theta + h * way, *operations), 1e-6)
    assert shape(theta).feature_penalty > 0 and by_jax @ way == pytest.approx(expected, rel=1e-3)
    weights = torch.tensor(theta, requires_grad=True)
    loss(weights, *map(as_torch, operations)).backward()
    np.testing.assert_allclose(weights.grad, by_jax, atol=1e-6 * np.abs(by_jax).max())
