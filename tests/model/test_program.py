import math
import pickle

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_fle.core.program import PointFailed
from tests.model.support import Recorded, bowl, caller, model_with, problem_of, run


def test_equal_calls_are_one_site():
    f = Recorded(bowl)
    m = model_with(f=f)
    m.named = pyo.Expression(expr=m.f(m.x, 2 * m.y))
    problem = problem_of(m, m.named + m.f(m.x, 2 * m.y) ** 2 + m.f(m.x, 2 * m.y) * m.f(m.y, m.x))
    assert not f.calls
    assert run(problem, 3, 1).objective == 4 + 16 + 4 * 10
    assert f.calls == [(3, 2), (1, 3)]


def test_nested_calls_are_sites_in_running_order():
    m = model_with(f=bowl, g=lambda a, label: a + len(label))
    problem = problem_of(m, m.g(m.f(m.x, m.y) / 2, "abc"))
    program = problem.program
    assert [program.boxes[site.box].name for site in program.sites] == ["f", "g"]
    assert [site.varying for site in program.sites] == [(0, 1), (0,)]
    assert run(problem, 3, 2).outputs == [4, 5]


def test_constants_arrive_unchanged():
    f, table = Recorded(lambda *_: 0.0), np.eye(2)
    m = model_with(f=f)
    m.n = pyo.Param(initialize=3, mutable=True)
    m.label = pyo.Param(initialize="steel", mutable=True, within=pyo.Any)
    m.y.fix(2)
    constants = (m.y, m.n, m.n**2 + 1, pyo.floor(m.n / 2), 1.0, True, m.label, None, [1, 2])
    run(problem_of(m, m.f(m.x, *constants, table)), 1)
    assert repr(f.calls[0][:-1]) == repr((1.0, 2, 3, 10, 1, 1.0, True, "steel", None, [1, 2]))
    assert f.calls[0][-1] is table


def test_a_call_on_constants_waits_for_the_run_even_in_a_limit():
    f = Recorded(lambda a: 2 * a)
    m = model_with(f=f)
    m.limit = pyo.Constraint(expr=m.x <= m.f(3))
    m.band = pyo.Constraint(expr=pyo.inequality(0, m.x + m.y, m.f(3)))
    f.calls.clear()
    problem = problem_of(m, m.x + m.y + m.f(3))
    assert not f.calls
    assert problem.nonlinear.names == ("limit", "band (upper limit)")
    assert run(problem, 1, 1) == (8, (-5, -4), [6])
    assert f.calls == [(3,)]


def test_a_branch_guards_algebra_and_calls():
    f = Recorded(math.sqrt)
    m = model_with("x", f=f)
    problem = problem_of(m, pyo.Expr_if(m.x > 0, pyo.log(m.x) + m.f(m.x), -m.x))
    values = run(problem, -2)
    assert values.objective == 2 and math.isnan(values.outputs[0]) and not f.calls
    assert run(problem, 1).objective == 1


@pytest.mark.parametrize(("x", "y", "calls"), [(1, 1, 1), (1, -1, 1), (-1, 1, 1), (-1, -1, 0)])
def test_a_call_in_two_branches_runs_once_and_only_if_needed(x, y, calls):
    f = Recorded(lambda *_: 5.0)
    m = model_with(f=f)
    first, second = (pyo.Expr_if(var >= 0, m.f(m.x, m.y), 0) for var in (m.x, m.y))
    assert run(problem_of(m, first + second), x, y).objective == 5 * ((x > 0) + (y > 0))
    assert len(f.calls) == calls


def test_calls_may_guard_each_other():
    f, g = Recorded(lambda a: a), Recorded(lambda a: -a)
    m = model_with(f=f, g=g)
    one = pyo.Expr_if(m.y >= 0, pyo.Expr_if(m.f(m.x) >= 0, m.g(m.x), 7), 0)
    other = pyo.Expr_if(m.y <= 0, pyo.Expr_if(m.g(m.x) >= 0, m.f(m.x), 9), 0)
    problem = problem_of(m, one + other)
    assert run(problem, -1, 1).objective == 7 and not g.calls
    assert run(problem, 2, 0).objective == -2 + 9
    assert (len(f.calls), len(g.calls)) == (2, 1)


def test_a_constant_condition_drops_the_other_side_unread():
    m = model_with()
    m.switch = pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Param(mutable=True)
    problem = problem_of(m, pyo.Expr_if(m.switch >= 1, m.y * m.unset, m.x))
    assert problem.names == ("x",)


@pytest.mark.parametrize(
    ("build", "shown"),
    [
        (lambda x: x**0.5, r"\(-1\) \*\* 0.5"),
        (pyo.log, r"log\(-1\)"),
        (lambda x: 1 / (x + 1), "1 / 0"),
        (lambda x: pyo.exp(-1000 * x), r"exp\(1000\)"),
    ],
)
def test_undefined_algebra_fails_the_point_before_any_call(build, shown):
    f = Recorded(float)
    m = model_with("x", f=f)
    problem = problem_of(m, m.f(m.x) + m.f(build(m.x)) + build(m.x))
    with pytest.raises(PointFailed, match=f"{shown}.*'cost'"):
        run(problem, -1)
    assert not f.calls


def test_an_overflow_never_reaches_a_black_box():
    f = Recorded(float)
    m = model_with(f=f)
    assert math.isnan(run(problem_of(m, m.f(m.x * m.y)), 1e200, 1e200).objective)
    assert not f.calls


@pytest.mark.parametrize("lazily", [False, True])
def test_the_errors_of_a_black_box_pass_through(lazily):
    m = model_with("x", f=math.log)
    problem = problem_of(m, pyo.Expr_if(m.x <= 0, m.f(m.x), 0) if lazily else m.f(m.x))
    with pytest.raises(ValueError):
        run(problem, -1)


def test_single_precision_constants_do_not_cost_digits():
    m = model_with("x")
    m.factor = pyo.Param(initialize=np.float32(0.5), mutable=True)
    assert run(problem_of(m, m.factor * m.x), 1 + 1e-12).objective == 0.5 + 0.5e-12


def test_maximum_minimum_and_maximise():
    m = model_with()
    spread = MaxExpression((m.x, m.y, 0)) - MinExpression((m.x, m.y))
    m.cost = pyo.Objective(expr=spread, sense=pyo.maximize)
    problem = problem_of(m)
    assert (problem.sign, run(problem, -1, -3).objective) == (-1, -3)


def test_units_count_as_in_pyomo():
    pytest.importorskip("pint")
    units = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=units.km, bounds=(500 * units.m, None))
    m.f = pyo.ExternalFunction(lambda a: a + 1, units=units.m, arg_units=[units.m])
    problem = problem_of(m, m.f(units.convert(m.x, units.m)) + 3 * units.m)
    assert problem.lower[0] == pytest.approx(0.5)
    assert run(problem, 2).objective == pytest.approx(2004)


def test_a_deep_program_runs_and_pickles_without_the_model():
    m = model_with("x", f=lambda a: a / 2)
    expression = m.x
    for level in range(3000):
        expression = pyo.Expr_if(m.x >= 0, m.f(expression) + 1, level)
    program = problem_of(m, expression).program
    data = cloudpickle.dumps(program)
    assert b"pyomo.core" not in data
    copy = pickle.loads(data)
    assert copy.run(np.array([5.0]), caller(copy)).objective == pytest.approx(2)


def test_hostile_names_stay_text():
    name = "=1+1, \"a\"\n__import__('os').abort()"
    m = pyo.ConcreteModel()
    m.x = pyo.Var([name], initialize=1)
    m.add_component(name, pyo.ExternalFunction(lambda a, text: a + (text == name)))
    problem = problem_of(m, m.component(name)(m.x[name], name))
    assert problem.names == (m.x[name].name,)
    assert problem.program.boxes[0].name == m.component(name).name
    assert run(problem, 1).objective == 2
