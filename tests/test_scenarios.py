"""What users of black-box solvers run into, with each method."""

import logging
import math
import random
import time
import traceback

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.last_digits import but_for_last_digits
from tests.models import METHODS, Spy, model_of, point, q, solve

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_a_quadratic_is_solved_into_the_vars(method):
    model = model_of()
    assert solve(model, method=method).termination_condition == "optimal"
    assert point(model) == approx([1, 2], abs=1e-5)


@every_method
def test_a_solution_on_a_bound_is_reached_exactly(method):
    spy = Spy(lambda x: math.sqrt(x) + x)
    model = model_of(spy, [3], (0, 5))
    assert solve(model, method=method).termination_condition == "optimal"
    assert point(model) == [0]
    assert min(spy.calls) >= (0,)


@every_method
@pytest.mark.parametrize(
    ("start", "bounds", "solution"),
    [
        ((5, 5), [(-5, 5), (-5, 5)], (1, 2)),
        ((0, 0), [(0, 1e-10), (-5, 5)], (1e-10, 2)),
        ((9, -9), [(-5, 0.5), (-5, 5)], (0.5, 2)),
    ],
    ids=["on an upper bound", "narrower than a difference", "outside"],
)
def test_awkward_boxes_are_solved_from_inside(method, start, bounds, solution):
    spy = Spy()
    model = model_of(spy, start, bounds)
    assert solve(model, method=method).termination_condition == "optimal"
    assert point(model) == approx(solution, abs=1e-5)
    lower, upper = np.transpose(bounds)
    assert (lower <= spy.calls).all() and (spy.calls <= upper).all()


def test_a_var_with_equal_bounds_is_held():
    spy = Spy()
    model = model_of(spy, (0, 0), [(3, 3), (None, None)])
    assert solve(model).termination_condition == "optimal"
    assert point(model) == approx([3, 2], abs=1e-5)
    assert {x for x, _ in spy.calls} == {3}


def test_with_every_var_fixed_one_evaluation_is_optimal():
    spy = Spy()
    model = model_of(spy)
    model.x.fix(1)
    result = solve(model)
    assert (result.termination_condition, result.evaluations) == ("optimal", 1)
    assert (spy.calls, result.objective) == ([(1, 1)], 10)


def test_crossed_bounds_are_infeasible_and_named():
    spy = Spy()
    result = solve(model_of(spy, (0, 0), [(0, 1), (2, 1)]))
    assert (result.termination_condition, spy.calls) == ("infeasible", [])
    assert "x[1]" in result.message


def test_a_bug_at_the_start_is_raised_with_its_traceback():
    def buggy(x, y):
        return undefined_name  # noqa: F821

    model = model_of(buggy, (3, 4))
    with pytest.raises(NameError) as caught:
        solve(model)
    assert traceback.extract_tb(caught.tb)[-1].name == "buggy"
    assert point(model) == [3, 4]


@every_method
@pytest.mark.parametrize("budget", [None, 5])
def test_nan_everywhere_is_never_optimal(method, budget):
    model = model_of(lambda x, y: math.nan, (3, 4))
    result = solve(model, method=method, max_evaluations=budget)
    assert result.termination_condition == ("maxEvaluations" if budget else "error")
    assert "no point could be evaluated" in result.message.lower()
    assert (result.objective, point(model)) == (None, [3, 4])


@every_method
def test_nan_at_the_start_only_is_survived(method):
    model = model_of(lambda x, y: q(x, y) if x > 0.2 else math.nan)
    assert solve(model, method=method).termination_condition == "optimal"
    assert point(model) == approx([1, 2], abs=1e-5)


@every_method
def test_a_lone_valid_point_is_not_optimal(method):
    model = model_of(lambda x, y: 1.0 if x == y == 0 else math.nan)
    assert solve(model, method=method).termination_condition != "optimal"


@every_method
@pytest.mark.parametrize("edge", [1.5, 0.5])
def test_a_failing_region_costs_evaluations_not_the_run(method, edge, caplog):
    def fragile(x, y):
        if x > edge:
            raise RuntimeError("diverged")
        return q(x, y)

    spy = Spy(fragile)
    model = model_of(spy)
    with caplog.at_level(logging.WARNING):
        result = solve(model, method=method)
    assert point(model) == approx([min(edge, 1), 2], abs=1e-4)
    assert result.failures == sum(x > edge for x, _ in spy.calls)
    assert caplog.text.count("diverged") == min(result.failures, 1)


@every_method
def test_the_budget_is_hard_and_the_best_point_is_loaded(method):
    spy = Spy(lambda *x: sum((value - 1) ** 2 for value in x))
    model = model_of(spy, [0] * 20)
    result = solve(model, method=method, max_evaluations=7)
    assert result.termination_condition == "maxEvaluations"
    assert result.evaluations == len(spy.calls) == 7
    assert but_for_last_digits(result.objective) == spy.lowest() == spy.function(*point(model))


def test_the_time_limit_loads_the_best_point():
    def slow_at_last(x, y):
        time.sleep(0.6 if len(spy.calls) == 5 else 0)
        return q(x, y)

    spy = Spy(slow_at_last)
    model = model_of(spy)
    result = solve(model, time_limit=0.5)
    assert result.termination_condition == "maxTimeLimit"
    assert len(spy.calls) <= 5
    assert result.objective == min(q(*call) for call in spy.calls) == q(*point(model))


@every_method
def test_ctrl_c_returns_with_the_best_point(method):
    spy = Spy(error=KeyboardInterrupt, at=12)
    model = model_of(spy)
    result = solve(model, method=method)
    assert result.termination_condition == "userInterrupt"
    assert q(*point(model)) == spy.lowest() < q(0, 0)


@every_method
@pytest.mark.parametrize("function", [lambda x: -x, lambda x: -((x + 1) ** 2)])
def test_an_unbounded_objective_is_found_quickly(method, function):
    result = solve(model_of(function, [0]), method=method)
    assert result.termination_condition == "unbounded"
    assert result.evaluations < 250


@every_method
def test_a_far_minimum_is_not_unbounded(method):
    model = model_of(lambda x: abs(x - 1e7), [0])
    assert solve(model, method=method).termination_condition != "unbounded"
    assert point(model) == approx([1e7], rel=1e-5)


def test_a_mistyped_option_suggests_the_right_one():
    spy = Spy()
    with pytest.raises(ValueError, match="Did you mean 'max_evaluations'"):
        solve(model_of(spy), max_evals=10)
    assert not spy.calls


@every_method
def test_runs_repeat_and_seed_changes_them(method):
    def calls(**options):
        spy = Spy(lambda x, y: abs(x - 1) + 10 * abs(y - x * x))
        solve(model_of(spy, (-1, 1)), method=method, max_evaluations=300, **options)
        return spy.calls

    python_state, numpy_state = random.getstate(), np.random.get_state()[1].copy()  # noqa: NPY002
    assert calls() == calls()
    assert (calls(seed=1) != calls()) == (method != "bfgs_fd")
    assert random.getstate() == python_state
    assert (np.random.get_state()[1] == numpy_state).all()  # noqa: NPY002


@every_method
def test_maximize_stops_at_its_target(method):
    model = model_of(lambda x, y: 5 - q(x, y), sense=pyo.maximize)
    result = solve(model, method=method, target=4)
    assert result.termination_condition == "minFunctionValue"
    assert but_for_last_digits(result.objective) == 5 - q(*point(model)) >= 4
    assert all(row.objective < 4 for row in result.history[:-1])


@pytest.mark.parametrize("method", ["original", "bfgs_fd", "pds"])
def test_the_papers_methods_refuse_constraints_by_name(method):
    spy = Spy()
    model = model_of(spy)
    model.mix = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1)
    with pytest.raises(ValueError, match=f"{method}.*'mix'.*adaptive"):
        solve(model, method=method)
    assert not spy.calls
