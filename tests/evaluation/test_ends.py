"""Ends that the evaluator finds or explains for every driver."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_fle
from pyomo_fle.core.outcome import Status
from pyomo_fle.core.problem import Constraints
from pyomo_fle.core.program import Values
from tests.evaluation.support import Counted, ask
from tests.models import model_of, needs_ipopt, solve
from tests.plain import problem_of

SOLVERS = ["fle", pytest.param("fle.ipopt", marks=needs_ipopt)]


@pytest.mark.parametrize("width", [1, 3])
def test_without_an_objective_the_first_feasible_point_ends_the_run(width):
    box = Counted(lambda x: x[0])
    limit = Constraints(("limit",), [4.0], [math.inf])
    problem = replace(problem_of(box, [0]), has_objective=False, nonlinear=limit)
    problem.program.run = lambda x, call: Values(0.0, call(0, (x[0],)), ())
    with ThreadPoolExecutor(width) as executor:
        place = executor if width > 1 else None
        _, outcome = ask(problem, [[step] for step in range(50)], executor=place)
    assert (outcome.status, outcome.best.x[0]) == (Status.CONVERGED, 4)
    assert "no objective" in outcome.message
    assert len(box.points) < 5 + width


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_square_model_is_solved(solver):
    model = model_of(lambda x, y: x**2 + y, (1, 1))
    model.first = pyo.Constraint(expr=model.cost.expr == 6)
    model.second = pyo.Constraint(expr=model.x[0] == model.x[1])
    del model.cost
    result = solve(model, solver)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert abs(model.x[0].value ** 2 + model.x[1].value - 6) <= 1e-6


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("outputs", "named"), [(["cost", "purity"], "'purity'"), (2, "1")])
def test_nan_at_the_start_names_the_box_and_the_output(solver, outputs, named):
    def column(x, y):
        return x + y, math.nan

    model = model_of()
    model.cost.expr = sum(pyomo_fle.black_box(column, outputs)(*model.x.values()))
    message = solve(model, solver, max_evaluations=20).message
    assert f"The start failed: column returned nan as output {named}." in message


def test_a_start_that_fails_before_any_box_runs_gives_its_reason():
    model = model_of()
    model.cost.expr = model.f(pyo.log(model.x[0] - 1e6), model.x[1])
    assert "The start failed: log(" in solve(model).message
