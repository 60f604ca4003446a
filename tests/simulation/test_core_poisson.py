import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from tests.meshes import (
    arrays_of,
    assert_gradient,
    compiled,
    mesh_of,
    problem,
    rectangle,
    reference_mesh,
    solve,
    without,
)

from symcell.client import InvalidArgument
from symcell.client.files.design import load_design
from symcell.simulation.probes.core import CoreProbe
from symcell.simulation.probes.interface import State

DESIGNS = Path(__file__).parents[1] / "data" / "designs"


def measured(points, cells, field):
    """The probe's value of a displacement that is given as a function of x and y."""
    model = compiled(problem(points, cells, [0.1])).model
    displacement = np.transpose(field(*model.points.T)).ravel()
    return CoreProbe(model).measure(State(0.1, displacement, 0 * displacement))[0]


def test_a_long_block_has_its_solids_ratio_in_plane_strain(client):
    found = client.simulate(*rectangle(1, 12, 2, 15), 1e-4, 2, material={"poisson": 0.3})
    assert found.core_poisson == pytest.approx([0.3 / 0.7] * 2, rel=2e-4)


@pytest.mark.parametrize("divisions", [(1, 1), (3, 5), (4, 4), (7, 6)])
def test_the_fit_is_exact_wherever_the_window_cuts_the_elements(divisions):
    # The best plane to a quadratic, over a rectangle, is its tangent plane at the centre.
    points, cells = rectangle(2, 3, *divisions)
    points += [5, -1]
    found = measured(points, cells, lambda x, y: (x**2 + x * y, 3 * y**2 - x * y + 7 * y))
    assert found == pytest.approx(-(2 * 6 + 0.5) / (6 * 0.5 - 6 + 7), rel=1e-11)


def test_only_the_solid_in_the_window_counts():
    def field(x, y):
        return x**2 + x * y, y + y**2

    hole = shapely.box(0.4, 0.2, 0.6, 0.6)
    x, y = (np.mgrid[:500, :500].reshape(2, -1) + 0.5) / 1000 + 0.25
    solid = ~shapely.contains_xy(hole, x, y)
    basis = np.column_stack([np.ones_like(x), x, y])[solid]
    plane = np.linalg.lstsq(basis, np.transpose(field(x, y))[solid])[0]
    found = measured(*without(*rectangle(1, 1, 5, 5), hole), field)
    assert found == pytest.approx(-plane[1, 0] / plane[2, 1], rel=1e-6)


def test_a_core_that_does_not_stretch_gives_a_number():
    assert measured(*rectangle(1, 1, 3, 3), lambda x, y: (x, 0 * y)) == 0


ALIGNED = without(*rectangle(0.7, 0.3, 8, 8), shapely.box(0.26, 0.11, 0.35, 0.15))


@pytest.mark.parametrize("mesh", [reference_mesh("skewed-3x3"), ALIGNED], ids=["curved", "aligned"])
def test_the_gradient_holds_where_the_window_cuts_elements_or_runs_along_them(client, mesh):
    points, cells = mesh
    unit = (points - points.min(0)) / np.ptp(points, axis=0)
    inside = np.prod(unit * (1 - unit), axis=1)[:, None]
    direction = unit * [0.3, 0.2] + [0.1, -0.2] + 8 * inside * np.sin(unit @ [[5, 2], [-3, 4]])
    checked = assert_gradient(client, lambda at: problem(at, cells, [0.1]), points, direction)
    assert "core_poisson" in checked


@pytest.mark.parametrize("edge", [0.125, 0.25])
def test_a_frame_with_no_solid_in_its_core_has_no_such_ratio(client, edge):
    frame = without(*rectangle(1, 1, 8, 8), shapely.box(edge, edge, 1 - edge, 1 - edge))
    found = client.simulate(*frame, 0.05, 1)
    assert found.core_poisson.size == 0 and found.poisson.size == 1
    assert client.simulate_vjp(found, poisson=[1]).points.any()
    with pytest.raises(InvalidArgument, match="core_poisson: this problem has no such response"):
        client.simulate_vjp(found, core_poisson=[1])


def test_the_rim_hides_some_of_the_lowest_ratio(client):
    mesh = mesh_of(client, load_design(DESIGNS / "lowest-poisson"), refinement=2)
    found = solve(client, problem(*arrays_of(mesh), [0.1])).responses
    (stored,) = json.loads((DESIGNS / "lowest-poisson/result.json").read_text())["verified"][
        "objectives"
    ]
    assert found.core_poisson == pytest.approx(stored["core_poisson"], abs=0.02)
    assert found.poisson == pytest.approx(stored["poisson"], abs=0.02)
    assert found.core_poisson[0] < found.poisson[0] - 0.1
