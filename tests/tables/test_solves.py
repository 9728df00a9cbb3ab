"""What a solve does with the option `runs`."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_fle
from tests.models import Spy, solve
from tests.tables.support import RUNS, as_text, model_of, plant, run_at

OPTIMUM = run_at(352.5, 1.25)
ONLY_A_ROW = "only a row of the table"


def point(model):
    return model.heat.value, model.flow.value


def asked(spy, runs):
    return [call for call in spy.calls if call in [(run["heat"], run["flow"]) for run in runs]]


def test_with_no_evaluations_the_best_row_is_loaded_under_todays_algebra():
    spy = Spy(plant)
    model = model_of(spy)
    lower = {"cost": 0, "purity": 1}
    beyond, impure = {"heat": 500, "flow": 1, **lower}, {**run_at(330, 1), "cost": 0, "purity": 0}
    result = solve(model, runs=[*RUNS, beyond, impure], max_evaluations=0)
    assert (point(model), spy.calls, result.evaluations) == ((350.5, 1.5), [], 0)
    assert result.objective == 2 * RUNS[1]["cost"]
    assert result.termination_condition == pyo.TerminationCondition.maxEvaluations
    assert f"{ONLY_A_ROW} in `runs` (row 2)" in result.message


@pytest.mark.parametrize("runs", [pd.DataFrame(RUNS), pd.DataFrame(RUNS).to_dict("list"), RUNS])
def test_each_interface_takes_a_table_as_it_is(runs):
    classic, new = pyo.SolverFactory("fle"), NewFactory("fle")
    classic.options["runs"] = runs
    lenient = {"raise_exception_on_nonoptimal_result": False}
    for solving in (
        lambda model: classic.solve(model, max_evaluations=0),
        lambda model: pyo.SolverFactory("fle").solve(model, runs=runs, max_evaluations=0),
        lambda model: new.solve(model, runs=runs, max_evaluations=0, **lenient),
        lambda model: new.solve(
            model, solver_options={"runs": runs, "max_evaluations": 0}, **lenient
        ),
    ):
        solving(model := model_of(None))
        assert point(model) == (350.5, 1.5)


def test_the_log_counts_each_kind_of_row(tmp_path):
    failed, waiting = {"heat": 330, "flow": 1, "cost": "#N/A"}, {"heat": 340, "flow": 1}
    runs = [{**RUNS[0], "by": "Ada"}, *RUNS[1:], failed, waiting, run_at(500, 1)]
    (tmp_path / "runs.csv").write_text(as_text(runs))
    pyo.SolverFactory("fle").solve(
        model_of(), runs=tmp_path / "runs.csv", max_evaluations=0, logfile=str(tmp_path / "log")
    )
    log = (tmp_path / "log").read_text()
    assert "4 with values, 1 failed, 1 without a result yet, 1 outside the bounds" in log
    assert "ignored: 'by'" in log


@pytest.mark.parametrize(
    ("best", "reason"),
    [
        ({"heat": 352.5, "flow": 3.5}, "outside the bounds of 'flow'"),
        ({"heat": 352.5, "flow": 1}, "no allowed value of 'heat'"),
    ],
)
def test_a_best_row_that_cannot_be_loaded_gets_a_warning_with_the_reason(caplog, best, reason):
    m = model_of()
    m.heat.domain = pyo.Integers
    runs = [RUNS[0], {**best, "cost": 1, "purity": 0.9}]
    pyo.SolverFactory("fle").solve(m, runs=runs, max_evaluations=0)
    assert reason in caplog.text
    assert point(m) == (320, 2)


def test_a_journal_given_as_runs_is_sent_to_its_own_option(tmp_path):
    solve(model_of(), journal=tmp_path / "paid", max_evaluations=3)
    with pytest.raises(ValueError, match="is a journal"):
        solve(model_of(), runs=tmp_path / "paid")


def test_no_evaluations_need_earlier_runs():
    with pytest.raises(ValueError, match="unless `runs` or `journal`"):
        solve(model_of(), max_evaluations=0)
    model = model_of()
    assert "No point" in solve(model, runs=[], max_evaluations=0).message
    assert point(model) == (320, 2)


@pytest.mark.parametrize("threads", [0, 3])
def test_rows_cost_no_budget_and_are_not_paid_for_again(threads):
    spy, runs = Spy(plant), [*RUNS, {"heat": 360, "flow": 1, "cost": "failed"}]
    with ThreadPoolExecutor(3) as executor:
        place = executor if threads else None
        result = solve(model_of(spy), runs=runs, max_evaluations=6, executor=place)
    assert (result.evaluations, len(spy.calls), asked(spy, runs)) == (6, 6, [])
    assert result.objective <= 2 * RUNS[1]["cost"]


@pytest.mark.unmoved
@pytest.mark.parametrize("method", ["adaptive", "original"])
def test_optimal_rests_on_a_row_only_once_it_has_been_run(method, caplog):
    spy = Spy(plant)
    model = model_of(spy)
    del model.pure
    result = solve(model, runs=[*RUNS, OPTIMUM], method=method)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert point(model) in spy.calls and ONLY_A_ROW not in result.message
    assert not asked(spy, RUNS) and not caplog.messages


@pytest.mark.parametrize("error", ["one row", "all rows", "a row that crashes"])
def test_the_simulator_wins_against_a_false_table(error, caplog):
    def simulate(heat, flow):
        return plant(heat, flow) if (heat, flow) != (390, 2.5) else 1 / 0

    runs = {
        "one row": [*RUNS, {**run_at(360, 2), "cost": -5}],
        "all rows": [{**run, "cost": run["cost"] - 100} for run in RUNS],
        "a row that crashes": [*RUNS, {**run_at(390, 2.5), "cost": 0}],
    }[error]
    spy, seen = Spy(simulate), []
    model = model_of(spy)
    result = solve(model, runs=runs, callback=seen.append)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert result.objective == seen[-1].objective == pytest.approx(6, abs=1e-6)
    assert caplog.text.count("and the simulator disagree") == 1
    assert len(set(asked(spy, runs))) <= 2


@pytest.mark.parametrize("budget", [12, 20, 30])
@pytest.mark.parametrize("error", [1, 100])
def test_a_false_table_is_not_taken_for_noise_on_a_small_budget(error, budget, caplog):
    model = model_of()
    result = solve(
        model, runs=[{**run, "cost": run["cost"] - error} for run in RUNS], max_evaluations=budget
    )
    assert not result.noise
    if ONLY_A_ROW not in result.message:
        assert result.objective == pytest.approx(2 * plant(*point(model))["cost"])


def test_a_history_cut_to_six_digits_needs_no_warning(caplog):
    history = solve(model_of()).history
    cut = pd.DataFrame(history.to_dict()).to_csv(float_format="%.6g").splitlines()
    runs = [dict(zip(cut[0].split(","), line.split(","), strict=True)) for line in cut[1:]]
    spy = Spy(plant)
    model = model_of(spy)
    result = solve(model, runs=runs)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert point(model) in spy.calls and not caplog.messages


def test_a_feasible_row_solves_a_model_without_an_objective_in_one_run():
    spy = Spy(plant)
    model = model_of(spy)
    del model.total
    result = solve(model, runs=RUNS)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert spy.calls == [point(model)]


def test_a_small_budget_cannot_call_a_row_optimal_without_running_it():
    for budget in (1, 4):
        spy = Spy(plant)
        model = model_of(spy)
        result = solve(model, runs=[*RUNS, OPTIMUM], max_evaluations=budget)
        assert (ONLY_A_ROW in result.message) == (point(model) not in spy.calls)
        assert result.termination_condition == pyo.TerminationCondition.maxEvaluations


def test_a_solve_with_a_table_and_a_journal_repeats_for_nothing(tmp_path, caplog):
    caplog.set_level(logging.ERROR, "pyomo_fle")
    spy, runs = Spy(plant), [*RUNS, {**run_at(360, 2), "cost": -5}]
    first = solve(model_of(spy), runs=runs, journal=tmp_path / "j")
    paid = len(spy.calls)
    again = solve(model_of(spy), runs=runs, journal=tmp_path / "j")
    assert (again.objective, again.replayed, len(spy.calls)) == (first.objective, paid, paid)
    # The journal knows better than the false row, also when nothing may run.
    last = solve(model_of(spy), runs=runs[1:], journal=tmp_path / "j", max_evaluations=0)
    assert last.objective == first.objective and ONLY_A_ROW not in last.message


def test_a_box_without_a_function_cannot_be_solved_for():
    with pytest.raises(ValueError, match="suggest"):
        solve(model_of(None), runs=RUNS, max_evaluations=5)


def test_minimize_takes_its_own_history():
    first = pyomo_fle.minimize(lambda x: np.sum((x - 1) ** 2), [0, 0], max_evaluations=8)
    again = pyomo_fle.minimize(lambda x: 1 / 0, [0, 0], runs=first.history, max_evaluations=0)
    assert (again.x.tolist(), again.fun) == (first.x.tolist(), first.fun)
