import math
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

import pyomo_fle
from pyomo_fle.ipopt.statuses import verdict
from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, needs_ipopt, point, q, rosenbrock, solve


def ipopt(model, **options):
    return solve(model, "fle.ipopt", **options)


def test_without_cyipopt_it_says_how_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert not pyo.SolverFactory("fle.ipopt").available()
    with pytest.raises(ImportError, match=r'pip install "\.\[ipopt\]"'):
        ipopt(model_of())


@pytest.mark.parametrize("code", [3, -2, -3, -10, -11, -12, -13, -100, -101, -102, -199])
def test_ipopts_failures_are_errors(code):
    assert verdict(code, "").status.name == "ERROR"


@needs_ipopt
def test_it_converges_silently_and_counts_like_fle(capfd):
    spy = Spy(rosenbrock)
    model = model_of(spy, (-1.2, 1))
    result = ipopt(model)
    assert result.termination_condition == "optimal"
    assert point(model) == approx([1, 1], abs=1e-5)
    assert result.evaluations == len(result.history) == len(spy.calls) == len(set(spy.calls))
    assert capfd.readouterr() == ("", "")


@needs_ipopt
@pytest.mark.parametrize("differences", ["central", "forward"])
def test_differences_stay_inside_the_bounds(differences):
    spy = Spy(lambda x, y: math.sqrt(x + 1e-3) + (y - 2) ** 2)
    model = model_of(spy, (3, 0), [(0, 5), (0, 1)])
    assert ipopt(model, differences=differences).termination_condition == "optimal"
    assert point(model) == approx([0, 1], abs=1e-6)
    assert np.min(spy.calls) >= 0 and max(y for _, y in spy.calls) <= 1


@needs_ipopt
@pytest.mark.parametrize("style", ["gradient", "fgh"])
def test_the_users_derivatives_replace_differences(style):
    def gradient(arguments, fixed):
        return [2 * (arguments[0] - 1), 20 * (arguments[1] - 2)]

    model = model_of()
    if style == "gradient":
        model.g = pyo.ExternalFunction(function=q, gradient=gradient)
    else:
        model.g = pyo.ExternalFunction(
            fgh=lambda arguments, order, fixed: (q(*arguments), gradient(arguments, fixed), None)
        )
    differenced = ipopt(model).evaluations
    model.x.set_values({0: 0, 1: 0})
    model.cost.expr = model.g(2 * model.x[0], model.x[1])
    result = ipopt(model)
    assert result.termination_condition == "optimal" and result.evaluations < differenced / 2
    assert point(model) == approx([0.5, 2], abs=1e-6)


@needs_ipopt
def test_constraints_of_every_kind_and_nested_calls():
    model = model_of(q, (0.5, 0.5))
    x, y = model.x.values()
    pair = pyomo_fle.black_box(lambda a, b: (a * a + b * b, a * b), outputs=2)(x, y)
    model.square = pyo.ExternalFunction(lambda a: a * a)
    model.ring = pyo.Constraint(expr=model.square(pair[0]) <= 4)
    model.line = pyo.Constraint(expr=x == y)
    model.slack = pyo.Constraint(expr=MaxExpression((abs(pair[1]), pyo.exp(x))) <= 9)
    result = ipopt(model)
    assert result.termination_condition == "optimal" and result.violation <= 1e-6
    assert point(model) == approx([1, 1], abs=1e-5)


@needs_ipopt
def test_infeasible_names_the_worst_constraint():
    model = model_of()
    model.never = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= -1)
    result = ipopt(model)
    assert result.termination_condition == "infeasible" and "'never'" in result.message


@needs_ipopt
@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ({"max_evaluations": 13}, "maxEvaluations"),
        ({"time_limit": 1e-9}, "maxTimeLimit"),
        ({"max_cpu_time": 1e-9}, "maxTimeLimit"),
        ({"max_iter": np.int64(2), "tol": 1e-9, "mu_init": 1}, "maxIterations"),
        ({"max_iter": "2", "mu_strategy": "adaptive"}, "maxIterations"),
        ({"target": 4.5}, "minFunctionValue"),
        ({"callback": bool}, "userInterrupt"),
    ],
)
def test_limits_hold_and_load_the_best_point(options, condition, capfd):
    spy = Spy(rosenbrock)
    model = model_of(spy, (-1.2, 1))
    result = ipopt(model, **options)
    assert result.termination_condition == condition
    assert len(spy.calls) <= options.get("max_evaluations", 99)
    assert but_for_last_digits(result.objective) == spy.lowest() == rosenbrock(*point(model))
    assert "not of type" not in capfd.readouterr().out


@needs_ipopt
def test_ctrl_c_stops_at_once():
    spy = Spy(rosenbrock, KeyboardInterrupt, at=15)
    model = model_of(spy, (-1.2, 1))
    assert ipopt(model).termination_condition == "userInterrupt"
    assert len(spy.calls) == 14 and rosenbrock(*point(model)) == spy.lowest()


@needs_ipopt
def test_failures_are_survived_but_not_at_the_start():
    model = model_of(lambda x, y: q(x, y) if y < 3 else math.nan)
    result = ipopt(model)
    assert result.termination_condition == "optimal" and result.failures > 0
    result = ipopt(model_of(lambda x, y: math.nan))
    assert (result.termination_condition, result.objective) == ("error", None)
    with pytest.raises(ZeroDivisionError):
        ipopt(model_of(lambda x, y: 1 / 0))


@needs_ipopt
def test_diverging_iterates_are_unbounded():
    assert ipopt(model_of(lambda x: -((x + 1) ** 2), [0])).termination_condition == "unbounded"


@needs_ipopt
@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"max_evals": 3}, "Did you mean 'max_evaluations'"),
        ({"mu_strategy": "fast"}, "does not accept"),
        ({"linear_solver": "custom"}, "cannot run with .*linear_solver"),
        ({"method": "pds"}, "belongs to 'fle'"),
        ({"bound_relax_factor": 1e-8}, "outside the bounds"),
    ],
)
def test_bad_options_are_refused_before_any_evaluation(options, complaint):
    spy = Spy()
    with pytest.raises(ValueError, match=complaint):
        ipopt(model_of(spy), **options)
    assert not spy.calls


@needs_ipopt
def test_rounded_output_gets_a_warning(caplog):
    result = ipopt(model_of(lambda x, y: round(q(x, y), 2)))
    assert "output is rounded" in result.message and "output is rounded" in caplog.text
