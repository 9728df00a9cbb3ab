import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.core.outcome import Status, Stop
from tests.model.support import bowl, model_with, problem_of, rows_at, solution_at


def test_rows_are_sorted_into_bounds_linear_and_nonlinear():
    m = model_with("x y z", f=bowl)
    m.p = pyo.Param(initialize=4, mutable=True)
    m.z.fix(2)
    m.bound = pyo.Constraint(expr=1 - m.z * m.x <= 5)
    m.line = pyo.Constraint(expr=pyo.inequality(0, (m.x + 3 * (m.y + 1)) / m.z, m.p))
    m.sides = pyo.Constraint(expr=m.x + m.y == 3 * m.y + 1)
    m.curve = pyo.Constraint(expr=m.x * m.y >= 1)
    m.box = pyo.Constraint(expr=m.f(m.x, m.y) == m.p)
    m.vacuous = pyo.Constraint(expr=m.f(m.y, m.x) <= math.inf)
    m.off = pyo.Constraint(expr=m.x >= 100)
    m.off.deactivate()
    problem = problem_of(m, m.x)
    assert problem.lower.tolist() == [-2, -math.inf]
    assert problem.linear.names == ("line", "sides")
    assert problem.matrix.toarray().tolist() == [[0.5, 1.5], [1, -2]]
    assert (problem.linear.lower.tolist(), problem.linear.upper.tolist()) == ([-1.5, 1], [2.5, 1])
    assert rows_at(problem, 3, 2) == {"curve": 6, "box": 4}
    assert problem.nonlinear.upper.tolist() == [math.inf, 4]
    assert len(problem.program.sites) == 1


def test_variables_keep_their_declared_order_and_unused_ones_stay_out():
    m = model_with("a unused")
    m.block = pyo.Block()
    m.block.v = pyo.Var([1, 2])
    m.off = pyo.Block()
    m.off.rule = pyo.Constraint(expr=m.unused + m.a >= 1)
    m.off.deactivate()
    problem = problem_of(m, m.block.v[2] + m.block.v[1] * m.a)
    assert problem.names == ("a", "block.v[1]", "block.v[2]")


def test_a_block_is_a_model_of_its_own():
    m = model_with()
    m.outer = pyo.Constraint(expr=m.x >= 1)
    m.part = pyo.Block()
    assert problem_of(m.part, m.x**2).lower.tolist() == [-math.inf]


def test_variables_that_cannot_move_are_held_and_loaded():
    m = model_with("x y z w idle")
    m.x.bounds = (2, 2)
    m.pin = pyo.Constraint(expr=m.x * m.y == 6)
    m.then = pyo.Constraint(expr=m.z == m.y + 1)
    m.floor = pyo.Constraint(expr=m.idle >= 5)
    problem = problem_of(m, m.w * m.z)
    assert problem.names == ("w",) and not problem.constraint_names
    assert solution_at(m, 9) == {"w": 9, "x": 2, "y": 3, "z": 4, "idle": 5}
    assert m.x.value == 0


def test_a_long_cascade_of_held_variables_stays_correct():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30))
    m.step = pyo.Constraint(range(30), rule=lambda m, k: m.x[k] == (m.x[k - 1] if k else 0) + 1)
    problem = problem_of(m, m.x[29])
    solved = np.linalg.solve(problem.matrix.toarray(), problem.linear.lower)
    assert list(solution_at(m, *solved).values()).count(30) == 1


def test_bounds_that_cross_by_rounding_hold_the_variable_inside_its_own():
    m = model_with()
    m.x.setub(0.3)
    m.least = pyo.Constraint(expr=m.x >= 0.1 + 0.2)
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert solution_at(m, 0)["x"] == 0.3


@pytest.mark.parametrize(
    ("bounds", "rule", "named"),
    [
        ((2, 1), lambda m: m.y >= 0, "'x'.*at least 2.*at most 1"),
        ((0, 1), lambda m: 2 * m.x >= 3, r"'x'.*1\.5 \(the constraint 'rule'\)"),
        ((0, 1), lambda m: 1e9 * m.x <= -1, "'x'.*'rule'"),
        ((1, 1), lambda m: m.x**2 >= 3, "'rule' is violated by 2"),
        ((0, 1), lambda m: m.x + m.y - m.x >= m.y + 1, "'rule' is violated by 1"),
        ((0, 1), lambda m: pyo.Constraint.Infeasible, "'rule'"),
        ((0, 1), lambda m: (m.x.ub + m.one, m.x * m.y, m.one), "'rule'"),
    ],
)
def test_contradictions_are_proven_and_named(bounds, rule, named):
    m = model_with()
    m.x.bounds = bounds
    m.one = pyo.Param(initialize=1, mutable=True)
    m.rule = pyo.Constraint(rule=rule)
    with pytest.raises(Stop, match=named) as stop:
        problem_of(m, m.x + m.y)
    assert stop.value.status is Status.PROVEN_INFEASIBLE


def test_a_var_fixed_outside_its_bounds_is_a_contradiction():
    m = model_with()
    m.y.setub(1)
    m.y.fix(2, skip_validation=True)
    with pytest.raises(Stop, match="'y' is fixed at 2"):
        problem_of(m, m.x + m.y)


@pytest.mark.parametrize(
    ("value", "bounds", "start"),
    [
        (None, (None, None), 0),
        (None, (2, 6), 4),
        (None, (0, None), 1),
        (None, (None, -300), -330),
        (None, (0, 1e20), 1),
        (None, (-1, 1e20), 0),
        (9, (0, 5), 5),
    ],
)
def test_starts(value, bounds, start):
    m = model_with("x")
    m.x.value, m.x.bounds = value, bounds
    assert problem_of(m, m.x).start.tolist() == [start]


def test_bounds_follow_domains_and_params():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=-1, mutable=True)
    m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(m.p, 2 * m.p + 9))
    problem = problem_of(m, m.x)
    assert (problem.lower[0], problem.upper[0]) == (0, 7)
    m.p = 1
    assert problem_of(m).lower[0] == 1


def test_scaling_factors_become_units():
    m = model_with()
    m.v = pyo.Var([1, 2])
    assert problem_of(m, m.x + m.y + m.v[1] + m.v[2]).units is None
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1e-3
    m.scaling_factor[m.v] = 4
    np.testing.assert_allclose(problem_of(m).units, [1e3, np.nan, 0.25, 0.25])
    m.scaling_factor[m.y] = 0
    with pytest.raises(ValueError, match="scaling_factor of the Var 'y' is 0"):
        problem_of(m)
