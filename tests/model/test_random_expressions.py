"""The compiled model against Pyomo's own values and derivatives, on random expression trees."""

import math
import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_fle.core.program import PointFailed
from pyomo_fle.model.operations import FUNCTIONS
from tests.model.support import caller, model_with, problem_of, run


def named(m, expression):
    component = pyo.Expression(expr=expression)
    m.add_component(f"e{len(m.component_map())}", component)
    return component


def branch(condition):
    return lambda m, a, b, c: pyo.Expr_if(condition(named(m, a), b, c), b, c)


def function(name):
    return lambda m, a, b, c: getattr(pyo, name)(a)


def binary(operation):
    return lambda m, a, b, c: operation(a, b)


# Pyomo's reverse mode knows these.
SMOOTH = [
    *map(binary, [operator.add, operator.sub, operator.mul, operator.truediv]),
    *map(function, ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]),
    lambda m, a, b, c: (1 + a * a) ** b,
    lambda m, a, b, c: a**3 - b**2 * a**-1,
    lambda m, a, b, c: 2 * a - b / 3 + c,
    lambda m, a, b, c: (shared := named(m, a)) * shared + b,
]
OTHERS = [
    *map(function, FUNCTIONS),
    binary(operator.pow),
    lambda m, a, b, c: -abs(a),
    lambda m, a, b, c: MaxExpression((a, b, c)),
    lambda m, a, b, c: MinExpression((a, b)),
    lambda m, a, b, c: m.f(a, b),
    lambda m, a, b, c: m.f(a, b) * m.f(a, b) + m.f(c, 1),
    branch(lambda a, b, c: a < b),
    branch(lambda a, b, c: a >= c),
    branch(lambda a, b, c: a == b),
    branch(lambda a, b, c: NotEqualExpression((a, b))),
    branch(lambda a, b, c: pyo.inequality(-1, a, 0.5)),
    branch(lambda a, b, c: pyo.lor(a <= b, pyo.lnot(a <= c))),
    branch(lambda a, b, c: pyo.land(a <= b, a >= c)),
    branch(lambda a, b, c: a),
]
POINTS = st.tuples(*[st.sampled_from([-1.7, -0.6, 0.3, 0.8, 1.4, 2.0])] * 3)


def recipes(operations):
    """Each step combines earlier results, so that subexpressions are shared."""
    picks = st.tuples(*[st.integers(0, 7)] * 3)
    return st.lists(st.tuples(st.sampled_from(operations), picks), min_size=1, max_size=7)


def build(recipe, point):
    """A model at the point, and the expressions of the recipe that have a moderate value there."""
    m = model_with("x y z fixed", f=lambda a, b: math.sin(a) + b)
    m.x.value, m.y.value, m.z.value = point
    m.fixed.fix(0.4)
    m.p = pyo.Param(initialize=2, mutable=True)
    pool = [m.fixed, m.p, m.x * m.y, m.z, m.y, m.x, m.x / 2 + m.z, m.y - 0.1]
    for operation, picks in recipe:
        try:
            expression = operation(m, *(pool[-1 - pick] for pick in picks))
            value = expression()
        except (ArithmeticError, ValueError, TypeError):
            continue
        if not isinstance(value, complex) and abs(value) < 1e3:
            pool.append(expression)
    assume(len(pool) > 8)
    return m, pool[8:]


def compiled(m, expressions):
    m.keep = pyo.Constraint(expr=m.x * m.y * m.z <= 100)
    return problem_of(m, sum(expressions))


@settings(max_examples=300)
@given(recipes(SMOOTH + OTHERS), POINTS)
def test_values_agree(recipe, point):
    m, expressions = build(recipe, point)
    problem = compiled(m, expressions)
    expected = pytest.approx(pyo.value(m.cost), rel=1e-12, abs=1e-12)
    assert run(problem, *point).objective == expected
    algebra = problem.algebra()
    assert algebra.values(algebra.lift(np.array(point), caller(problem.program)))[0] == expected


@given(st.sampled_from(sorted(FUNCTIONS)), st.floats(-1000, 1000))
def test_a_point_fails_exactly_where_pyomo_has_no_value(name, x):
    m = model_with("x")
    m.x.value = x
    problem = problem_of(m, getattr(pyo, name)(m.x))
    try:
        expected = m.cost.expr()
    except (ValueError, OverflowError):
        with pytest.raises(PointFailed):
            run(problem, x)
    else:
        assert run(problem, x).objective == expected


def pyomo_derivatives(m):
    variables = [m.x, m.y, m.z]
    gradient = differentiate(m.cost.expr, wrt_list=variables, mode="reverse_symbolic")
    hessian = [
        differentiate(part, wrt_list=variables, mode="reverse_numeric")
        if hasattr(part, "is_expression_type")
        else [0, 0, 0]
        for part in gradient
    ]
    return np.array([pyo.value(part) for part in gradient], float), np.array(hessian, float)


@settings(max_examples=150)
@given(recipes(SMOOTH), POINTS)
def test_derivatives_agree(recipe, point):
    m, expressions = build(recipe, point)
    algebra, x = compiled(m, expressions).algebra(), np.array(point)
    try:
        gradient, hessian = pyomo_derivatives(m)
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assume(np.abs(hessian).max() < 1e8)
    close = {"rtol": 1e-7, "atol": 1e-7}
    np.testing.assert_allclose(algebra.jacobian(x).toarray()[0], gradient, **close)
    np.testing.assert_allclose(
        algebra.hessian(x, np.array([3.0, 0])).toarray(), 3 * hessian, **close
    )


@settings(max_examples=150)
@given(recipes(SMOOTH + OTHERS), POINTS)
def test_all_rows_agree_with_differences(recipe, point):
    """Covers what Pyomo cannot differentiate: hyperbolic functions, branches and cut models."""
    m, expressions = build(recipe, point)
    problem = compiled(m, expressions)
    algebra, rng = problem.algebra(), np.random.default_rng(0)
    columns = np.nan_to_num(algebra.lift(np.array(point), caller(problem.program)))
    columns += rng.uniform(0.01, 0.02, len(columns))  # away from ties
    step, weights = rng.uniform(-1e-7, 1e-7, len(columns)), rng.uniform(1, 2, algebra.shape[0])
    ahead, behind = columns + step, columns - step
    change = (algebra.values(ahead) - algebra.values(behind)) / 2
    assume(np.abs(change).max() < 1e-3)
    jacobian, hessian = algebra.jacobian(columns), algebra.hessian(columns, weights)
    assume(np.isfinite(jacobian.data).all())  # as in sqrt(x - x)
    bend = weights @ (algebra.jacobian(ahead) - algebra.jacobian(behind)) / 2
    np.testing.assert_allclose(jacobian @ step, change, rtol=1e-4, atol=1e-11)
    np.testing.assert_allclose(hessian @ step, bend, rtol=1e-4, atol=1e-10)
    assert (jacobian.indices == algebra.pattern.indices).all()
    assert algebra.hessian(columns, np.array(algebra.affine, float)).count_nonzero() == 0
