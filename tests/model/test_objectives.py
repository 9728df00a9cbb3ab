"""Two and three objectives: the further ones ride as rows, and are no constraints."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.model.compiler import compile_model
from tests.model.support import TOLERANCE, bowl, caller, model_with, problem_of, run


def sample_at(problem, *x):
    objective, bodies, outputs = run(problem, *x)
    return Sample(np.array(x, float), objective, np.array(bodies), np.array(outputs))


def scalars(m):
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    m.gain = pyo.Objective(expr=m.x + m.z, sense=pyo.maximize)
    return ["cost", "gain"]


def indexed(m):
    m.aim = pyo.Objective([1, 2], rule=lambda _, i: m.f(m.x, m.y) if i == 1 else m.x + m.z)
    m.aim[2].sense = pyo.maximize
    return ["aim[1]", "aim[2]"]


def in_a_list(m):
    m.aims = pyo.ObjectiveList()
    m.aims.add(m.f(m.x, m.y))
    m.aims.add(m.y).deactivate()
    m.aims.add(m.x + m.z, sense=pyo.maximize)
    return ["aims[1]", "aims[3]"]


@pytest.mark.parametrize("state", [scalars, indexed, in_a_list])
def test_each_objective_has_its_name_its_sense_and_its_variables(state):
    m = model_with("x y z", f=bowl)
    names = state(m)
    problem = problem_of(m)
    assert [(o.name, o.sign) for o in problem.objectives] == [(names[0], 1), (names[1], -1)]
    assert problem.objective_values(sample_at(problem, 3, 2, 5)).tolist() == [4, -8]


def test_further_objectives_are_no_constraints():
    m = model_with("x y z", f=bowl)
    scalars(m)
    m.third = pyo.Objective(expr=m.y)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4)
    m.total = pyo.Constraint(expr=m.x + m.y <= 4)
    compiled = compile_model(m, TOLERANCE)
    problem = compiled.problem
    assert problem.constraint_names == ("total", "disc")
    sample = sample_at(problem, 3, 2, 5)
    assert problem.violations(sample.x, sample.constraints).tolist() == [1, 9]
    algebra = problem.algebra()
    rows = algebra.values(algebra.lift(sample.x, caller(problem.program)))
    assert rows[:4].tolist() == [4, 13, -8, 2]
    sensitivity = compiled.sensitivity(sample_at(problem, 0, 2, 5), Slopes())
    assert [active.name for active in sensitivity.active] == ["disc"]
    assert not sensitivity.duals
    assert "several objectives" in sensitivity.doubt


def test_a_further_objective_follows_held_and_defined_variables():
    m = model_with("x y z w", f=bowl)
    m.y.bounds = (2, 2)
    m.define = pyo.Constraint(expr=m.w == m.f(m.x, m.y))
    m.size = pyo.Objective(expr=m.x)
    m.loss = pyo.Objective(expr=m.w * m.y)
    problem = problem_of(m)
    assert problem.names == ("x",)
    assert problem.objective_values(sample_at(problem, 4)).tolist() == [4, 18]


def test_a_point_fails_where_any_objective_overflows():
    m = model_with()
    m.size = pyo.Objective(expr=m.x)
    m.loss = pyo.Objective(expr=1e300 * m.y)
    problem = problem_of(m)
    assert all(map(math.isnan, problem.objective_values(sample_at(problem, 1, 1e300))))
