"""The global search, as a user meets it."""

import random
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import noisy, simulated

HIMMELBLAU = np.array([[3, 2], [-2.8051, 3.1313], [-3.7793, -3.2832], [3.5844, -1.8481]])


def himmelblau(x, y):
    return (x * x + y - 11) ** 2 + (x + y * y - 7) ** 2


def tilted(x, y):
    """Its best minimum is the third of `HIMMELBLAU`, and the origin leads to the worst."""
    return himmelblau(x, y) + x + y


def rastrigin(*x):
    x = np.array(x) - 1.3
    return np.sum(x * x + 10 * (1 - np.cos(2 * np.pi * x)))


def model_of(function, start=(0, 0), bounds=(-5, 5), sense=pyo.minimize):
    model, (cost,), spy = simulated(function, 1, start, bounds)
    model.cost = pyo.Objective(expr=cost, sense=sense)
    return model, spy


def solve(model, **options):
    return pyo.SolverFactory("fle").solve(model, options={"search": "global", **options}).solver


def point(model):
    return np.array([variable.value for variable in model.x.values()])


def places(solver, model):
    found = []
    for minimum in solver.minima:
        minimum.load()
        found.append(point(model))
    return np.array(found)


def test_it_finds_the_best_minimum_and_lists_each_once_best_first():
    model, spy = model_of(tilted)
    solver = solve(model)
    assert solver.termination_condition == "optimal"
    assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)
    assert 0.9 * 1500 <= len(spy.calls) <= 1500
    assert places(solver, model) == pytest.approx(HIMMELBLAU[[2, 1, 3, 0]], abs=0.1)
    assert solver.minima[1].objective == pytest.approx(tilted(*places(solver, model)[1]))
    assert re.search(r"4 distinct minima, and reached the best \d+ times", solver.message)
    assert "Nothing is proven" in solver.message


def test_minima_of_equal_value_stay_apart_and_maxima_come_highest_first():
    model, _ = model_of(himmelblau)
    solver = solve(model)
    loaded, values = point(model), [minimum.objective for minimum in solver.minima]
    assert (len(values), values) == (4, sorted(values))
    assert (places(solver, model)[0] == loaded).all()
    model, _ = model_of(lambda x, y: -tilted(x, y), sense=pyo.maximize)
    values = [minimum.objective for minimum in solve(model).minima]
    assert values == sorted(values, reverse=True)
    assert values[0] == pytest.approx(pyo.value(model.cost))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: 100 * (y - x * x) ** 2 + (1 - x) ** 2,
        lambda x, y: abs(x - 1) + 10 * abs(x + y),
        lambda x, y: (x + y - 1) ** 2,
    ],
    ids=["valley", "kinks", "level floor"],
)
def test_one_basin_is_one_minimum(function):
    solver = solve(model_of(function)[0], max_evaluations=800)
    assert (solver.termination_condition, len(solver.minima)) == ("optimal", 1)


def test_it_follows_the_trend_under_many_small_minima():
    model, _ = model_of(rastrigin, (-4, 4, -3))
    solve(model)
    assert point(model) == pytest.approx(1.3, abs=1e-4)


def test_a_small_budget_leaves_enough_for_the_final_check():
    solver = solve(model_of(tilted)[0], max_evaluations=250)
    assert solver.termination_condition == "optimal"


def test_a_budget_too_small_for_the_final_check_is_not_optimal():
    assert solve(model_of(tilted)[0], max_evaluations=20).termination_condition == "maxEvaluations"


def test_a_target_or_the_callback_ends_it_with_the_minima_so_far():
    model, spy = model_of(tilted)
    assert solve(model, target=-7).minima
    assert pyo.value(model.cost) <= -7
    assert len(spy.calls) < 1000
    solver = solve(model_of(tilted)[0], callback=lambda best: best.evaluations > 600)
    assert solver.termination_condition == "userInterrupt"
    assert len(solver.minima) > 1


@pytest.mark.slow
def test_constraints_decide_which_minimum_is_best():
    model, (cost, height), spy = simulated(lambda x, y: (tilted(x, y), y**3), 2, (0, 0), (-5, 5))
    model.cost = pyo.Objective(expr=cost)
    model.high = pyo.Constraint(expr=height >= -1)
    model.row = pyo.Constraint(expr=model.x[0] + model.x[1] <= 4.5)
    solver = solve(model, max_evaluations=600)
    assert solver.termination_condition == "optimal"
    assert point(model) == pytest.approx(HIMMELBLAU[1], abs=0.1)
    assert max(x + y for x, y in spy.calls) <= 4.5 + 1e-9
    assert len(solver.minima) in (3, 4)
    assert places(solver, model)[:, 1].min() >= -1 - 1e-6


@pytest.mark.slow
def test_it_searches_along_an_equality():
    model, _ = model_of(tilted, (3, 0))
    model.ring = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 == 25)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)


@pytest.mark.slow
def test_an_infeasible_model_has_no_minima():
    model, (cost, gap), _ = simulated(lambda x, y: (x, 1 + himmelblau(x, y)), 2, (0, 0), (-5, 5))
    model.cost = pyo.Objective(expr=cost)
    model.never = pyo.Constraint(expr=gap <= 0)
    solver = solve(model, max_evaluations=500)
    assert (solver.termination_condition, solver.minima) == ("infeasible", [])


@pytest.mark.slow
def test_noise_makes_no_false_minima():
    model, _ = model_of(noisy(tilted, 0.01))
    solver = solve(model)
    assert solver.termination_condition == "optimal"
    assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)
    assert 2 <= len(solver.minima) <= 4


def test_it_crosses_a_region_that_fails():
    def moated(x, y):
        if -2.5 < x < -0.5:
            raise RuntimeError("no convergence")
        return tilted(x, y)

    model, _ = model_of(moated)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)


def test_without_bounds_it_says_which_range_it_searched():
    model, _ = model_of(tilted, bounds=(None, None))
    model.x[1].bounds = -5, 5
    message = solve(model).message
    low, high = map(float, re.search(r"'x\[0\]' from (\S+) to (\S+)\. ", message).groups())
    assert low < 0 < high
    assert "x[1]" not in message
    assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)


def test_bounds_that_span_decades_are_searched_in_each():
    model, _ = model_of(lambda k: tilted(np.log10(k), -3.3), (1e3,), (1e-5, 1e5))
    solve(model, max_evaluations=400)
    assert np.log10(point(model)) == pytest.approx(HIMMELBLAU[2, 0], abs=0.1)


def test_an_unbounded_model_says_so():
    model, _ = model_of(lambda x, y: x + y * y, bounds=(None, None))
    assert solve(model).termination_condition == "unbounded"


@pytest.mark.slow
def test_it_ends_if_no_start_can_spend_the_budget():
    model, spy = model_of(lambda x, y: 1.0)
    model.x.fix()
    model.z = pyo.Var(bounds=(-2, 2), initialize=1)
    model.cost.expr += (model.z**2 - 1) ** 2 + model.z / 10
    assert solve(model).termination_condition == "optimal"
    assert (len(spy.calls), model.z.value < 0) == (1, True)


def test_a_single_feasible_point_needs_no_search():
    model, spy = model_of(tilted)
    model.rows = pyo.Constraint([1, -1], rule=lambda m, sign: m.x[0] + sign * m.x[1] == 1)
    assert solve(model).termination_condition == "optimal"
    assert len(spy.calls) < 10


@pytest.mark.slow
def test_with_workers_descents_share_batches_and_timing_does_not_matter():
    def run(delay):
        def slow(x, y):
            time.sleep(delay * random.random())
            return tilted(x, y)

        model, _ = model_of(slow)
        with ThreadPoolExecutor(6) as executor:
            solver = solve(model, executor=executor, max_evaluations=600, callback=on_main_thread)
        assert point(model) == pytest.approx(HIMMELBLAU[2], abs=0.1)
        return [row.x for row in solver.history]

    def on_main_thread(_):
        assert threading.current_thread() is main

    main, threads = threading.current_thread(), threading.active_count()
    assert run(0) == run(1e-3)
    assert threading.active_count() <= threads


@pytest.mark.slow
@pytest.mark.parametrize("deviation", [0, 0.01])
def test_a_larger_budget_keeps_the_minima_and_pays_for_nothing_again(tmp_path, deviation):
    function, journal, paid, listed = noisy(tilted, deviation), tmp_path / "run.jsonl", 0, 0
    for budget in (400, 600, 900, 900):
        model, spy = model_of(function)
        solver = solve(model, journal=journal, max_evaluations=budget)
        assert solver.replayed == paid
        assert len(solver.minima) >= max(listed, 1)
        paid, listed = paid + len(spy.calls), len(solver.minima)
    assert (len(spy.calls), solver.termination_condition) == (0, "optimal")
    assert paid > 700
