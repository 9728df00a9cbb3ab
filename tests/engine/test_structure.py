"""The algebra around the boxes is used exactly, and each box is modelled in its own inputs."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from tests.engine.grey import simulated, variables
from tests.models import point, rosenbrock, solve


def valley(x, y):
    return 10 * (y - x * x), 1 - x


@pytest.mark.parametrize(
    "combine",
    [
        lambda out: sum(residual**2 for residual in out),
        lambda out: sum(abs(residual) for residual in out),
        lambda out: MaxExpression([abs(residual) for residual in out]),
        lambda out: pyo.sqrt(sum(residual**2 for residual in out)),
    ],
    ids=["squares", "absolute values", "maximum", "norm"],
)
def test_residuals_are_driven_to_zero_in_few_evaluations(combine):
    model, out, _ = simulated(valley, 2, (-1.2, 1))
    model.cost = pyo.Objective(expr=combine(out))
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 60
    assert point(model) == pytest.approx([1, 1], abs=1e-6)


def test_a_minimum_on_a_kink_of_the_algebra_is_hit_exactly():
    model, (cost,), _ = simulated(lambda x, y: (x - 0.2) ** 2 + (y - 3) ** 2, 1, (2, -2))
    model.cost = pyo.Objective(expr=cost + abs(model.x[0]) + abs(model.x[1]))
    model.loose = pyo.Constraint(expr=model.x[0] + model.x[1] <= 10)
    assert solve(model).evaluations < 40
    assert point(model) == pytest.approx([0, 2.5], abs=1e-6) and abs(point(model)[0]) < 1e-12


def test_a_kink_that_the_objective_wants_high():
    model, (first, second), _ = simulated(lambda x, y: (x - y, x * x + y * y), 2, (0.3, 0.1))
    model.cost = pyo.Objective(expr=second - abs(first))
    assert solve(model).objective == pytest.approx(-0.5)


def test_nested_boxes():
    model, (x, y) = variables((0, 0))
    model.inner = pyo.ExternalFunction(lambda a: math.exp(a))
    model.outer = pyo.ExternalFunction(lambda u, b: (u - 2) ** 2 + (b - u) ** 2)
    model.cost = pyo.Objective(expr=model.outer(model.inner(x), y))
    model.loose = pyo.Constraint(expr=x + y <= 10)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx([math.log(2), 2], abs=1e-5)


def test_a_box_in_a_branch_that_the_start_does_not_take():
    model, (x, y) = variables((-1, 0))
    model.left = pyo.ExternalFunction(lambda a: 5 - a)
    model.right = pyo.ExternalFunction(lambda a: (a - 2) ** 2 + 1)
    model.cost = pyo.Objective(expr=pyo.Expr_if(x <= 0, model.left(x), model.right(x)) + y**2)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx([2, 0], abs=1e-5)


def test_boxes_on_separate_inputs_are_differenced_together():
    model, x = variables([0.0] * 40)
    model.f = pyo.ExternalFunction(lambda a, b, shift: (a - shift) ** 2 + 3 * (b - a) ** 2)
    model.cost = pyo.Objective(expr=sum(model.f(x[2 * i], x[2 * i + 1], i / 10) for i in range(20)))
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 41
    assert point(model) == pytest.approx(np.repeat(np.arange(20) / 10, 2), abs=1e-5)


@pytest.mark.parametrize("size", [30, 200], ids=["dense", "sparse"])
def test_a_small_box_in_a_large_model_costs_few_evaluations(size):
    model, x = variables([0.5] * size, bounds=(-3, 3))
    model.f = pyo.ExternalFunction(rosenbrock)
    model.chain = pyo.ConstraintList()
    for left, right in pairwise(x[1:]):
        model.chain.add(right + right**3 == left + 1)
    model.total = pyo.Constraint(expr=sum(x) <= 2 * size)
    model.cost = pyo.Objective(expr=model.f(x[0], x[1]) + sum((v - 1) ** 2 for v in x[2:]))
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 100
    assert point(model) == pytest.approx([1] * size, abs=1e-4)


def test_a_model_with_no_black_box_needs_a_handful_of_points():
    model, x = variables((1, 5, 5, 1), bounds=(1, 5))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(v**2 for v in x) == 40)
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 10
    assert result.objective == pytest.approx(17.0140173)


def test_an_algebraic_constraint_with_no_slope_at_the_start():
    model, (x, y) = variables((0, 0))
    model.cost = pyo.Objective(expr=x**2 + 2 * y**2)
    model.circle = pyo.Constraint(expr=x**2 + y**2 == 1)
    assert solve(model).objective == pytest.approx(1)


def test_an_infinite_slope_on_a_bound():
    model, (x, y) = variables((3, 0), bounds=(0, 5))
    model.cost = pyo.Objective(expr=pyo.sqrt(x) + x + (y - 1) ** 2 - pyo.sqrt(y))
    assert solve(model).termination_condition == "optimal"
    assert x.value == 0 and 2 * (y.value - 1) == pytest.approx(0.5 / y.value**0.5, abs=1e-5)


def test_a_kink_that_a_branch_makes():
    model, (x, y) = variables((-1, 2))
    model.cost = pyo.Objective(expr=10 * pyo.Expr_if(x >= y, x - y, y - x) + (x + y - 5) ** 2)
    assert solve(model).objective < 1e-6


def test_unbounded_algebra():
    model, (x, y) = variables((0, 0))
    model.cost = pyo.Objective(expr=(y - 1) ** 2 - x)
    assert solve(model).termination_condition == "unbounded"
