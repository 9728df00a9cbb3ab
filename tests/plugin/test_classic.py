import io
import json
import logging
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fle
from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, point, q, rosenbrock, solve


def test_it_is_available_and_a_context_manager():
    with pyo.SolverFactory("fle") as solver:
        assert solver.available() and solver.license_is_valid()
        assert ".".join(map(str, solver.version())) == pyomo_fle.__version__
        pyo.assert_optimal_termination(solver.solve(model_of()))


def test_results_describe_the_run():
    spy = Spy(rosenbrock)
    model = model_of(spy)
    results = pyo.SolverFactory("fle").solve(model, method="original")
    solver = results.solver
    assert solver.evaluations == len(spy.calls) == len(solver.history)
    assert solver.objective == results.problem.upper_bound
    assert solver.objective == but_for_last_digits(rosenbrock(*point(model)))
    assert solver.iterations == solver.full_eval_iterations + solver.low_eval_iterations
    assert 0 < solver.evaluation_time < solver.wallclock_time
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (2, 0)
    assert [tuple(row.x.values()) for row in solver.history] == spy.calls
    assert list(solver.history[0].x) == ["x[0]", "x[1]"]
    assert {row.step for row in solver.history} == {"start", "full", "low", "probe"}


def test_results_print_write_and_pickle():
    results = pyo.SolverFactory("fle").solve(model_of())
    assert "Evaluations" in str(results) and "History" not in str(results)
    assert json.dumps(results.solver.message) in str(results)
    written = io.StringIO()
    results.write(ostream=written, format="json")
    assert json.loads(written.getvalue())["Solver"][0]["Termination condition"] == "optimal"
    copy = pickle.loads(pickle.dumps(results))
    assert list(copy.solver.history) == list(results.solver.history)


def test_options_of_one_call_do_not_outlive_it():
    solver = pyo.SolverFactory("fle", options={"seed": 3})
    solver.options["max_evaluations"] = 9
    solver.options.update({"method": "pds"})
    assert solver.solve(model_of(), options={"max_evaluations": 4}).solver.evaluations == 4
    assert solver.solve(model_of(), max_evaluations=5).solver.evaluations == 5
    assert solver.solve(model_of(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    assert solver.solve(model_of()).solver.evaluations == 9
    assert dict(solver.options) == {"seed": 3, "max_evaluations": 9, "method": "pds"}


def test_options_come_as_text_too():
    solver, spy = pyo.SolverFactory("fle"), Spy()
    solver.set_options("method=pds max_evaluations=2 expert.first_poll=0.25")
    solver.solve(model_of(spy))
    assert len(spy.calls) == 2
    assert sum(value**2 for value in spy.calls[1]) == approx(0.25**2)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"max_evaluations": 0}, "'max_evaluations' must be an integer of at least 1"),
        ({"max_evaluations": 2.5}, "'max_evaluations' must be an integer"),
        ({"method": "newton"}, "'method' must be one of 'adaptive'"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"maxiter": 1}, "Did you mean 'max_evaluations'"),
        ({"callback": 3}, "'callback' must be a function"),
        ({"method": "pds", "noise": 1}, "'noise' has no effect"),
        ({"method": "adaptive", "expert": {"armijo": 0.1}}, "does not use"),
        ({"method": "pds", "expert": {"armio": 0.1}}, "Did you mean 'armijo'"),
        ({"threads": 2}, "Use `workers`"),
        ({"options": "seed"}, "name=value"),
    ],
)
def test_bad_options_are_refused_before_any_evaluation(keywords, complaint):
    spy = Spy()
    with pytest.raises(ValueError, match=complaint):
        pyo.SolverFactory("fle").solve(model_of(spy), **keywords)
    assert not spy.calls


@pytest.mark.parametrize(
    ("function", "options"),
    [(q, {}), (q, {"max_evaluations": 8}), (lambda x, y: -x, {}), (q, {"callback": bool})],
    ids=["optimal", "budget", "unbounded", "interrupted"],
)
def test_loading_can_wait(function, options):
    model = model_of(function)
    results = pyo.SolverFactory("fle").solve(model, load_solutions=False, options=options)
    assert point(model) == [0, 0]
    model.solutions.load_from(results)
    assert function(*point(model)) == but_for_last_digits(results.solver.objective)


def test_the_log_shows_the_switches_and_goes_to_the_file(capsys, tmp_path):
    path = tmp_path / "fle.log"
    pyo.SolverFactory("fle").solve(model_of(), tee=True, logfile=path, method="original")
    log = capsys.readouterr().out
    assert log == path.read_text()
    assert log.index("Full bfgs") < log.index("Low  poll") < log.index("EXIT: optimal")


def test_without_tee_only_warnings_appear(capsys, caplog):
    with caplog.at_level(logging.WARNING):
        solve(model_of())
        assert (capsys.readouterr(), caplog.text) == (("", ""), "")
        solve(model_of(), max_evaluations=3)
    assert "Raise max_evaluations" in caplog.text


def test_an_unwritable_logfile_fails_first(tmp_path):
    spy = Spy()
    with pytest.raises(FileNotFoundError):
        pyo.SolverFactory("fle").solve(model_of(spy), logfile=tmp_path / "missing" / "fle.log")
    assert not spy.calls


def test_the_callback_sees_the_best_point_and_stops_the_run():
    seen, model = [], model_of(rosenbrock, (-1.2, 1))
    result = solve(model, callback=lambda best: seen.append(best) or len(seen) == 3)
    assert (result.termination_condition, len(seen)) == ("userInterrupt", 3)
    assert list(seen[-1].x.values()) == point(model)
    assert (seen[-1].objective, seen[-1].evaluations) == (result.objective, result.evaluations)


def test_a_bug_in_the_callback_is_raised_after_loading():
    spy = Spy()
    model = model_of(spy)
    with pytest.raises(ZeroDivisionError):
        solve(model, callback=lambda best: best.objective < 1 and 1 / 0)
    assert q(*point(model)) == spy.lowest() < 1


def test_an_import_suffix_that_cannot_be_filled_is_answered_with_a_warning(caplog):
    model = model_of(lambda x, y: round(q(x, y), 2))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("fle").solve(model, report_timing=True, warmstart=True)
    pyo.assert_optimal_termination(results)
    assert "'dual'" in caplog.text


def test_a_block_is_solved():
    model = pyo.ConcreteModel()
    model.part = pyo.Block()
    model.part.x = pyo.Var(initialize=0)
    model.part.cost = pyo.Objective(expr=(model.part.x - 2) ** 2)
    solve(model.part)
    assert model.part.x.value == approx(2, abs=1e-5)


def test_multistart_finds_the_deeper_well():
    model = model_of(lambda x: (x * x - 1) ** 2 + 0.3 * x, [1], (-2, 2))
    pyo.SolverFactory("multistart").solve(
        model, solver="fle", strategy="midpoint", iterations=2, solver_args={"method": "original"}
    )
    assert point(model)[0] == approx(-1.0356, abs=1e-3)


def test_a_solve_nests_in_a_black_box():
    solver = pyo.SolverFactory("fle")

    def inner(x):
        model = model_of(lambda y: q(x, y), [0])
        return solver.solve(model, method="bfgs_fd").solver.objective

    model = model_of(inner, [0])
    pyo.assert_optimal_termination(solver.solve(model, method="bfgs_fd"))
    assert point(model) == approx([1], abs=1e-4)


def test_one_solver_serves_several_threads():
    solver = pyo.SolverFactory("fle")
    models = [model_of(lambda x, y, shift=shift: q(x - shift, y)) for shift in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solver.solve, models))
    assert [point(model)[0] for model in models] == approx([1, 2, 3, 4], abs=1e-5)


@pytest.mark.slow
def test_pyomo_solve_needs_no_import(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(initialize=0)\n"
        "model.f = pyo.ExternalFunction(lambda x: (x - 3) ** 2)\n"
        "model.cost = pyo.Objective(expr=model.f(model.x))\n"
    )
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=fle"]
    command += ["--solver-options=seed=1 method=pds", "--summary", "--stream-solver", "--json"]
    done = subprocess.run([*command, "model.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "method pds" in done.stdout and "Solution Summary" in done.stdout
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == approx(3, abs=1e-5)
