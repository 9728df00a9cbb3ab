import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverFactory, SolverResults

from pyomo_fle import compare
from tests.models import model_of, point, q


def row_of_a_solver_that_ends(condition, at=None):
    class Foreign:
        def available(self, exception_flag=False):
            return True

        def solve(self, model):
            model.x.set_values(dict(enumerate(at or ())))
            results = SolverResults()
            results.solver.termination_condition = pyo.TerminationCondition(condition)
            return results

    model = model_of()
    SolverFactory.register("foreign")(Foreign)
    try:
        (row,) = compare(model, ["foreign"])
    finally:
        SolverFactory.unregister("foreign")
    assert (row.termination, point(model)) == (condition, [0, 0])
    return row


@pytest.mark.parametrize("condition", ["infeasible", "error", "maxTimeLimit"])
def test_a_solver_that_found_nothing_has_no_objective(condition):
    row = row_of_a_solver_that_ends(condition)
    assert row.objective is None
    with pytest.raises(ValueError, match="no solution"):
        row.load()


def test_an_optimal_start_and_a_point_reached_at_a_limit_count():
    assert row_of_a_solver_that_ends("optimal").objective == q(0, 0)
    assert row_of_a_solver_that_ends("maxTimeLimit", at=(1, 1)).objective == q(1, 1)
