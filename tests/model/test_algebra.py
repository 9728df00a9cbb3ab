import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression

from pyomo_fle import black_box
from tests.model.support import bowl, caller, model_with, problem_of


def lifted(problem, *x):
    algebra = problem.algebra()
    return algebra, algebra.lift(np.array(x, float), caller(problem.program))


def test_the_model_is_cut_at_outputs():
    m = model_with(f=bowl)
    first, _unused = black_box(lambda a, label, b: (a + b, a - b), 2)(m.x, "text", m.x * m.y)
    m.limit = pyo.Constraint(expr=m.f(m.x, first) + 2 * m.y <= 9)
    problem = problem_of(m, first**2)
    algebra, columns = lifted(problem, 2, 3)
    assert algebra is problem.algebra()
    assert columns.tolist() == [2, 3, 8, -4, 361]
    assert (algebra.shape, algebra.site_rows) == ((5, 5), [(2, 3), (2, 4)])
    assert algebra.values(columns).tolist() == [64, 367, 2, 6, 8]
    assert algebra.affine == [False, True, True, False, True]
    jacobian = algebra.jacobian(columns).toarray()
    assert jacobian[:2].tolist() == [[0, 0, 16, 0, 0], [0, 2, 0, 0, 1]]
    assert (algebra.pattern.toarray() == (jacobian != 0)).all()


def test_absolute_values_and_minima_are_kinks():
    m = model_with()
    algebra, columns = lifted(problem_of(m, MinExpression((abs(m.x), m.y, 7))), -2, 3)
    values = algebra.values(columns)
    assert values[0] == 2 and all(algebra.affine)
    assert [values[list(kink.rows)].tolist() for kink in algebra.kinks] == [[-2, 2], [-2, -3, -7]]
    assert [columns[kink.column] for kink in algebra.kinks] == [2, -2]


def test_a_branch_that_is_not_taken_has_zero_derivatives():
    m = model_with("x", f=math.exp)
    guarded = pyo.Expr_if(m.x > 0, m.f(pyo.sqrt(m.x)) ** 2 * pyo.log(m.x), m.x**3)
    algebra, columns = lifted(problem_of(m, guarded), -2)
    assert math.isnan(columns[1])
    assert algebra.jacobian(columns).toarray().tolist() == [[12, 0], [0, 0]]
    assert algebra.hessian(columns, np.array([1.0, 0])).toarray().tolist() == [[-12, 0], [0, 0]]
    assert algebra.pattern.toarray().tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize("x", [-1, 0])
def test_what_is_undefined_is_nan_in_its_own_row_only(x):
    m = model_with()
    m.root = pyo.Constraint(expr=pyo.sqrt(m.x) <= 1)
    algebra, columns = lifted(problem_of(m, m.x**2 + m.y), x, 1)
    np.testing.assert_equal(algebra.jacobian(columns).toarray(), [[2 * x, 1], [np.nan, 0]])
    assert algebra.hessian(columns, np.array([1.0, 0])).toarray().tolist() == [[2, 0], [0, 0]]
    assert np.isnan(algebra.hessian(columns, np.ones(2)).toarray()[0, 0])


def test_lift_passes_a_defined_variable_from_outside_its_bounds():
    m = model_with(f=lambda a: a - 1)
    m.y.setlb(0)
    m.define = pyo.Constraint(expr=m.y == 2 * m.f(m.x))
    algebra, columns = lifted(problem_of(m, m.f(m.y)), -1)
    assert columns.tolist() == [-1, -2, -5]
    assert algebra.values(columns).tolist() == [-5, -4, -1, -4] and all(algebra.affine)


def test_sites_match_the_program_when_only_a_definition_uses_one():
    m = model_with(f=lambda a: a + 1)
    m.report = pyo.Constraint(expr=m.y == m.f(2 * m.x))
    problem = problem_of(m, m.f(m.x))
    algebra, columns = lifted(problem, 3)
    assert columns[1:].tolist() == problem.program.run(columns[:1], caller(problem.program)).outputs
    assert len(algebra.site_rows) == 2


def test_a_model_with_nothing_to_vary():
    m = model_with("x")
    m.x.fix(2)
    algebra, columns = lifted(problem_of(m, m.x**2))
    assert algebra.values(columns).tolist() == [4]
    assert algebra.jacobian(columns).shape == (1, 0)
    assert algebra.hessian(columns, np.ones(1)).shape == (0, 0)


def test_a_deep_recurrence_shared_by_many_rows():
    m = model_with("x")
    m.rows, state, slope, value = pyo.ConstraintList(), m.x, 1.0, 0.5
    for _ in range(1500):
        state = pyo.sin(state)
        slope, value = slope * math.cos(value), math.sin(value)
        m.rows.add(state <= 1)
    algebra, columns = lifted(problem_of(m, state), 0.5)
    assert algebra.jacobian(columns).toarray()[0, 0] == pytest.approx(slope)
