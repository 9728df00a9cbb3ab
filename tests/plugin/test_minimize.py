import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

import pyomo_fle
from tests.last_digits import but_for_last_digits
from tests.models import Spy, q


def q_of_array(x):
    return q(*x)


def test_it_returns_an_optimize_result():
    spy = Spy(q_of_array)
    result = pyomo_fle.minimize(spy, [0, 0])
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.termination) == (True, 0, "optimal")
    assert result.x == approx([1, 2], abs=1e-5)
    assert (result.fun, result.nfev) == (but_for_last_digits(q(*result.x)), len(spy.calls))


@pytest.mark.parametrize("bounds", [[(None, 0.5), (3, 3)], Bounds([-np.inf, 3], [0.5, 3])])
def test_it_serves_as_scipys_method(bounds):
    result = scipy.optimize.minimize(
        lambda x, shift: q(*x) + shift,
        [0, 0],
        args=(7,),
        method=pyomo_fle.minimize,
        bounds=bounds,
        tol=1e-7,
        options={"seed": 2, "max_evaluations": 400},
    )
    assert result.success and result.x == approx([0.5, 3]) and result.fun == approx(17.25)


def test_a_spent_budget_is_no_success():
    result = pyomo_fle.minimize(q_of_array, [0, 0], options={"maxfev": 5})
    assert (result.success, result.termination, result.nfev) == (False, "maxEvaluations", 5)


def test_both_of_scipys_callbacks_work():
    seen = []

    def with_result(intermediate_result):
        seen.append(intermediate_result)
        raise StopIteration

    result = pyomo_fle.minimize(q_of_array, [0, 0], callback=with_result)
    assert (result.termination, result.fun) == ("userInterrupt", seen[0].fun)
    result = pyomo_fle.minimize(q_of_array, [0, 0], callback=lambda x: seen.append(x))
    assert seen[-1] == approx(result.x, abs=1e-4)


def test_the_function_may_change_its_argument():
    def clobbering(x):
        value = q(*x)
        x[:] = np.nan
        return value

    assert pyomo_fle.minimize(clobbering, [0, 0]).x == approx([1, 2], abs=1e-5)


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1], [0, 0]], ub=[1, 1]),
        NonlinearConstraint(lambda x: x[0] + x[1], 1, 1),
        [NonlinearConstraint(lambda x: [x[0] + x[1], x[0] ** 2], -np.inf, [1, 9])],
        [{"type": "ineq", "fun": lambda x, cap: [cap - x[0] - x[1], 9 - x[0]], "args": (1,)}],
    ],
)
def test_it_takes_scipys_constraints(constraints):
    result = pyomo_fle.minimize(q_of_array, [0, 0], constraints=constraints, method="adaptive")
    assert result.success and result.maxcv <= 1e-6
    assert result.x == approx([-9 / 11, 20 / 11], abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"x0": [[0, 0]]}, "`x0` must be"),
        ({"x0": [0, np.nan]}, "`x0` must be"),
        ({"bounds": [(0, 1)] * 3}, "`bounds` must be"),
        ({"bounds": [(0, -np.inf)] * 2}, "`bounds` must be"),
        ({"constraints": [{"type": "less"}]}, r"constraints\[0\] must be"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0, 1)}, "has 3 columns"),
        ({"max_evals": 3}, "max_evaluations"),
    ],
)
def test_bad_input_is_refused_first(keywords, complaint):
    spy = Spy(q_of_array)
    with pytest.raises(ValueError, match=complaint):
        pyomo_fle.minimize(spy, **{"x0": [0, 0], **keywords})
    assert not spy.calls
