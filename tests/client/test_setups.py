"""A part's places on the nodes of a mesh."""

import numpy as np
import pytest
from tests.meshes import rectangle
from tests.v1.test_parts import PLATE, PULL, RIGHT, TOP, part_of

from symcell.client.meshes.bisection import quadratic
from symcell.client.setups import MeshedPart
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import probe_numbers

LINEAR = rectangle(100, 50, 10, 5)
MESHES = pytest.mark.parametrize("mesh", [LINEAR, quadratic(*LINEAR)], ids=["linear", "quadratic"])


@MESHES
def test_a_place_far_from_the_origin_has_its_whole_edges(mesh):
    points, far = mesh[0] + 1e6, {"at": np.add([15, 0, 60, 0], 1e6)}
    part = part_of(outline=PLATE + 1e6, support=far)
    held = points[MeshedPart(part, points, mesh[1]).facets(part.spec.support[0])] - 1e6
    assert (len(held), held[..., 0].min(), held[..., 0].max()) == (4, 20, 60)
    assert not held[..., 1].any()


@MESHES
def test_straight_edges_follow_a_curved_outline(mesh):
    def bent(points):
        turned = (150 - points[:, 1]) * np.exp(1j * points[:, 0] / 100)
        return np.column_stack([turned.real, turned.imag])

    points, cells = bent(LINEAR[0]), LINEAR[1]
    points, cells = quadratic(points, cells) if mesh[1].shape[1] == 6 else (points, cells)
    outer, inner = (bent(np.linspace([0, y], [100, y], 200)) for y in (0, 50))
    part = part_of(outline=np.vstack([outer, inner[::-1]]), support={"lines": outer})
    assert len(MeshedPart(part, points, cells).facets(part.spec.support[0])) == 10


def test_a_place_within_one_element_is_refused_by_name():
    part = part_of(load={"at": [100, 21, 100, 29], "move_x_mm": 1})
    with pytest.raises(InvalidInput, match=r"load\[0\].at: holds no whole edge"):
        MeshedPart(part, *LINEAR).setup("")


@MESHES
def test_a_station_interpolates_between_nodes(mesh):
    profile = TOP | {"kind": "profile", "axis": "y", "stations_mm": [0, 13, 40], "at_most": [1] * 3}
    mean = RIGHT | {"kind": "displacement", "axis": "x", "target": 1}
    part = part_of(objective=[mean, profile])
    probes = MeshedPart(part, *mesh).setup("").probes
    stations = [probes[number] for number in probe_numbers(part.spec, 1)]
    places = [np.dot(one.weights, mesh[0][one.region.nodes]) for one in stations]
    assert np.array(places) == pytest.approx(np.array([[0, 50], [13, 50], [40, 50]]))


def test_a_shared_corner_is_moved_once_and_loses_no_axis():
    loads = [{"at": [60, 50, 100, 50], "move_x_mm": 2}, PULL | {"move_y_mm": 0}]
    part = part_of(load=loads)
    points, cells = quadratic(*LINEAR)
    setup, counts = MeshedPart(part, points, cells).setup(""), np.zeros(points.shape)
    for load in setup.loads:
        counts[load.region.nodes] += [load.displacement.HasField(axis) for axis in "xy"]
    x, y = points.T
    expected = [(x == 100) | ((y == 50) & (x >= 60)), x == 100]
    assert (expected == counts.T).all()
