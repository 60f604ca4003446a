"""Solve with a part's own supports, loads, springs and probes."""

import numpy as np
import pytest
import shapely
from tests.meshes import problem, rectangle, solve, without

from symcell.client import FailedPrecondition, InvalidArgument
from symcell.client.sheet import Extrusions, as_arrays, as_responses
from symcell.v1 import arrays
from symcell.v1 import simulation_pb2 as pb

YOUNG = 10.0
RUBBER, CORK = ({"young_mpa": YOUNG, "poisson": ratio} for ratio in (0.3, 0))
POINTS, CELLS = rectangle(8, 4, 8, 4)
FRAME = without(POINTS, CELLS, shapely.box(2, 1, 6, 3))


def within(x0, y0, x1, y1, points=POINTS):
    """A region by its nodes, which it keeps as they move."""
    inside = ((points >= [x0, y0]) & (points <= [x1, y1])).all(1)
    return {"nodes": np.flatnonzero(inside), "facets": True}


LEFT, RIGHT = within(0, 0, 0, 4), within(8, 0, 8, 4)
BOTTOM, TOP, PORE = within(0, 0, 8, 0), within(0, 4, 8, 4), within(2, 1, 6, 3)
ROLLERS = [{"region": LEFT, "fix": "x"}, {"region": BOTTOM, "fix": "y"}]
DISC = {"region": TOP, "displacement": {"y": -5}, "indenter": {"centre": [4.3, 7], "radius": 3}}


def mean(region, axis):
    return {"kind": "displacement", "region": region, "axis": axis}


def part(loads, mesh=(POINTS, CELLS), strain=(0.05, 0.1), fields=None, **setup):
    """Unless it is changed, the left side is clamped and the right side's motion is measured."""
    setup = {
        "supports": [{"region": LEFT, "fix": "xy"}],
        "loads": loads,
        "probes": [mean(RIGHT, "x"), mean(RIGHT, "y")],
    } | setup
    return problem(*mesh, strain, setup=setup, **{"material": RUBBER} | (fields or {}))


def measure(client, posed, **request):
    return as_arrays(solve(client, posed, **request).responses)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_specimen_described_as_a_set_up_responds_alike_anywhere_in_the_plane(client, sign):
    strain, shift = sign * np.array([0.04, 0.08]), np.array([-300, 70])
    fields = {"material": RUBBER, "contact": True, "grip_clearance": 1, "measure_peaks": True}
    fields |= {"stretch_limit": 1.01, "contact_margin": 0.3, "sheet_thickness": 0.1}
    request = {"cut_responses": ["stress"], "extrusion": {"thickness": 2, "layers": 1}}
    request |= {"flatness": {"thickness": 0.1}, "return_least_gap": True}
    loads = [{"region": TOP, "displacement": {"x": 0, "y": 4 * sign}}]
    supports, mesh = [{"region": BOTTOM, "fix": "xy"}], (FRAME[0] + shift, FRAME[1])
    found = solve(client, part(loads, mesh, strain, fields, supports=supports), **request)
    expected = solve(client, problem(*FRAME, strain, **fields), **request)
    own, others = as_arrays(found.responses), as_arrays(expected.responses)
    assert own.keys() - others.keys() == {"probes[0]", "probes[1]"}
    for name in own.keys() & others.keys():
        np.testing.assert_allclose(own[name], others[name], 1e-5, err_msg=name)
    np.testing.assert_allclose(found.cut_rates.stress, expected.cut_rates.stress, 1e-5)
    np.testing.assert_allclose(found.extruded.solid.stress, expected.extruded.solid.stress, 1e-3)
    assert found.stability.out_of_plane.strain == pytest.approx(
        expected.stability.out_of_plane.strain, rel=0.02
    )


def test_a_bar_and_a_spring_share_a_force_in_the_plane_and_in_the_solid(client):
    springs = [{"region": RIGHT, "axis": "x", "stiffness": 3}]
    loads, strain = [{"region": RIGHT, "force": {"x": 2}}], [-1e-4]
    posed = part(loads, strain=strain, fields={"material": CORK}, springs=springs)
    found = solve(client, posed, extrusion={"thickness": 2, "layers": 2})
    expected = 2e-4 / (3 + YOUNG * 4 / 8)
    assert found.responses.probes[0].values[0] == pytest.approx(expected, rel=1e-5)
    assert found.extruded.solid.probes[0].values[0] == pytest.approx(expected, rel=0.01)
    assert found.responses.stress == [0]


def test_a_spring_alone_may_hold_a_body_along_its_axis(client):
    springs, loads = (
        [{"region": LEFT, "axis": "x", "stiffness": 4}],
        [{"region": RIGHT, "force": {"x": 8}}],
    )
    posed = part(loads, supports=ROLLERS[1:], springs=springs, probes=[mean(LEFT, "x")])
    np.testing.assert_allclose(measure(client, posed)["probes[0]"], [0.1, 0.2], 1e-6)


def test_a_pressure_is_the_true_stress_under_it(client):
    posed = part([{"region": TOP, "pressure": 10}], strain=[-0.1], supports=ROLLERS)
    stress = arrays.decode(solve(client, posed, return_fields=True).fields.cauchy_stress)[0]
    np.testing.assert_allclose(stress[:, [0, 1, 3]] - [0, -1, 0], 0, atol=1e-5)


def test_a_pressure_on_an_open_edge_turns_with_it(client):
    """Its resultant is the pressure times the chord between the edge's ends, turned square."""
    mesh = points, _ = rectangle(20, 1, 20, 1)
    root, top = within(0, 0, 0, 1, points), within(0, 1, 20, 1, points)
    tip = {"nodes": [len(points) - 1]}
    probes = [mean(tip, axis) for axis in "xy"]
    probes += [{"kind": "reaction", "region": root, "axis": axis} for axis in "xy"]
    supports, loads = [{"region": root, "fix": "xy"}], [{"region": top, "pressure": 0.008}]
    found = measure(client, part(loads, mesh, [0.1], supports=supports, probes=probes))
    along, down, *reaction = (found[f"probes[{i}]"][0] for i in range(4))
    assert down < -12
    np.testing.assert_allclose(reaction, 0.0008 * np.array([-down, 20 + along]), 1e-5)


def test_a_pressure_in_a_pore_needs_no_reactions(client):
    pins = [{"region": {"nodes": [0]}, "fix": "xy"}, {"region": {"nodes": [8]}, "fix": "y"}]
    probes = [mean(TOP, "y"), {"kind": "reaction", "region": BOTTOM, "axis": "y"}]
    found = measure(
        client, part([{"region": PORE, "pressure": 2}], FRAME, supports=pins, probes=probes)
    )
    assert found["probes[0]"][1] > 0.1
    np.testing.assert_allclose(found["probes[1]"], 0, atol=1e-6)


def test_an_indenter_presses_as_hertz_says(client):
    points, cells = rectangle(2, 1, 36, 18)
    points = 40 * np.sinh(5 * (points - 1)) / np.sinh(5)
    top, radius = within(-41, 0, 41, 0, points), 50
    disc = {"centre": [0, radius], "radius": radius}
    loads = [{"region": top, "displacement": {"y": -0.5}, "indenter": disc}]
    supports = [{"region": within(-41, -41, 41, -39, points), "fix": "xy"}]
    probes = [{"kind": "reaction", "region": top, "axis": "y"}]
    posed = part(loads, (points, cells), [-0.1], supports=supports, probes=probes)
    found = solve(client, posed, return_fields=True)
    force = -found.responses.probes[0].values[0]
    assert found.responses.stress[0] == pytest.approx(-force * 0.5 / (80 * 40))
    half_width = np.sqrt(4 * force * radius * (1 - 0.3**2) / (np.pi * YOUNG))
    peak, x = 2 * force / (np.pi * half_width), points[top["nodes"], 0]
    expected = peak * np.sqrt((1 - (x / half_width) ** 2).clip(0))
    pressure = arrays.decode(found.fields.contact_pressure)[0, top["nodes"]]
    inner = np.abs(x) < 0.8 * half_width
    assert inner.sum() >= 7
    np.testing.assert_allclose(pressure[inner], expected[inner], atol=0.02 * peak)
    touched = np.abs(x) <= x[x > half_width].min()  # the last edge that touches ends here
    assert not pressure[~touched].any()
    assert not found.stability.HasField("critical_strain")


def test_an_arch_snaps_through_under_a_force(client):
    points, cells = rectangle(20, 0.4, 20, 1)
    ends = [{"region": within(x, 0, x, 1, points), "fix": "xy"} for x in (0, 20)]
    crown = within(9, 0.4, 11, 0.4, points)
    points[:, 1] += 1.2 * np.sin(np.pi * points[:, 0] / 20)
    loads, strain = [{"region": crown, "force": {"y": -0.04}}], [-0.02, -0.1]
    posed = part(loads, (points, cells), strain, supports=ends, probes=[mean(crown, "y")])
    found = solve(client, posed)
    before, after = found.responses.probes[0].values
    assert after < -2 < -0.3 < before
    assert len(found.stability.snap_strains) == 1


def test_a_pressure_that_bursts_a_pore_fails_clearly(client):
    posed = part([{"region": PORE, "pressure": 100}], FRAME, [0.1])
    with pytest.raises(FailedPrecondition, match="may not carry more load"):
        solve(client, posed)


WEIGHTED = mean({"nodes": [43, 44, 43]}, "y") | {"weights": [0.5, 0.3, 0.2]}
MOVE = {"region": RIGHT, "displacement": {"y": -8}}
SETUPS = {
    "move": {"loads": [MOVE]},
    "force": {"loads": [{"region": TOP, "force": {"x": 2, "y": -3}}]},
    "pressure on an open edge": {"loads": [{"region": within(3, 4, 8, 4), "pressure": 1.5}]},
    "pressure on a closed edge": {"loads": [{"region": PORE, "pressure": 3}]},
    "move and pressure": {"loads": [MOVE, {"region": TOP, "pressure": 2}]},
    "spring": {"loads": [MOVE], "springs": [{"region": TOP, "axis": "x", "stiffness": 5}]},
    "indenter": {"loads": [DISC]},
    "weighted probe": {"loads": [MOVE], "probes": [mean(TOP, "x"), WEIGHTED]},
}


@pytest.mark.parametrize("kind", SETUPS)
def test_the_gradient_leaves_a_remainder_of_second_order(client, kind):
    x, y = POINTS.T
    motion = np.column_stack(
        [0.1 * x + x * (8 - x) * np.sin(y + x) / 30, y * (4 - y) * np.cos(x) / 8]
    )
    motion[:, 1] += 0.05 * y
    cotangent = {"stress": [3, -2], "probes[0]": [0.5, 1], "probes[1]": [-1, 2]}

    def posed(step):
        fields = {"material": RUBBER | {"young_mpa": YOUNG + 3 * step}, "contact": True}
        mesh = POINTS + step * motion, FRAME[1]
        return part(mesh=mesh, strain=[-0.05, -0.1], fields=fields, **SETUPS[kind])

    def value(reply):
        found = as_arrays(reply.responses)
        return sum(found[name] @ weights for name, weights in cotangent.items())

    base = solve(client, posed(0), tolerance=1e-11, return_state=True)
    request = pb.SolveVjpRequest(
        problem=posed(0), state=base.state, cotangent=as_responses(cotangent)
    )
    pulled = client.simulation.SolveVjp(request)
    slope = np.vdot(arrays.decode(pulled.points_gradient), motion)
    slope, steps = slope + 3 * pulled.material_gradient.young_mpa, 1e-3 / 2.0 ** np.arange(3)
    moved = np.array([value(solve(client, posed(step), tolerance=1e-11)) for step in steps])
    remainders = np.abs(moved - value(base) - steps * slope)
    np.testing.assert_allclose(np.log2(remainders[:-1] / remainders[1:]), 2, atol=0.05)


@pytest.mark.parametrize("kind", ["move and pressure", "spring", "indenter"])
def test_a_continued_solve_and_an_experiment_find_the_same_states(client, kind):
    def posed(points):
        return part(mesh=(points, FRAME[1]), strain=[-0.05, -0.1], **SETUPS[kind])

    moved = POINTS + [0.02, 0] * np.sin(np.pi * POINTS / 8)
    state = solve(client, posed(POINTS), return_state=True).state
    cold, warm = (
        solve(client, posed(moved), **request)
        for request in ({}, {"warm_start": state, "continued": True})
    )
    assert warm.work.factorisations < cold.work.factorisations
    expected = np.transpose([one.values for one in cold.responses.probes])
    np.testing.assert_allclose(
        np.transpose([p.values for p in warm.responses.probes]), expected, 1e-5
    )

    given = posed(moved)
    experiment = {field.name: value for field, value in given.setup.ListFields()}
    experiment |= {
        "mesh": given.mesh,
        "material": RUBBER,
        "schedule": {"load_factors": [0.05, 0.1]},
    }
    found = client.simulation.RunExperiment(pb.RunExperimentRequest(experiment=experiment))
    np.testing.assert_allclose(arrays.decode(found.values), expected, 1e-5)
    cotangent = arrays.encode([[0.0, 0], [0, 1]])
    request = pb.RunExperimentVjpRequest(experiment=experiment, cotangent=cotangent)
    own = client.simulation.RunExperimentVjp(request).points_gradient
    request = pb.SolveVjpRequest(problem=given, cotangent=as_responses({"probes[1]": [0, 1]}))
    other = client.simulation.SolveVjp(request).points_gradient
    np.testing.assert_allclose(arrays.decode(own), arrays.decode(other), atol=1e-5)


def test_a_loading_ends_at_a_stress_that_leaves_the_pressure_out(client):
    posed = part(mesh=FRAME, strain=[-0.3], **SETUPS["spring"])
    posed.setup.loads.add(region=TOP, pressure=0.1)
    found = solve(client, posed, until={"stress": 0.02})
    assert found.responses.stress[-1] == pytest.approx(-0.02, rel=1e-5)


@pytest.mark.parametrize("kind", ["pressure on an open edge", "indenter"])
def test_a_thin_solid_is_loaded_as_the_plane_is_and_corrects_its_probes(client, kind):
    posed = part(mesh=FRAME, strain=[-0.05, -0.1], fields={"material": CORK}, **SETUPS[kind])
    request = (extrusions := Extrusions(0.5)).request(posed)
    extrusions.add(request, reply := client.simulation.Solve(request))
    plane, solid = as_arrays(reply.responses), as_arrays(reply.extruded.solid)
    corrected = extrusions.corrected(reply).responses
    for name in "stress", "probes[1]":
        np.testing.assert_allclose(solid[name], plane[name], 0.02)
        np.testing.assert_allclose(corrected[name], solid[name], 1e-9)


def test_a_probes_cut_rate_is_its_change_as_the_walls_move(client):
    """A bar under a force stretches in inverse proportion to its depth, and gets shorter."""
    loads, fields = [{"region": RIGHT, "force": {"x": 1}}], {"material": CORK}
    posed = part(loads, strain=[1e-4], fields=fields, probes=[mean(TOP, "x"), mean(RIGHT, "x")])
    found = solve(client, posed, cut_responses=["probes[1]"])
    expected = found.responses.probes[1].values[0] * (2 / 4 - 1 / 8)
    assert as_arrays(found.cut_rates) == {"probes[1]": pytest.approx([expected], rel=1e-3)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": []}, "loads: need a displacement"),
        ({"loads": [{"region": TOP, "pressure": 0}]}, "loads: need a displacement"),
        ({"loads": [MOVE | {"pressure": 1}]}, r"loads\[0\]: needs one of"),
        ({"loads": [{"region": LEFT, "pressure": 1}]}, r"loads\[0\].region: is held"),
        (
            {"loads": [{"region": {"nodes": [8]}, "force": {"x": 1}}]},
            r"loads\[0\].region: holds no wh",
        ),
        (
            {"loads": [{"region": TOP, "force": {"z": 1}}]},
            r"loads\[0\].force: must name one of x, y",
        ),
        ({"loads": [DISC | {"displacement": {"y": 0}}]}, r"loads\[0\].displacement: must move"),
        ({"loads": [DISC | {"indenter": {"radius": 1}}]}, r"loads\[0\].indenter.centre: must be"),
        ({"loads": [DISC | {"indenter": {"centre": [4, 5]}}]}, r"loads\[0\].indenter.radius: must"),
        (
            {"loads": [DISC | {"indenter": {"centre": [4, 5], "radius": 2}}]},
            r"loads\[0\].indenter: starts 1 mm inside",
        ),
        ({"loads": [DISC], "supports": ROLLERS[:1]}, "supports: .* free to move along y"),
        ({"springs": [{"region": TOP, "axis": "x"}]}, r"springs\[0\].stiffness: must"),
        ({"probes": [WEIGHTED | {"weights": [1]}]}, r"probes\[0\].weights: need"),
        ({"fields": {"top": "free"}}, ": cannot go with"),
    ],
)
def test_a_bad_set_up_is_refused_by_name(client, changes, message):
    with pytest.raises(InvalidArgument, match=f"^setup.?{message}"):
        solve(client, part(**{"loads": [MOVE]} | changes))
