"""The final check, at points where a step has stalled with a model that may be wrong."""

import math

import numpy as np
import pytest
from pytest import approx

from pyomo_fle.core.outcome import Stop
from pyomo_fle.engine.driver import Obstacle
from pyomo_fle.engine.local.check import FinalCheck
from tests.engine.local.support import arrive, local_model_at
from tests.engine.support import context_at, differences

each_seed = pytest.mark.parametrize("seed", range(3))


def checked(simulate, x, hessian=None, multipliers=(), *, noise=0.0, truth=None, **given):
    """The report and the final iterate. The run came from higher up, along the first axis."""
    rng, x = np.random.default_rng(given.get("seed", 0)), np.array(x, float)
    context = context_at(
        lambda x: simulate(x) + rng.normal(0, noise, 1 + len(multipliers)),
        x - np.eye(len(x))[0],
        limits=len(multipliers),
        **given,
    )
    centre = arrive(context, x).iterate.centre
    context.noise.measure(centre)
    if noise:
        (estimate,) = arrive(context_at(simulate, x), x).archive.records
        context.iterate.move(centre, estimate)
    model = local_model_at(context, truth or simulate, hessian, multipliers)
    return FinalCheck(context, model).take(context), context.iterate.centre


def curvature(function, x):
    return differences(lambda at: differences(function, at, 1e-4), np.array(x, float), 1e-4)


def is_passed(report):
    return not report.success and report.obstacle is Obstacle.MINIMUM


def bowl(x):
    return 3 + np.cosh(x @ [[1, 0.5], [0, 4]]).sum()


@pytest.mark.parametrize("hessian", [None, curvature(bowl, [0, 0]), np.diag([1e6, -1e-6])])
def test_a_minimum_passes_whatever_the_model_believes(hessian):
    report, end = checked(bowl, [0, 0], hessian)
    assert is_passed(report)
    assert end.x == approx(0, abs=1e-6)


@pytest.mark.parametrize("hessian", [None, 1e12 * np.eye(2)])
def test_a_slope_is_refuted_whatever_the_model_believes(hessian):
    report, end = checked(bowl, [-0.01, 0], hessian)
    assert report.success
    assert end.objective < bowl(np.array([-0.01, 0]))


@each_seed
def test_a_noisy_minimum_passes(seed):
    assert is_passed(checked(bowl, [0, 0], curvature(bowl, [0, 0]), noise=1e-3, seed=seed)[0])


@pytest.mark.parametrize(
    ("saddle", "hessian"),
    [
        (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, None),
        (lambda x: x @ x - 3 * x[0] * x[1] + (x @ x) ** 2, [[2, -3], [-3, 2]]),
        (lambda x: x[0] ** 2 + x[1] ** 3 + x[1] ** 4, [[2, 0], [0, 0]]),
    ],
    ids=["along an axis", "between the axes", "inflection"],
)
def test_a_saddle_is_refuted(saddle, hessian):
    report, end = checked(saddle, [0, 0], hessian)
    assert report.success
    assert end.objective < 0


@pytest.mark.parametrize("steepness", [1e4, 1e8])
def test_a_slope_in_a_narrow_curved_valley_is_refuted(steepness):
    def valley(x):
        return steepness * (x[1] - x[0] ** 2) ** 2 + (x[0] - 1) ** 2

    hessian = 2 * steepness * np.outer([-1, 1], [-1, 1]) + np.diag([2, 0])
    report, end = checked(valley, [0.5, 0.25], hessian)
    assert report.success
    assert end.objective < 0.25


@each_seed
def test_a_noisy_stall_in_a_long_shallow_valley_is_refuted(seed):
    def valley(x):
        return (x[0] - x[1]) ** 2 + 1e-3 * (x[0] + x[1] - 20) ** 2

    report, end = checked(valley, [0, 0], curvature(valley, [0, 0]), noise=0.01, seed=seed)
    assert report.success
    assert valley(end.x) < valley([0, 0]) - 0.01


def on_a_circle(x):
    return -x[0], x @ x - 1


def test_a_minimum_on_a_curved_constraint_passes():
    assert is_passed(checked(on_a_circle, [1, 0], np.eye(2), [0.5])[0])


def test_a_slope_along_a_curved_constraint_is_refuted_at_a_feasible_point():
    report, end = checked(on_a_circle, [0.8, 0.6], np.eye(2), [0.4])
    assert report.success
    assert end.objective < -0.8
    assert end.bodies[0] <= 1e-6


@pytest.mark.parametrize(("bottom", "passes"), [(-0.1, True), (0.1, False)])
def test_a_bound_is_left_if_that_gains(bottom, passes):
    bounds = [(None, None), (0, 1)]
    report, _ = checked(lambda x: x[0] ** 2 + (x[1] - bottom) ** 2, [0, 0], bounds=bounds)
    assert (is_passed(report), report.success) == (passes, not passes)


def test_it_returns_to_a_better_point_on_record():
    report, end = checked(lambda x: min(x @ x, 9 * (x[0] + 1) ** 2 - 1), [0, 0])
    assert report.success
    assert end.objective <= -1


def test_an_infeasible_point_does_not_pass():
    report, _ = checked(lambda x: (x @ x, x @ x + 1), [0, 0], None, [0])
    assert (report.success, report.obstacle) == (False, Obstacle.CONSTRAINTS)


def test_a_kink_is_reported_since_polls_can_miss_its_way_down():
    report, _ = checked(lambda x: np.abs(x).sum(), [0, 0])
    assert (report.success, report.obstacle) == (False, Obstacle.ROUGHNESS)


def test_a_point_whose_neighbours_all_fail_does_not_pass():
    with pytest.raises(Stop, match="Every point next to the best one failed"):
        checked(lambda x: x @ x if x.tolist() in ([0, 0], [-1, 0]) else math.nan, [0, 0], truth=sum)
