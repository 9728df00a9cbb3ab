"""Values outside a domain, and numbers that are not finite."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.range import NumericRange
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_fle.core.outcome import Status, Stop
from tests.model.support import Recorded, bowl, model_with, problem_of, run

HUGE = 10**400


def fixed_at(domain, value):
    m = model_with("x", f=lambda k, x: x)
    m.k = pyo.Var(domain=pyo.Set(initialize=domain) if isinstance(domain, list) else domain)
    m.k.fix(value, skip_validation=True)
    return problem_of(m, m.f(m.k, m.x))


@pytest.mark.parametrize(
    ("domain", "value"),
    [
        (pyo.Integers, 1.5),
        (pyo.Binary, 0.5),
        ([1, 2, 4], 3),
        ([1e-9, 4.7e-9], 2e-9),
        (pyo.RangeSet(0, 10, 5), 4),
        (pyo.PositiveReals, 0),
        (pyo.NegativeReals, 1e-9),
        (["steel", "brass"], "wood"),
    ],
    ids=lambda value: str(value) if isinstance(value, float | int | str) else "",
)
def test_a_var_fixed_outside_its_domain_is_infeasible(domain, value):
    with pytest.raises(Stop, match=r"'k' is fixed at .* outside its domain") as stop:
        fixed_at(domain, value)
    assert stop.value.status is Status.PROVEN_INFEASIBLE


@pytest.mark.parametrize(
    ("domain", "value"),
    [
        (pyo.Binary, 1 - 1e-8),
        (pyo.Integers, 3.0),
        ([0.1, 0.3, 1], 0.1 + 0.2),
        (pyo.NonNegativeReals, -1e-9),
        (pyo.PositiveReals, 1e-30),
        (["steel", "brass"], "brass"),
    ],
    ids=lambda value: str(value) if isinstance(value, float | int | str) else "",
)
def test_a_var_fixed_within_rounding_of_its_domain_is_taken(domain, value):
    assert fixed_at(domain, value).settings == {"k": value}


@pytest.mark.parametrize("mutable", [True, False])
@pytest.mark.parametrize("value", [math.inf, HUGE], ids=["infinite", "huge"])
@pytest.mark.parametrize(
    "use",
    [
        lambda m: pyo.Objective(expr=m.f(m.x, m.y) + m.p),
        lambda m: pyo.Objective(expr=m.f(m.p * m.x, m.y)),
        lambda m: pyo.Objective(expr=MaxExpression((m.x, m.p))),
        lambda m: pyo.Objective(expr=m.p),
        lambda m: pyo.Constraint(expr=m.p * m.x + m.y <= 1),
        lambda m: pyo.Constraint(expr=m.f(m.x, m.y) * m.p <= 1),
        lambda m: pyo.Constraint(expr=m.f(m.x, m.y) >= m.p),
    ],
)
def test_an_infinite_param_in_the_algebra_is_refused_by_name(use, value, mutable):
    m = model_with(f=bowl)
    m.p = pyo.Param(initialize=value, mutable=mutable, within=pyo.Any)
    m.part = use(m)
    with pytest.raises(ValueError, match=r"'part'.*the Param 'p' is (inf|too large)"):
        problem_of(m)


def test_an_infinite_param_may_stand_for_no_limit():
    m = model_with(f=lambda x, most: min(x, most))
    m.p = pyo.Param(initialize=math.inf, mutable=True)
    m.x.bounds = (-m.p, m.p)
    m.linear = pyo.Constraint(expr=m.x + m.y <= 2 * m.p)
    m.ranged = pyo.Constraint(expr=(0, m.x * m.y, m.p))
    capped = MinExpression((m.y, m.p)) + pyo.Expr_if(m.y <= m.p, m.y, 0)
    problem = problem_of(m, m.f(m.x, m.p) + capped + m.x / m.p)
    assert problem.constraint_names == ("ranged",)
    assert run(problem, 1, 2).objective == 5


@pytest.mark.parametrize("number", [HUGE, math.inf], ids=["huge", "infinite"])
def test_a_domain_with_a_number_that_is_no_float_is_refused_by_name(number):
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[1, 2, number])
    m.k = pyo.Var(domain=m.sizes)
    with pytest.raises(ValueError, match=r"'k' has the domain 'sizes'.*too large"):
        problem_of(m, m.k)


def test_a_set_whose_member_spoils_the_algebra_is_named_beside_params_without_a_value():
    m = model_with()
    m.unset = pyo.Param()
    m.sizes = pyo.Set(initialize=[1, HUGE])
    with pytest.raises(ValueError, match="a member of the Set 'sizes' is too large"):
        problem_of(m, sum(size * m.x for size in m.sizes))


def test_a_range_too_long_for_a_float_has_no_upper_bound():
    m = pyo.ConcreteModel()
    m.counts = pyo.RangeSet(0, HUGE)
    m.k = pyo.Var(domain=m.counts)
    assert problem_of(m, m.k).upper[0] == math.inf


def open_interval():
    return pyo.RangeSet(ranges=(NumericRange(1, 2, 0, (False, False)),))


@pytest.mark.parametrize(
    ("domain", "start", "ends"),
    [(pyo.PositiveReals, 3e-9, [0]), (pyo.NegativeReals, None, [0]), (open_interval, 1.5, [1, 2])],
    ids=["positive", "negative", "interval"],
)
def test_the_open_end_of_a_domain_is_never_written(domain, start, ends):
    m = model_with("y")
    m.domain = domain() if domain is open_interval else pyo.Set()
    m.x = pyo.Var(domain=m.domain if domain is open_interval else domain, initialize=start)
    problem = problem_of(m, m.x + m.y)
    for end in ends:
        y, x = problem.written(np.array([0.0, end]))
        assert y == 0
        assert x in m.x.domain
        assert abs(x - end) < 1e-12 * (start or 1)


def test_a_defined_var_reaches_no_box_on_the_open_end_of_its_domain():
    second = Recorded(math.log)
    m = model_with("x", f=lambda x: x, g=second)
    m.y = pyo.Var(domain=pyo.PositiveReals)
    m.define = pyo.Constraint(expr=m.y == m.f(m.x))
    run(problem_of(m, m.g(m.y)), 0)
    assert second.calls[0][0] > 0


def test_limits_that_leave_only_an_open_end_are_infeasible():
    m = model_with("y")
    m.x = pyo.Var(domain=pyo.PositiveReals)
    m.none = pyo.Constraint(expr=m.x <= 0)
    with pytest.raises(Stop, match="its domain has no such value"):
        problem_of(m, m.x + m.y)


def test_a_solve_that_presses_on_an_open_end_never_evaluates_or_loads_it():
    box = Recorded(lambda x, y: x + (y - 2) ** 2)
    m = model_with("y", f=box)
    m.x = pyo.Var(domain=pyo.PositiveReals, initialize=3)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    pyo.assert_optimal_termination(pyo.SolverFactory("fle").solve(m))
    assert 0 < m.x.value < 1e-9
    assert min(x for x, _ in box.calls) > 0
