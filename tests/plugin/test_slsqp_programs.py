"""`minimize` takes what SciPy's SLSQP takes, and `x_scale` and `integrality`."""

import io

import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from pyomo_fle import minimize
from pyomo_fle.model.compiler import compile_model
from pyomo_fle.plugin.scipy_model import model_of
from tests.models import Spy, q


def bowl(x):
    return q(*x)


@pytest.mark.parametrize(
    "make",
    [
        lambda: {
            "constraints": ({"type": "ineq", "fun": lambda x, i=i: 0.5 - x[i]} for i in (0, 1))
        },
        lambda: {"constraints": {"type": "INEQ", "fun": lambda x: 0.5 - x}},
        lambda: {"constraints": {"type": "ineq", "fun": lambda x: np.array([])}},
        lambda: {"constraints": np.array([{"type": "eq", "fun": sum, "jac": np.ones_like}])},
        lambda: {"constraints": {"a": LinearConstraint([1, 1], ub=1)}.values()},
        lambda: {"constraints": None},
        lambda: {"bounds": zip([0, 0], [np.array([0.5]), None], strict=True)},
        lambda: {"bounds": Bounds(0, 0.5, keep_feasible=True), "jac": "3-point"},
        lambda: {"options": {"ftol": 0}},
        lambda: {"tol": 0},
        lambda: {"bounds": [(np.nan, 0.5), (0, np.nan)]},
        lambda: {"bounds": Bounds([np.nan, 3], np.nan)},
        lambda: {"options": {"maxiter": 500, "ftol": 1e-10, "eps": 1e-7, "iprint": 2}, "tol": 1},
        lambda: {"options": {"finite_diff_rel_step": None, "disp": False}},
    ],
)
def test_it_agrees_with_slsqp(make):
    expected = scipy.optimize.minimize(bowl, [0.0, 0.0], method="SLSQP", **make())
    found = scipy.optimize.minimize(bowl, [0.0, 0.0], method=minimize, **make())
    assert found.success and found.x == approx(expected.x, abs=1e-3)


def test_maxiter_limits_the_evaluations_unless_our_own_option_does():
    assert minimize(rosen, [0, 0], maxiter=4).nfev == 12
    assert minimize(rosen, [0, 0], maxiter=4, max_evaluations=7, maxfev=9).nfev == 7


def test_a_function_may_return_its_gradient_too(caplog):
    result = minimize(lambda x: (rosen(x), rosen_der(x)), [0, 0], jac=True, workers=map)
    assert result.x == approx([1, 1], abs=1e-3)
    assert "`jac`" in caplog.text and "`workers`" in caplog.text


@pytest.mark.parametrize("answer", [io.StringIO().write("text"), 1, np.ones(2), [0], np.False_])
def test_a_callback_that_happens_to_return_something_does_not_stop_the_run(answer):
    assert minimize(bowl, [0, 0], callback=lambda x: answer).success


@pytest.mark.parametrize("answer", [True, np.True_])
def test_true_from_a_callback_stops_the_run(answer):
    assert minimize(bowl, [0, 0], callback=lambda x: answer).termination == "userInterrupt"


def test_keep_feasible_holds_for_linear_rows_and_warns_for_others(caplog):
    fun, radius = Spy(bowl), Spy(lambda x: x @ x)
    constraints = [
        NonlinearConstraint(radius, 0, 9, keep_feasible=True),
        LinearConstraint([[1, 1]], ub=1, keep_feasible=True),
    ]
    result = minimize(fun, [2, 2], bounds=Bounds(-1, 3, True), constraints=constraints)
    assert result.x == approx([-9 / 11, 20 / 11], abs=1e-4)
    points = np.array([x for (x,) in fun.calls + radius.calls])
    assert points.sum(axis=1).max() <= 1 + 1e-6 and points.min() >= -1
    (warning,) = caplog.messages
    assert "constraints[0] asks for keep_feasible" in warning


def test_contradicting_rows_are_found_without_a_call():
    spy = Spy(lambda x: x)
    rows = LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])
    result = minimize(bowl, [0, 0], constraints=[{"type": "ineq", "fun": spy}, rows])
    assert result.termination == "infeasible" and not spy.calls


@pytest.mark.parametrize(("x_scale", "sizes"), [(100, [100, 100]), ([1e-9, 1e5], [1e-9, 1e5])])
def test_x_scale_gives_the_typical_sizes(x_scale, sizes):
    model = model_of(bowl, [0, 0], (), None, (), x_scale, None)
    assert compile_model(model, 1e-6).problem.units == approx(sizes, rel=1e-12)
    result = minimize(lambda x: bowl(x / sizes), [0, 0], x_scale=x_scale)
    assert result.x / sizes == approx([1, 2], abs=1e-4)


def test_integrality_makes_integers_that_even_a_count_of_rows_respects():
    spy = Spy(lambda x: x)
    model = model_of(bowl, [0.4, 2.7], (), None, {"type": "ineq", "fun": spy}, None, [False, True])
    assert [variable.is_integer() for variable in model.x.values()] == [False, True]
    ((x,),) = spy.calls
    assert x.dtype == float and x == approx([0.4, 3])


@pytest.mark.parametrize(
    "keywords",
    [
        {"x_scale": [1, 0]},
        {"x_scale": [1, 2, 3]},
        {"x_scale": "jac"},
        {"integrality": [0, 2]},
        {"integrality": [0, 1, 1]},
        {"maxiter": -1},
        {"ftol": "tight"},
    ],
    ids=str,
)
def test_bad_input_is_refused_by_name_before_any_call(keywords):
    spy = Spy(bowl)
    with pytest.raises(ValueError, match=next(iter(keywords))):
        minimize(spy, [0, 0], constraints={"type": "ineq", "fun": spy}, **keywords)
    assert not spy.calls


def test_the_search_for_a_point_at_which_to_count_rows_is_bounded():
    rows, spy = np.random.default_rng(1).integers(0, 100, (4, 30)), Spy(lambda x: 1.0)
    halves = LinearConstraint(rows, rows.sum(1) // 2, rows.sum(1) // 2)
    result = minimize(
        np.sum,
        np.zeros(30),
        bounds=[(0, 1)] * 30,
        integrality=1,
        constraints=[halves, {"type": "ineq", "fun": spy}],
        time_limit=0.05,
    )
    assert result.termination == "maxTimeLimit" and not spy.calls
