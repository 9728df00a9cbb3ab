"""What users meet, through Pyomo and with no option set."""

import math
import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.models import Spy, model_of, point, q, rosenbrock, solve

OPTIMAL = pyo.TerminationCondition.optimal


def noisy(function, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda *x: function(*x) + deviation * rng.standard_normal()


@pytest.mark.parametrize(
    "rounded",
    [lambda x, y: np.float32(100 + q(x, y)), lambda x, y: float(f"{100 + q(x, y):.3f}")],
    ids=["single precision", "three decimals"],
)
def test_rounded_output_is_solved(rounded):
    model = model_of(rounded)
    solver = solve(model)
    assert solver.termination_condition == OPTIMAL
    assert q(*point(model)) < 0.01
    assert solver.objective == rounded(*point(model))


def test_rounding_is_seen_behind_exact_algebra():
    model = model_of(lambda x, y: round(q(x, y) - x, 4))
    model.cost.expr += model.x[0]
    solver = solve(model)
    assert q(*point(model)) < 1e-3
    assert 1e-5 < solver.noise < 1e-4
    assert solver.evaluations < 250


def test_variables_twelve_orders_apart_are_both_found():
    model = model_of(lambda x, y: (x / 1e-6 - 1) ** 2 + (y / 1e6 - 1) ** 2, (2e-6, 2e6))
    assert solve(model).termination_condition == OPTIMAL
    assert point(model) == approx([1e-6, 1e6], rel=1e-4, abs=0)


def test_variables_that_are_all_tiny_are_found():
    model = model_of(lambda x, y: q(1e9 * x, 1e9 * y), (2e-9, 4e-9))
    solve(model)
    assert point(model) == approx([1e-9, 2e-9], rel=1e-4, abs=0)


def test_scaling_factors_stand_in_for_a_start_at_zero():
    model = model_of(noisy(lambda x, y: q(1e7 * x, 1e-7 * y), 1e-3))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x[0]], model.scaling_factor[model.x[1]] = 1e7, 1e-7
    history = solve(model, max_evaluations=50).history
    assert q(1e7 * model.x[0].value, 1e-7 * model.x[1].value) < 0.01
    assert max(abs(1e7 * row.x["x[0]"]) for row in history) < 100


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_measured_and_averaged_out(seed):
    model = model_of(noisy(q, 0.01, seed))
    solver = solve(model)
    assert solver.termination_condition == OPTIMAL
    assert q(*point(model)) < 0.01
    assert solver.noise == approx(0.01, rel=0.4)
    assert f"lost in the noise, whose standard deviation is about {solver.noise:.2g}" in (
        solver.message
    )
    luckiest = min(entry.objective for entry in solver.history)
    assert solver.objective == approx(q(*point(model)), abs=0.01)
    assert solver.objective > luckiest + 0.005


def test_an_early_stop_under_noise_reports_an_estimate_at_an_evaluated_point():
    spy = Spy(noisy(q, 0.1))
    model = model_of(spy)
    solver = solve(model, max_evaluations=70)
    assert solver.termination_condition == pyo.TerminationCondition.maxEvaluations
    assert tuple(point(model)) in spy.calls
    assert solver.objective > min(entry.objective for entry in solver.history)
    assert solver.objective == approx(q(*point(model)), abs=0.1)


def test_stated_noise_is_used_and_not_measured():
    model = model_of(noisy(q, 0.01))
    solver = solve(model, noise=0.01)
    assert q(*point(model)) < 0.01
    assert solver.noise == 0.01
    assert [entry.step for entry in solver.history][1] != "probe"


def test_noise_that_shrinks_with_the_value_does_not_end_the_run():
    rng = np.random.default_rng(0)
    model = model_of(lambda x, y: rosenbrock(x, y) * (1 + 0.01 * rng.standard_normal()), (-1.2, 1))
    solve(model, max_evaluations=200)
    assert rosenbrock(*point(model)) < 1e-6


@pytest.mark.parametrize("stated", [None, 40])
def test_noise_that_grows_far_from_a_small_start_does_not_end_the_run(stated):
    rng = np.random.default_rng(0)

    def loss(*orders):
        demands = 200 * np.exp(0.3 * rng.standard_normal((100, 3)))
        return 3 * sum(orders) - 8 * np.minimum(orders, demands).sum(axis=1).mean()

    model = model_of(loss, (1, 1, 1), (0, 500))
    solve(model, noise=stated)
    assert point(model) == approx([220] * 3, abs=35)


@pytest.mark.parametrize("seed", range(3))
def test_loud_noise_near_one_bound_does_not_hide_the_minimum(seed):
    rng = np.random.default_rng(seed)

    def cost(*spare):
        return sum(3 / rate + rate for rate in spare)

    def queue(*spare):
        return cost(*spare) + sum(0.1 / rate**2 * rng.standard_normal() for rate in spare)

    model = model_of(queue, (0.05, 0.1, 0.15), (0.05, 20))
    solver = solve(model)
    assert cost(*point(model)) == approx(6 * math.sqrt(3), abs=0.1)
    assert solver.objective == approx(cost(*point(model)), abs=0.15)
    assert solver.noise < 0.3


def test_a_ripple_does_not_trap_the_search():
    def trend(*x):
        return 0.01 * sum((entry - 1) ** 2 for entry in x)

    def rippled(*x):
        return trend(*x) + 1e-3 * sum(math.sin(300 * entry) for entry in x)

    model = model_of(rippled, (0, 0, 0))
    solve(model, max_evaluations=400)
    assert trend(*point(model)) < 0.1 * trend(0, 0, 0)


@pytest.mark.parametrize(
    ("kinked", "start"),
    [
        (lambda x, y: abs(x - 1) + 10 * abs(y - x * x), (-1, 1)),
        (lambda *x: max(abs(entry - i) for i, entry in enumerate(x, 1)), (0,) * 10),
    ],
    ids=["curved", "maximum"],
)
def test_kinks_are_followed(kinked, start):
    model = model_of(kinked, start)
    assert solve(model).termination_condition == OPTIMAL
    assert kinked(*point(model)) < 1e-4


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_objectives_units_and_offset_do_not_matter(factor, offset):
    model = model_of(lambda x, y: factor * rosenbrock(x, y) + offset, (-1.2, 1))
    solver = solve(model)
    assert solver.termination_condition == OPTIMAL
    assert rosenbrock(*point(model)) < 1e-5
    assert solver.evaluations < 300  # The path varies with the rounding of NumPy's build.


@pytest.mark.parametrize(
    ("function", "lowest"),
    [
        (lambda x, y: x * y + (x * x + y * y) ** 2 / 16, -1),
        (lambda x, y: min(q(x, y), 20), 0),
        (lambda x, y: -math.exp(-3 * q(x, y)), -1),
    ],
    ids=["saddle", "plateau", "vanishing tail"],
)
def test_a_start_with_no_slope_is_left(function, lowest):
    solver = solve(model_of(function))
    assert solver.objective == approx(lowest, abs=1e-8)
    assert solver.noise is None


def test_a_constant_is_optimal_where_it_started():
    model = model_of(lambda x, y: 3.0)
    solver = solve(model)
    assert (solver.termination_condition, point(model)) == (OPTIMAL, [0, 0])
    assert solver.evaluations < 150


def test_scattered_failures_cost_evaluations_not_the_run():
    def flaky(*x):
        return math.nan if zlib.crc32(repr(x).encode()) % 4 == 0 else rosenbrock(*x)

    model = model_of(flaky, (-1.2, 1))
    solver = solve(model)
    assert solver.termination_condition == OPTIMAL and solver.failures > 10
    assert point(model) == approx([1, 1], abs=1e-4)


def test_the_edge_of_a_failing_region_is_followed_at_any_angle():
    model = model_of(lambda *x: sum(x) if np.dot(x, x) <= 1 else math.nan, (0, 0, 0))
    assert solve(model).objective == approx(-math.sqrt(3), abs=5e-4)


@pytest.mark.parametrize("deviation", [0, 0.01])
@pytest.mark.parametrize("calls", [12, 60])
def test_an_outage_is_an_error_and_keeps_the_best_point(deviation, calls):
    working = Spy(noisy(rosenbrock, deviation))
    model = model_of(lambda *x: working(*x) if len(working.calls) < calls else math.nan, (-1.2, 1))
    solver = solve(model)
    assert solver.termination_condition == pyo.TerminationCondition.error
    assert "stopped" in solver.message
    assert solver.failures < 40
    assert rosenbrock(*point(model)) < 5
