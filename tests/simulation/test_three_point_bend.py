"""A beam on two supports with a load between them, described as data and solved through gRPC."""

import numpy as np
import pytest
from tests.meshes import rectangle
from tests.solids import brick

from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb

SPAN, DEPTH, WIDTH, YOUNG = 40.0, 1.0, 2.0, 1000.0


def bend(points, cells, deflection, factors=(1,), young=YOUNG, poisson=0.3):
    """The beam rests on its lower corners, and the top of its middle is pushed down."""
    solid = points.shape[1] == 3

    def line(x, y):
        return {"box": [x, y, 0, x, y, WIDTH] if solid else [x, y, x, y]}

    nose, ends = line(SPAN / 2, DEPTH), (line(0, 0), line(SPAN, 0))
    underside = {"box": [0, 0, 0, SPAN, 0, WIDTH] if solid else [0, 0, SPAN, 0], "facets": True}
    plane = {} if solid else {"plane": "stress"}
    return {
        "mesh": {"points": arrays.encode(points), "cells": arrays.encode(cells)},
        "material": {"young_mpa": young, "poisson": poisson, **plane},
        "supports": [
            {"region": ends[0], "fix": "xyz" if solid else "xy"},
            {"region": ends[1], "fix": "y"},
        ],
        "loads": [{"region": nose, "displacement": {"y": -deflection}}],
        "schedule": {"load_factors": factors},
        "probes": [
            {"kind": "reaction", "region": nose, "axis": "y"},
            {"kind": "reaction", "region": ends[1], "axis": "y"},
            {"kind": "displacement", "region": line(SPAN / 4, 0), "axis": "y"},
            {"kind": "displacement", "region": underside, "axis": "y"},
        ],
    }


def run(client, experiment, **options):
    return client.simulation.RunExperiment(
        pb.RunExperimentRequest(experiment=experiment, **options)
    )


@pytest.mark.parametrize(
    ("mesh", "width"),
    [(rectangle(SPAN, DEPTH, 40, 2), 1), (brick([SPAN, DEPTH, WIDTH], [40, 1, 1]), WIDTH)],
    ids=["plane", "solid"],
)
def test_it_follows_beam_theory(client, mesh, width):
    deflection = 0.01
    half, whole = arrays.decode(run(client, bend(*mesh, deflection, [0.5, 1])).values)
    force = 48 * YOUNG * (width * DEPTH**3 / 12) * deflection / SPAN**3
    expected = [-force, force / 2, -11 / 16 * deflection, -5 / 8 * deflection]
    np.testing.assert_allclose(whole, expected, rtol=0.01)
    np.testing.assert_allclose(half, whole / 2, rtol=1e-3)


def test_its_gradient_leaves_a_remainder_of_second_order(client):
    points, cells = rectangle(SPAN, DEPTH, 20, 2)
    x, y = points.T
    # The motion is zero wherever a box has to find a node.
    wave, cotangent = np.sin(4 * np.pi * x / SPAN), np.array([[1, -2, 0.5, 1], [3, 1, -1, 2]])
    motion = np.column_stack([wave * (1 + y), y * wave**2])

    def posed(step):
        return bend(points + step * motion, cells, 3, [0.4, 1], YOUNG + 300 * step, 0.3 + step / 5)

    def scalar(step):
        return (cotangent * arrays.decode(run(client, posed(step), tolerance=1e-8).values)).sum()

    state = run(client, posed(0), tolerance=1e-8, return_state=True).state
    request = pb.RunExperimentVjpRequest(experiment=posed(0), cotangent=arrays.encode(cotangent))
    solved_again = client.simulation.RunExperimentVjp(request)
    request.state.CopyFrom(state)
    pulled = client.simulation.RunExperimentVjp(request)
    assert pulled.work.factorisations == 0 < solved_again.work.factorisations
    by_points, by_material = arrays.decode(pulled.points_gradient), pulled.material_gradient
    np.testing.assert_allclose(arrays.decode(solved_again.points_gradient), by_points, atol=1e-6)
    slope = (by_points * motion).sum() + 300 * by_material.young_mpa + by_material.poisson / 5
    steps = 1e-2 / 2.0 ** np.arange(4)
    remainders = np.abs([scalar(step) - scalar(0) - step * slope for step in steps])
    np.testing.assert_allclose(np.log2(remainders[:-1] / remainders[1:]), 2, atol=0.05)
