"""What a user gets from a model with several objectives."""

import csv
import io
import logging
import pickle
import sys

import matplotlib.figure
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

from pyomo_fle.evaluation import progress
from tests.evaluation.test_progress import Terminal
from tests.fronts import bowls, trade_off, undominated_rows, values_of
from tests.models import Spy, model_of, needs_ipopt, point, solve


def cost_and_gain(x, y):
    cost, loss = bowls(x, y)
    return cost, -loss


def opposed(function=cost_and_gain):
    model = trade_off(function)
    model.f[1].sense = pyo.maximize
    return model


@pytest.fixture(scope="module")
def solved():
    model, seen, log = opposed(), [], io.StringIO()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.limit = pyo.Constraint(expr=model.out[0] <= 1.5)
    options = {"max_evaluations": 20, "callback": seen.append}
    results = pyo.SolverFactory("fle").solve(model, options=options, tee=[log])
    return model, results, point(model), seen, log.getvalue()


def test_the_front_is_in_order_and_has_the_users_senses(solved):
    front = solved[1].solver.front
    assert front.names == ("f[0]", "f[1]") and len(front) > 5
    assert (np.diff(values_of(front), axis=0) > 0).all()
    for each in front:
        assert list(each.objectives.values()) == approx(cost_and_gain(*each.x.values()))
        assert list(each.outputs.values()) == list(each.objectives.values())


def test_the_balanced_point_is_loaded_named_and_shown_to_the_callback(solved):
    model, results, loaded, seen, _ = solved
    solver, front = results.solver, results.solver.front
    shortfalls = np.abs(values_of(front) - [front[0].objective, front[-1].objectives["f[1]"]])
    index = (shortfalls / shortfalls.max(axis=0)).max(axis=1).argmin()
    assert front.balanced is front[index] and f"front[{index}]" in solver.message
    assert loaded == list(front[index].x.values()) and seen[-1].x == front[index].x
    assert solver.objective == seen[-1].objective == front[index].objectives["f[0]"]
    assert seen[-1].objectives == front[index].objectives and len(seen[-1].front) == len(front)
    assert solver.termination_condition == "maxEvaluations" and solver.evaluations == 20
    assert solver.minima == [] and not model.dual and "several objectives" in solver.dual_message
    assert results.problem.number_of_objectives == 2


def test_the_history_and_the_log_show_every_objective(solved):
    _, results, _, _, log = solved
    history = results.solver.history
    for row in history:
        assert list(row.objectives.values()) == approx(cost_and_gain(*row.x.values()))
        assert list(row.constraints) == ["limit"]
    assert list(history.to_dict())[-3:] == ["limit", "f[0]", "f[1]"]
    assert log.splitlines()[3].split()[3:6] == ["front", "f[0]", "f[1]"]
    assert f"Front:       {len(results.solver.front)} points" in log


def test_a_point_loads_and_after_pickling_loads_by_name(solved):
    model, results, *_ = solved
    results.solver.front[0].load()
    assert point(model) == list(results.solver.front[0].x.values())
    copy, other = pickle.loads(pickle.dumps(results)).solver.front, opposed()
    assert copy.to_dict() == results.solver.front.to_dict() and copy.balanced in copy
    copy[-1].load(other)
    assert point(other) == list(copy[-1].x.values())
    with pytest.raises(ValueError, match=r"load\(model\)"):
        copy[-1].load()


def test_the_front_is_a_table_and_a_plot(solved, tmp_path):
    front = solved[1].solver.front
    front.to_csv(tmp_path / "front.csv")
    header, *rows = csv.reader((tmp_path / "front.csv").read_text().splitlines())
    assert header == list(front.to_dict()) == ["f[0]", "f[1]", "x[0]", "x[1]", "sim[0]", "sim[1]"]
    assert np.array(rows, float)[:, :2].tolist() == values_of(front).tolist()
    axes = front.plot(matplotlib.figure.Figure().subplots())
    assert (axes.get_xlabel(), axes.get_ylabel()) == front.names
    assert axes.collections[0].get_offsets().tolist() == values_of(front).tolist()


def test_a_third_objective_is_the_colour():
    model = trade_off(lambda x, y: (*bowls(x, y), (x - 1) ** 2 + y * y), objectives=3)
    front = solve(model, max_evaluations=12).front
    axes = front.plot(matplotlib.figure.Figure().subplots())
    assert axes.collections[0].get_array().tolist() == front.to_dict()["f[2]"]


def test_with_one_objective_it_is_empty():
    solver = solve(model_of(), max_evaluations=5)
    assert len(solver.front) == 0 and solver.front.to_dict() == {}
    assert solver.history[0].objectives == {}
    with pytest.raises(ValueError, match="two or three Objectives"):
        solver.front.plot()


def test_the_default_budget_is_spent_without_a_warning_or_an_error(caplog):
    model = trade_off(lambda x: bowls(x, 0), start=[0.3])
    with caplog.at_level(logging.WARNING):
        results = SolverFactory("fle").solve(model)
    assert results.extra_info.evaluations == 100 and not caplog.text
    assert results.incumbent_objective == results.extra_info.front.balanced.objective


def test_without_a_feasible_point_it_warns_and_raises(caplog):
    model = trade_off()
    model.never = pyo.Constraint(expr=model.out[0] <= -1)
    with pytest.raises(NoOptimalSolutionError, match="No feasible point") as raised:
        SolverFactory("fle").solve(model, max_evaluations=10)
    front = raised.value.results.extra_info.front
    assert "'never'" in caplog.text and not front and front.balanced is None


@pytest.mark.parametrize(
    ("solver", "options", "named"),
    [
        pytest.param("fle.ipopt", {}, "fle.ipopt", marks=needs_ipopt),
        *(("fle", {"method": name}, name) for name in ("original", "bfgs_fd", "pds")),
        ("fle", {"target": 1}, "target"),
    ],
)
def test_what_takes_one_objective_refuses_several_by_name(solver, options, named):
    spy = Spy(bowls)
    with pytest.raises(ValueError, match=rf"{named}.*'f\[0\]', 'f\[1\]'"):
        solve(trade_off(spy), solver, **options)
    assert not spy.calls


@pytest.mark.parametrize("by_callback", [False, True])
def test_a_run_that_is_cut_short_gives_its_whole_front(by_callback):
    model = trade_off(Spy(bowls, KeyboardInterrupt(), at=None if by_callback else 13))
    solver = solve(model, callback=lambda best: by_callback and best.evaluations >= 12)
    assert solver.termination_condition == "userInterrupt" and solver.evaluations == 12
    assert values_of(solver.front).tolist() == undominated_rows(solver.history)
    assert point(model) == list(solver.front.balanced.x.values())


def test_the_progress_bar_shows_the_size_of_the_front(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stdout", Terminal())
    monkeypatch.setattr(sys, "stderr", Terminal())
    front = solve(trade_off(), max_evaluations=8).front
    assert f"front of {len(front)}, 0 failed" in sys.stderr.getvalue()
