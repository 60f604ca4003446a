import numpy as np
import pytest
from tests.examples.support import direction, run_example, slope

from symcell.client import InvalidArgument

pytestmark = pytest.mark.usefixtures("server")


@pytest.fixture
def torch():
    import torch  # not at collection: it is large, and most runs of the suite do without it

    return torch


@pytest.fixture
def as_torch():
    from symcell.client.torch import as_torch

    return as_torch


def test_adam_lowers_the_loss():
    assert (np.diff(run_example("torch_loss.py")["losses"]) < 0).all()


def test_the_solve_passes_gradcheck(torch, as_torch, shape, solve):
    def responses(widths, young, poisson):
        material = {"young_mpa": young, "poisson": poisson}
        return as_torch(solve)(torch.tensor(shape.points) * widths, material)[:4]

    inputs = [torch.tensor(x, dtype=torch.float64) for x in ([1.1, 0.9], 5.0, 0.4)]
    inputs = [x.requires_grad_() for x in inputs]
    assert torch.autograd.gradcheck(responses, inputs, eps=1e-5, rtol=1e-5, nondet_tol=1e-9)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_whole_gradient_matches_differences(torch, as_torch, shape, solve, precision):
    theta = torch.tensor(shape.theta, dtype=getattr(torch, precision), requires_grad=True)
    value = as_torch(solve)(as_torch(shape)(theta).points, {"young_mpa": 2}).stress[-1]
    value.backward()
    way = direction(shape.theta)
    exact = slope(lambda h: solve(shape(shape.theta + h * way).points, {"young_mpa": 2}).stress[-1])
    assert value.dtype == theta.grad.dtype == theta.dtype
    assert theta.grad.numpy() @ way == pytest.approx(exact, rel=1e-4)


def test_errors_are_typed(torch, as_torch, shape, solve):
    with pytest.raises(InvalidArgument, match="must be between"):
        as_torch(solve)(torch.tensor(shape.points), {"poisson": 0.7})
