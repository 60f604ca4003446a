"""The best design so far, and what a run that misses says of itself."""

from types import SimpleNamespace

import numpy as np
import pytest

from symcell.optimization.problem.calibration import Prediction
from symcell.optimization.problem.loss import Loss, Penalties
from symcell.optimization.problem.task import task_of
from symcell.optimization.strategy.best import Best
from symcell.optimization.strategy.diagnosis import Diagnosis
from symcell.optimization.verify.concessions import conflict
from symcell.v1 import specs
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec

FREE = Penalties(0, 0, 0)


def loss_of(group="p4", max_steps=100, **keys):
    return Loss(task_of(specs.resolve(DesignSpec(group=group, max_steps=max_steps, **keys))), None)


def expected(residual):
    return Prediction([np.array([[residual]])], [abs(residual)], residual**2, FREE)


def offer(best, loss, step, residual, penalties=FREE, notches=0):
    mapped = SimpleNamespace(theta=np.array([step]), pore_mm=0)
    at = SimpleNamespace(mapped=mapped, penalties=penalties, notches=notches)
    best.offer(loss, step, at, expected(residual))


def causes(errors, calibrated_at=None, **keys):
    best, loss, bias = Best(), loss_of(**keys, max_steps=len(errors) - 1), 0
    for step, error in enumerate(errors):
        if step == calibrated_at:
            bias = 0.02
            best.recalibrate(loss, expected(error), expected(error + bias))
        offer(best, loss, step, error + bias)
    return " ".join(
        Diagnosis().causes(loss.task, len(errors) - 1, 1, best, best.miss * loss.task.tolerances)
    )


def test_a_design_in_the_searchs_own_margin_ranks_above_a_far_miss_and_a_broken_bound_below():
    def rank(residual, breach, excess):
        residuals = [np.array([[residual]])]
        return Prediction(residuals, [residual], residual**2, Penalties(breach, 0, 0), excess).rank

    assert rank(0, 0, 0) < rank(0, 0.01, 0) < rank(0.3, 0, 0) < rank(0, 0.03, 0.01)


def test_a_calibration_does_not_let_a_worse_design_replace_the_best():
    best, loss = Best(), loss_of()
    offer(best, loss, 3, 0.10)
    best.recalibrate(loss, expected(0.11), expected(0.13))
    offer(best, loss, 9, 0.13)
    assert best.step == 3 and best.miss == pytest.approx(12)
    best.recalibrate(loss, expected(0.13), expected(0.005))  # it overshoots where this one hits
    offer(best, loss, 12, 0.004)
    assert best.step == 12


STEPS = np.arange(101)


@pytest.mark.parametrize("calibrated_at", [None, 90])
@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        (0.9 - 0.007 * STEPS, "still improving"),
        (0.9 * 0.97**STEPS, "still improving"),
        (0.3 + 0.6 * 0.95**STEPS, "levelling off"),
        (0.8 - 0.0001 * STEPS, "levelling off"),
        (0.3 + 0.01 * np.abs(STEPS - 60), "No design after step 60 was better"),
    ],
)
def test_more_steps_are_advised_only_if_they_would_get_there(errors, cause, calibrated_at):
    said = causes(errors, calibrated_at)
    assert cause in said and ("max_steps" in said) == (cause == "still improving")


def test_a_short_run_claims_no_trend():
    assert "max_steps = 3 is too few to tell" in causes([0.8, 0.7, 0.7, 0.7])


@pytest.mark.parametrize(("group", "mirrors"), [("p4g", True), ("cm", True), ("pgg", False)])
def test_mirrors_are_named_where_they_limit_an_auxetic(group, mirrors):
    assert ("straight rib" in causes(np.full(60, 0.5), group=group)) == mirrors


@pytest.mark.parametrize(
    ("steps", "keys", "offered"),
    [(60, {}, True), (25, {}, False), (60, {"optimizer": {"plain_adam": True}}, False)],
)
def test_another_pattern_is_advised_only_where_a_run_could_choose_one(steps, keys, offered):
    said = causes(np.full(steps, 0.5), group="p4g", pattern="tile", **keys)
    assert "straight rib" in said and ("choose the pattern" in said) == offered


def test_only_an_objective_that_is_missed_gives_advice():
    needs = [{"kind": "poisson", "target": -0.5}, {"kind": "modulus", "target": 5}]
    task = loss_of("p4g", objective=needs).task
    for errors, advised in ([0.5, 0], True), ([0, 0.5], False):
        said = " ".join(Diagnosis().causes(task, 60, 1, Best(), np.array(errors)))
        assert ("straight rib" in said) == advised


@pytest.mark.parametrize(
    ("keys", "notches", "named"),
    [
        ({}, 0, "the limit on compression at which a wall creases"),
        ({}, 1, "the limit on sharp notches"),
        ({"max_stretch": 1.4}, 0, "the bound of 1.4 on stretch"),
    ],
)
def test_only_a_bound_that_the_spec_has_is_called_one_on_stretch(keys, notches, named):
    best, loss = Best(), loss_of(**keys)
    offer(best, loss, 0, 0.1, Penalties(0, 1, 0), notches)
    text = " ".join(conflict(loss.task, Verification(), best.bounds))
    assert f"presses against {named}" in text and ("stretch" in text) == bool(keys)
