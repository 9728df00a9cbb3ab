import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.core.outcome import Stop
from tests.model.support import Recorded, model_with, problem_of, rows_at, run, solution_at


def square(a):
    return a * a


def with_rows(m, *relations):
    m.rows = pyo.ConstraintList()
    for relation in relations:
        m.rows.add(relation)
    return m


@pytest.mark.parametrize(
    "relation",
    [
        lambda m: m.y == m.f(m.x),
        lambda m: m.f(m.x) == m.y,
        lambda m: 2 * m.y == 2 * m.f(m.x),
        lambda m: (m.f(m.x) - m.y) / 4 + 1 == 1,
        lambda m: m.y + m.x == m.f(m.x) + 3,
        lambda m: pyo.inequality(0, m.y - m.f(m.x), 0),
    ],
)
def test_an_equality_through_a_box_defines_a_variable(relation):
    m = model_with(f=square)
    problem = problem_of(with_rows(m, relation(m)), m.y + 1)
    assert problem.names == ("x",) and not problem.constraint_names
    assert run(problem, 3).objective == 10
    assert solution_at(m, 3) == {"x": 3, "y": 9}


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::5])
def test_chains_in_any_order(order):
    m = model_with("x a b c d", f=square)
    m.d.setlb(0)
    relations = [m.a == m.f(m.x), m.b == m.a + 1, m.c + m.a == m.f(m.b), m.d == m.c**2]
    problem = problem_of(with_rows(m, *(relations[k] for k in order)), m.d)
    assert problem.names == ("x",)
    assert solution_at(m, 1) == {"x": 1, "a": 1, "b": 2, "c": 3, "d": 9}


def test_a_long_chain_needs_no_recursion():
    m = model_with("", f=lambda a: a + 1)
    m.y = pyo.Var(range(2001), bounds=(0, None))
    m.step = pyo.Constraint(range(2000, 0, -1), rule=lambda m, k: m.y[k] == m.f(m.y[k - 1]))
    assert run(problem_of(m, m.y[2000]), 0).objective == 2000


def test_a_cycle_keeps_one_variable_and_one_constraint():
    m = model_with("x a b", f=lambda a, b: a + b)
    problem = problem_of(with_rows(m, m.a == m.f(m.x, m.b), m.b == m.f(m.a, m.a)), m.a)
    assert len(problem.names) == 2 and len(problem.nonlinear) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_recycle_is_torn_at_the_input_of_the_box(order):
    m = model_with("fresh feed recycle", f=square)
    relations = [m.feed == m.fresh + m.recycle, m.recycle == m.f(m.feed)]
    assert problem_of(with_rows(m, *relations[::order]), m.fresh).names == ("fresh", "feed")


def test_a_variable_on_both_sides_or_fixed_is_not_defined():
    m = model_with("x y z", f=square)
    m.z.fix(4)
    problem = problem_of(with_rows(m, m.y == m.f(m.y + m.x), m.z == m.f(m.x)), m.y)
    assert problem.names == ("x", "y") and len(problem.nonlinear) == 2


def test_bounds_and_linear_rows_of_a_defined_variable_become_named_rows():
    m = model_with(f=square)
    m.y.bounds = (1, 100)
    m.define = pyo.Constraint(expr=m.y == m.f(m.x))
    m.cap = pyo.Constraint(expr=10 * m.y <= 500)
    m.mix = pyo.Constraint(expr=m.x + m.y <= 30)
    problem = problem_of(m, m.y)
    assert not problem.linear
    assert rows_at(problem, 3) == {"mix": 12, "lower bound of y": 9, "cap": 90}
    assert problem.nonlinear.upper.tolist() == [30, math.inf, 500]


def test_outside_its_bounds_no_box_takes_it_and_the_bound_comes_back():
    root, other = Recorded(math.sqrt), Recorded(square)
    m = model_with("x y z", f=lambda a: a - 1, root=root, other=other)
    m.y.setlb(0)
    with_rows(m, m.y == m.f(m.x), m.z == m.root(4 * m.y), m.other(m.x) <= 5, m.other(m.z) <= 5)
    problem = problem_of(m, m.z + pyo.sqrt(m.y))
    rows = rows_at(problem, -2)
    assert (root.calls, other.calls) == ([], [(-2,)])
    assert (rows["lower bound of y"], rows["rows[3]"]) == (-3, 4) and math.isnan(rows["rows[4]"])
    assert math.isnan(run(problem, -2).objective)
    assert solution_at(m, -2) == {"x": -2, "y": -3}
    assert run(problem, 5).objective == 6


def test_a_bound_missed_by_rounding_is_met_exactly():
    root = Recorded(math.sqrt)
    m = model_with(f=lambda a: a - 0.1 - 0.2, root=root)
    m.y.setlb(0)
    assert run(problem_of(with_rows(m, m.y == m.f(m.x)), m.root(m.y)), 0.3).objective == 0


def test_short_algebraic_definitions_go_if_no_equality_is_left():
    m = model_with("x y area", f=square)
    problem = problem_of(with_rows(m, m.area == m.x * m.y), m.f(m.area))
    assert problem.names == ("x", "y") and not problem.constraint_names


@pytest.mark.parametrize(
    "relation", [lambda m: m.area >= 1, lambda m: m.area + m.x <= 9, lambda m: m.x**2 == m.y**3]
)
def test_other_algebraic_equalities_stay(relation):
    m = model_with("x y area", f=square)
    problem = problem_of(with_rows(m, m.area == m.x * m.y, relation(m)), m.f(m.area))
    assert problem.names == ("x", "y", "area")


def test_linear_equalities_that_a_box_relies_on_stay_linear():
    m = model_with("x y a b", f=square, g=lambda a, b: a * b)
    with_rows(m, m.y == m.f(m.x), m.a == 2 * m.y, m.a + m.b == 1)
    assert problem_of(m, m.g(m.a, m.b)).linear.names == ("rows[3]",)


def test_a_long_algebraic_recurrence_stays_sparse():
    m = model_with("")
    m.x = pyo.Var(range(200))
    m.step = pyo.Constraint(range(199), rule=lambda m, k: m.x[k + 1] == pyo.sin(m.x[k]) + 1)
    assert len(problem_of(m, m.x[199]).nonlinear) == 199


VARIABLE = st.integers(0, 5)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), VARIABLE, VARIABLE, VARIABLE), min_size=1, max_size=5))
def test_any_system_keeps_its_meaning(recipes):
    """Each equality is either satisfied by the loaded values, or still there with its residual."""
    m = model_with("", f=lambda a: math.cos(a) + 2)
    m.v = pyo.Var(range(6))
    forms = [
        lambda a, b, c: a == m.f(b) + c,
        lambda a, b, c: 2 * a + 3 * b == m.f(c),
        lambda a, b, c: a == pyo.sin(b) * c,
        lambda a, b, c: a == 2 * b + 4 * c + 1,
    ]
    with_rows(m, *(forms[form](*(m.v[k] for k in picks)) for form, *picks in recipes))
    try:
        problem = problem_of(m, sum(var**2 for var in m.v.values()))
    except Stop:
        return
    values = run(problem, *problem.start + 0.3)
    violations = problem.violations(problem.start + 0.3, np.array(values.constraints))
    kept = dict(zip(problem.constraint_names, violations, strict=True))
    for name, value in solution_at(m, *problem.start + 0.3).items():
        m.find_component(name).value = value
    assert values.objective == pytest.approx(pyo.value(m.cost))
    for row in m.rows.values():
        assert abs(row.slack()) == pytest.approx(kept.get(row.name, 0), abs=1e-9)
