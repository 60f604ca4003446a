"""The design loop, over real gRPC."""

import numpy as np
import optax
import pytest
from tests.meshes import random_design, reference_design

from symcell.client import Client
from symcell.optimization.problem.loss import Loss, Penalties
from symcell.optimization.problem.task import task_of
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy.best import BestVerified
from symcell.optimization.strategy.designer import Designer
from symcell.v1 import specs
from symcell.v1.errors import ComputationFailed

SMALL = {"group": "p4", "tiles": 3, "size_mm": 60}


def poisson(target, strain=0.1, **keys):
    return {"kind": "poisson", "strain": [strain], "target": target, **keys}


def curve(strain, stress, **keys):
    return {"kind": "stress_curve", "strain": strain, "stress": stress, **keys}


@pytest.fixture
def backends(client: Client):
    return client.geometry, client.simulation


def designer(backends, checkpoint=None, **keys):
    spec = specs.resolve(reference_design(**{**SMALL, **keys}).spec)
    return Designer(RemoteModel(spec, *backends), checkpoint)


def run(backends, **keys):
    loop, steps = designer(backends, **keys), []
    while not loop.done:
        steps.append(loop.advance())
    return steps, loop.outcome()


@pytest.mark.parametrize(
    "keys",
    [
        {
            "min_feature_mm": 3,
            "max_stretch": 1.1,
            "objective": [
                poisson(-0.5, both_sides=True),
                curve([0.05, 0.1], [0.3, 0.9], weight=2),
                curve([-0.02, -0.04], [-0.2, -0.3]),
            ],
        },
        {
            "domain": "cell",
            "min_feature_mm": 4,
            "max_stretch": 1.1,
            "objective": [
                poisson(-0.5, direction_degrees=30),
                curve([0.05], [0.4], deformation_gradient=[1, 0.05, 0, 1], component="xy"),
                {"kind": "stiffness", "stiffness": [9, -1, 0, 9, 0, 2]},
            ],
        },
        {
            "min_feature_mm": 3,
            "max_stretch": 1.1,
            "cut_tolerance_mm": 0.2,
            "objective": [poisson(-0.5), curve([0.05, 0.1], [0.3, 0.9])],
        },
        {
            "group": "p2",
            "pattern": "diamonds",
            "angle_degrees": 30,
            "domain": "cell",
            "free_lattice": True,
            "solid_fraction_range": [0.3, 0.6],
            "min_feature_mm": 4,
            "max_stretch": 1.1,
            "material": {"plane": "stress"},
            "objective": [
                poisson(-0.5),
                curve([0.05], [0.4], deformation_gradient=[1, 0.05, 0, 1], component="xy"),
                {"kind": "stiffness", "stiffness": [9, -1, 0, 9, 0, 2]},
            ],
        },
        {
            "group": "cmm",
            "pattern": "grid",
            "sides": "open",
            "solid_fraction_range": [0.3, 0.6],
            "min_feature_mm": 5,
            "max_stretch": 1.1,
            "cut_tolerance_mm": 0.1,
            "flow": {"initial_speed": 0.05},  # a faster one sharpens a tip to less than the cut
            "objective": [poisson(-1.5), curve([0.02, 0.04, 0.06, 0.1], [0.1, 0.2, 0.3, 0.9])],
        },
    ],
    ids=["specimen", "cell", "cut", "free lattice", "open sides"],
)
def test_the_whole_gradient_against_finite_differences(client, backends, keys):
    design = random_design(client, **SMALL | keys)
    model, theta = RemoteModel(design.spec, *backends, tolerance=1e-11), np.array(design.theta)
    theta[theta == 0] = 0.02  # the variables beyond the network's
    loss, weights = Loss(task_of(design.spec), model), Penalties(0.01, 100, 1e-3)
    mesh = model.mesh(theta, loss.plan.cells)

    def measure(at):
        return loss.measure(model.map(at, mesh))

    at = measure(theta)
    assert at.penalties.feature > 0 and at.penalties.stretch > 0
    linear = loss.linearise(at, at.residuals, weights)
    gradient = linear.gradient + 2 * linear.residuals @ linear.jacobian
    directions = np.random.default_rng(0).normal(size=(2, len(theta)))
    directions[1, -3:] *= 30
    for direction in directions:
        up, down = (
            loss.of_objectives(one.residuals) + np.dot(weights, one.penalties)
            for one in (measure(theta + 1e-7 * direction), measure(theta - 1e-7 * direction))
        )
        assert gradient @ direction == pytest.approx((up - down) / 2e-7, rel=1e-4)


@pytest.mark.parametrize("name", specs.GROUP_NAMES)
def test_a_few_steps_lower_the_loss_in_every_group(backends, name):
    loop = designer(backends, group=name, tiles=4, size_mm=80, optimizer={"cell_first": False})
    losses = [loop.advance().loss for _ in range(5)]
    assert losses[1] < losses[0]
    assert losses[-1] < 0.99 * losses[0]


def test_a_run_remeshes_reaches_its_target_and_reports_the_finer_mesh(client, backends):
    steps, outcome = run(backends, objective=[poisson(-0.15)], optimizer={"cell_first": False})
    verified = outcome.result.verified
    assert outcome.result.reached and not outcome.result.limits
    assert any(step.remeshed for step in steps[1:]) and steps[-1].verified
    assert verified.dofs > 3 * steps[-1].dofs
    assert verified.objectives[0].poisson[0] == pytest.approx(-0.15, abs=0.01)
    assert verified.min_feature_mm >= 1 and verified.solid_fraction == pytest.approx(0.5, abs=2e-4)
    assert verified.objectives[0].bulk_poisson[0] < 0
    assert client.verify(outcome.design).result.verified == verified


def test_a_run_goes_on_when_the_verification_misses(backends):
    # A working mesh this coarse is 2% too stiff.
    steps, outcome = run(
        backends,
        objective=[curve([0.05, 0.1], [0.6, 1.19], tolerance=0.003)],
        mesh={"element_size": 1},
    )
    assert sum(step.verified for step in steps) >= 2
    assert outcome.result.reached
    assert outcome.result.verified.objectives[0].stress == pytest.approx([0.6, 1.19], abs=0.005)


def test_a_specimen_can_start_on_its_cell(backends):
    steps, outcome = run(backends, objective=[poisson(-0.15)], optimizer={"cell_first": True})
    on_cell = [step.on_cell for step in steps]
    assert on_cell[0] and not on_cell[-1] and on_cell == sorted(on_cell, reverse=True)
    plain = designer(backends, objective=[poisson(-0.15)], optimizer={"cell_first": False})
    assert steps[on_cell.index(False)].loss < plain.advance().loss / 2
    assert outcome.result.reached and outcome.result.verified.cells == 0


def test_a_cell_is_designed_for_a_stiffness(backends):
    wanted = {"kind": "stiffness", "stiffness": [9, 0, 0, 9, 0, 2]}
    _, outcome = run(backends, domain="cell", objective=[wanted])
    assert outcome.result.reached
    found = np.reshape(outcome.result.verified.objectives[0].stiffness, (3, 3))
    np.testing.assert_allclose(found, np.diag([9, 9, 2]), atol=0.2)


def test_a_cell_in_compression_is_verified_on_a_supercell(backends):
    _, outcome = run(backends, group="p1", domain="cell", max_steps=0, objective=[poisson(0, -0.1)])
    assert outcome.result.verified.cells == 2 and len(outcome.outline.pores) == 4
    assert -0.1 < outcome.result.verified.objectives[0].critical_strain < -0.04


def test_bounds_on_features_and_stretch_hold_where_a_free_run_breaks_them(backends):
    keys = {"domain": "cell", "objective": [poisson(-0.3)]}
    free = run(backends, **keys, min_feature_mm=0)[1].result.verified
    width, stretch = 1.25 * free.min_feature_mm, 1 + 0.85 * (free.peak_stretch - 1)
    wide, gentle = (
        run(backends, **keys, **bound)[1].result
        for bound in ({"min_feature_mm": width}, {"max_stretch": stretch})
    )
    assert wide.reached and wide.verified.min_feature_mm >= width
    assert gentle.reached and gentle.verified.peak_stretch <= stretch


def test_a_cut_tolerance_holds_where_a_free_run_breaks_it(client, backends):
    keys = {"domain": "cell", "objective": [poisson(-0.3, tolerance=0.02)]}
    free = run(backends, **keys)[1]
    free.design.spec.cut_tolerance_mm = 0.12
    assert free.result.reached and not client.verify(free.design).result.reached
    result = run(backends, **keys, cut_tolerance_mm=0.12)[1].result
    assert result.reached
    for part in result.verified.thinner, result.verified.thicker:
        assert part.objectives[0].poisson[0] == pytest.approx(-0.3, abs=0.02)
        assert part.min_feature_mm >= 1


def test_a_miss_returns_the_best_design_and_says_why(backends):
    steps, outcome = run(
        backends, objective=[poisson(-5)], max_steps=3, optimizer={"cell_first": False}
    )
    assert not outcome.result.reached and outcome.result.steps == 3
    assert outcome.result.verified.objectives[0].error == pytest.approx(
        steps[-1].errors[0], abs=0.02
    )
    assert "objective[0]" in outcome.result.limits[0] and "max_steps" in outcome.result.limits[1]


def test_a_best_design_that_cannot_be_verified_gives_way_to_one_that_was(backends, monkeypatch):
    goal = {"kind": "poisson", "strain": 0.05, "goal": "minimize"}
    keys = {"domain": "cell", "objective": goal}
    loop = designer(backends, **keys)
    loop.advance()
    best, real = loop._state.best, Designer._check
    loop._state.best_verified = BestVerified(0 * best.theta, [1, 1, 1], 0)

    def check(self, theta):
        if theta is best.theta:
            raise ComputationFailed("two walls nearly touch")
        return real(self, theta)

    monkeypatch.setattr(Designer, "_check", check)
    found = loop.outcome()
    assert not any(found.design.theta) and found.result.verified.dofs


def test_a_design_whose_walls_cross_is_never_reached(backends):
    pore = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.48, 0.48, 0.52, 0.52], "corner_radius": 0.018}
    easy = poisson(0, -0.07, tolerance=10)
    shape = {"group": "p1", "tiles": 1, "pore": [pore], "contact": False}
    _, outcome = run(backends, **shape, max_steps=0, objective=[easy])
    assert outcome.result.verified.objectives[0].met and outcome.result.verified.walls_cross
    assert not outcome.result.reached and "pass through each other" in outcome.result.limits[0]


def test_a_step_that_fails_to_solve_is_shortened(client):
    class Flaky:
        """The real service, with its second and third solves failing."""

        SolveVjp, calls = staticmethod(client.simulation.SolveVjp), 0

        def Solve(self, request):
            self.calls += 1
            if self.calls in (2, 3):
                raise ComputationFailed("no stable equilibrium")
            return client.simulation.Solve(request)

    loop = designer((client.geometry, Flaky()))
    first, second = loop.advance(), loop.advance()
    assert second.back_offs == 2 and second.loss < first.loss


def test_a_huge_learning_rate_is_backed_off_from(backends):
    loop = designer(backends, optimizer={"learning_rate": 1})
    steps = [loop.advance() for _ in range(4)]
    assert steps[1].back_offs and steps[-1].loss < steps[0].loss


def test_every_step_depends_on_the_checkpoint_alone(backends):
    keys = {
        "objective": [poisson(-0.2), curve([0.05, 0.1], [0.5, 1])],
        "max_steps": 10,
        "optimizer": {"cell_first": True},
    }
    unbroken, checkpoint = designer(backends, **keys), None
    while not unbroken.done:
        unbroken.advance()
        resumed = designer(backends, checkpoint, **keys)
        resumed.advance()
        checkpoint = resumed.checkpoint()
        assert checkpoint == unbroken.checkpoint()


def test_the_papers_method_is_plain_adam_on_the_specimen(backends):
    keys = {
        "flow": {"hidden": [10, 10], "input_bandwidth": 0},
        "optimizer": {"learning_rate": 0.001, "plain_adam": True, "patience": 1},
    }
    loop, adam = designer(backends, **keys), optax.adam(0.001)
    steps, attempt = [loop.advance()], loop._state.attempt
    theta, moments = attempt.theta, adam.init(attempt.theta)
    for _ in range(4):
        change, moments = adam.update(attempt.linear.gradient, moments)
        theta = theta + change
        steps.append(loop.advance())
    np.testing.assert_allclose(attempt.theta, theta, atol=1e-12)
    assert {(step.learning_rate, step.on_cell) for step in steps} == {(0.001, False)}
    assert (np.diff([step.loss for step in steps]) < 0).all()
