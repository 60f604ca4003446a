"""A verdict counts the mesh's error, and holds in the part as it is cut. Over real gRPC."""

import numpy as np
import pytest
import shapely
from tests.meshes import arrays_of, mesh_of, problem, random_design, solve

from symcell.client import InvalidArgument
from symcell.numerics import mesh_error
from symcell.numerics.elements import TRIANGLE
from symcell.optimization.verify import bounds, imperfections
from symcell.v1 import arrays, specs
from symcell.v1.geometry_pb2 import SizeField, TraceOutlineRequest
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

SMALL = {"group": "p1", "tiles": 2, "size_mm": 40, "flow": {"smoothing": 0}}
PULL = {"kind": "poisson", "strain": 0.1, "both_sides": True}


def curve(stress, tolerance=0.01):
    return {"kind": "stress_curve", "strain": 0.1, "stress": stress, "tolerance": tolerance}


def verified(client, **keys):
    return client.verify(random_design(client, **SMALL | keys)).result


@pytest.fixture(scope="module")
def converged(client):
    """The small design on an even mesh with ten times the verification's unknowns."""
    points, cells = arrays_of(mesh_of(client, random_design(client, **SMALL), refinement=10))
    return solve(client, problem(points, cells, [0.1], grip_clearance=1)).responses


@pytest.fixture(scope="module")
def first(client, converged):
    return verified(client, objective=[PULL, curve(converged.stress[0])]).verified


def test_the_estimates_cover_the_change_to_a_much_finer_mesh(first, converged):
    ratio, stress = first.objectives
    assert len(first.mesh_dofs) == 3 and first.mesh_dofs[-1] == first.dofs
    assert abs(ratio.poisson[0] - converged.poisson[0]) < ratio.mesh_error < 0.005
    assert stress.error < stress.mesh_error < 20 * stress.error
    assert 0 < converged.peak_stretch[0] - first.peak_stretch < first.peak_stretch_error < 0.1


def test_adapted_elements_beat_as_many_even_ones(client, first, converged):
    even = arrays_of(mesh_of(client, random_design(client, **SMALL), refinement=3))
    found = solve(client, problem(*even, [0.1]))
    assert found.dofs > first.dofs
    assert found.responses.stress[0] / converged.stress[0] - 1 > 2 * first.objectives[1].error


def test_a_tight_tolerance_gets_finer_meshes(client, first, converged):
    tolerance = 0.8 * first.objectives[1].mesh_error
    result = verified(client, objective=curve(converged.stress[0], tolerance))
    (found,) = result.verified.objectives
    assert result.reached and len(result.verified.mesh_dofs) > 3
    assert found.error + found.mesh_error <= tolerance


def test_a_tolerance_beyond_the_meshes_is_said_before_the_run_and_never_reached(client, first):
    objective = [PULL | {"tolerance": 9}, curve(first.objectives[1].stress[0], 1e-7)]
    run = client.runs.create(SMALL | {"max_steps": 0, "objective": [PULL, objective[1]]})
    (warning,) = run.warnings
    assert "objective[1] has a tolerance of 1e-07" in warning
    assert not client.runs.create(SMALL | {"max_steps": 0}).warnings
    result = verified(client, objective=objective)
    assert result.verified.objectives[1].error < 1e-7 and not result.reached
    assert "cannot verify objective[1] so closely" in result.limits[1]


def test_the_peak_stretch_must_clear_its_bound_by_its_error(client, first):
    bound = first.peak_stretch + first.peak_stretch_error / 2
    result = verified(client, max_stretch=bound, objective=PULL | {"tolerance": 9})
    assert result.verified.peak_stretch < bound and not result.reached
    assert "max_stretch" in result.limits[0]


def test_walls_must_stay_apart_by_more_than_the_gaps_error(client):
    slit = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.45, 0.45, 0.55, 0.55], "corner_radius": 0.045}
    keys = {"group": "p1", "tiles": 1, "size_mm": 20, "pore": [slit]}
    gaps = []
    for strain in -0.09, -0.095:
        spec = keys | {"objective": {"kind": "poisson", "strain": strain, "tolerance": 9}}
        result = client.verify({"spec": spec}).result
        gaps.append(result.verified.least_gap_mm)
        assert result.reached and 0 < result.verified.least_gap_error_mm < gaps[-1] < 0.4
    assert gaps[0] - gaps[1] == pytest.approx(0.005 * 20, rel=0.25)
    near = Verification(least_gap_mm=0.01, least_gap_error_mm=0.02)
    assert "They may touch" in next(
        bounds.broken_bounds(
            specs.resolve(DesignSpec(group="p1", min_feature_mm=0, contact=False)), near
        )
    )


@pytest.mark.parametrize(("core", "said"), [(-18.8, "hardly"), (18.8, "hardly"), (-0.2, "flaps")])
def test_open_sides_need_a_central_half_that_shows_the_ratio(core, said):
    spec = specs.resolve(DesignSpec(group="p4g", sides="open", min_feature_mm=0))
    found, sound = (
        Verification(objectives=[{"poisson": [-0.5], "core_poisson": [one]}])
        for one in (core, -0.5)
    )
    (sentence,) = bounds.broken_bounds(spec, found)
    assert said in sentence and not any(bounds.broken_bounds(spec, sound))


def test_a_wall_that_would_crease_is_a_miss(client):
    found = {}
    for strain in -0.05, -0.3:
        pore = {"x": [0.3, 0.7, 0.7, 0.3], "y": [0.3, 0.3, 0.7, 0.7], "corner_radius": 0.19}
        objective = {"kind": "poisson", "strain": strain, "tolerance": 9}
        spec = {"group": "p1", "tiles": 1, "size_mm": 20, "pore": [pore], "objective": objective}
        found[strain] = client.verify({"spec": spec}).result
    assert found[-0.05].reached and 0.8 < found[-0.05].verified.least_stretch < 0.95
    assert not found[-0.3].reached and "folds into a crease" in found[-0.3].limits[0]


def test_a_cell_is_not_reached_past_a_mode_that_two_by_two_cells_miss(client):
    frame = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.1, 0.1, 0.9, 0.9]}
    keys = {"group": "p1", "domain": "cell", "pore": [frame]}
    before, past = (
        client.verify({"spec": keys | {"objective": objective}}).result
        for objective in ({"kind": "poisson", "strain": e, "tolerance": 9} for e in (-0.02, -0.04))
    )
    assert before.reached and not before.verified.HasField("longer_mode")
    (found,) = past.verified.objectives
    assert found.met and not found.HasField("critical_strain") and not past.reached
    assert past.verified.longer_mode.strain == pytest.approx(-0.0247, rel=0.03)
    assert "of very long waves" in past.limits[0]


def test_richardsons_estimate_is_not_fooled_by_two_meshes_that_agree():
    steady, lucky = 1 + 0.2 ** np.arange(3), np.array([2, 1.1, 1.1])
    assert 0.04 < mesh_error.of_response(steady, [0.2, 0.2], abs) < 0.12
    assert mesh_error.of_response(lucky, [0.2, 0.2], abs) > 0.04


@pytest.mark.parametrize(
    "keys",
    [
        {"objective": PULL},
        {"domain": "cell", "objective": {"kind": "stiffness", "stiffness": [9, 0, 0, 9, 0, 2]}},
    ],
    ids=["specimen", "cell"],
)
def test_the_cuts_sensitivity_is_what_real_offset_meshes_give(client, keys):
    # Fine meshes, as a difference between two of them carries the errors of both.
    drawn = verified(client, **keys, cut_tolerance_mm=0.15, mesh={"verify_refinement": 5}).verified
    thinner, thicker, moved = drawn.thinner, drawn.thicker, drawn.objectives[0].cut_sensitivity
    assert thinner.min_ligament_mm == pytest.approx(drawn.min_ligament_mm - 0.3, abs=0.01)
    assert thinner.solid_fraction < drawn.solid_fraction < thicker.solid_fraction
    changes = [pair for pair in moved.ListFields() if pair[0].name != "error"]
    assert len(changes) == (1 if "domain" in keys else 4)
    for field, change in changes:
        up, down = (getattr(part.objectives[0], field.name) for part in (thinner, thicker))
        expected = np.subtract(up, down) / 3
        np.testing.assert_allclose(change, expected, atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("offset", [0.3, -0.3])
def test_an_offset_outline_is_the_drawn_one_buffered(client, offset):
    def pores(**keys):
        request = TraceOutlineRequest(design=random_design(client, **SMALL), **keys)
        outline = client.geometry.TraceOutline(request).outline
        edge, *found = (arrays.decode(loop.points) for loop in (outline.boundary, *outline.pores))
        return shapely.Polygon(edge).bounds, list(map(shapely.Polygon, found))

    edge, cut = pores(offset_mm=offset)
    assert edge == pytest.approx((offset, 0, 40 - offset, 40))
    assert shapely.hausdorff_distance(cut, shapely.buffer(pores()[1], offset)).max() < 0.005


def test_each_cut_part_must_meet_the_objectives_and_the_bounds(client, first):
    width = first.min_feature_mm - 0.1
    result = verified(
        client,
        objective=curve(first.objectives[1].stress[0]),
        min_feature_mm=width,
        cut_tolerance_mm=0.2,
    )
    assert result.verified.objectives[0].met and not result.reached
    assert [text.split(" has ")[0].split(" is ")[0].split(" by ")[0] for text in result.limits] == [
        "Cut 0.2 mm thinner: objective[0] (stress_curve)",
        "Cut 0.2 mm thinner: a ligament",
        "Cut 0.2 mm thicker: objective[0] (stress_curve)",
        "The cut alone moves objective[0]",
    ]


def test_a_design_that_buckles_is_tried_with_imperfections(client, first):
    squeeze = {"kind": "poisson", "strain": [-0.02, -0.12], "tolerance": 1}
    spec = SMALL | {"domain": "cell", "objective": squeeze}
    outcome = client.verify({"spec": spec})
    result = outcome.result
    (found,) = result.verified.objectives
    before, after = np.abs(np.divide(found.imperfection_spread.stress, found.stress))
    assert found.critical_strain and 0 < before < 0.01 and 1e-4 < after < 0.1
    assert result.reached and not result.warnings
    tolerance = found.error + found.mesh_error + found.imperfection_spread.error / 2
    outcome.design.spec.objective[0].tolerance = tolerance
    (limit,) = bounds.misses(outcome.design.spec, result.verified)
    assert f"small imperfections move it by {found.imperfection_spread.error:.2g}" in limit
    assert not first.objectives[0].HasField("imperfection_spread")


def test_a_materials_tested_stretch_bounds_the_design(client):
    result = verified(client, max_stretch=2, material={"tested_stretch": 1.05})
    assert any("against material.tested_stretch = 1.05" in limit for limit in result.limits)


def test_an_imperfection_is_seeded_periodic_and_leaves_a_specimens_edge():
    periods, points = np.array([[2.0, 0], [1, 3]]), np.random.default_rng(0).random((50, 2))
    both = imperfections.distortion(np.vstack([points, points + periods[1]]), periods, 1, False)
    np.testing.assert_allclose(both[:50], both[50:], atol=1e-12)
    assert (both**2).sum(1).mean() == pytest.approx(1)
    assert not np.allclose(both[:50], imperfections.distortion(points, periods, 2, False))
    points[:10, 0], points[10:20, 1] = 0, 1
    assert np.abs(imperfections.distortion(points, np.eye(2), 0, True)[:20]).max() < 1e-12


def test_a_mesh_follows_a_size_field_and_refuses_a_bad_one(client):
    design = random_design(client, **SMALL)
    points, cells = arrays_of(mesh_of(client, design))
    centres = points[cells].mean(1)

    def meshed(lengths):
        sizes = SizeField(points=arrays.encode(centres), lengths=arrays.encode(lengths))
        return arrays_of(mesh_of(client, design, sizes=sizes))

    points, cells = meshed(np.where(centres[:, 0] < 20, 0.7, 50))
    lengths, x = np.sqrt(TRIANGLE.volumes(points, cells) / 0.433), points[cells, 0].mean(1)
    assert np.median(lengths[x < 15]) == pytest.approx(0.7, rel=0.15)
    assert np.median(lengths[x > 28]) > 2
    for bad in np.zeros(len(centres)), np.ones(3):
        with pytest.raises(InvalidArgument, match=r"sizes\.lengths"):
            meshed(bad)
    with pytest.raises(InvalidArgument, match="offset_mm"):
        mesh_of(client, design, offset_mm=3)
