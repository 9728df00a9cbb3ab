import csv
import math
import sys

import matplotlib
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from tests.models import Spy, model_of, q, solve

matplotlib.use("Agg")


def fragile(x, y):
    if x > 1.5:
        raise RuntimeError("=1+1, said\nthe simulator")
    return q(x, y)


def test_csv_and_dataframe_hold_every_evaluation_exactly(tmp_path):
    spy = Spy(fragile)
    result = solve(model_of(spy), method="original")
    result.history.to_csv(tmp_path / "history.csv")
    read = pd.read_csv(tmp_path / "history.csv", converters={"x[0]": float, "x[1]": float})
    for frame in (read, pd.DataFrame(result.history.to_dict())):
        assert list(frame[["x[0]", "x[1]"]].itertuples(index=False, name=None)) == spy.calls
        assert frame.objective.isna().sum() == frame.failure.notna().sum() == result.failures > 0
        assert frame.objective.min() == pytest.approx(result.objective)


def test_names_stay_text_and_keep_their_own_column(tmp_path):
    model = pyo.ConcreteModel()
    variables = [pyo.Var(initialize=1) for _ in range(3)]
    for name, variable in zip(["=cmd", 'a,"b"\nc', "objective"], variables, strict=True):
        model.add_component(name, variable)
    model.cost = pyo.Objective(expr=sum(variable**2 for variable in variables))
    history = solve(model, max_evaluations=3).history
    history.to_csv(tmp_path / "history.csv")
    with open(tmp_path / "history.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert len(set(header)) == 9 and {len(row) for row in rows} == {9}
    assert not any(name.startswith("=") for name in header)
    assert variables[1].name in header and "objective (Var)" in header


def test_large_points_come_back_whole():
    spy = Spy(lambda *x: sum((value - 1) ** 2 for value in x))
    history = solve(model_of(spy, [0] * 40), method="original", max_evaluations=90).history
    assert [tuple(row.x.values()) for row in history] == spy.calls
    assert history[-1].number == len(history)


def test_the_plot_tells_the_steps_apart():
    # Differences see the slope in x, and only a poll can climb the stairs in y.
    model = model_of(lambda x, y: -abs(round(y, 2)) - (x - 1) ** 2, (-1, 2), sense=pyo.maximize)
    result = solve(model, method="original")
    axes = result.history.plot(Figure().subplots())
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert len(lines["Full-Eval step"]) and len(lines["Low-Eval step"])
    assert (np.diff(lines["best so far"]) >= 0).all()
    assert lines["best so far"][-1] == result.objective


def test_a_history_of_failures_still_plots():
    axes = solve(model_of(lambda x, y: math.nan)).history.plot()
    assert np.isnan(axes.lines[0].get_ydata()).all()


def test_without_matplotlib_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        solve(model_of(), max_evaluations=3).history.plot()
