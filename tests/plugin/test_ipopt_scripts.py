"""A script written for Pyomo's `ipopt` runs once the solver's name is changed."""

import copy
import io
import json
import pickle
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options

from pyomo_fle.plugin.backends import FLE
from tests.models import Spy, model_of, needs_ipopt, rosenbrock, solve

both_factories = pytest.mark.parametrize(
    "factory", [pyo.SolverFactory, NewFactory], ids=["classic", "new"]
)
both_solvers = pytest.mark.parametrize(
    "name", ["fle", pytest.param("fle.ipopt", marks=needs_ipopt)]
)
duplicates = pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))],
    ids=["copy", "deepcopy", "pickle"],
)


@both_factories
@both_solvers
def test_keywords_about_files_are_taken_silently(factory, name, caplog):
    keywords = {"solver_io": "nl", "executable": None, "writer_config": {"scale_model": True}}
    solver = factory(name, **keywords)
    solver.config.writer_config["linear_presolve"] = False
    pyo.assert_optimal_termination(solver.solve(model_of(), solnfile=None, **keywords))
    assert not caplog.records


def test_keywords_of_the_classic_writer_are_taken():
    solver = pyo.SolverFactory("fle", validate=False)
    results = solver.solve(model_of(), symbolic_solver_labels=True, export_defined_variables=False)
    pyo.assert_optimal_termination(results)


def test_paths_that_are_not_used_get_a_warning(caplog):
    solver = pyo.SolverFactory("fle")
    solver.set_executable("bin/ipopt")
    solver.solve(model_of(), solnfile="out.sol")
    assert "bin/ipopt" in caplog.text and "out.sol" in caplog.text


@both_factories
@pytest.mark.parametrize("tee", [None, 0, 1, np.True_, True], ids=repr)
def test_tee_is_any_truth_value(factory, tee, capsys):
    factory("fle").solve(model_of(), tee=tee)
    assert ("EXIT" in capsys.readouterr().out) == bool(tee)


def test_results_have_ipopts_fields():
    result = solve(model_of())
    assert (result.time, result.error_rc, result.id) == (result.wallclock_time, 0, 0)
    assert solve(model_of(), max_evaluations=2).id == 400


@pytest.mark.parametrize(
    ("given", "name", "expected"),
    [
        ({"tol": "1e-3"}, "tolerance", 1e-3),
        ({"tol": 10}, "tolerance", 0.1),
        ({"tol": None}, "tolerance", 1e-8),
        ({"tolerance": 1e-8, "tol": 1e-3}, "tolerance", 1e-8),
        ({"tolerance": None, "OF_tol": 1e-3}, "tolerance", 1e-3),
        ({"constr_viol_tol": 1e-2}, "feasibility_tolerance", 1e-2),
        ({"max_cpu_time": 9, "max_wall_time": 5}, "time_limit", 5),
        ({"max_cpu_time": 5, "time_limit": 9}, "time_limit", 9),
    ],
)
def test_ipopts_options_get_their_nearest_meaning(given, name, expected, caplog):
    assert getattr(FLE.plan(given).options, name) == expected
    assert not caplog.records


def test_max_iter_allows_a_gradients_worth_of_evaluations_each():
    assert solve(model_of(rosenbrock), max_iter=4).evaluations == 12
    assert solve(model_of(rosenbrock), max_iter=0).evaluations == 1
    assert solve(model_of(rosenbrock), max_iter=4, max_evaluations=14).evaluations == 14


def test_a_spent_budget_names_the_option_that_set_it():
    assert "Raise max_iter" in solve(model_of(rosenbrock), max_iter=4).message
    both = solve(model_of(rosenbrock), max_iter=4, max_evaluations=14)
    assert "Raise max_evaluations" in both.message


def test_ipopts_options_override_defaults_but_not_the_config():
    solver = NewFactory("fle", raise_exception_on_nonoptimal_result=False)
    model = model_of()
    model.never = pyo.Constraint(expr=model.x[0] ** 2 <= -1e-3)
    options = {"constr_viol_tol": 1e-2, "max_evaluations": 1}
    assert solver.solve(model, solver_options=options).solution_status.name == "feasible"
    solver.config.feasibility_tolerance = 1e-6
    assert solver.solve(model, solver_options=options).solution_status.name == "infeasible"


def test_the_rest_of_ipopts_options_give_one_warning_without_cyipopt(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    names = ipopt_command_line_options - {"tol", "max_iter", "maxit", "outlev"}
    names -= {"constr_viol_tol", "max_cpu_time"}
    assert solve(model_of(), **dict.fromkeys(names, 1)).termination_condition == "optimal"
    (warning,) = caplog.messages
    assert all(repr(name) in warning for name in names)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"linear_solvr": "ma27"}, "Did you mean 'linear_solver'"),
        ({"tol": -1}, "'tol' must be a positive number"),
        ({"max_iter": 1.5}, "'max_iter' must be an integer"),
        ({"search": "wide"}, "'search' must be one of"),
        ({"search": "global", "method": "pds"}, "does not work with method='pds'"),
    ],
)
def test_mistakes_are_still_refused(options, complaint):
    spy = Spy()
    with pytest.raises(ValueError, match=complaint):
        solve(model_of(spy), **options)
    assert not spy.calls


@both_factories
@both_solvers
@duplicates
def test_a_duplicate_of_a_solver_keeps_its_settings(factory, name, duplicate, capsys):
    solver = factory(name, tee=True, solver_options={"max_evaluations": 3})
    solver.config.raise_exception_on_nonoptimal_result = False
    solver.config.feasibility_tolerance = 0.5
    spy = Spy()
    twin = duplicate(solver)
    twin.solve(model_of(spy))
    assert (twin.name, twin.config.feasibility_tolerance, len(spy.calls)) == (name, 0.5, 3)
    assert "EXIT" in capsys.readouterr().out


@duplicates
def test_a_duplicate_of_results_is_written_like_the_original(duplicate):
    def written(results, style):
        stream = io.StringIO()
        results.write(ostream=stream, format=style)
        return stream.getvalue()

    results = pyo.SolverFactory("fle").solve(model_of(lambda x, y: x * x + y * y))
    twin = duplicate(results)
    assert json.loads(written(twin, "json")) == json.loads(written(results, "json"))
    assert written(twin, "yaml") == written(results, "yaml")
    assert len(twin.solver.history) == results.solver.evaluations
