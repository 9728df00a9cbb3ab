"""Each way to state a model, from the user's side of `SolverFactory('fle')`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_fle
from tests.model.support import Recorded, bowl, model_with
from tests.model.test_grey_box import Cost, Unit, model_around
from tests.models import solve


def solved(m, objective=None, **options):
    if objective is not None:
        m.cost = pyo.Objective(expr=objective)
    report = solve(m, **options)
    assert report.termination_condition == "optimal", report.message
    return report


def near(*expected):
    return pytest.approx(expected, abs=1e-4)


def test_a_constant_objective_is_not_searched(caplog):
    f, m = Recorded(bowl), model_with()
    solved(m, f(pyo.value(m.x), pyo.value(m.y)))
    assert (len(f.calls), m.x.value) == (1, 0)
    assert "pyo.ExternalFunction(" in caplog.text


def test_constants_arrive_unchanged_and_a_new_param_value_counts():
    f = Recorded(lambda x, fixed, centre, label: (x - centre) ** 2)
    m = model_with("x y unused", f=f)
    m.y.fix(7)
    m.centre = pyo.Param(initialize=1, mutable=True)
    solved(m, m.f(m.x, m.y, m.centre, "steel"))
    assert {call[1:] for call in f.calls} == {(7, 1, "steel")}
    m.centre = 4
    solved(m)
    assert (m.x.value, m.y.value, m.unused.value) == near(4, 7, 0)


def test_a_call_that_appears_three_times_runs_once_per_point():
    f = Recorded(bowl)
    m = model_with(f=f)
    m.named = pyo.Expression(expr=m.f(m.x, m.y))
    report = solved(m, m.named + 2 * m.f(m.x, m.y) + m.f(m.x, m.y) / 2)
    assert len(f.calls) == len(set(f.calls)) == report.evaluations
    assert (m.x.value, m.y.value) == near(1, 2)


def test_vars_with_no_value_start_inside_their_bounds():
    f = Recorded(lambda x, y: (x - 3) ** 2 + y - math.log(y))
    m = model_with("", f=f)
    m.x, m.y = pyo.Var(bounds=(2, 8)), pyo.Var(bounds=(0, None))
    solved(m, m.f(m.x, m.y))
    assert f.calls[0] == (5, 1) and (m.x.value, m.y.value) == near(3, 1)


@pytest.mark.parametrize("convert", [round, np.float32, np.array, np.atleast_1d])
def test_numbers_of_any_type_are_accepted(convert):
    m = model_with(f=lambda x, y: convert(bowl(x, y)))
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    report = solve(m, max_evaluations=10)
    assert report.failures == 0 and report.history[0].objective == 41


@pytest.mark.parametrize("value", [None, "failed", np.zeros(3)])
def test_other_returns_are_errors_that_name_the_function(value):
    m = model_with(plant=lambda x, y: value)
    m.cost = pyo.Objective(expr=m.plant(m.x, m.y))
    with pytest.raises(TypeError) as error:
        solve(m)
    assert f"'plant' returned {value!r}" in str(error.value)


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (
            lambda m: m.add_component("other", pyo.Objective([1, 2, 3], rule=lambda *_: m.x)),
            "4 active obj",
        ),
        (lambda m: m.cost.deactivate(), "no active objective"),
    ],
)
def test_refusals_come_before_any_evaluation(spoil, named):
    f = Recorded(bowl)
    m = model_with(f=f)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    spoil(m)
    with pytest.raises(ValueError, match=named):
        solve(m)
    assert not f.calls


def test_a_model_with_no_black_box_and_a_guarded_log():
    m = model_with("x")
    m.x.value = -1
    solved(m, pyo.Expr_if(m.x >= 0.1, m.x - 2 * pyo.log(m.x), 5 - m.x))
    assert (m.x.value,) == near(2)


def test_one_simulation_serves_the_objective_and_two_constraints():
    simulate = Recorded(lambda x, y: {"cost": bowl(x, y), "yield": x + y, "temperature": y**2})
    m = model_with()
    out = pyomo_fle.black_box(simulate, ["cost", "yield", "temperature"])(m.x, m.y)
    m.enough = pyo.Constraint(expr=out["yield"] >= 4)
    m.cool = pyo.Constraint(expr=out.temperature <= 2.25)
    report = solved(m, out.cost)
    assert len(simulate.calls) == report.evaluations
    # One point may be repeated on purpose, to see whether the box is random.
    assert len(set(simulate.calls)) >= report.evaluations - 1
    assert (m.x.value, m.y.value) == near(2.5, 1.5)


@pytest.mark.parametrize("method", ["adaptive", "original"])
def test_a_defined_variable_is_loaded_but_not_searched(method):
    m = model_with(f=math.exp)
    m.define = pyo.Constraint(expr=m.y == m.f(m.x))
    report = solved(m, (m.y - 2) ** 2, method=method)
    assert report.history.names == ("x",)
    assert (m.x.value, m.y.value) == near(math.log(2), 2)


@pytest.mark.parametrize("start", [1.5, -3, 4])
def test_a_box_never_sees_a_defined_variable_outside_its_bounds(start):
    g = Recorded(lambda y: (y - 5) ** 2)
    m = model_with(f=lambda x: x**3 + x, g=g)
    m.x.value, m.y.bounds = start, (2, 4)
    m.x.setlb(-5)
    m.define = pyo.Constraint(expr=m.y == m.f(m.x) / 2.5)
    solved(m, m.g(m.y))
    assert all(2 <= y <= 4 for (y,) in g.calls)
    assert (m.x.value, m.y.value) == near(2, 4)


def test_a_recycle_converges():
    m = model_with("fresh feed recycle", f=lambda feed: math.tanh(feed) / 2)
    m.mix = pyo.Constraint(expr=m.feed == m.fresh + m.recycle)
    m.split = pyo.Constraint(expr=m.recycle == m.f(m.feed))
    solved(m, (m.feed - 1) ** 2)
    assert (m.fresh.value, m.recycle.value) == near(1 - math.tanh(1) / 2, math.tanh(1) / 2)


def test_a_grey_box_with_an_output_and_a_residual():
    m = model_around(Unit())
    m.unit.inputs["a"].bounds = (0.5, None)
    solved(m, (m.unit.outputs["product"] - 8) ** 2)
    assert tuple(
        var.value for var in m.component_data_objects(pyo.Var, descend_into=m.unit.ctype)
    ) == near(2, 4, 8)


def test_a_grey_box_with_the_objective():
    m = model_around(Cost())
    assert solved(m).objective == pytest.approx(0, abs=1e-8)
    assert (m.unit.inputs["a"].value, m.unit.inputs["b"].value) == near(1, 3)
