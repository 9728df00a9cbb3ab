"""The `pyomo.contrib.solver` interface."""

import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pytest import approx

from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, point, q


def test_it_solves_and_reports():
    model, log = model_of(), io.StringIO()
    results = SolverFactory("fle").solve(model, tee=[log])
    pyo.assert_optimal_termination(results)
    assert point(model) == approx([1, 2], abs=1e-5)
    assert results.incumbent_objective == but_for_last_digits(q(*point(model)))
    assert results.extra_info.evaluations == len(results.extra_info.history)
    assert "EXIT: optimal" in log.getvalue()


def test_the_results_hold_the_timer_that_timed_the_solve():
    solver, timer = SolverFactory("fle"), HierarchicalTimer()
    assert solver.solve(model_of(), timer=timer).timing_info.timer is timer
    assert timer.get_num_calls("fle") == 1
    for _ in range(2):
        assert solver.solve(model_of()).timing_info.timer.get_num_calls("fle") == 1


@pytest.mark.parametrize(
    ("model", "options", "condition", "status"),
    [
        (model_of(), {"max_evaluations": 5}, "iterationLimit", "feasible"),
        (model_of(), {"time_limit": 1e-9}, "maxTimeLimit", "feasible"),
        (model_of(), {"target": 1}, "objectiveLimit", "feasible"),
        (model_of(), {"callback": bool}, "interrupted", "feasible"),
        (model_of(lambda x, y: -x), {}, "unbounded", "feasible"),
        (model_of(bounds=(1, 0)), {}, "provenInfeasible", "noSolution"),
        (model_of(lambda x, y: math.nan), {}, "error", "noSolution"),
    ],
)
def test_each_condition_has_its_counterpart(model, options, condition, status):
    solver = SolverFactory("fle", raise_exception_on_nonoptimal_result=False)
    results = solver.solve(model, solver_options=options)
    assert (results.termination_condition.name, results.solution_status.name) == (condition, status)


def test_the_best_point_is_loaded_before_the_usual_error():
    spy = Spy()
    model = model_of(spy)
    with pytest.raises(NoOptimalSolutionError, match="max_evaluations") as caught:
        SolverFactory("fle").solve(model, max_evaluations=9)
    reported = caught.value.results.incumbent_objective
    assert q(*point(model)) == spy.lowest() == but_for_last_digits(reported)


def test_ctrl_c_returns():
    results = SolverFactory("fle").solve(model_of(Spy(error=KeyboardInterrupt, at=6)))
    assert results.termination_condition.name == "interrupted"


def test_the_config_holds_standing_options():
    solver = SolverFactory("fle", raise_exception_on_nonoptimal_result=False)
    solver.config.max_evaluations = 6
    assert solver.solve(model_of(), max_evaluations=3).extra_info.evaluations == 3
    assert solver.solve(model_of()).extra_info.evaluations == 6
    solver.config.solver_options.set_value({"method": "pds", "expert": {"first_poll": 2}})
    assert solver.solve(model_of()).extra_info.low_eval_iterations > 0


def test_the_loader_loads_later():
    model = model_of()
    loader = SolverFactory("fle").solve(model, load_solutions=False).solution_loader
    assert point(model) == [0, 0]
    loader.load_vars([model.x[1]])
    assert point(model) == approx([0, 2], abs=1e-5)


def test_the_loader_says_why_it_has_nothing():
    solver = SolverFactory("fle", raise_exception_on_nonoptimal_result=False)
    loader = solver.solve(model_of(lambda x, y: math.nan)).solution_loader
    with pytest.raises(NoSolutionError, match="No point could be evaluated"):
        loader.load_vars()
