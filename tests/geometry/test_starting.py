"""A stored design's weights, adapted to another spec."""

import numpy as np
import pytest
from tests.meshes import random_design

from symcell.client import InvalidArgument
from symcell.client.messages import as_message
from symcell.optimization.strategy.starts import is_settled
from symcell.v1 import arrays, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.spec_pb2 import Design, DesignSpec

FLOW = {"hidden": [6, 6], "time_steps": 2, "initial_speed": 0.08}
CELL = {"group": "pg", "domain": "cell", "tiles": 2, "size_mm": 40, "flow": FLOW}
LATTICE = {"space_group": "Immm", "pattern": "rods", "flow": {"hidden": [8], "time_steps": 2}}
PORE = {"x": [0.2, 0.7, 0.7, 0.2], "y": [0.2, 0.2, 0.7, 0.7]}
RANGE = {"solid_fraction_range": [0.3, 0.7]}


def started(client, start, **keys):
    request = pb.InitializeDesignRequest(spec=as_message(DesignSpec, keys), start=start)
    return client.geometry.InitializeDesign(request).design


def traced(client, design):
    return client.geometry.TraceOutline(pb.TraceOutlineRequest(design=design))


def flowed(client, design, places):
    """How points move that are given in the coordinates of the reference lattice."""
    request = pb.TraceOutlineRequest(design=Design(spec=design.spec), cells=1, skip_measures=True)
    lattice = arrays.decode(client.geometry.TraceOutline(request).lattice)
    request = pb.FlowPointsRequest(design=design, points=arrays.encode(places @ lattice))
    moved = arrays.decode(client.geometry.FlowPoints(request).points)
    return moved @ np.linalg.inv(lattice) - places


@pytest.mark.parametrize(
    ("before", "after", "solid"),
    [
        ({"solid_fraction": 0.4}, {}, 0.4),
        ({"solid_fraction": 0.4}, RANGE, 0.4),
        ({"solid_fraction": 0.4}, {"solid_fraction": 0.6}, 0.6),
        (RANGE, {}, 0.62),
        (RANGE, {"solid_fraction_range": [0.5, 0.9]}, 0.62),
        (RANGE, {"solid_fraction_range": [0.3, 0.5]}, 0.498),
        (RANGE, {"solid_fraction": 0.45}, 0.45),
        ({"group": "p1", "pore": PORE}, {"solid_fraction_range": [0.6, 0.8]}, 0.752),
    ],
)
def test_the_solid_fraction_is_the_nearest_that_the_new_spec_allows(client, before, after, solid):
    request = pb.InitializeDesignRequest(
        spec=as_message(DesignSpec, CELL | before), solid_fraction=0.62
    )
    start = client.geometry.InitializeDesign(request).design
    design = started(client, start, domain="cell", **after)
    assert traced(client, design).measures.solid_fraction == pytest.approx(solid, abs=1e-3)
    assert is_settled(design.spec)


def test_the_flow_follows_a_pattern_that_is_scaled_to_fit_other_tiles(client):
    """Whole tiles of p4m are √2 wide, so 2 tiles stretch the pattern, and 4 shrink it."""
    start = random_design(client, **CELL | {"group": "p4m"})
    design = started(client, start, domain="cell", tiles=4, size_mm=300)
    assert design.theta != start.theta
    places = np.random.default_rng(0).random((20, 2))
    before, after = (flowed(client, one, places) for one in (start, design))
    assert np.abs(before).max() > 0.01
    assert after == pytest.approx(before, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "again"),
    [
        (CELL | RANGE | {"free_lattice": True}, {"domain": "cell", "group": "AUTO"}),
        (LATTICE | {"free_lattice": True, "solid_fraction_range": [0.1, 0.3]}, {}),
    ],
    ids=["2D", "3D"],
)
def test_a_free_lattice_keeps_its_shape(client, keys, again):
    start = client.initialize(keys)
    count = 1 + specs.lattice_freedoms(start.spec)
    start.theta[-count:] = 0.02 * np.arange(1, count + 1)
    assert started(client, start, **again, material={"young_mpa": 3}).theta == start.theta
    fixed = started(client, start, **again, solid_fraction=0.25)
    assert fixed.theta == start.theta[:-count] + start.theta[1 - count :]


def test_a_reference_shape_starts_undeformed(client):
    design = started(client, Design(spec=as_message(DesignSpec, CELL)), domain="cell")
    assert design.theta and not flowed(client, design, np.array([[0.25, 0.5]])).round(12).any()


def test_a_rim_grows_with_the_tiles_or_the_features(client):
    start = client.initialize({"group": "p1", "tiles": 2, "size_mm": 40, "rim_mm": 2, "flow": FLOW})
    for keys, rim_mm in ({"size_mm": 80}, 4), ({"size_mm": 20}, 2), ({"min_feature_mm": 1.5}, 3):
        assert started(client, start, **{"tiles": 2, "size_mm": 40} | keys).spec.rim_mm == rim_mm


def test_open_sides_keep_their_square_ends(client):
    keys = {"tiles": 2, "size_mm": 40, "sides": "open"}
    pattern = {"group": "p4g", "angle_degrees": 45, "solid_fraction": 0.25, "flow": FLOW}
    start = client.initialize(keys | pattern | {"square_ends": True})
    assert traced(client, started(client, start, **keys)) == traced(client, start)
    assert not started(client, start, **keys, square_ends=False).spec.square_ends
    assert not started(client, start, domain="cell").spec.HasField("square_ends")


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"group": "p4"}, "group"),
        ({"space_group": "auto"}, "space_group"),
        ({"pattern": "hexagons"}, "pattern"),
        ({"angle_degrees": 45}, "angle_degrees"),
        ({"aspect": 2}, "aspect"),
        ({"pore": PORE}, "pore"),
        ({"free_lattice": False}, "free_lattice"),
        ({"domain": "specimen"}, "domain"),
        ({"flow": {"hidden": [6]}}, "flow.hidden"),
        ({"flow": {"smoothing": 0}}, "flow.smoothing"),
        ({"optimizer": {"first_theta": [1]}}, "optimizer.first_theta"),
    ],
)
def test_a_key_that_contradicts_the_start_is_named(client, keys, field):
    start = client.initialize(CELL | {"free_lattice": True})
    started(client, start, domain="cell", group="P1G1", pattern="Tile", aspect=1, flow=FLOW)
    with pytest.raises(InvalidArgument) as caught:
        started(client, start, **{"domain": "cell"} | keys)
    assert caught.value.field == field
