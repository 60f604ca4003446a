"""RunExperiment beside Solve, and the set-ups that it refuses."""

import numpy as np
import pytest
import shapely
from tests.meshes import problem, rectangle, solve, without
from tests.simulation.contact_cases import roller_on_platen
from tests.solids import brick

from symcell.client import InvalidArgument
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb

BOTTOM, TOP = {"box": [0, 0, 4, 0]}, {"box": [0, 4, 4, 4]}
SQUARE = rectangle(4, 4, 4, 4)


def pull(region=TOP, **displacement):
    return [{"region": region, "displacement": displacement}]


def probe(region=TOP, kind="reaction", axis="y"):
    return [{"kind": kind, "region": region, "axis": axis}]


def run(client, mesh=SQUARE, return_fields=False, **changes):
    """Unless it is changed, the top of a clamped square is pulled up."""
    experiment = {
        "mesh": {"points": arrays.encode(mesh[0]), "cells": arrays.encode(mesh[1])},
        "supports": [{"region": BOTTOM, "fix": "xy"}],
        "loads": pull(x=0, y=0.4),
        "schedule": {"load_factors": [0.5, 1]},
        "probes": probe(),
    }
    request = pb.RunExperimentRequest(experiment=experiment | changes, return_fields=return_fields)
    return client.simulation.RunExperiment(request)


def test_a_specimen_described_by_hand_gives_what_solve_does(client):
    found = run(client, return_fields=True)
    expected = solve(client, problem(*SQUARE, [0.05, 0.1]), return_fields=True)
    np.testing.assert_allclose(
        arrays.decode(found.values)[:, 0] / 4, expected.responses.stress, 1e-6
    )
    np.testing.assert_allclose(
        *(arrays.decode(r.fields.von_mises) for r in (found, expected)), 1e-5
    )


@pytest.mark.parametrize(
    ("plate", "turn"),
    [("bottom", 1), ("right", 1j), ("top", -1), ("left", -1j)],
)
def test_a_roller_flattens_on_a_plate_on_any_side_as_on_a_platen(client, plate, turn):
    points, cells = roller_on_platen(20, 0.25)
    expected = solve(client, problem(points, cells, [-0.01], contact=True), return_fields=True)
    low, high = ({"nodes": np.flatnonzero(np.isclose(points[:, 1], y))} for y in (0, 20))
    turned, travel = (points.view(complex) * turn).view(float), -0.2j * turn
    found = run(
        client,
        (turned, cells),
        return_fields=True,
        supports=[{"region": low, "fix": "xy"}],
        loads=pull(high, x=travel.real, y=travel.imag),
        obstacles=[{"plate": plate}],
        probes=[],
        contact=True,
    )
    pressures = [arrays.decode(reply.fields.contact_pressure)[-1] for reply in (found, expected)]
    assert found.stability.walls_touch[-1] and pressures[1].max() > 1
    np.testing.assert_allclose(*pressures, atol=1e-4 * pressures[1].max())


def test_a_pin_presses_on_the_hole_that_it_lies_in(client):
    frame = without(*rectangle(4, 4, 4, 4), shapely.box(1, 1, 3, 3))
    pin, cells = rectangle(1, 1, 2, 2)
    mesh = np.vstack([frame[0], pin + 1.5]), np.vstack([frame[1], cells + len(frame[0])])
    top = {"box": [1.5, 2.5, 2.5, 2.5]}
    found = run(
        client,
        mesh,
        loads=[*pull(top, x=0, y=-0.6), *pull(y=1e-4)],
        probes=probe(top),
        schedule={"load_factors": [1]},
        contact=True,
    )
    assert found.stability.first_contact_strain == pytest.approx(0.5 / 0.6, abs=0.02)
    assert arrays.decode(found.values)[0, 0] < -1


def test_a_column_buckles_at_eulers_load(client):
    top, strain = {"box": [0, 40, 1, 40]}, np.pi**2 / 3 / 40**2
    found = run(
        client,
        rectangle(1, 40, 2, 40),
        material={"poisson": 0},
        loads=pull(top, x=0, y=-2 * 40 * strain),
        probes=[],
    )
    assert found.stability.critical_strain == pytest.approx(0.5, rel=0.07)


CORNER, FAR = {"nodes": [0]}, {"nodes": [4]}
SPLIT = without(*SQUARE, shapely.box(0, 1, 4, 2) | shapely.box(2, 0, 3, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": pull({"box": [5, 5, 6, 6]}, y=1)}, r"loads\[0\].region: holds no node"),
        ({"probes": probe(CORNER | {"facets": True})}, r"probes\[0\].region: holds no whole edge"),
        ({"probes": probe({"nodes": [25]})}, r"probes\[0\].region.nodes: must be between 0 and 24"),
        ({"probes": probe(CORNER | TOP)}, r"probes\[0\].region: needs either a box of 4"),
        ({"probes": probe(kind="stress")}, r"probes\[0\].kind: must name one of reaction, displ"),
        ({"probes": probe(axis="z")}, r"probes\[0\].axis: must name one of x, y, not 'z'"),
        ({"probes": 101 * probe()}, "probes: may have at most 100"),
        ({"supports": [{"region": BOTTOM}]}, r"supports\[0\].fix: must name"),
        (
            {"supports": [{"region": BOTTOM, "fix": "y"}], "loads": pull(y=1)},
            "supports: .* along x",
        ),
        ({"supports": [{"region": CORNER, "fix": "xy"}], "loads": pull(FAR, x=1)}, "supp.* rotate"),
        (
            {"mesh": SPLIT, "supports": [{"region": CORNER, "fix": "xy"}]},
            "supports: .* cell 0 free",
        ),
        ({"loads": pull({"box": [0, 0, 0, 4]}, y=1)}, r"loads\[0\].region: moves a node along y"),
        ({"loads": 2 * pull(y=1)}, r"loads\[1\].region: moves a node along y"),
        ({"loads": pull()}, r"loads\[0\].displacement: must name"),
        ({"supports": [], "loads": pull(x=0, y=1)}, "loads: .* only move it rigidly"),
        ({"loads": pull(y=0)}, "loads: need a displacement"),
        ({"schedule": {"load_factors": [1, 0.5]}}, "schedule.load_factors: needs"),
        ({"schedule": {"load_factors": [1000]}}, "schedule.load_factors: must be between"),
        ({"obstacles": [{"plate": "top"}]}, "obstacles: have no effect unless contact"),
        ({"obstacles": [{"plate": "top"}], "contact": True, "loads": pull(x=1)}, r"obstacles\[0\]"),
    ],
)
def test_a_bad_set_up_is_refused_by_name(client, changes, message):
    with pytest.raises(InvalidArgument, match=f"^{message}"):
        run(client, **changes)


def test_contact_is_refused_in_3d(client):
    with pytest.raises(InvalidArgument, match=r"^contact: applies only to a plane mesh"):
        run(client, brick([1, 1, 1], [1, 1, 1]), supports=[], loads=[], probes=[], contact=True)
