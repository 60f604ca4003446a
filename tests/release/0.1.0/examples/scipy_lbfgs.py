"""Lower Poisson's ratio with L-BFGS-B and NumPy alone, meshing afresh between rounds."""

import numpy as np
from scipy.optimize import Bounds, minimize

from symcell.client import RemoteMap, RemoteSolve, connect

spec = {"group": "p1", "tiles": 2, "mesh": {"element_size": 0.8}}


def loss(theta: np.ndarray, shape: RemoteMap, solve: RemoteSolve) -> tuple[float, np.ndarray]:
    mapped = shape(theta)
    value = solve(mapped.points).poisson[-1] + mapped.feature_penalty
    by_points = solve.vjp(mapped.points, poisson=[1.0]).points
    return value, shape.vjp(theta, points=by_points, feature_penalty=1.0)


with connect() as client:
    shape = RemoteMap(client, spec)
    losses = [loss(shape.theta, shape, shape.solver(strain=[0.05]))[0]]
    for _ in range(2):
        near = Bounds(shape.theta - 0.005, shape.theta + 0.005)  # keeps elements from inverting
        found = minimize(
            loss,
            shape.theta,
            args=(shape, shape.solver(strain=[0.05])),
            jac=True,
            method="L-BFGS-B",
            bounds=near,
            options={"maxiter": 2},
        )
        shape = shape.remeshed(found.x)
        losses.append(found.fun)
    print("loss:", np.round(losses, 5))
