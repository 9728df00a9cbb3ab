"""`suggest`: the next points for runs that are made elsewhere."""

import itertools
import runpy
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_fle
from tests.evaluation.support import ROOT
from tests.models import Spy, solve
from tests.tables.support import RUNS, model_of, plant, run_at


def places(points):
    return np.array([[point["heat"] / 100, point["flow"] / 2.5] for point in points])


def test_it_runs_nothing_changes_nothing_and_repeats():
    spy = Spy(plant)
    model = model_of(spy)
    points = pyomo_fle.suggest(model, RUNS, count=3)
    assert [sorted(point) for point in points] == [["flow", "heat"]] * 3
    assert (spy.calls, model.heat.value, model.flow.value) == ([], 320, 2)
    assert pyomo_fle.suggest(model_of(None), RUNS, count=3) == points


def test_points_lie_apart_from_each_other_and_from_runs_without_a_result():
    model = model_of(None)
    waiting = pyomo_fle.suggest(model, RUNS, count=4, max_evaluations=20)
    later = pyomo_fle.suggest(model, RUNS + waiting, count=4, max_evaluations=16)
    pairs = itertools.combinations(places(RUNS + waiting + later), 2)
    assert min(np.abs(one - other).max() for one, other in pairs) > 1e-3


def test_rounds_typed_with_six_digits_keep_the_rows_and_find_the_optimum():
    model, table = model_of(None), []
    model.heat.value = 1000 / 3
    model.balance = pyo.Constraint(expr=model.heat + 30 * model.flow == 390)
    for left in (12, 9, 6, 3):
        points = pyomo_fle.suggest(model, table, count=3, max_evaluations=left)
        for point in points:
            assert point["heat"] + 30 * point["flow"] == pytest.approx(390, abs=1e-6)
            assert 300 <= point["heat"] <= 400 and 0.5 <= point["flow"] <= 3
            table.append({name: f"{value:.6g}" for name, value in run_at(**point).items()})
    assert len({run["heat"] for run in table}) == 12
    result = solve(model, runs=table, max_evaluations=0)
    assert result.violation <= 1e-6
    assert result.objective == 2 * min(float(run["cost"]) for run in table) < 6.05


def test_there_are_fewer_points_only_when_the_model_has_no_more():
    m = pyo.ConcreteModel()
    m.pumps = pyo.Var(domain=pyo.Integers, bounds=(1, 3), initialize=1)
    m.size = pyo.Var(domain=[0.5, 2.2], initialize=0.5)
    m.room = pyo.Constraint(expr=m.pumps + m.size <= 5)
    m.cost = pyo.Objective(expr=pyomo_fle.black_box(None, ["f"], "rig")(m.pumps, m.size)["f"])
    table = [{"pumps": 1, "size": 0.5, "f": 1}, {"pumps": 2, "size": 0.5}]
    points = pyomo_fle.suggest(m, table, count=8)
    assert sorted((each["pumps"], each["size"]) for each in points) == [
        (1, 2.2),
        (2, 2.2),
        (3, 0.5),
    ]
    assert all(type(each["pumps"]) is int for each in points)
    assert pyomo_fle.suggest(m, table + points) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": -1}, "'count' must be an integer"),
        ({"count": 5, "max_evaluations": 4}, "still to come"),
        ({"journal": "run.jsonl"}, "'journal' has no effect on `suggest`"),
        ({"method": "pds"}, "does not work with method='pds'"),
        ({"sead": 1}, "Did you mean 'seed'"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pyomo_fle.suggest(model_of(None), **options)


def test_constraints_that_allow_no_point_are_named():
    model = model_of(None)
    model.hot = pyo.Constraint(expr=model.heat + model.flow >= 500)
    with pytest.raises(ValueError, match=r"no point to suggest.*'hot'"):
        pyomo_fle.suggest(model)


def test_the_example_keeps_its_file_over_several_invocations(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for arguments in ([], [], ["rig"], [], ["rig"], []):
        monkeypatch.setattr(sys, "argv", ["campaign.py", *arguments])
        runpy.run_path(str(ROOT / "examples" / "campaign.py"), run_name="__main__")
    rows = [line.split(",") for line in (tmp_path / "runs.csv").read_text().splitlines()[1:]]
    assert [bool(row[2]) for row in rows] == [True] * 8 + [False] * 4
    assert len({tuple(row[:2]) for row in rows}) == 12
    assert capsys.readouterr().out.count("Best so far") == 2
